"""A kernel that is not cached is compiled by another process, or else by this one."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from strainwatch.pipeline import kernel_cache

MODULE = """
from numba import njit

results = []

@njit(cache=True)
def double(value):
    return 2 * value

def run():
    results.append(double(21))
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    (tmp_path / "new_kernels.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("new_kernels")
    del sys.modules["new_kernels"]


def test_a_new_kernel_is_compiled_elsewhere_and_loaded_here(kernels, caplog):
    kernel_cache.load(kernels.run, fill_cache=kernels.run)
    assert kernels.results == [42]
    assert kernels.double.stats.cache_hits.total() == 1
    assert "within the service" not in caplog.text


def test_if_that_process_fails_it_is_compiled_here_with_a_warning(kernels, caplog):
    kernel_cache.load(kernels.run, fill_cache=sys.intern)  # which needs an argument
    assert kernels.results == [42]
    assert not kernels.double.stats.cache_hits
    assert "ended with code 1: TypeError" in caplog.text


def test_other_threads_may_compile_meanwhile(kernels, caplog):
    with ThreadPoolExecutor(1) as writer:
        kernel_cache.load(lambda: writer.submit(kernels.run).result(), fill_cache=sys.intern)
    assert kernels.results == [42]
    assert "within the service" not in caplog.text
