"""Define the error with which a decoder rejects a message."""

import reprlib


class PayloadError(ValueError):
    """A message cannot be read. The text names the field and the cause."""


def shown(value: object) -> str:
    """Format a value from a payload for an error message: short, printable and in JSON's terms."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, dict):
        return "an object"
    return _SHORT.repr(value)


_SHORT = reprlib.Repr()
_SHORT.maxstring = 80
