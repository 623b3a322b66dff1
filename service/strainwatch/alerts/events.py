"""The events that webhooks carry."""

from typing import Any

import orjson
from sqlalchemy import Connection

from strainwatch.alerts.alert import Alert
from strainwatch.alerts.chat import SHAPES, Note
from strainwatch.config.webhook import Event, WebhookSettings
from strainwatch.store import outbox
from strainwatch.store.database import AnyRow
from strainwatch.times import to_iso


def announce(connection: Connection, row: AnyRow, gauge_title: str) -> None:
    """Queue the event that an alert was raised or cleared, for the webhooks that want it."""
    alert = Alert.of(row)
    event: Event = "alert.cleared" if alert.cleared_at else "alert.raised"
    left_out = set() if alert.cleared_at else {"acknowledged_at", "cleared_at"}
    if alert.peak_at is None:
        left_out.add("peak_at")
    data = alert.model_dump(mode="json", exclude=left_out)
    for webhook in outbox.list_webhooks(connection):
        if WebhookSettings.model_validate_json(webhook.settings).wants(
            event, alert.structure, alert.severity
        ):
            note = Note.of(alert, gauge_title)
            _enqueue(connection, webhook, event, data, note, row.cleared_us or row.raised_us)


def test(connection: Connection, webhook_id: int, now_us: int) -> AnyRow:
    """Queue a test event for a webhook, and return its delivery."""
    webhook = outbox.get_webhook(connection, webhook_id)
    note = Note("Strainwatch test", f"webhook {webhook_id}", "Alerts will arrive here.")
    return _enqueue(connection, webhook, "webhook.test", {"webhook": webhook_id}, note, now_us)


def _enqueue(
    connection: Connection,
    webhook: AnyRow,
    kind: str,
    data: dict[str, Any],
    note: Note,
    now_us: int,
) -> AnyRow:
    shape = SHAPES.get(WebhookSettings.model_validate_json(webhook.settings).format)
    body = shape(note) if shape else {"type": kind, "timestamp": to_iso(now_us), "data": data}
    return outbox.enqueue(connection, webhook.id, orjson.dumps(body).decode(), now_us)
