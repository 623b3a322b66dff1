"""Times inside the service, which are whole microseconds since 1970, UTC."""

import time
from datetime import datetime

from strainwatch_ingest.times import to_datetime, to_iso, to_us

__all__ = [
    "BEGINNING",
    "DAY",
    "END",
    "HOUR",
    "MINUTE",
    "SECOND",
    "now_us",
    "optional_datetime",
    "to_datetime",
    "to_iso",
    "to_us",
]

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

BEGINNING = -(2**62)
END = 2**62


def now_us() -> int:
    return time.time_ns() // 1000


def optional_datetime(time_us: int | None) -> datetime | None:
    return None if time_us is None else to_datetime(time_us)


def in_words(span_us: float) -> str:
    """Return the size of a span of time, in the unit that suits it."""
    for unit_us, unit in ((DAY, "days"), (HOUR, "hours"), (MINUTE, "minutes")):
        if abs(span_us) >= 2 * unit_us:
            return f"{abs(span_us) / unit_us:,.0f} {unit}"
    return f"{abs(span_us) / SECOND:.0f} s"
