"""Loading kernels from numba's cache, and filling that cache in another process.

A process that compiles keeps the compiler's memory for good, and holds Python's lock for seconds.
"""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable

from numba.core import event

log = logging.getLogger(__name__)

_ONE_AT_A_TIME = threading.Lock()


class _NotCachedError(Exception):
    """Numba was about to compile a kernel."""


class _RefuseToCompile(event.Listener):
    """Stops the thread that created it from compiling. Numba tells it of every thread's work."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: event.Event) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCachedError

    def on_end(self, _: event.Event) -> None:
        pass


def load(run_kernels: Callable[[], None], *, fill_cache: Callable[[], None]) -> None:
    """Call `run_kernels`. If one of them is not cached, first call `fill_cache` in a new process.

    Whatever that process fails to cache is compiled here.
    """
    with _ONE_AT_A_TIME:
        try:
            with event.install_listener("numba:compile", _RefuseToCompile()):
                return run_kernels()
        except _NotCachedError:
            log.info("compiling the counting code, which is needed only once")
        if failure := _call_in_new_process(fill_cache):
            log.warning("compiling within the service, which takes more memory: %s", failure)
        return run_kernels()


def _call_in_new_process(function: Callable[[], None]) -> str | None:
    """Call a module's function in a new interpreter. Return why that failed, or None."""
    code = f"from {function.__module__} import {function.__name__} as run; run()"
    try:
        ended = subprocess.run(
            [sys.executable, "-P", "-c", code],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
        )
    except OSError as error:
        return f"cannot start {sys.executable}: {error.strerror}"
    if not ended.returncode:
        return None
    last_words = ended.stderr.strip().splitlines()[-1:]
    return ": ".join([f"the compiling process ended with code {ended.returncode}", *last_words])
