"""The days whose everyday events have aged into counts."""

from collections.abc import Collection
from itertools import groupby

import orjson
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from strainwatch.events.daily_counts import Counted, DailyCounts
from strainwatch.store.schema import event_days, events
from strainwatch.times import BEGINNING, DAY, END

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
    days = []
    query = select(_D.counts).where(*_days_in(structure, from_us, until_us))
    for text in connection.scalars(query):
        day = DailyCounts(**orjson.loads(text))
        day.by_size = [(size, count) for size, count in day.by_size]
        day.weighed = [(mpa, count) for mpa, count in day.weighed]
        days.append(day)
    single = select(*_E[Counted._fields]).where(*_events_in(structure, from_us, until_us))
    rows = connection.execute(single.where(~_E.is_aged).order_by(_E.start_us)).tuples()
    for number, own in groupby(rows, lambda row: row[0] // DAY):
        days.append(DailyCounts.of(number * DAY, map(Counted._make, own)))
    return sorted((day for day in days if day.events), key=lambda day: day.day_us)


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
    row = {"structure": structure, "day_us": day.day_us, "counts": orjson.dumps(day).decode()}
    connection.execute(insert(event_days), row)
    own = _events_in(structure, day.day_us, day.day_us + DAY)
    connection.execute(delete(events).where(*own, _E.id.not_in(kept)))
    connection.execute(update(events).where(*own).values(is_aged=True))


def reopen(connection: Connection, structure: str, day_us: int) -> None:
    """Drop a day's counts, so that its events can be found again."""
    connection.execute(delete(event_days).where(_D.structure == structure, _D.day_us == day_us))
    own = _events_in(structure, day_us, day_us + DAY)
    connection.execute(update(events).where(*own).values(is_aged=False))
