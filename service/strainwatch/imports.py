"""Keeping libraries from importing what the service never uses."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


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
