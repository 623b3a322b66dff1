"""The full-rate readings that are kept for some events, a row for each gauge."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, delete, func, select, update

from strainwatch.archive.segment import Segment
from strainwatch.store.database import AnyRow, upsert
from strainwatch.store.schema import events, waveforms
from strainwatch.times import SECOND

MARGIN_US = 5 * SECOND
"""So much is kept before and after an event."""

_W = waveforms.c
_SIZE = (
    select(func.coalesce(func.sum(func.length(_W.data)), 0))
    .where(_W.event_id == events.c.id)
    .scalar_subquery()
)


def put(connection: Connection, event_id: int, gauge_id: int, start_us: int, data: bytes) -> None:
    """Store a gauge's readings: a segment in the thinned form, from which nothing is dropped."""
    row = {"start_us": start_us, "data": data}
    statement = upsert(connection, waveforms).values(event_id=event_id, gauge_id=gauge_id, **row)
    connection.execute(
        statement.on_conflict_do_update(index_elements=["event_id", "gauge_id"], set_=row)
    )


def get(connection: Connection, event_id: int, gauge_id: int) -> Segment | None:
    """Return a gauge's readings as a raw segment, or None if none are kept or they are damaged."""
    query = select(_W.start_us, _W.data).where(_W.event_id == event_id, _W.gauge_id == gauge_id)
    if (row := connection.execute(query).first()) is None:
        return None
    try:
        segment = Segment.decode(row.start_us, row.start_us, 0.0, None, 0.0, row.data)
    except MemoryError:
        raise
    except Exception:
        return None
    return Segment(row.start_us, segment.samples)


def note_size(connection: Connection, event_id: int) -> None:
    """Write the size of an event's waveforms into its row."""
    connection.execute(update(events).where(events.c.id == event_id).values(waveform_bytes=_SIZE))


def kept(connection: Connection, structure: str) -> Sequence[AnyRow]:
    """Return the events that have waveforms, oldest first."""
    query = select(*events.c["id", "start_us", "end_us", "range_mpa", "waveform_bytes"])
    own = events.c.structure == structure, events.c.waveform_bytes > 0
    return sorted(connection.execute(query.where(*own)), key=lambda row: row.start_us)


def remove(connection: Connection, event_id: int) -> None:
    connection.execute(delete(waveforms).where(_W.event_id == event_id))
    note_size(connection, event_id)


def remove_of_gauges(connection: Connection, structure: str, gauge_ids: Collection[int]) -> None:
    """Delete what a structure's waveforms hold of some gauges."""
    own = events.c.structure == structure, events.c.waveform_bytes > 0
    of_structure = _W.event_id.in_(select(events.c.id).where(*own))
    connection.execute(delete(waveforms).where(of_structure, _W.gauge_id.in_(gauge_ids)))
    connection.execute(update(events).where(*own).values(waveform_bytes=_SIZE))
