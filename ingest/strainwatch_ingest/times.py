"""Convert between datetimes and the product's times: whole microseconds since 1970, UTC.

Every command imports this module at start-up, so it imports only the standard library.
"""

from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)


def to_us(moment: datetime) -> int:
    """Return a datetime as microseconds since 1970. One without a time zone is taken as UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // MICROSECOND


def to_datetime(time_us: int) -> datetime:
    """Return microseconds since 1970 as a datetime in UTC."""
    return EPOCH + time_us * MICROSECOND


def to_iso(time_us: int) -> str:
    """Return microseconds since 1970 as ISO 8601 text in UTC.

    >>> to_iso(1_500_000)
    '1970-01-01T00:00:01.500000Z'
    """
    return to_datetime(time_us).isoformat().replace("+00:00", "Z")
