"""A crane's duty record, as the API gives it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field


class Usage(BaseModel):
    """How much is used of one design limit, and when it runs out. A share of 1 is all of it."""

    status: Literal[
        "ok", "exhausted", "too-little-data", "no-recent-use", "needs-class", "not-weighed"
    ]
    explanation: str
    design: float | None = Field(None, description="The limit that the class sets, in `unit`.")
    unit: str = "full-load cycles"
    used: float | None = Field(None, description="In `unit`, with prior use and safety factors.")
    share_used: float | None = Field(
        None, description="With prior use. See the record's `unconfirmed` and `warnings`."
    )
    prior_share: float | None = Field(
        None, description="If this is null, `share_used` covers only the monitored time."
    )
    gap_share: float | None = Field(
        None,
        description="This is estimated for the time without data. It brings the date forward, "
        "and is in no other figure.",
    )
    share_per_year: float | None = Field(None, description="At the recent rate.")
    years_left: float | None = Field(None, description="From the last sample.")
    runs_out_at: datetime | None = Field(None, description="It is null beyond a thousand years.")


class LoadClass(BaseModel):
    """The weighed lifts in one range of load. Each range is centred on a tenth of the capacity."""

    from_tonnes: float
    to_tonnes: float | None
    lifts: int
    full_load_cycles: float


class DynamicFactor(BaseModel):
    """A lift's peak stress over its stress while the load hangs still."""

    lifts: int = Field(description="The lifts that were held long enough to have one.")
    mean: float
    largest: float


class HeavyLift(BaseModel):
    """One lift above the rated capacity."""

    event_id: int = Field(description="Its id among the structure's `events`.")
    start: datetime
    tonnes: float
    share_of_rated: float
    dynamic_factor: float | None = Field(
        description="It is null with a gap, or if the lift never hung still, so its peak counts."
    )
    has_gap: bool = Field(
        description="A weighing gauge missed some of the lift, so `tonnes` is what the rest shows. "
        "In the duty, it is one of the `unweighed_lifts`."
    )


class Overloads(BaseModel):
    """The lifts that weighed more than the rated capacity and its margin for weighing error."""

    above_tonnes: float
    count: int
    estimated: int = Field(
        description="So many of `count` are estimated from daily counts, and cannot be listed."
    )
    heaviest: HeavyLift | None
    latest: list[HeavyLift] = Field(description="Up to 100, newest first.")
    proof_loads: list[HeavyLift] = Field(description="They are in the duty, but not in `count`.")


class LogbookYear(BaseModel):
    """The recorded part of one calendar year, by UTC."""

    year: int
    start: datetime
    end: datetime
    lifts: int
    unweighed_lifts: int
    spectrum_factor: float | None
    full_load_cycles: float | None
    overloads: int | None
    share_used_in_year: float | None
    share_used_at_end: float | None = Field(description="With prior use.")
    hoist_full_load_hours: float | None
    availability_percent: float | None = Field(description="From `start` to `end`.")


class Duty(BaseModel):
    """A crane's recorded lifts, and the share of its design working period that is used."""

    rated_tonnes: float
    duty_class: str | None
    start: datetime | None = Field(description="The first sample, or the end of prior use.")
    last_sample_at: datetime | None
    availability_percent: float | None = Field(
        description="The share of that time with valid samples, on the worst weighing gauge."
    )
    recomputing: bool = Field(description="The past is being revised, so figures may change.")
    lifts: int = Field(description="The recorded lifts, weighed or not, without prior use.")
    unweighed_lifts: int = Field(description="Each counts as an average weighed lift.")
    cut_events: int = Field(description="Each counts as one lift, but may hold several.")
    opposite_events: int = Field(
        description="These moved the weighing gauges the other way, and are not counted as lifts."
    )
    threshold_tonnes: float | None = Field(description="Lighter lifts may not be recorded.")
    spectrum_factor: float | None = Field(description="The mean of (load / rated capacity)³.")
    full_load_cycles: float | None = Field(description="`lifts` times `spectrum_factor`.")
    spectrum: list[LoadClass]
    dynamic_factor: DynamicFactor | None
    overloads: Overloads | None = Field(description="This is null without a scale.")
    working_period: Usage = Field(description="By ISO 12482, from the full-load cycles.")
    lift_count: Usage | None = Field(description="A U class also limits the number of lifts.")
    hoist: Usage | None = Field(description="By FEM 9.755, if the settings have a `hoist`.")
    logbook: list[LogbookYear]
    warnings: list[str] = Field([], description="Why these figures may be wrong or incomplete.")
    assumptions: list[str] = Field([], description="What the figures take for granted.")
    unconfirmed: list[str] = Field(
        [], description="What shapes the figures, and has not been checked against its standard."
    )
