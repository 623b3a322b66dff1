"""A structure's settings: the same document in the API and in site.toml."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from strainwatch.config.gauge import Name, Severity, Text
from strainwatch_core.internal import Document, design_limit

_Day = Annotated[date, Field(ge=date(1970, 1, 1), le=date(2200, 1, 1))]
_CraneClass = Literal[
    "A1", "A2", "A3", "A4", "A5", "A6", "A7", "A8",
    "U0", "U1", "U2", "U3", "U4", "U5", "U6", "U7", "U8",
]  # fmt: skip
_Recorded = Literal[
    "automatic", "documented-process", "documented-production", "undocumented-production", "unknown"
]
_F1: dict[str, float] = dict(zip(get_args(_Recorded), (1.0, 1.1, 1.2, 1.3, 1.5), strict=True))

MOST_WEIGHING_GAUGES = 64


def _once_each(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("one of them is named twice")
    return names


def _is_written_as_a_time(value: Any) -> Any:
    """Refuse a number such as 20260301, which would be taken for seconds since 1970."""
    if not re.match(r"2\d{3}-\d\d-", str(value)):
        raise ValueError("give a time since 2000 with its zone, as 2026-03-01T14:05:20Z")
    return value


_Time = Annotated[AwareDatetime, BeforeValidator(_is_written_as_a_time)]
Tonnes = Annotated[float, Field(ge=0.001, le=100_000)]
WeighingGauges = Annotated[
    tuple[Name, ...],
    Field(min_length=1, max_length=MOST_WEIGHING_GAUGES),
    AfterValidator(_once_each),
]


class EventSettings(Document):
    """What counts as an event, and how much is kept of events."""

    enabled: bool = True
    threshold_mpa: float = Field(
        10.0, ge=0.01, le=10_000, description="How far a gauge must leave its resting level."
    )
    quiet_s: float = Field(3.0, ge=0.1, le=300, description="The quiet time that ends an event.")
    keep_days: int = Field(
        35, ge=14, le=36_600, description="Then everyday events become daily counts."
    )
    waveform_budget_mb: float = Field(
        100.0, ge=0, le=1e6, description="For the structure's full-rate waveforms."
    )


class KnownLoad(Document):
    """An event whose load is known, such as a test truck or a proof load."""

    at: _Time = Field(description="Any time during the event.")
    tonnes: Tonnes


class Weighing(Document):
    """How events are weighed: by the sum of some gauges' stress, on one of two scales."""

    gauges: WeighingGauges
    mpa_per_tonne: float | None = Field(
        None, ge=-1e4, le=1e4, description="Of that sum; negative if a load compresses it."
    )
    known_load: KnownLoad | None = None

    @model_validator(mode="after")
    def _has_one_scale(self) -> Self:
        if (self.mpa_per_tonne is None) == (self.known_load is None):
            raise ValueError("give either mpa_per_tonne or known_load")
        if self.mpa_per_tonne is not None and abs(self.mpa_per_tonne) < 1e-6:
            raise ValueError("mpa_per_tonne: 0 would make every load infinite")
        return self


class PriorUse(Document):
    """A crane's use before it was monitored: a share, or lifts and how they are known."""

    share: float | None = Field(
        None, ge=0, le=2, description="Of the design working period, with f1: 0.25 for 25%."
    )
    lifts: int | None = Field(None, ge=0, le=10**9)
    spectrum_factor: float | None = Field(
        None, gt=0, le=1, description="The mean of (load / rated capacity)³ of those lifts."
    )
    recorded: _Recorded | None = Field(None, description="It gives f1, from 1 to 1.5.")
    until: _Day | None = Field(
        None, description="Recorded lifts count from this day on. By default all of them count."
    )

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.share is None) == (self.lifts is None):
            raise ValueError("give either share or lifts")
        for name in ("spectrum_factor", "recorded"):
            if (getattr(self, name) is None) != (self.lifts is None):
                raise ValueError(f"{name}: give it with lifts, and not with share")
        return self

    @property
    def safety_factor(self) -> float:
        """ISO 12482's f1 for the lifts."""
        return _F1[self.recorded or "automatic"]


