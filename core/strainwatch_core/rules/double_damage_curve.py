"""The double damage curve: the double linear rule early in life, the damage curve late in it."""

import math
from typing import Literal

import numpy as np
from numba import njit
from pydantic import Field

from strainwatch_core._arrays import Floats
from strainwatch_core._life_curve import LogMinerSum
from strainwatch_core.rules.base import Detail, Loading, Rule, log_or_minus_infinity

_STEPS = -25.0 * np.linspace(1.0, 0.0, 481) ** 3
"""Values of ln D between which the life under a spectrum is summed."""


class DoubleDamageCurve(Rule):
    """Manson and Halford's double damage curve.

    D = r·[a⁵ + (1 - a⁵)·r^(5(b-1))]^(1/5). The state is ln D, and D - 1 from failure on.
    """

    name: Literal["double-damage-curve"] = "double-damage-curve"
    reference_cycles: float = Field(
        1000.0, ge=1, le=1e9, description="The life at which D = n/N: the shortest that matters."
    )

    source = "Manson and Halford 1986"
    summary = "Manson-Halford with a linear start, so that a few high cycles weigh less."
    validity = (
        "Fitted to two-level tests. Set the reference life to the shortest of your loading: it "
        "changes the result, and we treat shorter lives as linear. The constants are unconfirmed "
        "against the original."
    )
    below_fatigue_limit = "As the curve says."

    def _new_state(self) -> Floats:
        return np.array([-np.inf])

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        state[0] = _advance(state[0], loading.count, loading.life, self.reference_cycles)

    def _damage(self, state: Floats) -> float:
        return math.exp(state[0]) if state[0] < 0.0 else 1.0 + float(state[0])

    def _log_damage(self, state: Floats) -> float:
        return float(state[0])

    def _log_miner_sum(self, spectrum: Loading, detail: Detail) -> LogMinerSum:
        def sums_at(steps: Floats) -> Floats:
            return _miner_sums(steps, spectrum.count, spectrum.life, self.reference_cycles)

        table = sums_at(_STEPS)

        def log_sum(log_damage: float) -> float:
            below = max(int(_STEPS.searchsorted(log_damage)) - 1, 0)
            if log_damage <= _STEPS[below]:
                return log_or_minus_infinity(sums_at(np.array([log_damage]))[0])
            at_step, here = sums_at(np.array([_STEPS[below], log_damage]))
            return math.log(table[below] + (here - at_step))

        return log_sum


@njit(cache=True)
def _shape(life: float, reference: float) -> tuple[float, float, float]:
    """Return ln a⁵, ln(1 - a⁵) and b."""
    p = (reference / life) ** 0.25
    if p > 1.0 - 1e-12:
        return 0.0, -math.inf, 1.0
    linear = 5.0 * math.log(0.35 * p / (1.0 - 0.65 * p))
    return linear, math.log(-math.expm1(linear)), (life / reference) ** 0.4


@njit(cache=True)
def _curve(log_ratio: float, shape: tuple[float, float, float]) -> tuple[float, float]:
    """Return ln D at ln r, and its slope."""
    early, late = shape[0] + 5.0 * log_ratio, shape[1] + 5.0 * shape[2] * log_ratio
    lesser = math.exp(-abs(early - late))
    late_share = (1.0 if late > early else lesser) / (1.0 + lesser)
    return 0.2 * (max(early, late) + math.log1p(lesser)), 1.0 + (shape[2] - 1.0) * late_share


@njit(cache=True)
def _log_ratio_at(log_damage: float, shape: tuple[float, float, float]) -> float:
    """Invert `_curve`. It is convex, and each term alone gives a start on the safe side."""
    if log_damage == 0.0 or log_damage == -math.inf:
        return log_damage
    x = min(0.0, log_damage - 0.2 * shape[0], (log_damage - 0.2 * shape[1]) / shape[2])
    for _ in range(60):
        value, slope = _curve(x, shape)
        x -= (value - log_damage) / slope
        if value - log_damage <= -1e-15 * (log_damage - 1.0):
            break
    return min(x, 0.0)


@njit(cache=True)
def _advance(state: float, counts: Floats, lives: Floats, reference: float) -> float:
    """Return the state after some blocks of cycles."""
    for i in range(len(counts)):
        ratio = counts[i] / lives[i]
        if ratio == 0.0:
            continue
        if state >= 0.0:
            state += ratio
            continue
        shape = _shape(lives[i], reference)
        x = _log_ratio_at(state, shape)
        used, left = math.exp(x), -math.expm1(x)
        if ratio >= left:
            state = ratio - left
            continue
        x = x + math.log1p(ratio / used) if ratio < used else math.log(used + ratio)
        state = max(state, _curve(x, shape)[0])
    return state


@njit(cache=True, error_model="numpy")
def _miner_sums(steps: Floats, counts: Floats, lives: Floats, reference: float) -> Floats:
    """Return the Miner sum at which a well-mixed spectrum takes a new part to each ln D.

    Between two steps, each level's curve is taken as straight, which is exact for one level.
    """
    ratios = counts / lives
    weights = ratios / ratios.sum()
    paces = np.zeros(len(steps))
    for i in range(len(weights)):
        if weights[i] > 0.0:
            shape = _shape(lives[i], reference)
            before = -math.inf
            for k in range(len(steps)):
                x = _log_ratio_at(steps[k], shape)
                width = -math.exp(x) * math.expm1(before - x) if x > before else 0.0
                paces[k] += weights[i] / width
                before = x
    return np.cumsum(1.0 / paces)
