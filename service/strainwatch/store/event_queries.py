"""Looking events up for readers: by id, by time and size, and by the alerts that they raised."""

import math
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, literal, select, tuple_

from strainwatch.config.alert_metrics import LOADING_METRICS
from strainwatch.errors import NotFoundError
from strainwatch.events.measuring import MARGIN_US
from strainwatch.store.database import AnyRow
from strainwatch.store.schema import alerts, event_days, events, gauges
from strainwatch.times import DAY

Order = Literal["time", "newest", "damage", "range"]
"""All but `time` begin with the largest."""

_C = events.c
_ORDERED_BY = {
    "time": _C.start_us,
    "newest": _C.start_us,
    "damage": _C.miner_damage,
    "range": _C.range_mpa,
}
_LOADED_US = func.coalesce(alerts.c.peak_us, alerts.c.sample_us)


class Place(NamedTuple):
    """An event's place in an order: the value that it is ordered by, and its id for ties."""

    value: float
    id: int


def _in_period(structure: str, from_us: int, until_us: int) -> list[ColumnElement[bool]]:
    return [_C.structure == structure, _C.start_us >= from_us, _C.start_us < until_us]


def get(connection: Connection, structure: str, event_id: int) -> AnyRow:
    query = select(events).where(_C.id == event_id, _C.structure == structure)
    if row := connection.execute(query).first():
        return row
    raise NotFoundError(
        f"there is no event {event_id} on {structure!r}. An everyday event becomes a daily count "
        "after keep_days, and late data or a correction can join an event to another"
    )


def places(
    connection: Connection,
    structure: str,
    period: tuple[int, int],
    limits: dict[str, tuple[float, float]],
    order: Order,
    after: Place | None,
    limit: int,
) -> list[Place]:
    """Return the next places of the events that begin in a period and are within `limits`.

    Those are the least and most of some columns, and can be infinite.
    """
    by, is_rising = _ORDERED_BY[order], order == "time"
    query = select(by, _C.id).where(*_in_period(structure, *period))
    for name, (least, most) in limits.items():
        if (least, most) != (-math.inf, math.inf):
            query = query.where(_C[name].between(least, most))
    if after is not None:
        own, last = tuple_(by, _C.id), tuple_(literal(after.value, by.type), after.id)
        query = query.where(own > last if is_rising else own < last)
    query = query.order_by(by, _C.id) if is_rising else query.order_by(by.desc(), _C.id.desc())
    return [Place(*row) for row in connection.execute(query.limit(limit))]


def with_ids(connection: Connection, event_ids: Collection[int]) -> dict[int, AnyRow]:
    return {row.id: row for row in connection.execute(select(events).where(_C.id.in_(event_ids)))}


def aged_until_us(connection: Connection, structure: str) -> int | None:
    """Return the end of the last day whose everyday events have become counts."""
    query = select(func.max(event_days.c.day_us)).where(event_days.c.structure == structure)
    day_us: int | None = connection.scalar(query)
    return None if day_us is None else day_us + DAY


def unaged_totals(connection: Connection, structure: str, period: tuple[int, int]) -> AnyRow:
    """Return the number, damage, first start and last end of the events of days not yet aged."""
    totals = func.count(), func.sum(_C.miner_damage), func.min(_C.start_us), func.max(_C.end_us)
    query = select(*totals).where(*_in_period(structure, *period), ~_C.is_aged)
    return connection.execute(query).one()


def worst_unaged_damages(
    connection: Connection, structure: str, period: tuple[int, int], count: int
) -> Sequence[float]:
    """Return the largest damages among the events of `unaged_totals`."""
    query = select(_C.miner_damage).where(*_in_period(structure, *period), ~_C.is_aged)
    return connection.scalars(query.order_by(_C.miner_damage.desc()).limit(count)).all()


def events_of_alerts(connection: Connection, alert_ids: Collection[int]) -> dict[int, int]:
    """Return the id of the event of each alert that has one, by the alert's id."""
    return _links(connection, alerts.c.id.in_(alert_ids))


def alerts_of_event(connection: Connection, event: AnyRow) -> list[int]:
    """Return the ids of the alerts that an event raised, oldest first."""
    is_near = _LOADED_US.between(event.start_us - MARGIN_US, event.end_us + MARGIN_US)
    links = _links(connection, is_near & (gauges.c.structure == event.structure))
    return sorted(alert_id for alert_id, event_id in links.items() if event_id == event.id)


def _links(connection: Connection, which: ColumnElement[bool]) -> dict[int, int]:
    """Choose the events of some alerts as `events.at` does, but in one query for them all."""
    before, after = events.alias("earlier"), events.alias("later")
    own = select(_C.id).where(_C.structure == gauges.c.structure).correlate(alerts, gauges).limit(1)
    last = own.where(_C.start_us <= _LOADED_US).order_by(_C.start_us.desc()).scalar_subquery()
    following = own.where(_C.start_us > _LOADED_US).order_by(_C.start_us).scalar_subquery()
    apart_us = _LOADED_US - before.c.end_us, after.c.start_us - _LOADED_US
    query = (
        select(alerts.c.id, before.c.id, after.c.id, *apart_us)
        .join_from(alerts, gauges)
        .outerjoin(before, before.c.id == last)
        .outerjoin(after, after.c.id == following)
        .where(which, alerts.c.metric.in_(LOADING_METRICS))
    )
    links = {}
    for alert_id, before_id, after_id, since_us, ahead_us in connection.execute(query):
        near = {since_us: before_id, ahead_us: after_id}
        if within := [us for us in near if us is not None and us <= MARGIN_US]:
            links[alert_id] = near[min(within)]
    return links
