# Needs only Python 3.11 or newer. Each target sets up the virtual environment it runs in.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e

.PHONY: demo test test-oldest test-newest chaos chaos-cluster soak lint validate bench bench-costs bench-dashboard bench-events bench-files bench-service
.NOTPARALLEL:

demo: $(VENV)/.has-base
	$(BIN)/strainwatch demo $(ARGS)

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest -n 3 $(ARGS)

# These two keep environments of their own.
test-oldest test-newest: test-%:
	.ci/versions $* $(ARGS)

chaos: $(VENV)/.has-dev
	$(BIN)/python -m tests.chaos $(ARGS)

chaos-cluster: $(VENV)/.has-dev
	$(BIN)/python -m tests.cluster $(ARGS)

soak: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.soak $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-cache

validate: $(VENV)/.has-base
	$(BIN)/python -m benchmarks.validation $(ARGS)

bench-costs: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.gauge_costs $(ARGS)

bench-dashboard: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.dashboard

bench-events: $(VENV)/.has-base
	$(BIN)/python -m benchmarks.events $(ARGS)

bench-files: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.files $(ARGS)

bench-service: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.service $(ARGS)

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.counting $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed. Name one: make PYTHON=python3.12 ..."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.has-dev $(VENV)/.has-bench: $(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@touch $@
