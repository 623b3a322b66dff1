"""Defines sensor calibrations, temperature compensation and the spike filter's settings."""

from typing import Annotated, Literal

from pydantic import Field

from strainwatch_core._arrays import Floats
from strainwatch_core._document import Document

MAX_SPIKE_SAMPLES = 5


class Bridge(Document):
    """A Wheatstone bridge, read in mV/V: strain = 4 × output / (gauge factor × active arms).

    >>> Bridge(type="quarter", gauge_factor=2.0).microstrain_per_mv_v
    2000.0
    """

    type: Literal["quarter", "half", "half-poisson", "full", "full-poisson"] = Field(
        description="Half and full have all gauges along the stress; -poisson has half across it."
    )
    gauge_factor: float = Field(ge=0.1, le=500)
    poisson_ratio: float = Field(0.3, ge=0, le=0.5)

    @property
    def microstrain_per_mv_v(self) -> float:
        across = 1.0 + self.poisson_ratio
        arms = {
            "quarter": 1,
            "half": 2,
            "full": 4,
            "half-poisson": across,
            "full-poisson": 2 * across,
        }
        return 4000.0 / (self.gauge_factor * arms[self.type])


class Bragg(Document):
    """A fibre Bragg grating, read in nm: strain = (λ - λ₀) / (λ₀ × gauge factor)."""

    wavelength_nm: float = Field(ge=400, le=2500, description="Unstrained.")
    gauge_factor: float = Field(0.78, ge=0.1, le=10, description="1 - p_e; 0.78 for silica.")

    @property
    def microstrain_per_nm(self) -> float:
        return 1e6 / (self.wavelength_nm * self.gauge_factor)


class Temperature(Document):
    """The apparent strain that temperature gives a gauge without stressing the detail."""

    channel: str = Field(min_length=1, max_length=200, description="Its readings are in °C.")
    microstrain_per_c: tuple[Annotated[float, Field(ge=-1e4, le=1e4)], ...] = Field(
        min_length=1, max_length=5, description="a₁, a₂, … of a₁·ΔT + a₂·ΔT² + …"
    )
    reference_c: float = Field(20.0, ge=-200, le=1000, description="Where ΔT is 0.")

    def _apparent_microstrain(self, celsius: Floats) -> Floats:
        """Return the apparent strain at each temperature, from the polynomial in ΔT."""
        *lower, highest = self.microstrain_per_c
        rise = celsius - self.reference_c
        strain = highest * rise
        for coefficient in reversed(lower):
            strain = (strain + coefficient) * rise
        return strain


class SpikeFilter(Document):
    """Removes a few samples that the signal jumps to and straight back from."""

    jump_mpa: float = Field(gt=0, description="More than the real stress changes between samples.")
    max_samples: int = Field(1, ge=1, le=MAX_SPIKE_SAMPLES, description="The longest spike.")
