"""A structure's settings: the same document in the API and in site.toml."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from strainwatch.config.gauge import Name, Text
from strainwatch_core.internal import Document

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


class Crane(Document):
    """Marks a structure as a crane, whose events are lifts."""

    rated_tonnes: float = Field(ge=0.001, le=100_000)


class StructureSettings(Document):
    """How a structure's events are found, kept and weighed."""

    events: EventSettings = EventSettings()
    weighing: Weighing | None = None
    crane: Crane | None = None

    def given_tables(self) -> dict[str, Any]:
        """Return the tables that the document itself has, without the defaults for the others."""
        given = self.model_fields_set & StructureSettings.model_fields.keys()
        return {key: table for key, table in self if key in given}


class StructureEntry(StructureSettings):
    """A structure's title and settings."""

    title: Text = ""
