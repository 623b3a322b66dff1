"""Each gauge's latest forecast, kept for the overview."""

from collections.abc import Collection, Sequence

import orjson
from sqlalchemy import Connection, bindparam, case, delete, exists, func, select, update

from strainwatch.config.alert_metrics import DAMAGED_RECORD, EXCEEDANCE_METRICS
from strainwatch.store.database import AnyRow, upsert
from strainwatch.store.gauges import Gauge
from strainwatch.store.schema import alerts, forecasts, gauges, status, structures
from strainwatch.times import SECOND

REFRESH_US = 10 * SECOND
"""A younger forecast is not renewed."""

# Each of these reads one index, which leads past the gauge's past alerts.
_OF_GAUGE = alerts.c.gauge_id == gauges.c.id
_IS_OPEN = _OF_GAUGE, alerts.c.cleared_us.is_(None), alerts.c.acknowledged_us.is_(None)
_HOLDS = _OF_GAUGE, alerts.c.condition.is_not(None), alerts.c.metric.not_in(EXCEEDANCE_METRICS)
_SEVERITY = case({"critical": 2, "warning": 1}, value=alerts.c.severity, else_=0)
_GRAVEST = select(func.max(_SEVERITY)).where(alerts.c.metric != "silent")
_OPEN, _HOLDING = (_GRAVEST.where(*which).scalar_subquery() for which in (_IS_OPEN, _HOLDS))
_OVERVIEW = select(
    *gauges.c["id", "structure", "name", "counted_recipe", "stale_from_us"],
    structures.c.title,
    *status.c["figures", "progress", "heard_us"],
    forecasts.c.document,
    select(func.count()).where(*_IS_OPEN).scalar_subquery().label("open_alerts"),
    case((_OPEN > _HOLDING, _OPEN), else_=func.coalesce(_HOLDING, _OPEN)).label("gravity"),
).select_from(gauges.join(structures).join(status).outerjoin(forecasts))
_BACK_TO_HEARD = (
    update(forecasts)
    .where(forecasts.c.gauge_id == bindparam("id"), forecasts.c.made_us > bindparam("heard_us"))
    .values(made_us=bindparam("heard_us"))
)


def put(connection: Connection, gauge_id: int, now_us: int, document: str) -> None:
    row = {"made_us": now_us, "document": document}
    statement = upsert(connection, forecasts).values(gauge_id=gauge_id, **row)
    connection.execute(statement.on_conflict_do_update(index_elements=["gauge_id"], set_=row))


def warnings_of(connection: Connection, gauge_ids: Sequence[int]) -> dict[int, list[str]]:
    """Return the warnings in the stored forecasts of some gauges."""
    query = select(forecasts.c.gauge_id, forecasts.c.document)
    rows = connection.execute(query.where(forecasts.c.gauge_id.in_(gauge_ids)))
    return {gauge_id: orjson.loads(document).get("warnings", []) for gauge_id, document in rows}


def withdraw(connection: Connection, gauge_id: int) -> None:
    """Delete a gauge's forecast, so that none is shown until it is renewed."""
    connection.execute(delete(forecasts).where(forecasts.c.gauge_id == gauge_id))


def outdate(connection: Connection, gauge: Gauge, now_us: int) -> None:
    """Have the forecast renewed, and let it stand until then.

    It does not go before older ones, or gauges that recount all the time would take every turn.
    """
    due_us = min(now_us - REFRESH_US, gauge.status.heard_us or 0)
    newer = forecasts.c.gauge_id == gauge.id, forecasts.c.made_us > due_us
    connection.execute(update(forecasts).where(*newer).values(made_us=due_us))


def outdate_in_turn(connection: Connection, changed: Sequence[Gauge]) -> None:
    """Have some gauges' forecasts renewed in their usual turn, even if no more samples come."""
    if rows := [{"id": each.id, "heard_us": each.status.heard_us or 0} for each in changed]:
        connection.execute(_BACK_TO_HEARD, rows)


def outdated(
    connection: Connection, now_us: int, limit: int, among: Collection[str] | None = None
) -> dict[tuple[str, str], int]:
    """Return the gauges with no forecast, or an old one and new data since, oldest first.

    Each comes with the time of its forecast, or 0. Quarantined gauges are left out.
    """
    made_us = func.coalesce(forecasts.c.made_us, 0)
    quarantined = exists().where(
        alerts.c.gauge_id == gauges.c.id, alerts.c.condition == DAMAGED_RECORD
    )
    query = (
        select(gauges.c.structure, gauges.c.name, made_us)
        .select_from(gauges.join(status).outerjoin(forecasts))
        .where(made_us <= now_us - REFRESH_US, made_us <= func.coalesce(status.c.heard_us, 0))
        .where(~quarantined)
    )
    if among is not None:
        query = query.where(gauges.c.structure.in_(among))
    return {(s, g): at for s, g, at in connection.execute(query.order_by(made_us).limit(limit))}


def overview(
    connection: Connection, structure: str | None, gauge_ids: Collection[int] | None = None
) -> Sequence[AnyRow]:
    """Return every gauge, or some, with its figures, forecast and the alerts that still count."""
    query = _OVERVIEW if gauge_ids is None else _OVERVIEW.where(gauges.c.id.in_(gauge_ids))
    return connection.execute(
        query.where(gauges.c.structure == structure) if structure else query
    ).all()
