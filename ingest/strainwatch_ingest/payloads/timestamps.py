"""Convert a payload's ISO 8601 times or epoch seconds to microseconds since 1970."""

import re
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.samples import EARLIEST_US, FUTURE_US
from strainwatch_ingest.times import to_us

END_US = 253_402_300_800_000_000
"""The first moment of the year 10000."""

# `fromisoformat` alone would read some quoted epoch numbers as dates.
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:[Tt ]|$)|\d{8}[Tt]")


def to_time_us(field: str, value: object) -> int:
    """Convert an ISO 8601 time or epoch seconds to microseconds. A time with no zone is UTC."""
    if type(value) is float or type(value) is int:
        if 0 <= value < END_US / 1e6:
            whole, fraction = divmod(value, 1)
            return int(whole) * 1_000_000 + round(fraction * 1e6)
        for unit, per_second in (("milli", 1e3), ("micro", 1e6), ("nano", 1e9)):
            if 1e8 <= value / per_second < 1e10:
                raise PayloadError(
                    f"{field}: {value} looks like epoch {unit}seconds; send epoch seconds"
                )
    else:
        time_us = to_us(_parse_datetime(field, value))
        if 0 <= time_us < END_US:
            return time_us
    raise PayloadError(f"{field}: {shown(value)} is outside the years 1970 to 9999")


def to_times_us(
    field: str, items: list[object], received_us: int = END_US
) -> tuple[NDArray[np.int64], NDArray[np.intp] | None]:
    """Convert a list of times to strictly increasing microseconds.

    Only stray times may be out of order. If any is, they are sorted to the ends, where they can be
    cut off, and the items' new order is returned too.
    """
    if len(items) == 1:
        return np.array([to_time_us(f"{field}[0]", items[0])], np.int64), None
    times_us = _epoch_times_us(items)
    if times_us is None:
        each = (to_time_us(f"{field}[{i}]", item) for i, item in enumerate(items))
        times_us = np.fromiter(each, np.int64, len(items))
    if (np.diff(times_us) > 0).all():
        return times_us, None
    sound = np.flatnonzero((times_us >= EARLIEST_US) & (times_us <= received_us + FUTURE_US))
    if not len(sound):
        sound = np.arange(len(items))
    backwards = np.flatnonzero(np.diff(times_us[sound]) <= 0)
    if len(backwards):
        before, i = sound[backwards[0] : backwards[0] + 2].tolist()
        raise PayloadError(
            f"{field}[{i}]: {shown(items[i])} is not after {shown(items[before])}; "
            "times must be strictly increasing, to the microsecond"
        )
    order = np.argsort(times_us, kind="stable")
    # Equal stray times are moved a microsecond apart.
    places = np.arange(len(order))
    return np.maximum.accumulate(times_us[order] - places) + places, order


def _epoch_times_us(items: list[object]) -> NDArray[np.int64] | None:
    """Convert all items at once if each is valid epoch seconds, or else return None."""
    if not set(map(type, items)) <= {float, int}:
        return None
    seconds = np.array(items, dtype=np.float64)
    if not np.all((seconds >= 0) & (seconds < END_US / 1e6)):
        return None
    whole, fraction = np.divmod(seconds, 1.0)
    times_us: NDArray[np.int64] = np.rint(fraction * 1e6).astype(np.int64)
    return times_us + whole.astype(np.int64) * 1_000_000


def _parse_datetime(field: str, value: object) -> datetime:
    cause = ""
    if isinstance(value, str) and len(value) < 64 and _ISO_START.match(value):
        try:
            return datetime.fromisoformat(value.upper())
        except ValueError as error:
            cause = f" ({error})"
    raise PayloadError(
        f"{field}: expected an ISO 8601 time such as '2025-03-01T12:00:00Z', or epoch seconds "
        f"as a number, not {shown(value)}{cause}"
    )
