"""A structure's events: their list and summary, one event and its waveform, and known loads."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from strainwatch.admin.known_load import mark_known_load
from strainwatch.api import long_requests
from strainwatch.api.context import Actor, Id, Name, Period, Service
from strainwatch.api.exports import Csv, attachment
from strainwatch.api.paging import Page, Paging
from strainwatch.assessment import event_list, event_waveform
from strainwatch.assessment.event_summary import EventSummary, summarise
from strainwatch.assessment.event_waveform import Waveform
from strainwatch.assessment.long_replay import OnProgress
from strainwatch.assessment.stored_events import (
    Coverage,
    EventDetails,
    Selection,
    StoredEvent,
    StoredEvents,
)
from strainwatch.config.gauge import Name as GaugeName
from strainwatch.config.structure import Tonnes, WeighingGauges
from strainwatch.errors import UserError
from strainwatch.report import csv_export
from strainwatch.store.event_queries import Order, Place
from strainwatch.times import END
from strainwatch_core.internal import Document

router = APIRouter(prefix="/structures/{structure}", tags=["events"])

_Size = Annotated[float | None, Query(ge=0, le=1e12, description="The limit itself is included.")]
_Gauges = Annotated[
    list[GaugeName],
    Query(
        default_factory=list, description="Repeat this for each gauge. By default all are given."
    ),
]


class EventPage(Coverage, Page[StoredEvent]):
    """A page of a structure's events, and how far they are complete and final."""


class KnownLoadRequest(Document):
    """The true load of an event, and the gauges to weigh with."""

    tonnes: Tonnes
    gauges: WeighingGauges | None = Field(
        None,
        description="By default the present weighing gauges stay. If there are none, a crane takes "
        "the event's worst gauge, and another structure the plain gauges that responded with at "
        "least a fifth of the worst one's response, in the same direction.",
    )


async def _selection(
    period: Period,
    min_range_mpa: _Size = None,
    max_range_mpa: _Size = None,
    min_load_tonnes: _Size = None,
    max_load_tonnes: _Size = None,
    order: Annotated[
        Order, Query(description="`time` begins with the oldest, and a size with the largest.")
    ] = "time",
) -> Selection:
    ranges = _limits("range_mpa", min_range_mpa, max_range_mpa)
    return Selection(
        period, ranges, _limits("load_tonnes", min_load_tonnes, max_load_tonnes), order
    )


def _limits(name: str, least: float | None, most: float | None) -> tuple[float, float]:
    limits = -math.inf if least is None else least, math.inf if most is None else most
    if limits[0] > limits[1]:
        raise UserError(f"min_{name} is above max_{name}")
    return limits


_Wanted = Annotated[Selection, Depends(_selection)]


def _cursor(order: Order, place: Place) -> str:
    return f"{order}_{place.value}_{place.id}".replace("+", "")


def _place(order: Order, cursor: str) -> Place | None:
    """Return the place that `_cursor` has written, or None on the first page."""
    if not cursor:
        return None
    try:
        its_order, text, its_id = cursor.split("_")
        is_time = order in ("time", "newest")
        place = Place(int(text) if is_time else float(text), int(its_id))
        is_sound = 0 <= place.value <= (END if is_time else math.inf) and 0 <= place.id <= END
        if its_order == order and is_sound:
            return place
    except ValueError:
        pass
    raise UserError("cursor: pass the `next` of the page before, with the same order")


@router.get("/events")
def list_events(service: Service, structure: Name, wanted: _Wanted, paging: Paging) -> EventPage:
    """List the events that began in a period, which is without its `end`."""
    after = _place(wanted.order, paging.cursor)
    with service.database.read() as connection:
        stored = StoredEvents(connection, structure)
        found = list(islice(stored.select(wanted, after, paging.limit), paging.limit))
        coverage = stored.coverage()
    page = paging.of(found, lambda pair: pair[1], lambda pair: _cursor(wanted.order, pair[0]))
    return EventPage(**dict(page), **dict(coverage))


@router.get("/export/events.csv", response_class=Csv)
async def export_events(service: Service, structure: Name, wanted: _Wanted) -> Response:
    """Download the whole list of events as CSV."""

    def chunks(_: OnProgress) -> Iterator[bytes]:
        with service.database.read() as connection:
            listed = StoredEvents(connection, structure).export(wanted)
            yield from csv_export.encoded(event_list.csv_rows(StoredEvent, listed))

    return long_requests.stream(chunks, Csv.media_type, attachment(structure, "events"))


@router.get("/events/summary")
def summarise_events(service: Service, structure: Name, period: Period) -> EventSummary:
    """Count a period's events by day, hour of the week, size and load, aged ones included."""
    with service.database.read() as connection:
        return summarise(StoredEvents(connection, structure), period)


@router.get("/events/{event_id}")
def get_event(service: Service, structure: Name, event_id: Id) -> EventDetails:
    """Return an event, with each gauge's part, its alerts, and what its load assumes."""
    with service.database.read() as connection:
        return StoredEvents(connection, structure).details(event_id)


@router.get("/events/{event_id}/waveform")
def get_waveform(
    service: Service,
    structure: Name,
    event_id: Id,
    gauge: _Gauges,
    points: Annotated[
        int,
        Query(
            ge=0,
            le=100_000,
            description="Give each gauge at most this many points: the lowest and highest of each "
            "short stretch. With 0, every sample is given.",
        ),
    ] = 1000,
) -> Waveform:
    """Return the gauges' stress against time, from 5 s before an event to 5 s after it."""
    if 0 < points < 4:
        raise UserError("points: give at least 4, or 0 for every sample")
    with service.database.read() as connection:
        return event_waveform.waveform_of(connection, structure, event_id, gauge, points)


@router.get("/events/{event_id}/waveform.csv", response_class=Csv)
async def export_waveform(
    service: Service, structure: Name, event_id: Id, gauge: _Gauges
) -> Response:
    """Download every sample of an event's waveform as CSV, one gauge after another."""

    def chunks(_: OnProgress) -> Iterator[bytes]:
        with service.database.read() as connection:
            rows = event_waveform.csv_rows(connection, structure, event_id, gauge)
            yield from csv_export.encoded(rows)

    headers = attachment(structure, f"event-{event_id}", "waveform")
    return long_requests.stream(chunks, Csv.media_type, headers)


@router.put("/events/{event_id}/known-load")
async def put_known_load(
    service: Service, actor: Actor, structure: Name, event_id: Id, known: KnownLoadRequest
) -> EventDetails:
    """Mark an event as a known load, such as a test truck or a proof load.

    That replaces the structure's `weighing`, and gives all its events an estimated load.
    """
    await service.writer.call(
        mark_known_load, structure, event_id, known.tonnes, known.gauges or (), actor
    )
    return await run_in_threadpool(get_event, service, structure, event_id)
