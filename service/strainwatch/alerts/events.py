"""The events that webhooks carry."""

from typing import Any

import orjson
from sqlalchemy import Connection

from strainwatch.alerts.alert import Alert
from strainwatch.alerts.chat import SHAPES, Note
from strainwatch.config.alert_metrics import RECEIVER_FAILING
from strainwatch.config.webhook import Event, WebhookSettings
from strainwatch.store import outbox
from strainwatch.store.database import AnyRow
from strainwatch.times import to_iso, to_us


def announce(connection: Connection, row: AnyRow, gauge_title: str = "") -> None:
    """Queue the event that an alert was raised or cleared, for the webhooks that want it."""
    alert = Alert.of(row)
    for webhook in outbox.list_webhooks(connection):
        if body := body_for(webhook, alert, gauge_title):
            outbox.enqueue(connection, webhook.id, body, row.cleared_us or row.raised_us)


def body_for(webhook: AnyRow, alert: Alert, gauge_title: str = "") -> str | None:
    """Return the event on an alert in a webhook's format, or None if it is not to be told."""
    event: Event = "alert.cleared" if alert.cleared_at else "alert.raised"
    settings = WebhookSettings.model_validate_json(webhook.settings)
    if not settings.wants(event, alert.structure, alert.severity, alert.metric):
        return None
    # Told of its own failure, a receiver would fail on that, and so keep its alert going.
    if alert.metric == RECEIVER_FAILING and alert.value == webhook.id:
        return None
    left_out = set() if alert.cleared_at else {"acknowledged_at", "cleared_at"}
    left_out |= {
        name for name in ("peak_at", "message", "event_id") if getattr(alert, name) is None
    }
    data = alert.model_dump(mode="json", exclude=left_out)
    at_us = to_us(alert.cleared_at or alert.raised_at)
    return _body(settings, event, data, Note.of(alert, gauge_title), at_us)


def test(connection: Connection, webhook_id: int, now_us: int) -> AnyRow:
    """Queue a test event for a webhook, and return its delivery."""
    webhook = outbox.get_webhook(connection, webhook_id)
    settings = WebhookSettings.model_validate_json(webhook.settings)
    note = Note("Strainwatch test", f"webhook {webhook_id}", "Alerts will arrive here.")
    body = _body(settings, "webhook.test", {"webhook": webhook_id}, note, now_us)
    return outbox.enqueue(connection, webhook_id, body, now_us)


def _body(
    settings: WebhookSettings, kind: str, data: dict[str, Any], note: Note, at_us: int
) -> str:
    shape = SHAPES.get(settings.format)
    body = shape(note) if shape else {"type": kind, "timestamp": to_iso(at_us), "data": data}
    return orjson.dumps(body).decode()
