"""The periods whose events are out of date, until they have been searched again."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from strainwatch.events.earlier import Change, Reason
from strainwatch.store.schema import event_changes

_C = event_changes.c
_OF_STRUCTURE = _C.structure == bindparam("structure")
_ALL = select(*_C[Change._fields]).where(_OF_STRUCTURE).order_by(_C.from_us, _C.id)
_FIRST_NEW = select(func.min(_C.from_us)).where(
    _OF_STRUCTURE,
    _C.gauge_id == bindparam("gauge_id"),
    _C.reason == int(Reason.NEW_SAMPLES),
    _C.from_us <= _C.until_us,
)


def add(connection: Connection, structure: str, changes: Sequence[Change]) -> None:
    rows = [
        {"structure": structure, "gauge_id": g, "from_us": a, "until_us": b, "reason": int(reason)}
        for g, a, b, reason, _ in changes
    ]
    if rows:
        connection.execute(insert(event_changes), rows)


def of_structure(connection: Connection, structure: str) -> list[Change]:
    """Return a structure's changes in the order of their periods."""
    rows = connection.execute(_ALL, {"structure": structure})
    return [Change(g, a, b, Reason(reason), its_id) for g, a, b, reason, its_id in rows]


def first_new_samples_us(connection: Connection, structure: str, gauge_id: int) -> int | None:
    """Return the time of a gauge's earliest late samples that are yet to be searched."""
    found: int | None = connection.scalar(
        _FIRST_NEW, {"structure": structure, "gauge_id": gauge_id}
    )
    return found


def shorten(connection: Connection, change_id: int, from_us: int) -> None:
    connection.execute(update(event_changes).where(_C.id == change_id).values(from_us=from_us))


def remove(connection: Connection, changes: Sequence[Change]) -> None:
    if changes:
        statement = delete(event_changes).where(_C.id == bindparam("done"))
        connection.execute(statement, [{"done": change.id} for change in changes])
