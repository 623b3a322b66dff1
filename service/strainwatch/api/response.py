"""Each gauge's response relative to the others under like events, and its reference."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from strainwatch.admin import response_reference
from strainwatch.api.context import Actor, Name, Service
from strainwatch.assessment.response.summary import StructureResponse, response_of
from strainwatch.assessment.response.tracker import DAYS_KEPT
from strainwatch.config.gauge import Name as GaugeName
from strainwatch.config.gauge import Text
from strainwatch_core.internal import Document

router = APIRouter(prefix="/structures/{structure}/response", tags=["response"])


class NewReference(Document):
    """The gauges whose present state is to count as normal."""

    gauges: tuple[GaugeName, ...] | None = Field(None, min_length=1, description="By default, all.")
    reason: Text = ""


@router.get("")
def get_response(
    service: Service,
    structure: Name,
    days: Annotated[int, Query(ge=0, le=DAYS_KEPT, description="Of the series.")] = DAYS_KEPT,
) -> StructureResponse:
    """Return each gauge's ratio to its reference, its daily series, and whether it has changed."""
    with service.database.read() as connection:
        return response_of(connection, structure, days)


@router.post("/reference")
async def accept_reference(
    service: Service, actor: Actor, structure: Name, asked: NewReference | None = None
) -> StructureResponse:
    """Learn a new reference from the next day on, after a repair or a new gauge.

    The gauges' alerts clear. The old reference cannot be brought back.
    """
    asked = asked or NewReference()
    await service.writer.call(
        response_reference.accept, structure, asked.gauges, asked.reason, actor
    )
    return await run_in_threadpool(get_response, service, structure)
