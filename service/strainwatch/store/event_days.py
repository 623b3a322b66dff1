"""The days whose everyday events have aged into counts."""

import zlib
from collections.abc import Collection
from itertools import groupby

import orjson
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from strainwatch.errors import ConflictError
from strainwatch.events.daily_counts import Counted, DailyCounts
from strainwatch.store import structures
from strainwatch.store.schema import event_days, events
from strainwatch.times import BEGINNING, DAY, END, to_iso

_E, _D = events.c, event_days.c


def _events_in(structure: str, from_us: int, until_us: int) -> list[ColumnElement[bool]]:
    return [_E.structure == structure, _E.start_us >= from_us, _E.start_us < until_us]


def _days_in(structure: str, from_us: int, until_us: int) -> list[ColumnElement[bool]]:
    return [_D.structure == structure, _D.day_us > from_us - DAY, _D.day_us < until_us]


def counts(
    connection: Connection, structure: str, from_us: int = BEGINNING, until_us: int = END
) -> list[DailyCounts]:
    """Return the counts of each day with events, aged or not, in order.

    An aged day is given whole if the period reaches into it.
    """
    days = aged_counts(connection, structure, from_us, until_us)
    single = select(*_E[Counted._fields]).where(*_events_in(structure, from_us, until_us))
    rows = connection.execute(single.where(~_E.is_aged).order_by(_E.start_us))
    for number, own in groupby(rows, lambda row: row[0] // DAY):
        days.append(DailyCounts.of(number * DAY, map(Counted._make, own)))
    return sorted((day for day in days if day.events), key=lambda day: day.day_us)


def aged_counts(
    connection: Connection, structure: str, from_us: int, until_us: int
) -> list[DailyCounts]:
    """Return the counts of the aged days that reach into a period.

    A day has no loads while it was weighed by other gauges than the present ones.
    """
    days = []
    query = select(_D.day_us, _D.counts).where(*_days_in(structure, from_us, until_us))
    stored = connection.execute(query).all()
    weighing = structures.weighing_key(connection, structure) if stored else ()
    for day_us, text in stored:
        if (found := _parse(text)) is None:
            raise ConflictError(
                f"the counts of the events from {to_iso(day_us)} are damaged; "
                "they are made again within the hour"
            )
        day, its_weighing = found
        if its_weighing != weighing:
            day.weighed, day.dynamic_factors = [], (0, 0.0, 0.0)
        days.append(day)
    return days


def _parse(text: str) -> tuple[DailyCounts, tuple[int, ...]] | None:
    """Return an aged day's counts and their `weighing_key`, or None if the text is damaged."""
    try:
        saved = orjson.loads(text)
        if saved["checksum"] != _checksum(saved["counts"], saved["weighing"]):
            return None
        day = DailyCounts(**saved["counts"])
    except (ValueError, TypeError, LookupError):
        return None
    day.by_size = [(size, count) for size, count in day.by_size]
    day.weighed = [(mpa, count) for mpa, count in day.weighed]
    count, total, largest = day.dynamic_factors
    day.dynamic_factors = count, total, largest
    return day, tuple(saved["weighing"])


def _checksum(*values: object) -> int:
    return zlib.crc32(orjson.dumps(values))


def damaged(connection: Connection, structure: str, from_us: int, limit: int) -> list[int]:
    """Return which of so many aged days, from a midnight on, have counts that cannot be read."""
    query = select(_D.day_us, _D.counts).where(*_days_in(structure, from_us, END))
    rows = connection.execute(query.order_by(_D.day_us).limit(limit))
    return [day_us for day_us, text in rows if _parse(text) is None]


def is_weighed(connection: Connection, structure: str, day_us: int) -> bool:
    """Say whether an aged day's loads were weighed by the present weighing gauges."""
    query = select(_D.counts).where(*_days_in(structure, day_us, day_us + 1))
    found = _parse(connection.scalar(query) or "")
    return found is not None and found[1] == structures.weighing_key(connection, structure)


def aged(connection: Connection, structure: str, from_us: int, until_us: int) -> set[int]:
    """Return the midnights that begin the aged days which reach into a period."""
    return set(connection.scalars(select(_D.day_us).where(*_days_in(structure, from_us, until_us))))


def first_to_age(connection: Connection, structure: str, from_us: int) -> tuple[int, int] | None:
    """Return the next day that has not aged, and when the last of its events was found."""
    query = select(func.min(_E.start_us)).where(*_events_in(structure, from_us, END), ~_E.is_aged)
    if (start_us := connection.scalar(query)) is None:
        return None
    day_us = start_us // DAY * DAY
    newest = select(func.max(_E.found_us)).where(*_events_in(structure, day_us, day_us + DAY))
    return day_us, connection.scalar(newest) or 0


def age(connection: Connection, structure: str, day: DailyCounts, kept: Collection[int]) -> None:
    """Store a day's counts in place of its events. Those that are `kept` are counted there too."""
    weighing = structures.weighing_key(connection, structure)
    document = {"counts": day, "weighing": weighing, "checksum": _checksum(day, weighing)}
    row = {"structure": structure, "day_us": day.day_us, "counts": orjson.dumps(document).decode()}
    connection.execute(insert(event_days), row)
    own = _events_in(structure, day.day_us, day.day_us + DAY)
    connection.execute(delete(events).where(*own, _E.id.not_in(kept)))
    connection.execute(update(events).where(*own).values(is_aged=True))


def reopen(connection: Connection, structure: str, day_us: int) -> None:
    """Drop a day's counts, so that its events can be found again."""
    connection.execute(delete(event_days).where(_D.structure == structure, _D.day_us == day_us))
    own = _events_in(structure, day_us, day_us + DAY)
    connection.execute(update(events).where(*own).values(is_aged=False))
