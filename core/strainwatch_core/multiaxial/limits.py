"""The test results from which every criterion takes its constants."""

import math
from typing import Self

from pydantic import Field, model_validator

from strainwatch_core._document import Document


class Limits(Document):
    """Fatigue limits as amplitudes, all at one life and one probability of survival."""

    bending_mpa: float = Field(ge=1, le=1e5, description="Fully reversed bending or tension.")
    torsion_mpa: float = Field(ge=1, le=1e5, description="Fully reversed torsion.")
    pulsating_mpa: float | None = Field(
        None, ge=1, le=1e5, description="The amplitude at R = 0: half of the largest stress."
    )
    ultimate_strength_mpa: float | None = Field(None, ge=1, le=1e5)
    case_b_shear_mpa: float | None = Field(
        None, ge=1, le=1e5, description="McDiarmid's limit for cracks that grow inwards."
    )
    cycles: float | None = Field(
        None, ge=1e4, le=1e12, description="The life at which the limits hold."
    )
    basquin_exponent: float | None = Field(
        None, ge=-1, le=-0.005, description="b, with stress proportional to N^b: −1 over the slope."
    )

    @model_validator(mode="after")
    def _belong_to_one_material(self) -> Self:
        bending, ultimate = self.bending_mpa, self.ultimate_strength_mpa or math.inf
        if self.torsion_mpa > bending:
            raise ValueError(
                "the torsion limit is above the bending limit, which no criterion allows. "
                "Check that they are not swapped"
            )
        if ultimate <= max(bending, 2.0 * (self.pulsating_mpa or 0.0)):
            raise ValueError(
                "the ultimate strength must be above the largest stress at each fatigue limit. "
                "Limits are amplitudes, not ranges"
            )
        if self.pulsating_mpa and not 0.5 * bending <= self.pulsating_mpa <= bending:
            raise ValueError(
                f"the pulsating limit must be from {0.5 * bending:g} to {bending:g} MPa: it is the "
                "amplitude at R = 0, half of the largest stress"
            )
        if (self.cycles is None) != (self.basquin_exponent is None):
            raise ValueError("a life needs both the cycles at the limits and the Basquin exponent")
        return self

    def _life(self, utilisation: float) -> float | None:
        """Return the life on Basquin's line through the limits, extended on both sides."""
        if self.cycles is None or self.basquin_exponent is None:
            return None
        decades = math.log10(self.cycles) + math.log10(utilisation) / self.basquin_exponent
        return math.pow(10.0, max(decades, 0.0)) if decades < 200 else math.inf
