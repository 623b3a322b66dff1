"""The readings of temperature channels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from strainwatch.archive.segment import Segment
from strainwatch.archive.temperature_series import SLOT_US, Temperatures
from strainwatch.counting.settings import CountingSettings
from strainwatch.store import bulk
from strainwatch.store.database import AnyRow
from strainwatch.store.schema import temperatures
from strainwatch.times import BEGINNING, END, HOUR

_SLOT = temperatures.c.slot
_OF_CHANNEL = (
    temperatures.c.structure == bindparam("structure"),
    temperatures.c.channel == bindparam("channel"),
)
_BEFORE = select(func.max(_SLOT)).where(*_OF_CHANNEL, bindparam("first") > _SLOT)
_AFTER = select(func.min(_SLOT)).where(*_OF_CHANNEL, bindparam("last") < _SLOT)
_READINGS = select(temperatures.c.at_us, temperatures.c.celsius).where(*_OF_CHANNEL)
_AROUND = _READINGS.where(
    _SLOT.between(
        func.coalesce(_BEFORE.correlate(None).scalar_subquery(), bindparam("first")),
        func.coalesce(_AFTER.correlate(None).scalar_subquery(), bindparam("last")),
    ),
).order_by(_SLOT)
_NEWEST = _READINGS.order_by(_SLOT.desc()).limit(bindparam("most"))
_UPSERT = (
    "INSERT INTO temperatures (structure, channel, slot, at_us, celsius) VALUES {} "
    "ON CONFLICT (structure, channel, slot) "
    "DO UPDATE SET at_us = excluded.at_us, celsius = excluded.celsius"
)


def around(
    connection: Connection, structure: str, channel: str, start_us: int, end_us: int
) -> Temperatures:
    """Return the readings in a period, and the nearest on either side of it."""
    slots = {"first": start_us // SLOT_US, "last": end_us // SLOT_US}
    found = connection.execute(_AROUND, {"structure": structure, "channel": channel, **slots})
    return _readings(found.all())


def newest(connection: Connection, structure: str, channel: str, limit: int) -> Temperatures:
    """Return a channel's newest readings, in order."""
    found = connection.execute(_NEWEST, {"structure": structure, "channel": channel, "most": limit})
    return _readings(found.all()[::-1])


def newest_times_us(connection: Connection, structure: str, channel: str, limit: int) -> list[int]:
    """Return the times of a channel's newest readings, in order."""
    times_us: list[int] = newest(connection, structure, channel, limit).times_us.tolist()
    return times_us


def _readings(rows: Sequence[AnyRow]) -> Temperatures:
    return Temperatures(np.array([r[0] for r in rows], np.int64), np.array([r[1] for r in rows]))


def put(connection: Connection, structure: str, channel: str, new: Temperatures) -> None:
    """Store a channel's readings, in place of any in the same slots."""
    readings = zip(new.times_us.tolist(), new.celsius.tolist(), strict=True)
    rows = [(structure, channel, at_us // SLOT_US, at_us, celsius) for at_us, celsius in readings]
    bulk.insert(connection, _UPSERT, rows)


def attach(
    connection: Connection, structure: str, counting: CountingSettings, segment: Segment
) -> Segment:
    """Return the segment with the temperatures that its gauge is compensated by, if any."""
    if not counting.temperature_channels:
        return segment
    period = segment.samples.start_us, segment.samples.end_us
    found = {c: around(connection, structure, c, *period) for c in counting.temperature_channels}
    return replace(segment, temperatures=found)


def attach_each(
    connection: Connection, structure: str, counting: CountingSettings, segments: Iterable[Segment]
) -> Iterator[Segment]:
    """Yield segments as `attach` returns them, with one query for about an hour of them."""
    found, from_us, until_us = {}, END, BEGINNING
    if not (channels := counting.temperature_channels):
        yield from segments
        return
    for segment in segments:
        start_us, end_us = segment.samples.start_us, segment.samples.end_us
        if start_us < from_us or end_us > until_us:
            from_us, until_us = start_us, max(end_us, start_us + HOUR)
            found = {c: around(connection, structure, c, from_us, until_us) for c in channels}
        yield replace(segment, temperatures=found)
