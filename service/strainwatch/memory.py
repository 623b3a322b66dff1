"""Keeping the service's process small. Only `not_importing` does anything without glibc."""

import ctypes
import mmap
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

_M_ARENA_MAX = -8


@contextmanager
def not_importing(*modules: str) -> Iterator[None]:
    """Have modules seem absent for the length of the block, unless they are already loaded.

    This is for what a library imports if it can, and does without otherwise.
    """
    hidden = [name for name in modules if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def share_one_heap() -> None:
    """Have all later threads allocate from one heap. Each would keep its own largest need."""
    if libc := _glibc():
        libc.mallopt(_M_ARENA_MAX, 1)


def release_unused() -> None:
    """Give the system back the heap's free pages, and the pages of the compiler's machine code.

    Kernels run without the compiler. If one more is loaded, those pages come back from their file.
    """
    if libc := _glibc():
        libc.malloc_trim(ctypes.c_size_t(0))
        for start, stop in _compiler_code():
            libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(stop - start), mmap.MADV_DONTNEED)


@cache
def _glibc() -> ctypes.CDLL | None:
    is_glibc = sys.platform == "linux" and platform.libc_ver()[0] == "glibc"
    return ctypes.CDLL(None) if is_glibc else None


@cache
def _compiler_code() -> list[tuple[int, int]]:
    """Return the address ranges of LLVM's machine code, which is never written to or unloaded.

    Its read-only data is left out, since the loader has changed a part of that.
    """
    try:
        mappings = Path("/proc/self/maps").read_bytes().splitlines()
    except OSError:
        return []
    code = [line for line in mappings if b" r-xp " in line and line.endswith(b"/libllvmlite.so")]
    ranges = (line.split()[0].split(b"-") for line in code)
    return [(int(start, 16), int(stop, 16)) for start, stop in ranges]
