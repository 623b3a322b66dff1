"""The readings of temperature channels."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from strainwatch.archive.segment import Segment
from strainwatch.archive.temperature_series import SLOT_US, Temperatures
from strainwatch.counting.settings import CountingSettings
from strainwatch.store.database import upsert
from strainwatch.store.schema import temperatures

_SLOT = temperatures.c.slot
_OF_CHANNEL = (
    temperatures.c.structure == bindparam("structure"),
    temperatures.c.channel == bindparam("channel"),
)
_BEFORE = select(func.max(_SLOT)).where(*_OF_CHANNEL, bindparam("first") > _SLOT)
_AFTER = select(func.min(_SLOT)).where(*_OF_CHANNEL, bindparam("last") < _SLOT)
_AROUND = (
    select(temperatures.c.at_us, temperatures.c.celsius)
    .where(
        *_OF_CHANNEL,
        _SLOT.between(
            func.coalesce(_BEFORE.correlate(None).scalar_subquery(), bindparam("first")),
            func.coalesce(_AFTER.correlate(None).scalar_subquery(), bindparam("last")),
        ),
    )
    .order_by(_SLOT)
)


def around(
    connection: Connection, structure: str, channel: str, start_us: int, end_us: int
) -> Temperatures:
    """Return the readings in a period, and the nearest on either side of it."""
    slots = {"first": start_us // SLOT_US, "last": end_us // SLOT_US}
    rows = connection.execute(_AROUND, {"structure": structure, "channel": channel, **slots}).all()
    return Temperatures(np.array([r[0] for r in rows], np.int64), np.array([r[1] for r in rows]))


def newest_times_us(connection: Connection, structure: str, channel: str, limit: int) -> list[int]:
    """Return the times of a channel's newest readings, in order."""
    query = select(temperatures.c.at_us).where(*_OF_CHANNEL).order_by(_SLOT.desc()).limit(limit)
    return list(connection.scalars(query, {"structure": structure, "channel": channel}))[::-1]


def put(connection: Connection, structure: str, channel: str, new: Temperatures) -> None:
    """Store a channel's readings, in place of any in the same slots."""
    statement = upsert(connection, temperatures)
    changed = {name: statement.excluded[name] for name in ("at_us", "celsius")}
    connection.execute(
        statement.on_conflict_do_update(
            index_elements=list(temperatures.primary_key), set_=changed
        ),
        [
            {
                "structure": structure,
                "channel": channel,
                "slot": at // SLOT_US,
                "at_us": at,
                "celsius": c,
            }
            for at, c in zip(new.times_us.tolist(), new.celsius.tolist(), strict=True)
        ],
    )


def attach(
    connection: Connection, structure: str, counting: CountingSettings, segment: Segment
) -> Segment:
    """Return the segment with the temperatures that its gauge is compensated by, if any."""
    if not counting.temperature_channels:
        return segment
    period = segment.samples.start_us, segment.samples.end_us
    found = {c: around(connection, structure, c, *period) for c in counting.temperature_channels}
    return replace(segment, temperatures=found)
