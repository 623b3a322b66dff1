"""Rules of the form D = (n/N)^q whose q grows without bound at a limit, and ends there."""

import math
from abc import abstractmethod
from typing import Literal

import numpy as np
from numba import njit
from pydantic import Field

from strainwatch_core._arrays import Floats
from strainwatch_core.curves import life
from strainwatch_core.rules.base import Detail, Loading, given
from strainwatch_core.rules.power import PowerRule

_LIMIT_MARGIN_NOTE = (
    " The paper's q has no bound at the limit, where a few cycles would decide the life; here it "
    "stops growing within limit_margin of the limit. Not checked against the original paper."
)


class _LimitedRule(PowerRule):
    """The base of power rules whose q is held constant near the limit, and harmless below it."""

    limit_margin: float = Field(
        0.05,
        ge=1e-6,
        le=0.5,
        description="Within this share of stress above the limit, q is held. A smaller one is "
        "nearer the paper, but makes life used and the forecast on a stream erratic.",
    )

    @abstractmethod
    def _least_margin(self, detail: Detail) -> float:
        """Return 1/q at `limit_margin` above the limit."""

    @abstractmethod
    def _margins(self, loading: Loading, detail: Detail) -> Floats:
        """Return 1/q, which is 0 or less at and below the limit."""

    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        return _held_exponents(self._margins(loading, detail), self._least_margin(detail))

    def _lives(self, loading: Loading, detail: Detail) -> Floats:
        return _lives_above_limit(self._margins(loading, detail), loading.life)


class _ContinuumRule(_LimitedRule):
    """The base of rules whose 1/q is (σ - σ_limit)/(σ_u - σ), or a power of it."""

    below_fatigue_limit = (
        "No damage. The full model lets such cycles grow existing damage, with constants that a "
        "curve does not give; this form is less safe there."
    )

    def _check(self, detail: Detail) -> None:
        super()._check(detail)
        if math.isinf(detail.limit_amplitude_mpa):
            raise ValueError(
                f"{self.name} needs a fatigue limit: give the curve a fatigue_limit_mpa"
            )

    def _least_margin(self, detail: Detail) -> float:
        ultimate = detail.ultimate_on_curve_mpa
        above = self.limit_margin * detail.limit_amplitude_mpa
        return above / max(ultimate - detail.limit_amplitude_mpa - above, 1e-3 * ultimate)

    def _margins(self, loading: Loading, detail: Detail) -> Floats:
        stress = detail.on_curve(loading.amplitude_mpa)
        return _stress_margins(stress, detail.limit_amplitude_mpa, detail.ultimate_on_curve_mpa)


class Chaboche(_ContinuumRule):
    """Chaboche's continuum damage rule.

    1 - (1 - D)^(1 + β) = (n/N)^(1/(1 - α)), with 1 - α = a·(σ - σ_limit)/(σ_u - σ).

    Neither a nor β changes a life, so the left side is reported as D, with a = 1.
    """

    name: Literal["chaboche"] = "chaboche"

    source = "Chaboche and Lesne 1988, as in Wahidi 2023, eq. 3.101"
    summary = "Continuum damage: D = (n/N)^q with q = (σ_u - σ)/(σ - σ_limit)."
    validity = (
        "Cycles above the fatigue limit. N comes from the detail's curve, not from the model's own "
        "life equation. The constants a and β change no life there, and are taken as 1 and 0."
        + _LIMIT_MARGIN_NOTE
    )


class Dattoma(_ContinuumRule):
    """Dattoma's rule: Chaboche's, with 1 - α = [(σ - σ_limit)/(σ_u - σ)]^a/H.

    Neither H nor β changes a life, so they are taken as 1 and 0.
    """

    name: Literal["dattoma"] = "dattoma"
    a: float | None = Field(None, ge=0.01, le=5, description="From tests. 1 gives chaboche.")

    source = "Dattoma et al. 2006, as in Wahidi 2023, eq. 3.103 and 3.104"
    summary = "Continuum damage: D = (n/N)^q with q = [(σ_u - σ)/(σ - σ_limit)]^a."
    validity = (
        "Checked by its authors on rotating bending of 30NiCrMoV12 steel. You give a; a stream "
        "takes at most 1. Missing: the damage below the fatigue limit, which needs β and M₀, and "
        "whose eq. 3.105 is misprinted." + _LIMIT_MARGIN_NOTE
    )
    required_constants = ("a",)

    def _why_unfit_for_streams(self) -> str | None:
        if self.a is None or self.a <= 1.0:
            return None
        return (
            "With an a above 1, the cycles just above the fatigue limit govern, so life used and "
            "the forecast are erratic."
        )

    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        return super()._exponents(loading, detail) ** given(self.a)


class GolosEllyin(_LimitedRule):
    """Golos and Ellyin's rule.

    Lines of equal damage meet on the extended life curve, at the reduced fatigue limit N*.
    """

    name: Literal["golos-ellyin"] = "golos-ellyin"
    reduced_limit_cycles: float | None = Field(
        None,
        ge=1e3,
        le=1e15,
        description="N*. By default the curve's cut-off, or else the life at its fatigue limit.",
    )

    source = "Golos and Ellyin 1987, as in Wahidi 2023, eq. 3.125"
    summary = "At each step n/N is raised to log(N*/N₂)/log(N*/N₁), N* being the reduced limit."
    validity = (
        "N comes from the stress curve, not from strain energy. The paper finds N* from a measured "
        "critical damage curve; with N* at the knee, the rule is near Subramanyan's."
        + _LIMIT_MARGIN_NOTE
    )
    below_fatigue_limit = "As the curve says, up to a life of N*. No damage beyond it."

    def _check(self, detail: Detail) -> None:
        if self.reduced_limit_cycles is None and math.isinf(detail.limit_amplitude_mpa):
            raise ValueError(
                "golos-ellyin needs reduced_limit_cycles, or a curve with a fatigue limit"
            )

    def _margins(self, loading: Loading, detail: Detail) -> Floats:
        if self.reduced_limit_cycles:
            limit = self.reduced_limit_cycles
        elif detail.curve.below_last_point == "no-damage":
            limit = float(detail.branches[-1, 2])
        else:
            limit = life(detail.limit_amplitude_mpa, detail.branches)
        return math.log10(limit) - np.log10(loading.life)

    def _least_margin(self, detail: Detail) -> float:
        return float(detail.branches[0, 3]) * math.log10(1.0 + self.limit_margin)


# These are kernels because a message has few cycles, for which numpy takes several times as long.


@njit(cache=True)
def _stress_margins(stress_mpa: Floats, limit_mpa: float, ultimate_mpa: float) -> Floats:
    margins = np.empty(len(stress_mpa))
    for i in range(len(margins)):
        room_mpa = max(ultimate_mpa - stress_mpa[i], 1e-3 * ultimate_mpa)
        margins[i] = (stress_mpa[i] - limit_mpa) / room_mpa
    return margins


@njit(cache=True)
def _held_exponents(margins: Floats, least: float) -> Floats:
    exponents = np.empty(len(margins))
    for i in range(len(margins)):
        exponents[i] = 1.0 / max(margins[i], least)
    return exponents


@njit(cache=True)
def _lives_above_limit(margins: Floats, lives: Floats) -> Floats:
    above = np.empty(len(lives))
    for i in range(len(lives)):
        above[i] = lives[i] if margins[i] > 0.0 else math.inf
    return above
