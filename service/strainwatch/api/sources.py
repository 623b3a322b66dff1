"""MQTT sources: loggers that keep their own topics and formats."""

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from strainwatch.admin import source_changes
from strainwatch.api.context import Actor, Name, Parts, Service
from strainwatch.api.paging import Page, Paging
from strainwatch.config.source import SourceSettings
from strainwatch.errors import UserError
from strainwatch.store import sources
from strainwatch_ingest.mqtt import Subscriber

router = APIRouter(tags=["sources"])


class Source(BaseModel):
    """An MQTT source, with its settings and the state of its subscription."""

    name: str
    settings: SourceSettings
    problem: str | None = Field(
        description="This says why the source is not subscribed. It is null while it is."
    )


def _source(service: Parts, name: str, settings: SourceSettings) -> Source:
    problem = service.subscriber.problem_with(settings.topic)
    return Source(name=name, settings=settings, problem=problem)


@router.get("/sources")
def list_sources(service: Service, paging: Paging) -> Page[Source]:
    """List the MQTT sources by name."""
    with service.database.read() as connection:
        found = sources.by_name(connection).values()
    later = [source for source in found if source.name > paging.cursor]
    return paging.of(later, lambda s: _source(service, s.name, s.settings), lambda s: s.name)


@router.get("/sources/{name}")
def get_source(service: Service, name: Name) -> Source:
    """Return a source's settings, and any problem with its subscription."""
    with service.database.read() as connection:
        return _source(service, name, sources.get(connection, name).settings)


@router.put("/sources/{name}", responses={201: {"model": Source, "description": "Created"}})
async def put_source(
    service: Service, actor: Actor, name: Name, settings: SourceSettings, response: Response
) -> Source:
    """Create or replace a source. The answer comes once it is subscribed, or with a `problem`."""
    subscriber = service.subscriber
    if isinstance(subscriber, Subscriber) and (objection := subscriber.objection(settings.topic)):
        raise UserError(f"topic: {objection}")
    created, filters = await service.writer.call(source_changes.put_source, name, settings, actor)
    await service.subscriber.follow(*filters)
    if created:
        response.status_code = 201
    return _source(service, name, settings)


@router.delete("/sources/{name}", status_code=204)
async def delete_source(service: Service, actor: Actor, name: Name) -> None:
    """Delete a source.

    Its gauges keep their damage.
    """
    filters = await service.writer.call(source_changes.delete_source, name, actor)
    await service.subscriber.follow(*filters)
