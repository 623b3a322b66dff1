"""Convert a JSON list of readings to an array, with NaN for the missing ones."""

import re
import struct
from types import NoneType

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.payloads.errors import PayloadError, shown

_MISSING = re.compile(r"[-+]?(?:nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII)


def may_hold_booleans(payload: bytes) -> bool:
    """Return whether the payload contains `true` or `false` anywhere.

    Python takes true for 1. One search of the bytes saves checking the type of every reading.
    """
    return b"true" in payload or b"false" in payload


def to_readings(field: str, items: list[object], *, check_booleans: bool) -> NDArray[np.float64]:
    """Return the items as floats, or raise `PayloadError` for one that is not a reading.

    Without `check_booleans`, a faster conversion is tried that would accept booleans.
    """
    if not check_booleans:
        readings = np.empty(len(items))
        try:
            # Faster than numpy's conversion, which would also take "12" for a number.
            struct.pack_into(f"{len(items)}d", readings.data, 0, *items)
        except struct.error:
            pass
        else:
            return readings
    if not set(map(type, items)) <= {float, int, NoneType}:
        items = [_reading(field, i, item) for i, item in enumerate(items)]
    return np.array(items, dtype=np.float64)


def _reading(field: str, position: int, item: object) -> object:
    if type(item) in (float, int, NoneType):
        return item
    if isinstance(item, str) and _MISSING.fullmatch(item):
        return None
    raise PayloadError(
        f"{field}[{position}]: expected a number, or null for a missing reading, not {shown(item)}"
    )
