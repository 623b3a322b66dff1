"""What could not be counted, and who changed what."""

from datetime import datetime
from typing import Any, Self

import orjson
from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from strainwatch.api.context import Id, NameFilter, Service
from strainwatch.api.paging import Page, Paging
from strainwatch.store import audit, dead_letters
from strainwatch.times import END, to_datetime

router = APIRouter(tags=["records"])


class DeadLetter(BaseModel):
    """A message that could not be counted, with the reason."""

    id: int
    received_at: datetime
    kind: dead_letters.Kind
    reason: str
    topic: str
    structure: str | None
    gauge: str | None
    size: int = Field(description="The size of the payload, in bytes.")
    preview: str = Field(description="The start of the payload.")

    @classmethod
    def of(cls, row: Any) -> Self:
        preview = bytes(row.preview or b"").decode(errors="backslashreplace")
        return cls(**{**row._mapping, "preview": preview}, received_at=to_datetime(row.received_us))


class DeadLetters(Page[DeadLetter]):
    """A page of the messages that could not be counted."""

    dropped: int = Field(
        description="How many old dead letters have ever been dropped to make room."
    )


class AuditEntry(BaseModel):
    """A record of who changed what, and when."""

    id: int
    at: datetime
    actor: str
    action: str
    structure: str | None
    gauge: str | None
    details: dict[str, Any]

    @classmethod
    def of(cls, row: Any) -> Self:
        return cls(
            **{**row._mapping, "details": orjson.loads(row.details)}, at=to_datetime(row.at_us)
        )


@router.get("/dead-letters")
def list_dead_letters(
    service: Service, paging: Paging, kind: dead_letters.Kind | None = None
) -> DeadLetters:
    """List the messages that could not be counted, newest first.

    Those for an unknown gauge are counted, and leave the list, once the gauge is registered.
    """
    with service.database.read() as connection:
        rows = dead_letters.newest(
            connection, before=paging.number(END), limit=paging.limit, kind=kind
        )
        dropped = dead_letters.dropped_so_far(connection)
    page = paging.of(rows, DeadLetter.of, lambda row: row.id)
    return DeadLetters(items=page.items, next=page.next, dropped=dropped)


@router.get("/dead-letters/{letter_id}/payload", response_class=Response)
def get_dead_letter_payload(service: Service, letter_id: Id) -> Response:
    """Download a dead letter's whole payload, to correct it and publish it again."""
    with service.database.read() as connection:
        payload = dead_letters.payload(connection, letter_id)
    headers = {"x-content-type-options": "nosniff"}
    return Response(payload, headers=headers, media_type="application/octet-stream")


@router.get("/audit")
def list_audit_entries(
    service: Service, paging: Paging, structure: NameFilter = None, gauge: NameFilter = None
) -> Page[AuditEntry]:
    """List the entries of the audit log, newest first."""
    with service.database.read() as connection:
        rows = audit.newest(
            connection,
            before=paging.number(END),
            limit=paging.limit,
            structure=structure,
            gauge=gauge,
        )
    return paging.of(rows, AuditEntry.of, lambda row: row.id)
