"""A period's events in sum: by day, by hour of the week, by size and by load."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime
from itertools import chain

import numpy as np
from pydantic import BaseModel, Field

from strainwatch.assessment import weighing
from strainwatch.assessment.event_list import heaviest_count
from strainwatch.assessment.stored_events import Coverage, StoredEvents
from strainwatch.events.daily_counts import SIZES_PER_DECADE, DailyCounts
from strainwatch.store import event_days, event_queries
from strainwatch.times import DAY, to_datetime
from strainwatch_core.internal import Floats

_MOST_LOAD_CLASSES = 25
_WEEKDAY_OF_1970 = 3


class DayCount(BaseModel):
    """The number of events that began in one day, by UTC."""

    day: date
    events: int


class RangeClass(BaseModel):
    """The number of events from one range up to, and without, another."""

    from_mpa: float
    to_mpa: float
    events: int


class LoadClass(BaseModel):
    """The number of events from one load up to, and without, another."""

    from_tonnes: float
    to_tonnes: float
    events: int


class HeaviestShare(BaseModel):
    """What the most damaging 1% did, of the events that are still kept one by one."""

    start: datetime = Field(description="The start of the first of those events.")
    end: datetime = Field(description="The end of the last.")
    events: int
    heaviest_events: int = Field(description="1% of `events`, rounded.")
    share_of_damage: float | None = Field(
        description="Of the sum of the events' `miner_damage`, from 0 to 1. It is null with under "
        "100 events, or if they did no damage."
    )


class ScaleInUse(BaseModel):
    """The scale that events are weighed on, or why there is none."""

    gauges: list[str]
    mpa_per_tonne: float | None
    problem: str | None
    assumptions: list[str]


class EventSummary(Coverage):
    """Sums up the events that began in a period. An aged day counts whole, or not at all."""

    events: int
    by_day: list[DayCount] = Field(description="The days that have events, oldest first.")
    by_hour_of_week: list[int] = Field(description="168 counts, from Monday at 00:00 UTC.")
    by_range: list[RangeClass]
    by_load: list[LoadClass]
    heaviest_percent: HeaviestShare | None = Field(
        description="It is null if no day of the period still has all its events."
    )
    scale: ScaleInUse
    cut_events: int = Field(description="How many never came to rest.")
    unweighed_events: int = Field(description="How many are not in `by_load`.")
    warnings: list[str]


def summarise(stored: StoredEvents, period: tuple[int, int]) -> EventSummary:
    """Sum up the events that began from one time up to, and without, another."""
    connection, structure, settings = stored.connection, stored.structure, stored.settings
    days = event_days.counts(connection, structure, *period)
    total, cut = sum(day.events for day in days), sum(day.cut for day in days)
    by_load, warnings = _weigh(stored, days)
    if cut:
        warnings.append(
            f"{cut:,} of the {total:,} events never came to rest and were cut by the clock, so "
            "each may hold several loads. If loads follow closely, raise events.threshold_mpa or "
            "lower events.quiet_s."
        )
    return EventSummary(
        **dict(stored.coverage()),
        events=total,
        by_day=[DayCount(day=to_datetime(day.day_us).date(), events=day.events) for day in days],
        by_hour_of_week=_by_hour_of_week(days),
        by_range=_by_range(days),
        by_load=by_load,
        heaviest_percent=_heaviest_percent(stored, period),
        scale=ScaleInUse(
            gauges=list(settings.weighing.gauges if settings.weighing else ()),
            mpa_per_tonne=stored.scale.mpa_per_tonne,
            problem=stored.scale.problem,
            assumptions=[] if stored.scale.problem else weighing.assumptions(settings),
        ),
        cut_events=cut,
        unweighed_events=total - sum(each.events for each in by_load),
        warnings=warnings,
    )


def _by_hour_of_week(days: Sequence[DailyCounts]) -> list[int]:
    week = np.zeros((7, 24), np.int64)
    for day in days:
        week[(day.day_us // DAY + _WEEKDAY_OF_1970) % 7] += day.by_hour
    counts: list[int] = week.ravel().tolist()
    return counts


def _by_range(days: Sequence[DailyCounts]) -> list[RangeClass]:
    """Return every class from the lowest to the highest that has events."""
    counts = Counter[int]()
    for day in days:
        for size, count in day.by_size:
            counts[size] += count
    return [
        RangeClass(
            from_mpa=10 ** (size / SIZES_PER_DECADE),
            to_mpa=10 ** ((size + 1) / SIZES_PER_DECADE),
            events=counts[size],
        )
        for size in (range(min(counts), max(counts) + 1) if counts else ())
    ]


def _weigh(stored: StoredEvents, days: Sequence[DailyCounts]) -> tuple[list[LoadClass], list[str]]:
    """Return the classes of load, and any warning about them."""
    if (mpa_per_tonne := stored.scale.mpa_per_tonne) is None:
        return [], []
    if weighing.is_reweighing(stored.connection, stored.structure, stored.settings):
        return [], ["There are no classes of load until the past has been weighed again."]
    pairs = chain.from_iterable(day.weighed for day in days)
    weighed_mpa, counts = np.fromiter(chain.from_iterable(pairs), float).reshape(-1, 2).T
    tonnes = weighed_mpa / mpa_per_tonne
    is_load, wrong, warnings = tonnes > 0, int(counts[tonnes < 0].sum()), []
    if 2 * wrong > counts.sum():
        warnings.append(
            f"{wrong:,} of {counts.sum():,.0f} events moved the weighing gauges the other way, and "
            "have no load. Check the sign of weighing.mpa_per_tonne, or the known load."
        )
    return _by_load(tonnes[is_load], counts[is_load]), warnings


def _by_load(tonnes: Floats, counts: Floats) -> list[LoadClass]:
    """Return classes from 0 whose width is 1, 2 or 5 times a power of ten."""
    if not len(tonnes):
        return []
    least = tonnes.max() / _MOST_LOAD_CLASSES
    power = math.floor(math.log10(least))
    step = next(each for each in (1, 2, 5, 10) if each * 10.0**power > least)
    # The margin keeps a known load of 32 t in the class that it begins.
    classes = (tonnes / (step * 10.0**power) + 1e-9).astype(np.intp)
    return [
        LoadClass(
            from_tonnes=float(f"{k * step}e{power}"),
            to_tonnes=float(f"{(k + 1) * step}e{power}"),
            events=round(count),
        )
        for k, count in enumerate(np.bincount(classes, counts).tolist())
    ]


def _heaviest_percent(stored: StoredEvents, period: tuple[int, int]) -> HeaviestShare | None:
    """Leave out the events that aged days have kept: those are the worst, and no fair sample."""
    own = stored.connection, stored.structure, period
    count, damage, first_us, last_us = event_queries.unaged_totals(*own)
    if not count:
        return None
    heaviest, share = heaviest_count(count), None
    if heaviest and damage > 0:
        share = sum(event_queries.worst_unaged_damages(*own, heaviest)) / damage
    return HeaviestShare(
        start=to_datetime(first_us),
        end=to_datetime(last_us),
        events=count,
        heaviest_events=heaviest,
        share_of_damage=share,
    )
