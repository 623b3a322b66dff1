"""Rules of the form D = (n/N)^q whose exponent is read from the stress."""

from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from strainwatch_core._arrays import Floats
from strainwatch_core.curves import Positive
from strainwatch_core.rules.base import Detail, Loading, given
from strainwatch_core.rules.power import PowerRule

_LEAST_MPA = 1e-30

StrengthCoefficient = Annotated[
    float | None,
    Field(
        ge=1,
        le=1e9,
        description="σ'f, as an amplitude. By default the curve's first line at one reversal.",
    ),
]


@lru_cache(maxsize=1024)
def _logarithms(exponents: tuple[tuple[float, float], ...]) -> tuple[Floats, ...]:
    """Return ln of the amplitudes, and ln of their exponents."""
    return tuple(np.log(np.array(exponents)).T.copy())


class MarcoStarkey(PowerRule):
    """Marco and Starkey's rule, with the user's exponents: they gave no formula for them."""

    name: Literal["marco-starkey"] = "marco-starkey"
    exponents: tuple[tuple[Positive, Annotated[float, Field(ge=0.01, le=1e3)]], ...] | None = Field(
        None,
        min_length=2,
        max_length=64,
        description="[fully reversed amplitude in MPa, q] from your tests, with amplitudes rising.",
    )

    source = "Marco and Starkey 1954, as in Wahidi 2023, eq. 3.63"
    summary = "D = (n/N)^q with q measured at each stress level."
    validity = (
        "The source gives no exponents, so you must. Between your levels we interpolate on "
        "log-log axes, and beyond them we hold the nearest value."
    )
    required_constants = ("exponents",)

    @model_validator(mode="after")
    def _amplitudes_rise(self) -> Self:
        if any(a[0] >= b[0] for a, b in pairwise(self.exponents or ())):
            raise ValueError("exponents are [amplitude in MPa, q], with amplitudes rising")
        return self

    def _check(self, detail: Detail) -> None:
        if self.exponents is None:
            raise ValueError(
                "marco-starkey needs exponents, as [amplitude in MPa, q] from tests at two or "
                "more levels; without tests, use rege-pavlou or manson-halford"
            )

    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        levels, exponents = _logarithms(given(self.exponents))
        at = np.log(np.maximum(loading.amplitude_mpa, _LEAST_MPA))
        log_exponents: Floats = np.interp(at, levels, exponents)
        return np.exp(log_exponents)


class SiJian(PowerRule):
    """Si-Jian's rule, D = (n/N)^q.

    The used share r becomes r^(σ₂/σ₁) at the next level, so q is proportional to 1/σ.
    """

    name: Literal["si-jian"] = "si-jian"

    source = "Si-Jian et al. 2018, as in Wahidi 2023, eq. 3.81"
    summary = "D = (n/N)^q with q = σ_u/σ_eq. It has no parameter to fit."
    validity = (
        "Made for block tests. Unconfirmed against the original: we drop the survey's leading "
        "'1 -', with which a new part has failed. Scaling by σ_u is ours and changes no life."
    )

    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        return detail.ultimate_mpa / np.maximum(loading.amplitude_mpa, _LEAST_MPA)


class Batsoulas(PowerRule):
    """Batsoulas' rule, D = (n/N)^q.

    Damage is equal along hyperbolas ln(σ/σ'f)·ln(n/N_e) = c, which gives q = ln(σ'f/σ).
    """

    name: Literal["batsoulas"] = "batsoulas"
    strength_coefficient_mpa: StrengthCoefficient = None

    source = "Batsoulas 2016, as in Wahidi 2023, eq. 3.97 to 3.99"
    summary = "Hyperbolic lines of equal damage: D = (n/N)^q with q = ln(σ'f/σ)."
    validity = (
        "For amplitudes well below σ'f; we keep q at 0.01 or more. Unconfirmed against the "
        "original: we read σ_f in eq. 3.99 as σ'f, as eq. 3.97 requires. Lives follow eq. 3.99; "
        "D is not the ratio of areas of eq. 3.98, which needs the life to initiation."
    )

    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        return hyperbolic_exponents(self.strength_coefficient_mpa, loading, detail)


def hyperbolic_exponents(coefficient_mpa: float | None, loading: Loading, detail: Detail) -> Floats:
    """Return ln(σ'f/σ), kept at 0.01 or more. By default σ'f is read from the curve."""
    _, amplitude_mpa, cycles, slope = detail.branches[0]
    top_mpa = coefficient_mpa or amplitude_mpa * (2.0 * cycles) ** (1.0 / slope)
    on_curve = np.maximum(detail.on_curve(loading.amplitude_mpa), _LEAST_MPA)
    return np.maximum(np.log(top_mpa / on_curve), 0.01)
