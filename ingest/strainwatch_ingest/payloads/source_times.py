"""Read the timestamps in a source's payloads, in that source's unit and time zone."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.decoding import Options, TimeUnit
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.timestamps import END_US, to_time_us
from strainwatch_ingest.times import MICROSECOND, to_datetime

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_OFFSET = re.compile(r"([+-])([01]\d):([0-5]\d)")
_NAMES_A_ZONE = re.compile(r"[Tt ].*[Zz+-]")
_WHOLE = re.compile(r"\d{1,20}", re.ASCII)
_RECENT_US = 20 * 60 * 10**6


@lru_cache(maxsize=256)
def zone_named(name: str) -> tzinfo:
    """Return the zone for an IANA name or an offset such as "+01:00", or raise `ValueError`."""
    if name == "UTC":
        return UTC
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            'not a time zone; use a name such as "Europe/Oslo", or an offset such as "+01:00"'
        ) from None


def arrival_us(message: Message) -> int | None:
    """Return the arrival time, for use with a reading that has no timestamp.

    A retained message is of unknown age, so it gives None.
    """
    return None if message.retained else message.received_us


def read_time_us(
    field: str, value: object, message: Message, options: Options, unit: TimeUnit = "s"
) -> int:
    """Convert an epoch number or an ISO 8601 time to microseconds since 1970.

    `unit` applies to a number unless the source names another.
    """
    if isinstance(value, str) and _WHOLE.fullmatch(value):
        value = int(value)
    if type(value) is int or type(value) is float:
        unit = options.time_unit or unit
        if not 0 <= value < END_US * 1000 // _NANOSECONDS[unit] - 1:
            raise PayloadError(
                f"{field}: {shown(value)} {unit} is outside the years 1970 to 9999; "
                "check the source's time_unit"
            )
        whole, fraction = divmod(value, 1)
        return (
            int(whole) * _NANOSECONDS[unit] + round(fraction * _NANOSECONDS[unit]) + 500
        ) // 1000
    time_us = to_time_us(field, value)
    if options.time_zone == "UTC" or _NAMES_A_ZONE.search(str(value)):
        return time_us
    return _local_to_utc_us(f"{field}: {shown(value)}", time_us, options.time_zone, message)


def _local_to_utc_us(what: str, wall_us: int, zone: str, message: Message) -> int:
    """Convert a local time to UTC. In the hour that repeats, the arrival time decides."""
    wall = to_datetime(wall_us).replace(tzinfo=zone_named(zone))
    early_us, late_us = (
        wall_us - (wall.replace(fold=fold).utcoffset() or timedelta()) // MICROSECOND
        for fold in (0, 1)
    )
    if not 0 <= early_us < END_US:
        raise PayloadError(f"{what} is outside the years 1970 to 9999")
    if early_us == late_us:
        return early_us
    advice = "if the logger ignores summer time, set time_zone to an offset"
    if late_us < early_us:
        raise PayloadError(f"{what} does not exist in {zone}; {advice}")
    for time_us in (early_us, late_us):
        if abs(time_us - message.received_us) <= _RECENT_US:
            return time_us
    raise PayloadError(f"{what} comes twice in {zone}, and arrived too late to tell; {advice}")
