"""Webhooks and their deliveries."""

from datetime import datetime
from typing import Any, Literal, Self

import orjson
from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from strainwatch.alerts import events
from strainwatch.api.context import Actor, Id, Service
from strainwatch.api.paging import Page, Paging
from strainwatch.config.webhook import WebhookSettings, new_secret
from strainwatch.errors import ConflictError
from strainwatch.store import audit, outbox
from strainwatch.times import END, now_us, optional_datetime, to_datetime

router = APIRouter(tags=["webhooks"])


class Webhook(BaseModel):
    """A subscription to alerts, without its secret."""

    id: int
    origin: str = Field(description="The URL's scheme and host. The rest may hold a secret.")
    format: str
    structures: list[str] | None
    min_severity: str
    events: list[str]
    declared: bool = Field(description="This is true if the webhook comes from site.toml.")
    created_at: datetime
    state: Literal["active", "failing", "stopped"] = Field(
        description="`failing` lasts until a delivery succeeds, and `stopped`, after an answer "
        "of 410, until the webhook is resumed."
    )
    held_until: datetime | None = Field(description="A failing one is sent nothing before this.")
    last_error: str | None = Field(description="Why it is failing or stopped.")

    @classmethod
    def of(cls, row: Any, hold: outbox.Hold | None = None, **more: Any) -> Self:
        settings = WebhookSettings.model_validate_json(row.settings)
        return cls(
            id=row.id,
            origin=settings.origin,
            **settings.model_dump(exclude={"url"}),
            declared=row.declared,
            created_at=to_datetime(row.created_us),
            state="active" if not hold else "failing" if hold.until_us else "stopped",
            held_until=optional_datetime(hold.until_us) if hold else None,
            last_error=hold.error if hold else None,
            **more,
        )


class NewWebhook(Webhook):
    """A webhook that was just created, with its URL and secret."""

    url: str
    secret: str = Field(
        description="The secret verifies the signatures. It is shown only this once."
    )


class Delivery(BaseModel):
    """One event for a webhook, and the outcome of the attempts to send it."""

    id: int
    message_id: str = Field(description="The `webhook-id` header of every attempt.")
    state: Literal["pending", "delivered", "failed"]
    attempts: int
    created_at: datetime
    next_attempt_at: datetime | None
    delivered_at: datetime | None
    last_error: str | None
    body: dict[str, Any]

    @classmethod
    def of(cls, row: Any, hold: outbox.Hold | None) -> Self:
        next_us = row.due_us
        if next_us and hold:
            next_us = max(next_us, hold.until_us) if hold.until_us else None
        return cls(
            id=row.id,
            message_id=row.message_id,
            state="pending" if row.due_us else "delivered" if row.delivered_us else "failed",
            attempts=row.attempts,
            created_at=to_datetime(row.created_us),
            next_attempt_at=optional_datetime(next_us),
            delivered_at=optional_datetime(row.delivered_us),
            last_error=row.last_error,
            body=orjson.loads(row.body),
        )


@router.post("/webhooks", status_code=201)
async def create_webhook(service: Service, actor: Actor, settings: WebhookSettings) -> NewWebhook:
    """Send every new alert to a URL, signed as Standard Webhooks."""

    def create(connection: Connection) -> NewWebhook:
        secret, now = new_secret(), now_us()
        row = outbox.add_webhook(
            connection, settings.model_dump_json(), secret, now, declared=False
        )
        audit.add(connection, now, actor, "webhook.created", id=row.id, url=settings.origin)
        return NewWebhook.of(row, url=settings.url, secret=secret)

    return await service.writer.transact(create)


@router.get("/webhooks")
def list_webhooks(service: Service, paging: Paging) -> Page[Webhook]:
    """List the webhooks, without their secrets."""
    with service.database.read() as connection:
        rows = outbox.list_webhooks(connection, after=paging.number(0), limit=paging.limit)
        holds = {row.id: outbox.get_hold(connection, row.id) for row in rows}
    return paging.of(rows, lambda row: Webhook.of(row, holds[row.id]), lambda row: row.id)


@router.post("/webhooks/{webhook_id}/resume")
async def resume_webhook(service: Service, actor: Actor, webhook_id: Id) -> Webhook:
    """Send again to a stopped or failing webhook, beginning with all that waits for it."""

    def resume(connection: Connection) -> Webhook:
        row, now = outbox.get_webhook(connection, webhook_id), now_us()
        outbox.resume(connection, webhook_id, now)
        audit.add(connection, now, actor, "webhook.resumed", id=webhook_id)
        return Webhook.of(row)

    return await service.writer.transact(resume, alone=True)


@router.delete("/webhooks/{webhook_id}", status_code=204)
async def delete_webhook(service: Service, actor: Actor, webhook_id: Id) -> None:
    """Delete a webhook. One that comes from site.toml must be removed there."""

    def delete(connection: Connection) -> None:
        if outbox.get_webhook(connection, webhook_id).declared:
            raise ConflictError(f"webhook {webhook_id} comes from site.toml; remove it there")
        outbox.remove_webhook(connection, webhook_id)
        audit.add(connection, now_us(), actor, "webhook.deleted", id=webhook_id)

    await service.writer.transact(delete, alone=True)


@router.post("/webhooks/{webhook_id}/test", status_code=202)
async def send_test(service: Service, webhook_id: Id) -> Delivery:
    """Queue a `webhook.test` event. The list of deliveries shows how it went."""
    return await service.writer.transact(
        lambda c: _send_soon(c, events.test(c, webhook_id, now_us()))
    )


@router.get("/webhooks/{webhook_id}/deliveries")
def list_deliveries(service: Service, webhook_id: Id, paging: Paging) -> Page[Delivery]:
    """List a webhook's deliveries, newest first."""
    with service.database.read() as connection:
        outbox.get_webhook(connection, webhook_id)
        rows = outbox.newest_deliveries(
            connection, webhook_id, before=paging.number(END), limit=paging.limit
        )
        hold = outbox.get_hold(connection, webhook_id)
    return paging.of(rows, lambda row: Delivery.of(row, hold), lambda row: row.id)


@router.post("/webhooks/{webhook_id}/deliveries/{delivery_id}/resend", status_code=202)
async def resend_delivery(service: Service, webhook_id: Id, delivery_id: Id) -> Delivery:
    """Send a delivery again now, under the same `webhook-id`."""
    return await service.writer.transact(
        lambda c: _send_soon(c, outbox.resend(c, webhook_id, delivery_id, now_us()))
    )


def _send_soon(connection: Connection, row: Any) -> Delivery:
    """Spare a delivery that a user asked for the pause after a failure, and describe it."""
    outbox.probe_now(connection, row.webhook_id, now_us())
    return Delivery.of(row, outbox.get_hold(connection, row.webhook_id))