class Hoist(Document):
    """A hoist's class and travel. Strain shows no running time, so that is estimated from these."""

    duty_class: Literal["M3", "M4", "M5", "M6", "M7", "M8"]
    lift_height_m: float = Field(ge=0.01, le=10_000, description="The average, one way.")
    speed_m_per_min: float = Field(ge=0.01, le=10_000)
    safety_factor: float = Field(1.2, ge=1, le=2, description="1.2 is for an estimated time.")
    prior_full_load_hours: float | None = Field(
        None, ge=0, le=1e6, description="By default they follow from the crane's prior lifts."
    )
    overhauled_on: _Day | None = Field(
        None, description="A general overhaul since monitoring began. Hours count anew from it."
    )

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        if self.overhauled_on and self.prior_full_load_hours is not None:
            raise ValueError("prior_full_load_hours: leave it out after overhauled_on")
        return self

    @property
    def hours_per_lift(self) -> float:
        """The running time for hoisting a load and lowering it."""
        return 2 * self.lift_height_m / self.speed_m_per_min / 60


class ShareThreshold(Document):
    """Raises an alert when so much of a crane's or hoist's design working period is used."""

    threshold: float = Field(gt=0, le=2, description="0.8 for 80%.")
    severity: Severity = "warning"


class Crane(Document):
    """Marks a structure as a crane, whose events are lifts."""

    rated_tonnes: float = Field(ge=0.001, le=100_000)
    duty_class: _CraneClass | None = None
    design_spectrum_factor: float | None = Field(
        None, ge=0.001, le=1, description="Kp, for a U class: 0.125, 0.25, 0.5 or 1."
    )
    prior_use: PriorUse | None = None
    hoist: Hoist | None = None
    overload_margin: float = Field(
        0.05, ge=0, le=0.5, description="For weighing error: 0.05 lets 105% of the capacity pass."
    )
    overload_severity: Literal[Severity, "off"] = "critical"
    proof_loads: tuple[_Time, ...] = Field(
        (), max_length=200, description="A time during each test lift, which is then no overload."
    )
    window_days: int = Field(90, ge=28, le=3660, description="The use that is run forward.")
    alerts: tuple[ShareThreshold, ...] = Field(
        (ShareThreshold(threshold=0.8), ShareThreshold(threshold=1.0, severity="critical")),
        max_length=16,
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.duty_class:
            design_limit(self.duty_class, self.design_spectrum_factor)
        elif self.design_spectrum_factor is not None:
            raise ValueError("duty_class: design_spectrum_factor needs a U class")
        if len({alert.threshold for alert in self.alerts}) < len(self.alerts):
            raise ValueError("alerts: a threshold is given twice")
        return self


class ResponseSettings(Document):
    """When a gauge's response, relative to the others under like events, raises an alert."""

    alert_change: float = Field(
        0.12, ge=0, le=0.9, description="The lasting change that alerts, as a fraction. 0 is off."
    )

    @field_validator("alert_change")
    @classmethod
    def _exceeds_the_seasons(cls, change: float) -> float:
        if 0 < change < 0.05:
            raise ValueError("the seasons alone would reach that: give at least 0.05, or 0 for off")
        return change


class StructureSettings(Document):
    """How a structure's events are found, kept and weighed."""

    events: EventSettings = EventSettings()
    weighing: Weighing | None = None
    crane: Crane | None = None
    response: ResponseSettings = ResponseSettings()

    def given_tables(self) -> dict[str, Any]:
        """Return the tables that the document itself has, without the defaults for the others."""
        given = self.model_fields_set & StructureSettings.model_fields.keys()
        return {key: table for key, table in self if key in given}


class StructureEntry(StructureSettings):
    """A structure's title and settings."""

    title: Text = ""
