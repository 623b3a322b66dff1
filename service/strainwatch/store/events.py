"""A structure's events."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import Connection, Select, bindparam, delete, func, insert, select, update

from strainwatch.events.event import Event, decode
from strainwatch.events.measuring import MARGIN_US
from strainwatch.store.database import AnyRow
from strainwatch.store.schema import event_changes, event_days, events, structure_states

_C = events.c
_OF_STRUCTURE = select(events).where(_C.structure == bindparam("structure"))
_FROM = _OF_STRUCTURE.where(_C.start_us >= bindparam("from")).order_by(_C.start_us)
_BETWEEN = _FROM.where(_C.start_us < bindparam("until"))
_FIRST_FROM = _FROM.limit(1)
_LAST_BEFORE = (
    _OF_STRUCTURE.where(_C.start_us < bindparam("until")).order_by(_C.start_us.desc()).limit(1)
)


def event_of(row: AnyRow) -> Event:
    """Decode a row. An event whose details are damaged has no parts."""
    flags = row.is_cut, row.is_ongoing, row.is_full_rate
    return Event(row.start_us, row.end_us, *decode(row.details), *flags, row.id)


def between(
    connection: Connection, structure: str, from_us: int, until_us: int, limit: int | None = None
) -> Sequence[AnyRow]:
    """Return the events that begin from one time up to, and without, another, in order."""
    period = {"structure": structure, "from": from_us, "until": until_us}
    return connection.execute(_BETWEEN.limit(limit) if limit else _BETWEEN, period).all()


def _first(connection: Connection, query: Select[Any], values: dict[str, Any]) -> AnyRow | None:
    return connection.execute(query, values).first()


def first_from(connection: Connection, structure: str, from_us: int) -> AnyRow | None:
    """Return the first event that begins at a time or later."""
    return _first(connection, _FIRST_FROM, {"structure": structure, "from": from_us})


def last_before(connection: Connection, structure: str, until_us: int) -> AnyRow | None:
    """Return the last event that begins before a time."""
    return _first(connection, _LAST_BEFORE, {"structure": structure, "until": until_us})


def at(connection: Connection, structure: str, time_us: int) -> AnyRow | None:
    """Return the event that was going on at a time, or else one within a few seconds of it."""
    near = (
        last_before(connection, structure, time_us + 1),
        first_from(connection, structure, time_us + 1),
    )
    apart_us = {
        max(row.start_us - time_us, time_us - row.end_us): row for row in near if row is not None
    }
    return apart_us[min(apart_us)] if apart_us and min(apart_us) <= MARGIN_US else None


def largest(
    connection: Connection, structure: str, from_us: int, until_us: int, by: str = "range_mpa"
) -> AnyRow | None:
    """Return the event of a period with the largest magnitude in a column."""
    query = _BETWEEN.where(_C[by].is_not(None)).order_by(None)
    query = query.order_by(func.abs(_C[by]).desc(), _C.start_us).limit(1)
    return _first(connection, query, {"structure": structure, "from": from_us, "until": until_us})


def add(connection: Connection, rows: Sequence[dict[str, Any]]) -> None:
    if rows:
        connection.execute(insert(events), rows)


def change(connection: Connection, event_id: int, columns: dict[str, Any]) -> None:
    connection.execute(update(events).where(_C.id == event_id), columns)


def remove(connection: Connection, event_ids: Collection[int]) -> None:
    if event_ids:
        statement = delete(events).where(_C.id == bindparam("gone"))
        connection.execute(statement, [{"gone": each} for each in event_ids])


def remove_all(connection: Connection, structure: str) -> None:
    """Delete a structure's events, and all that was made of them."""
    for table in (events, event_days, event_changes, structure_states):
        connection.execute(delete(table).where(table.c.structure == structure))
