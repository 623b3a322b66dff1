"""Mean-stress corrections: the fully reversed amplitude that does the same damage as a cycle."""

import math
from typing import Literal, Self

from numba import njit
from pydantic import Field, model_validator

from strainwatch_core._document import Named

Correction = tuple[int, float, float, float, bool]
"""For the kernels: the form, its constant, the peak that overloads, 1 + mean/amplitude of the
curve's own tests, and whether compression earns credit."""

_NONE, _LINE, _PARABOLA, _POWER = range(4)


class MeanStress(Named):
    """A mean-stress correction (Wahidi 2023, eq. 3.5 to 3.8; Walker 1970).

    `modified-goodman` is Goodman's line cut off by the yield line: a cycle whose peak reaches the
    yield strength is an overload. For `soderberg` the same follows from its own line.
    """

    name: Literal[
        "none",
        "goodman",
        "modified-goodman",
        "gerber",
        "soderberg",
        "smith-watson-topper",
        "walker",
    ]
    gamma: float | None = Field(None, gt=0, le=1, description="Walker's exponent.")
    compression_credit: bool = Field(
        False, description="Let a compressive mean lower the damage. Unsafe for welds."
    )

    @model_validator(mode="after")
    def _parameters_fit(self) -> Self:
        if self.name == "walker" and self.gamma is None:
            raise ValueError(
                'walker needs the exponent of your material: {"name": "walker", "gamma": 0.65}'
            )
        if self.name != "walker" and self.gamma is not None:
            raise ValueError(f"gamma belongs to walker, not to {self.name}")
        if self.compression_credit and self.name in ("none", "gerber"):
            raise ValueError(f"{self.name} gives no credit for compression")
        return self

    def _compile(self, yield_mpa: float, ultimate_mpa: float, stress_ratio: float) -> Correction:
        """Return this correction as the tuple of numbers that the numba kernels take."""
        form, constant, overload_mpa = {
            "none": (_NONE, 0.0, ultimate_mpa),
            "goodman": (_LINE, ultimate_mpa, ultimate_mpa),
            "modified-goodman": (_LINE, ultimate_mpa, yield_mpa),
            "gerber": (_PARABOLA, ultimate_mpa, ultimate_mpa),
            "soderberg": (_LINE, yield_mpa, yield_mpa),
            "smith-watson-topper": (_POWER, 0.5, ultimate_mpa),
            "walker": (_POWER, self.gamma or 0.0, ultimate_mpa),
        }[self.name]
        peak_ratio = 2.0 / (1.0 - stress_ratio)
        if not self.compression_credit:
            peak_ratio = max(peak_ratio, 1.0)
        return form, constant, overload_mpa, peak_ratio, self.compression_credit


@njit(cache=True, nogil=True)
def reversed_amplitude(amplitude_mpa: float, mean_mpa: float, correction: Correction) -> float:
    """Return the amplitude at R = -1 that does the same damage. The cycle is no overload."""
    form, constant, _, _, credit = correction
    if not credit:
        mean_mpa = max(mean_mpa, 0.0)
    if form == _LINE:
        return amplitude_mpa / (1.0 - mean_mpa / constant)
    if form == _PARABOLA:
        return amplitude_mpa / (1.0 - (mean_mpa / constant) ** 2)
    if form == _POWER:
        peak_mpa = mean_mpa + amplitude_mpa
        if peak_mpa <= 0.0 or amplitude_mpa == 0.0:
            return 0.0
        return amplitude_mpa * math.pow(peak_mpa / amplitude_mpa, 1.0 - constant)
    return amplitude_mpa


@njit(cache=True, nogil=True)
def curve_amplitude(reversed_mpa: float, correction: Correction) -> float:
    """Return the amplitude, at the curve's own stress ratio, that does the same damage."""
    form, constant, _, peak_ratio, _ = correction
    if peak_ratio == 1.0 or form == _NONE:
        return reversed_mpa
    if form == _POWER:
        return reversed_mpa / math.pow(peak_ratio, 1.0 - constant)
    # Only an overload lies beyond the constant, where the line may have no solution.
    share = (peak_ratio - 1.0) * min(reversed_mpa / constant, 1.0)
    if form == _LINE:
        return reversed_mpa / (1.0 + share)
    return 2.0 * reversed_mpa / (1.0 + math.sqrt(1.0 + 4.0 * share * share))
