"""A gauge's figures, as the API and `analyze` give them."""

from dataclasses import asdict
from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from strainwatch.config.gauge import GaugeSettings
from strainwatch.times import optional_datetime
from strainwatch_core import Figures

UnitSource = Literal["file", "settings", "assumed"]


class Damage(BaseModel):
    """A gauge's fatigue damage and cycle counts.

    Every figure includes the half cycles that are still open.
    """

    gauge: str
    rule: str
    life_used: float = Field(description="The share of life used; 1 is failure. Plan by this.")
    damage: float = Field(description="The rule's own D, which stays small until late in life.")
    miner_damage: float
    cycles: float = Field(description="The number of cycles. A half cycle counts 0.5.")
    max_range_mpa: float
    peak_stress_mpa: float = Field(
        description="The largest magnitude of stress, tensile or compressive."
    )
    overloads: float = Field(description="The number of cycles that reached the static strength.")
    samples: int = Field(description="The number of valid samples that were counted.")
    invalid_samples: int
    duplicate_samples: int = 0
    residue_overflows: int
    spike_samples: int = Field(
        0, description="The number of samples that the spike filter removed."
    )
    critical_angle_deg: float | None = Field(
        None,
        description="For a rosette: the normal of the critical plane, from 0 to 180 on the scale "
        "of `angles_deg`. Under a signed criterion, the larger principal stress's main direction.",
    )
    non_proportionality: float | None = Field(
        None, description="For a rosette: 0 if the loading is proportional, 1 if it circles."
    )
    biaxiality: float | None = Field(
        None, description="For a rosette: σ₂/σ₁ of the main loading. 0 is uniaxial, -1 pure shear."
    )
    unit: str = Field(description="The unit in which the readings were counted.")
    unit_source: UnitSource = Field(
        "settings", description="Whether a file stated the unit, the settings gave it, or neither."
    )
    unit_note: str = Field(description="The unit, the reason for it and any conversion, in words.")
    last_sample_at: datetime | None
    warnings: list[str] = Field(description="Reasons to doubt the figures, in words.")
    settings: GaugeSettings

    @classmethod
    def of(
        cls,
        *,
        gauge: str,
        settings: GaugeSettings,
        figures: Figures,
        last_sample_us: int | None,
        warnings: list[str],
        **more: Any,
    ) -> Self:
        return cls(
            gauge=gauge,
            rule=settings.rule.name,
            settings=settings,
            unit=settings.unit,
            unit_note=f"{settings.unit}, given in the settings",
            last_sample_at=optional_datetime(last_sample_us),
            warnings=warnings,
            **asdict(figures),
            **more,
        )
