import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import Mosquitto, Postgres

_COMPILE = "from strainwatch.pipeline.warm_up import compile_kernels; compile_kernels()"


def pytest_configure(config):
    """Compile the kernels once, beside the first tests, and not again in each worker."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        compiler = subprocess.Popen([sys.executable, "-c", _COMPILE])
        config.add_cleanup(compiler.wait)


def pytest_collection_modifyitems(items):
    """Begin with the tests that need no kernels."""
    items.sort(key=lambda item: not item.nodeid.startswith("tests/ingest/"))


@pytest.fixture
def mosquitto():
    """A running Mosquitto of this test's own, with persistence and no queue limit."""
    with Mosquitto() as broker:
        yield broker


@pytest.fixture(scope="session")
def postgres():
    """The session's shared server. A test that stops a server starts its own `Postgres()`."""
    with Postgres() as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    return postgres.new_database()


@pytest.fixture(scope="session")
def field_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "field-data"
    if not folder.is_dir():
        pytest.skip("the field records are not beside this checkout, in ../shared/field-data")
    return folder


@pytest.fixture
def anyio_backend():
    """Coroutine tests, marked `pytest.mark.anyio`, run on asyncio."""
    return "asyncio"
