"""A structure's settings: the same document in the API and in site.toml."""

from typing import Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from strainwatch.config.gauge import Name
from strainwatch_core.internal import Document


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

    at: AwareDatetime = Field(description="Any time during the event.")
    tonnes: float = Field(ge=0.001, le=100_000)


class Weighing(Document):
    """How events are weighed: by the sum of some gauges' stress, on one of two scales."""

    gauges: tuple[Name, ...] = Field(min_length=1, max_length=64)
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
        if len(set(self.gauges)) < len(self.gauges):
            raise ValueError("gauges: one of them is named twice")
        return self


class Crane(Document):
    """Marks a structure as a crane, whose events are lifts."""

    rated_tonnes: float = Field(ge=0.001, le=100_000)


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
