"""Li's continuum damage rule for bridges, in which D grows in proportion to (1 - D)^-α."""

import math
from typing import Literal

import numpy as np
from numba import njit
from pydantic import Field

from strainwatch_core._arrays import Floats
from strainwatch_core.rules import _power_kernel
from strainwatch_core.rules.base import Detail, LeastStep, Loading, Plan, given
from strainwatch_core.rules.power import every_level
from strainwatch_core.rules.rate import RateRule, RepeatsTo

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Li(RateRule):
    """Li's rule: at any level, a share (1 - D)^p of its life is left, with p = α + 1."""

    name: Literal["li"] = "li"
    alpha_0: float | None = Field(None, ge=0, le=1e3, description="α at a range of 0, from tests.")
    alpha_per_mpa: float | None = Field(
        None, ge=-10, le=10, description="kₐ, the change in α with the stress range, from tests."
    )

    source = "Li et al. 2001, as in Wahidi 2023, eq. 3.109 to 3.111"
    summary = "Continuum damage: D = 1 - (1 - n/N)^(1/(α + 1)) with α = kₐ·Δσ + α₀."
    validity = (
        "Made for bridges under traffic. You give kₐ and α₀. N comes from the detail's curve, not "
        "from B and β, and Δσ is the range on that curve, after any mean-stress correction. We "
        "step cycle by cycle, where eq. 3.110 steps by repeats. Where α would be below 0, a "
        "programme is refused and a stream takes 0. Not checked against the original paper."
    )
    required_constants = ("alpha_0", "alpha_per_mpa")

    def _alphas(self, loading: Loading, detail: Detail) -> Floats:
        ranges = 2.0 * detail.on_curve(np.minimum(loading.amplitude_mpa, detail.ultimate_mpa))
        return given(self.alpha_0) + given(self.alpha_per_mpa) * ranges

    def _powers(self, loading: Loading, detail: Detail) -> Floats:
        return 1.0 + np.maximum(self._alphas(loading, detail), 0.0)

    def _start(self, plan: Plan, detail: Detail) -> tuple[Floats, Loading]:
        if (self._alphas(plan.blocks, detail)[plan.applied & (plan.blocks.life > 1.0)] < 0).any():
            raise ValueError("li's α = alpha_per_mpa·Δσ + alpha_0 is below 0 for the largest range")
        return super()._start(plan, detail)

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        state[0] = _advance(state[0], loading.count / loading.life, self._powers(loading, detail))

    def _repeats_to(self, spectrum: Loading, detail: Detail) -> RepeatsTo:
        # With t = -ln(1 - D), this is ∫ dt/Σ (n/N)·e^(p·t)/p from 0.
        ratios, powers = spectrum.count / spectrum.life, self._powers(spectrum, detail)
        highest, weights, per_repeat = powers.max(), ratios / powers, float(ratios.sum())
        # From t to infinity, it is the integral of a power rule with q = 1/p, up to ln D = -t.
        mix = _power_kernel.spectrum_terms(spectrum.count, spectrum.life, 1.0 / powers)
        whole = math.exp(_power_kernel.log_miner_sum(*mix, 0.0))

        def repeats_to(damage: float) -> float:
            depth = -math.log1p(-damage) if damage < 1.0 else math.inf
            if depth * highest < 2.0:
                rates = np.exp(np.outer(0.5 * depth * (1.0 + _NODES), powers)) @ weights
                return 0.5 * depth * float((_WEIGHTS / rates).sum())
            rest = math.exp(_power_kernel.log_miner_sum(*mix, -depth)) if damage < 1.0 else 0.0
            return (whole - rest) / per_repeat

        return repeats_to

    def _least_step(self, detail: Detail) -> LeastStep | None:
        levels = self._damaging_blocks(every_level(detail), detail)
        powers = self._powers(levels, detail)
        low, high = np.minimum(powers[:-1], powers[1:]), np.maximum(powers[:-1], powers[1:])
        bands = np.column_stack([levels.amplitude_mpa[1:], levels.life[:-1], low, high])

        def step(state: Floats, charge: Loading, paid_ratio: float) -> None:
            state[0] = _least_advance(
                state[0], charge.amplitude_mpa[0], charge.count[0] / charge.life[0],
                self._powers(charge, detail)[0], paid_ratio, bands,
            )  # fmt: skip

        return step if self.alpha_per_mpa else None


@njit(cache=True)
def _step(damage: float, ratio: float, power: float) -> float:
    """Return D after so much n/N at one level."""
    if damage >= 1.0 or ratio == 0.0:
        return damage + ratio
    left = math.exp(power * math.log1p(-damage))
    if ratio >= left:
        return 1.0 + (ratio - left)
    return damage - (1.0 - damage) * math.expm1(math.log1p(-ratio / left) / power)


@njit(cache=True)
def _advance(damage: float, ratios: Floats, powers: Floats) -> float:
    for i in range(len(ratios)):
        damage = _step(damage, ratios[i], powers[i])
    return damage


@njit(cache=True)
def _least_advance(
    damage: float, amplitude_mpa: float, ratio: float, p: float, paid_ratio: float, bands: Floats
) -> float:
    """Return the least D that a growing half cycle can end in, here or in any higher band.

    A band has its upper amplitude, the life at its lower one, and its least and greatest p.
    """
    least = _step(damage, ratio, p)
    if damage >= 1.0:
        return least
    # For a small step, the p that does least is -1/ln(1 - D).
    mildest = -1.0 / math.log1p(-max(damage, 1e-300))
    for i in range(len(bands)):
        top_mpa, low_life, low, high = bands[i, 0], bands[i, 1], bands[i, 2], bands[i, 3]
        there = max(ratio, 0.5 / low_life - paid_ratio)
        # No step adds less than (1 - D)·ratio/p, which rules out most bands cheaply.
        if top_mpa >= amplitude_mpa and damage + (1.0 - damage) * there / high < least:
            for power in (low, high, min(max(mildest, low), high)):
                least = min(least, _step(damage, there, power))
    return least
