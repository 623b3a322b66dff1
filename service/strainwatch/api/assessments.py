"""What a gauge's record says: its forecast, its spectrum, other rules, and its latest stress."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from strainwatch.api import long_requests
from strainwatch.api.context import GAUGE, GaugeKey, Service, read_gauge
from strainwatch.api.paging import Page
from strainwatch.assessment.comparison import RuleResult, compare
from strainwatch.assessment.forecast import Forecast
from strainwatch.assessment.long_replay import OnProgress
from strainwatch.assessment.planes import PlaneDamage, planes_of
from strainwatch.assessment.spectrum import Spectrum
from strainwatch.assessment.stored import forecast_for
from strainwatch.state import replay
from strainwatch.store import segments, temperatures
from strainwatch.times import SECOND

router = APIRouter(tags=["assessment"])

_TRACE_BUCKETS = 1000


class Trace(BaseModel):
    """A gauge's recent stress over time.

    Where there are many samples, only the lowest and highest of each short stretch are given.
    """

    times: list[float] = Field(description="The times are in seconds since 1970.")
    stress_mpa: list[float | None] = Field(
        description="The stress is null where a reading is invalid."
    )


@router.get(f"{GAUGE}/forecast")
def get_forecast(
    service: Service,
    key: GaugeKey,
    growth_percent_per_year: Annotated[float | None, Query(ge=0, le=100)] = None,
) -> Forecast:
    """Return the remaining life at the recent loading.

    The growth of the loading defaults to that in the gauge's settings.
    """
    with read_gauge(service, key) as (connection, gauge):
        settings = gauge.counting.settings.forecast
        if growth_percent_per_year is not None:
            settings = settings.replace(growth_percent_per_year=growth_percent_per_year)
        return forecast_for(connection, gauge, replay.present_counter(connection, gauge), settings)


@router.get(f"{GAUGE}/spectrum")
def get_spectrum(
    service: Service, key: GaugeKey, reference_cycles: Annotated[float, Query(ge=1, le=1e15)] = 2e6
) -> Spectrum:
    """Return the gauge's stress spectrum, with its S-N curve and equivalent range."""
    with read_gauge(service, key) as (connection, gauge):
        chain = replay.present_counter(connection, gauge).critical_chain
    return Spectrum.of(chain, reference_cycles=reference_cycles)


@router.get(f"{GAUGE}/planes")
def get_planes(service: Service, key: GaugeKey) -> Page[PlaneDamage]:
    """List a rosette's damage on each plane.

    The list is empty unless the gauge has a critical-plane criterion.
    """
    with read_gauge(service, key) as (connection, gauge):
        return Page(items=planes_of(replay.present_counter(connection, gauge)), next=None)


@router.get(
    f"{GAUGE}/rule-comparison",
    response_model=Page[RuleResult],
    responses=long_requests.WITH_PROGRESS,
)
async def compare_rules(request: Request, service: Service, key: GaugeKey) -> Response:
    """Recount the whole record under every rule that is fit for streams. This can take a while."""

    def work(on_progress: OnProgress) -> Response:
        with read_gauge(service, key) as (connection, gauge):
            results = compare(connection, gauge, on_progress)
        return long_requests.as_json(Page[RuleResult](items=results, next=None))

    return long_requests.answer(request, work)


@router.get(f"{GAUGE}/trace")
def get_trace(
    service: Service, key: GaugeKey, seconds: Annotated[float, Query(gt=0, le=86400)] = 60
) -> Trace:
    """Return the stress up to the last sample, going back no further than the last re-zero."""
    with read_gauge(service, key) as (connection, gauge):
        counter = replay.present_counter(connection, gauge)
        if (end_us := counter.progress.last_us) is None:
            return Trace(times=[], stress_mpa=[])
        start_us = max(end_us - round(seconds * SECOND), counter.progress.rezeroed_us)
        found = segments.around(connection, gauge.id, start_us, counter.progress.position_us)
        found = list(temperatures.attach_each(connection, gauge.structure, counter.counting, found))
    times = np.maximum.accumulate(np.concatenate([s.samples.times_us() for s in found]))
    stress = np.concatenate([counter.stress(s, s.samples) for s in found])
    for left_out in counter.counting.in_force:
        stress[(left_out.start_us <= times) & (times < left_out.end_us)] = np.nan
    shown = np.flatnonzero((start_us <= times) & (times <= end_us))
    if len(shown) > 2 * _TRACE_BUCKETS:
        low, high = np.nan_to_num(stress, nan=np.inf), np.nan_to_num(stress, nan=-np.inf)
        buckets = np.array_split(shown, _TRACE_BUCKETS)
        shown = np.unique([(b[low[b].argmin()], b[high[b].argmax()]) for b in buckets])
    values = [None if np.isnan(value) else value for value in stress[shown].tolist()]
    return Trace(times=(times[shown] / SECOND).tolist(), stress_mpa=values)
