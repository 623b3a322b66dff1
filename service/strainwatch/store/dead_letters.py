"""Messages that could not be counted, kept with the reason."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import Connection, delete, func, select, update

from strainwatch.errors import NotFoundError
from strainwatch.store import site_values
from strainwatch.store.database import LETTERS_LOCK, AnyRow, upsert, wait_for_turn
from strainwatch.store.schema import dead_letters, gauges

Kind = Literal["unknown-gauge", "undecodable", "clock", "conflict", "internal"]

ROOM_FOR_UNKNOWN_GAUGES = (200_000, 256 << 20)
ROOM_FOR_EACH_OTHER_KIND = (10_000, 32 << 20)
"""The most letters and bytes. Each kind has its own limit, so noise cannot push out good data."""

_DROPPED = "dead_letters_dropped"
_UNKNOWN = dead_letters.c.kind == "unknown-gauge"
_PREVIEW_BYTES = 200
_TEXT_CHARACTERS = 2000


@dataclass(frozen=True, slots=True)
class Letter:
    """A message that could not be counted, and the reason."""

    kind: Kind
    reason: str
    topic: str
    payload: bytes
    received_us: int
    structure: str | None = None
    gauge: str | None = None
    retained: bool = False
    """The broker had retained the message, so its arrival says nothing of its time."""
    contradicts_record: bool = False
    """Some of its samples have the time of stored ones, but other values."""
    held_after_us: int | None = None
    """Set if its samples jump ahead, and count if the next messages go on from there. It is the
    time of the gauge's newest sample when they came, or `BEGINNING` if there was none."""
    timed_by_arrival: bool = False
    """An equal message that arrives at another time is another reading, and is kept as well."""


def _storable(text: str) -> str:
    """Shorten a text, and escape the characters that a database would refuse."""
    return text[:_TEXT_CHARACTERS].replace("\0", "\\0").encode(errors="backslashreplace").decode()


def _row(letter: Letter) -> dict[str, Any]:
    topic = _storable(letter.topic)
    arrival = f"{letter.received_us} " if letter.timed_by_arrival else ""
    identity = f"{'retained ' if letter.retained else arrival}{letter.kind} {topic} "
    return {
        "digest": hashlib.sha256(identity.encode() + letter.payload).hexdigest(),
        "received_us": letter.received_us,
        "kind": letter.kind,
        "reason": _storable(letter.reason),
        "topic": topic,
        "structure": letter.structure,
        "gauge": letter.gauge,
        "size": len(letter.payload),
        "payload": letter.payload,
        "retained": letter.retained,
        "contradicts_record": letter.contradicts_record,
        "held_after_us": letter.held_after_us,
    }


def add(connection: Connection, letters: Sequence[Letter]) -> None:
    """Store dead letters. A message that comes again is kept once, unless its arrival times it."""
    if rows := [_row(letter) for letter in letters]:
        connection.execute(upsert(connection, dead_letters).on_conflict_do_nothing(), rows)


def find(connection: Connection, letter_id: int) -> tuple[Letter, str | None] | None:
    """Return a letter and, if it is not stored whole, what it lacks.

    `timed_by_arrival` only decides whether a letter is stored, so it is not read back.
    """
    row = connection.execute(select(dead_letters).where(dead_letters.c.id == letter_id)).first()
    if row is None:
        return None
    lacks = None
    if len(row.payload) < row.size:
        lacks = f"the payload is truncated: {len(row.payload):,} of {row.size:,} bytes are stored"
    elif len(row.topic) >= _TEXT_CHARACTERS:
        lacks = f"the topic is truncated: its first {_TEXT_CHARACTERS:,} characters are stored"
    letter = Letter(
        row.kind, row.reason, row.topic, bytes(row.payload), row.received_us,
        row.structure, row.gauge, row.retained, row.contradicts_record, row.held_after_us,
    )  # fmt: skip
    return letter, lacks


def ids_after(connection: Connection, after: int, kind: Kind | None, limit: int) -> Sequence[int]:
    """Return the ids of the letters that follow one, oldest first."""
    query = select(dead_letters.c.id).where(dead_letters.c.id > after)
    if kind:
        query = query.where(dead_letters.c.kind == kind)
    return connection.scalars(query.order_by(dead_letters.c.id).limit(limit)).all()


def replace(connection: Connection, letter_id: int, letter: Letter) -> None:
    """Put a letter in the place of another. If it is stored already, only remove the other."""
    row = _row(letter)
    twin = connection.scalar(
        select(dead_letters.c.id).where(dead_letters.c.digest == row["digest"])
    )
    if twin in (None, letter_id):
        connection.execute(update(dead_letters).where(dead_letters.c.id == letter_id), row)
    else:
        remove(connection, [letter_id])


