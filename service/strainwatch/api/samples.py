"""Samples over HTTP: as a logger's payload, or as a recorded file."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import anyio
from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import Field
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.requests import ClientDisconnect

from strainwatch.api.context import Actor, Name, Parts, Service
from strainwatch.errors import UserError
from strainwatch.files import import_plan
from strainwatch.files.reading_choices import ReadingChoices
from strainwatch.files.replaying import gauge_names
from strainwatch.pipeline import message_path
from strainwatch.pipeline.intake import Receipt
from strainwatch.store import gauges
from strainwatch_ingest.files import FileError
from strainwatch_ingest.payloads import PayloadError, decode

if TYPE_CHECKING:
    from strainwatch_ingest.files import Record

router = APIRouter(tags=["samples"])

_TIME = {"type": ["string", "number"], "description": "ISO 8601, or seconds since 1970."}
_READINGS = {"type": "array", "items": {"type": ["number", "null"]}}
_PAYLOAD = {
    "type": "object",
    "required": ["channels"],
    "additionalProperties": False,
    "properties": {
        "t0": _TIME,
        "fs": {"type": "number", "exclusiveMinimum": 0},
        "times": {"type": "array", "items": _TIME, "description": "In place of t0 and fs."},
        "index": {"type": "integer", "minimum": 0},
        "channels": {"type": "object", "additionalProperties": _READINGS},
        "units": {"type": "object", "additionalProperties": {"type": "string"}},
    },
    "examples": [{"t0": "2024-05-21T14:30:00Z", "fs": 100, "channels": {"midspan": [0, 85, -20]}}],
}


class ImportChoices(ReadingChoices):
    """The query parameters of an import."""

    gauge: list[str] = Field(
        [], description="Give one gauge for each column. The default is the column's name."
    )
    source: str = Field("upload", description="This names the file in the audit log.")


@dataclass(slots=True, kw_only=True)
class ImportReceipt(Receipt):
    """What an import did with a file's samples."""

    gauges: list[str]
    notes: list[str]
    """What the reader assumed or left out."""


def _body(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


@router.post("/structures/{structure}/samples", openapi_extra=_body("application/json", _PAYLOAD))
async def post_samples(service: Service, structure: Name, request: Request) -> Receipt:
    """Count a payload as MQTT would, and answer once it is stored. Repeats count once."""
    try:
        channels = await run_in_threadpool(decode, f"strainwatch/{structure}", await request.body())
    except ClientDisconnect:
        raise UserError("the body broke off") from None
    except PayloadError as error:
        raise UserError(str(error).partition(", or publish to ")[0]) from None
    return await service.writer.call(message_path.ingest, channels)


@router.post("/structures/{structure}/import/announce", status_code=204)
async def announce_import(
    service: Service, actor: Actor, structure: Name, what: import_plan.Announcement
) -> None:
    """Put a backfill that is about to come through `samples` in the audit log."""
    await service.writer.call(import_plan.announce, structure, what, actor)


@router.post(
    "/structures/{structure}/import",
    openapi_extra=_body("application/octet-stream", {"type": "string", "format": "binary"}),
)
async def import_file(
    service: Service,
    actor: Actor,
    structure: Name,
    choices: Annotated[ImportChoices, Query()],
    request: Request,
) -> ImportReceipt:
    """Count a recorded file, sent as the body. A faulty file is refused with nothing counted.

    The parameters are the options of `strainwatch import`. Importing twice changes no figure.
    """
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as curl --data-binary does")
    # Windows cannot delete a file that a failed reader still holds open.
    with TemporaryDirectory(prefix="strainwatch-upload-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "upload")
        try:
            await _spool(request, path)
            record, names, series = await run_in_threadpool(
                _check, service, structure, path, choices
            )
        except (FileError, UserError) as error:
            kind = type(error) if isinstance(error, UserError) else UserError
            raise kind(_for_http(str(error), path)) from None
        for what in series:
            await service.writer.call(import_plan.announce, structure, what, actor)
        receipt = Receipt()
        async for channels in iterate_in_threadpool(import_plan.pieces(record, structure, names)):
            receipt.add(await service.writer.call(message_path.ingest, channels))
    notes = [_for_http(note, path) for note in record.notes]
    return ImportReceipt(**asdict(receipt), gauges=names, notes=notes)


async def _spool(request: Request, path: Path) -> None:
    """Write the request body to a file as it arrives."""
    try:
        async with await anyio.open_file(path, "wb") as file:
            async for part in request.stream():
                await file.write(part)
    except ClientDisconnect:
        raise UserError("the upload broke off") from None
    except OSError as error:
        raise HTTPException(507, f"the service cannot hold the file: {error.strerror}") from None


def _check(
    service: Parts, structure: str, path: Path, choices: ImportChoices
) -> tuple["Record", list[str], list[import_plan.Announcement]]:
    """Open an uploaded file, and check all of it against the gauges before counting."""
    from strainwatch_ingest.files import open_record  # it loads Arrow

    record = open_record([path], choices.parsed())
    import_plan.check_dated(record)
    names = gauge_names(record, choices.gauge)
    for name, column in zip(names, record.columns, strict=True):
        with service.database.read() as connection:
            gauge = gauges.find(connection, structure, name)
        if gauge:
            import_plan.check_fit(column, name, gauge.counting.settings, {})
        elif column.gauge_unit != "celsius":  # a temperature channel has no settings of its own
            raise gauges.missing(structure, name)
    return record, names, import_plan.survey(record, choices.source, names, lambda _: None)


def _for_http(text: str, path: Path) -> str:
    """Reword a file reader's message for an HTTP caller, who knows no path and no flags."""

    def parameter(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        if name == "ignore_units":
            return "?ignore_units=true"
        return f"the query parameter {name}" if name in ImportChoices.model_fields else flag[0]

    return re.sub(r"--([a-z]+(?:-[a-z]+)*)", parameter, text.replace(str(path), "the file"))
