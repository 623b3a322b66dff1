"""Structures, gauges and their settings."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict

from strainwatch.admin import gauge_changes, structure_changes
from strainwatch.api.context import GAUGE, Actor, GaugeKey, Name, Service, read_gauge
from strainwatch.api.figures import GaugeDamage
from strainwatch.api.paging import Page, Paging
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import StructureEntry, StructureSettings
from strainwatch.errors import ConflictError
from strainwatch.pipeline.warm_up import load_derived_kernels
from strainwatch.store import gauges, structures

router = APIRouter(tags=["structures and gauges"])


class Structure(BaseModel):
    """A structure, with its number of gauges and their highest life used."""

    name: str
    title: str
    gauges: int
    max_life_used: float | None


class StructureDetails(StructureSettings, Structure):
    """A structure, with its settings."""

    model_config = ConfigDict(extra="ignore", allow_inf_nan=True)


def _structure(row: Any) -> Structure:
    return Structure(**row._mapping)


@router.get("/structures")
def list_structures(service: Service, paging: Paging) -> Page[Structure]:
    """List the structures by name."""
    with service.database.read() as connection:
        rows = gauges.list_structures(connection, after=paging.cursor, limit=paging.limit)
    return paging.of(rows, _structure, lambda row: row.name)


@router.get("/structures/{structure}")
def get_structure(service: Service, structure: Name) -> StructureDetails:
    """Return a structure's title, number of gauges, highest life used and settings."""
    with service.database.read() as connection:
        row = gauges.get_structure(connection, structure)
        return StructureDetails(**row._mapping, **dict(structures.settings(connection, structure)))


@router.put("/structures/{structure}")
async def put_structure(
    service: Service, actor: Actor, structure: Name, settings: StructureEntry
) -> StructureDetails:
    """Create a structure, or change its title or settings.

    A key that is left out stays as it is, also within `events`. `weighing` and `crane` are
    replaced whole, and null removes them.
    """
    await service.writer.call(structure_changes.put_structure, structure, settings, actor)
    await service.hear(structure)
    return await run_in_threadpool(get_structure, service, structure)


@router.delete("/structures/{structure}", status_code=204)
async def delete_structure(service: Service, actor: Actor, structure: Name) -> None:
    """Delete a structure.

    Only a structure without gauges can be deleted.
    """
    await service.writer.call(structure_changes.delete_structure, structure, actor)


@router.get("/structures/{structure}/gauges")
def list_gauges(service: Service, structure: Name, paging: Paging) -> Page[GaugeDamage]:
    """List a structure's gauges, each with its damage and settings."""
    with service.database.read() as connection:
        gauges.get_structure(connection, structure)
        rows = gauges.of_structure(connection, structure, after=paging.cursor, limit=paging.limit)
        items = GaugeDamage.read(connection, rows)
    return paging.of(items, lambda damage: damage, lambda damage: damage.gauge)


@router.get(GAUGE)
def get_gauge(service: Service, key: GaugeKey) -> GaugeSettings:
    """Return a gauge's settings, with the defaults filled in."""
    with read_gauge(service, key) as (_, gauge):
        return gauge.counting.settings


@router.put(GAUGE, responses={201: {"model": GaugeSettings, "description": "Created"}})
async def put_gauge(
    service: Service,
    actor: Actor,
    key: GaugeKey,
    settings: GaugeSettings,
    response: Response,
    accept_coarse: Annotated[
        bool, Query(description="Go ahead even if the older record lacks the smallest cycles.")
    ] = False,
) -> GaugeSettings:
    """Create a gauge, and its structure too, or replace its settings.

    New settings apply to the whole record. Until it is recounted, the damage shows the old figures
    with the old settings, and the progress under `recomputing`.
    """
    if settings.members:
        await run_in_threadpool(load_derived_kernels)  # so that the writer need not wait for them
    if await service.writer.call(
        gauge_changes.put_gauge, key, settings, actor, accept_coarse=accept_coarse
    ):
        response.status_code = 201
    await service.hear(key[0])
    return settings


@router.delete(GAUGE, status_code=204)
async def delete_gauge(
    service: Service,
    actor: Actor,
    key: GaugeKey,
    confirm: Annotated[str, Query(description="Repeat the gauge's name to confirm.")] = "",
) -> None:
    """Delete a gauge with its record, damage and alerts. This cannot be undone."""
    if confirm != key[1]:
        raise ConflictError(
            f"deleting {key[1]!r} destroys its record and damage for good; "
            f"repeat the request with ?confirm={key[1]}"
        )
    await service.writer.call(gauge_changes.delete_gauge, key, actor)