def set_reason(connection: Connection, letter_id: int, reason: str) -> None:
    """Give a letter another cause. It is then neither held nor known to contradict the record."""
    cause = {"reason": _storable(reason), "contradicts_record": False, "held_after_us": None}
    connection.execute(update(dead_letters).where(dead_letters.c.id == letter_id), cause)


def since(connection: Connection, time_us: int) -> Sequence[AnyRow]:
    """Return each kind with its number of letters since a time, and the newest one's reason."""
    counted = select(
        dead_letters.c.kind, func.count().label("n"), func.max(dead_letters.c.id).label("last")
    )
    kinds = counted.where(dead_letters.c.received_us >= time_us).group_by("kind").subquery()
    query = select(kinds.c.kind, kinds.c.n, dead_letters.c.reason).join_from(
        kinds, dead_letters, dead_letters.c.id == kinds.c.last
    )
    return connection.execute(query.order_by(kinds.c.kind)).all()


def missing(letter_id: int) -> NotFoundError:
    return NotFoundError(f"there is no dead letter {letter_id}")


def trim(connection: Connection, kind: Kind) -> int:
    """Drop the oldest letters beyond the kind's room, and return how many."""
    wait_for_turn(connection, LETTERS_LOCK)
    most, most_bytes = (
        ROOM_FOR_UNKNOWN_GAUGES if kind == "unknown-gauge" else ROOM_FOR_EACH_OTHER_KIND
    )
    of_kind = dead_letters.c.kind == kind
    totals = select(func.count(), func.coalesce(func.sum(dead_letters.c.size), 0)).where(of_kind)
    count, size = connection.execute(totals).one()
    dropped = 0
    while count > most or size > most_bytes:
        oldest = select(dead_letters.c.id, dead_letters.c.size).where(of_kind)
        for row in connection.execute(oldest.order_by(dead_letters.c.id).limit(5000)).all():
            count, size, dropped = count - 1, size - row.size, dropped + 1
            if count <= most and size <= most_bytes:
                break
        connection.execute(delete(dead_letters).where(of_kind, dead_letters.c.id <= row.id))
    if dropped:
        site_values.put(connection, _DROPPED, str(dropped_so_far(connection) + dropped))
    return dropped


def dropped_so_far(connection: Connection) -> int:
    """Return how many letters have ever been dropped to make room."""
    return int(site_values.get(connection, _DROPPED) or 0)


def now_registered(connection: Connection) -> list[tuple[str, str]]:
    """Return the gauges that have letters from before they existed."""
    waiting = select(dead_letters.c.id).where(
        _UNKNOWN,
        dead_letters.c.structure == gauges.c.structure,
        dead_letters.c.gauge == gauges.c.name,
    )
    query = select(gauges.c.structure, gauges.c.name).where(waiting.exists())
    return [(structure, name) for structure, name in connection.execute(query)]


def waiting_for(connection: Connection, structure: str, gauge: str, limit: int) -> Sequence[AnyRow]:
    """Return the oldest letters that were set aside because this gauge did not exist."""
    query = select(dead_letters).where(
        _UNKNOWN, dead_letters.c.structure == structure, dead_letters.c.gauge == gauge
    )
    return connection.execute(query.order_by(dead_letters.c.id).limit(limit)).all()


def remove(connection: Connection, ids: Collection[int]) -> None:
    connection.execute(delete(dead_letters).where(dead_letters.c.id.in_(ids)))


def payload(connection: Connection, letter_id: int) -> bytes:
    found: bytes | None = connection.scalar(
        select(dead_letters.c.payload).where(dead_letters.c.id == letter_id)
    )
    if found is None:
        raise missing(letter_id)
    return found


def newest(
    connection: Connection, *, before: int, limit: int, kind: Kind | None
) -> Sequence[AnyRow]:
    """Return the letters with ids below `before`, newest first, with the start of each payload."""
    query = select(
        *(column for column in dead_letters.c if column.name != "payload"),
        func.substr(dead_letters.c.payload, 1, _PREVIEW_BYTES).label("preview"),
    ).where(dead_letters.c.id < before)
    if kind:
        query = query.where(dead_letters.c.kind == kind)
    return connection.execute(query.order_by(dead_letters.c.id.desc()).limit(limit)).all()


def unknown_channels(connection: Connection) -> Sequence[AnyRow]:
    """Return each waiting channel's structure, gauge, letters, and when the last one came."""
    names = dead_letters.c.structure, dead_letters.c.gauge
    counted = select(*names, func.count().label("n"), func.max(dead_letters.c.id).label("last"))
    channels = counted.where(_UNKNOWN).group_by(*names).subquery()
    query = select(*channels.c["structure", "gauge", "n"], dead_letters.c.received_us).join_from(
        channels, dead_letters, dead_letters.c.id == channels.c.last
    )
    return connection.execute(query.order_by(channels.c.structure, channels.c.gauge)).all()
