"""A bounded sample of a day's events, for work that must cost the same however many there are."""

import random

from sqlalchemy import Connection, select

from strainwatch.events.event import Records, decode
from strainwatch.store.schema import events
from strainwatch.times import DAY

_C = events.c


def next_day(connection: Connection, structure: str, from_day: int) -> int | None:
    """Return the number of the first day, from one on, whose events have not aged."""
    query = select(_C.start_us).where(
        _C.structure == structure, _C.start_us >= from_day * DAY, ~_C.is_aged
    )
    start_us = connection.scalar(query.order_by(_C.start_us).limit(1))
    return None if start_us is None else start_us // DAY


def starts_us(connection: Connection, structure: str, day: int, most: int) -> list[int]:
    """Return when at most so many of a day's events began, in order.

    They are drawn at random, since loads can come in a cycle, but alike each time.
    """
    query = select(_C.start_us).where(
        _C.structure == structure, _C.start_us.between(day * DAY, (day + 1) * DAY - 1)
    )
    found = connection.scalars(query.order_by(_C.start_us)).all()
    return sorted(random.Random(day).sample(found, min(most, len(found))))


def parts(connection: Connection, structure: str, starts_us: list[int]) -> list[Records]:
    """Return the parts of the events that began at some times, in order."""
    query = select(_C.details).where(_C.structure == structure, _C.start_us.in_(starts_us))
    return [decode(details)[0] for details in connection.scalars(query.order_by(_C.start_us))]
