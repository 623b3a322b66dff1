"""Alerts. A gauge has at most one for each condition that holds, and one for each exceedance.

An alert about the site has no gauge.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, func, insert, select, update

from strainwatch.config.alert_metrics import LIFT_OVERLOAD, LOADING_METRICS
from strainwatch.errors import NotFoundError
from strainwatch.store.database import AnyRow
from strainwatch.store.schema import alerts, gauges
from strainwatch.times import BEGINNING, END, MINUTE

_NAMED = select(
    alerts,
    func.coalesce(gauges.c.structure, "").label("structure"),
    func.coalesce(gauges.c.name, "").label("gauge"),
).outerjoin_from(alerts, gauges)
_HOLDING = select(alerts.c.condition).where(
    alerts.c.gauge_id == bindparam("id"), alerts.c.condition.is_not(None)
)
_STANDING = _NAMED.where(
    gauges.c.structure == bindparam("structure"),
    alerts.c.metric.in_(bindparam("metrics", expanding=True)),
    alerts.c.cleared_us.is_(None),
    alerts.c.peak_us.is_(None)
    | ((alerts.c.peak_us >= bindparam("from")) & (alerts.c.peak_us < bindparam("until"))),
).order_by(alerts.c.id)


def holding(connection: Connection, gauge_id: int) -> set[str]:
    """Return the conditions for which a gauge has an alert that has not cleared."""
    return set(connection.scalars(_HOLDING, {"id": gauge_id}))


def holding_for_site(connection: Connection) -> dict[str, AnyRow]:
    """Return the alerts about the site that have not cleared, by their condition."""
    query = select(alerts).where(alerts.c.gauge_id.is_(None), alerts.c.condition.is_not(None))
    return {row.condition: row for row in connection.execute(query)}


def gauges_with(
    connection: Connection, condition: str, *, holds: bool = True
) -> list[tuple[str, str]]:
    """Return the gauges for which a condition holds, or those for which it does not."""
    its_own = alerts.c.gauge_id == gauges.c.id
    found = select(alerts.c.id).where(its_own, alerts.c.condition == condition).exists()
    query = select(gauges.c.structure, gauges.c.name).where(found if holds else ~found)
    return sorted((structure, name) for structure, name in connection.execute(query))


def last_on(connection: Connection, metric: str) -> AnyRow | None:
    """Return the newest alert on a metric, if there is one."""
    query = select(alerts).where(alerts.c.metric == metric)
    return connection.execute(query.order_by(alerts.c.id.desc()).limit(1)).first()


def add(connection: Connection, **columns: Any) -> int:
    alert_id: int = connection.execute(insert(alerts).returning(alerts.c.id), columns).scalar_one()
    return alert_id


def change(connection: Connection, alert_id: int, **columns: Any) -> None:
    connection.execute(update(alerts).where(alerts.c.id == alert_id), columns)


def of_condition(connection: Connection, gauge_id: int, condition: str) -> AnyRow:
    """Return the alert of a condition that is known to hold."""
    query = select(alerts).where(alerts.c.gauge_id == gauge_id, alerts.c.condition == condition)
    return connection.execute(query).one()


def on_exceedances(connection: Connection, gauge_id: int) -> Sequence[AnyRow]:
    """Return a gauge's uncleared alerts on single exceedances of stress, oldest first."""
    query = select(alerts).where(
        alerts.c.gauge_id == gauge_id, alerts.c.peak_us.is_not(None), alerts.c.cleared_us.is_(None)
    )
    query = query.where(alerts.c.metric != LIFT_OVERLOAD)
    return connection.execute(query.order_by(alerts.c.id)).all()


def standing(
    connection: Connection,
    structure: str,
    metrics: Sequence[str],
    from_us: int = BEGINNING,
    until_us: int = END,
) -> Sequence[AnyRow]:
    """Return a structure's uncleared alerts on some metrics. A peak must lie in the period."""
    values = {"structure": structure, "metrics": metrics, "from": from_us, "until": until_us}
    return connection.execute(_STANDING, values).all()


def last_id(connection: Connection) -> int:
    return connection.scalar(select(func.max(alerts.c.id))) or 0


def loading_times_us(
    connection: Connection, structure: str, from_us: int, until_us: int, after_id: int = 0
) -> list[int]:
    """Return, in order, when the loads came that raised a structure's alerts in about a period."""
    at_us = func.coalesce(alerts.c.peak_us, alerts.c.sample_us)
    query = (
        select(at_us)
        .join_from(alerts, gauges)
        .where(gauges.c.structure == structure, alerts.c.metric.in_(LOADING_METRICS))
        .where(alerts.c.id > after_id, at_us.between(from_us - MINUTE, until_us + MINUTE))
    )
    return sorted(connection.scalars(query))


def get(connection: Connection, alert_id: int) -> AnyRow:
    if row := connection.execute(_NAMED.where(alerts.c.id == alert_id)).first():
        return row
    raise NotFoundError(f"there is no alert {alert_id}")


def acknowledge(connection: Connection, alert_id: int, now_us: int) -> None:
    """Mark an alert as acknowledged. A second call keeps the first time."""
    first_time = func.coalesce(alerts.c.acknowledged_us, now_us)
    connection.execute(
        update(alerts).where(alerts.c.id == alert_id).values(acknowledged_us=first_time)
    )


def newest(
    connection: Connection,
    *,
    before: int,
    limit: int | None,
    structure: str | None = None,
    gauge: str | None = None,
    severity: str | None = None,
    is_open: bool | None = None,
) -> Sequence[AnyRow]:
    """Return the matching alerts with ids below `before`, newest first.

    An alert is open until it is acknowledged or its condition clears.
    """
    query = _NAMED.where(alerts.c.id < before)
    for column, wanted in (
        (gauges.c.structure, structure),
        (gauges.c.name, gauge),
        (alerts.c.severity, severity),
    ):
        if wanted is not None:
            query = query.where(column == wanted)
    if is_open is not None:
        still_open = alerts.c.acknowledged_us.is_(None) & alerts.c.cleared_us.is_(None)
        query = query.where(still_open if is_open else ~still_open)
    return connection.execute(query.order_by(alerts.c.id.desc()).limit(limit)).all()
