"""Alerts."""

from typing import Annotated

from fastapi import APIRouter, Query
from sqlalchemy import Connection

from strainwatch.alerts.alert import Alert
from strainwatch.api.context import Actor, Id, NameFilter, Service
from strainwatch.api.paging import Page, Paging
from strainwatch.config.gauge import Severity
from strainwatch.store import alerts, audit, event_queries
from strainwatch.times import END, now_us

router = APIRouter(tags=["alerts"])


@router.get("/alerts")
def list_alerts(
    service: Service,
    paging: Paging,
    structure: NameFilter = None,
    gauge: NameFilter = None,
    severity: Severity | None = None,
    is_open: Annotated[
        bool | None,
        Query(alias="open", description="An open alert is neither acknowledged nor cleared."),
    ] = None,
) -> Page[Alert]:
    """List alerts, newest first."""
    with service.database.read() as connection:
        rows = alerts.newest(
            connection,
            before=paging.number(END),
            limit=paging.limit,
            structure=structure,
            gauge=gauge,
            severity=severity,
            is_open=is_open,
        )
        event_ids = event_queries.events_of_alerts(connection, [row.id for row in rows])
    return paging.of(rows, lambda row: Alert.of(row, event_ids.get(row.id)), lambda row: row.id)


@router.post("/alerts/{alert_id}/acknowledge")
async def acknowledge_alert(service: Service, actor: Actor, alert_id: Id) -> Alert:
    """Mark an alert as seen.

    An alert on a peak or an overload then no longer affects its gauge's state, and one on a
    lost session leaves the site's warnings.
    """

    def acknowledge(connection: Connection) -> Alert:
        row = alerts.get(connection, alert_id)
        if row.acknowledged_us is None:
            alerts.acknowledge(connection, alert_id, now := now_us())
            key = row.structure or None, row.gauge or None
            audit.add(connection, now, actor, "alert.acknowledged", *key, id=row.id)
        event_ids = event_queries.events_of_alerts(connection, [alert_id])
        return Alert.of(alerts.get(connection, alert_id), event_ids.get(alert_id))

    return await service.writer.transact(acknowledge)
