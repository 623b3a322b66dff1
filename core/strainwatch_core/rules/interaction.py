"""Load-interaction rules: at each change of level, a share of life is raised to a power.

The equivalent n/N falls on a step up, so it cannot serve as D. D is that ratio taken back, through
every step so far, to the first level.
"""

import math
from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats
from strainwatch_core.rules.base import Detail, Loading, Rule

_DAMAGE, _DEPTH, _DRIFT, _AMPLITUDE, _LIFE = range(5)
"""The state: D, ln(-ln share), the sum of ln(exponent), and the last level that did damage."""

_ALMOST_ONE = 1.0 - 2.0**-53

_UNFIT_REASON = (
    "It was made for a few long blocks; when the level changes at every cycle, it predicts failure "
    "after a small part of Miner's life, and the answer depends on the noise gate."
)


class _InteractionRule(Rule):
    """The base of rules that raise a share of life to a power at each change of level."""

    below_fatigue_limit = "As the curve says. A cycle that does no damage is no change of level."
    unfit_for_streams = _UNFIT_REASON

    raises_share_left: ClassVar[bool]
    """Whether the exponent acts on 1 - n/N. Otherwise it acts on n/N."""

    @abstractmethod
    def _log_exponents(self, amplitudes_mpa: Floats, lives: Floats) -> Floats:
        """Return ln of the exponent of each step from one level to the next."""

    def _new_state(self) -> Floats:
        return np.array([0.0, -np.inf if self.raises_share_left else np.inf, 0.0, 0.0, 0.0])

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        ratios = loading.count / loading.life
        harmful = ratios > 0.0
        if not harmful.any():
            return
        amplitudes, lives = loading.amplitude_mpa[harmful], loading.life[harmful]
        steps = self._log_exponents(
            np.append(state[_AMPLITUDE] or amplitudes[0], amplitudes),
            np.append(state[_LIFE] or lives[0], lives),
        )
        _step(state, ratios[harmful], steps, self.raises_share_left)
        state[_AMPLITUDE], state[_LIFE] = amplitudes[-1], lives[-1]

    def _damage(self, state: Floats) -> float:
        return float(state[_DAMAGE])


@njit(cache=True)
def _used_and_left(depth: float, raises_share_left: bool) -> tuple[float, float]:
    """Return n/N and 1 - n/N from `depth`, which is ln(-ln share)."""
    log_share = -math.exp(depth)
    share, rest = math.exp(log_share), -math.expm1(log_share)
    return (rest, share) if raises_share_left else (share, rest)


@njit(cache=True)
def _step(state: Floats, ratios: Floats, log_exponents: Floats, raises_share_left: bool) -> None:
    """Advance the state in place through some blocks and the changes of level between them."""
    for i in range(len(ratios)):
        if state[_DAMAGE] >= 1.0:
            state[_DAMAGE] += ratios[i]
            continue
        state[_DRIFT] += log_exponents[i]
        used, left = _used_and_left(state[_DEPTH] + log_exponents[i], raises_share_left)
        if ratios[i] >= left:
            state[_DAMAGE] = 1.0 + (ratios[i] - left)
            continue
        used, left = used + ratios[i], left - ratios[i]
        share, rest = (left, used) if raises_share_left else (used, left)
        state[_DEPTH] = math.log(-math.log(share) if share < 0.5 else -math.log1p(-rest))
        at_first, _ = _used_and_left(state[_DEPTH] - state[_DRIFT], raises_share_left)
        state[_DAMAGE] = max(state[_DAMAGE], min(at_first, _ALMOST_ONE))


def _log_toughness_exponents(lives: Floats) -> Floats:
    """Return ln(ln N₂/ln N₁). An overload counts as N = 2, since ln 1 would divide by zero."""
    return np.diff(np.log(np.log(np.maximum(lives, 2.0))))


class Gao(_InteractionRule):
    """Gao's rule: Manson-Halford with its exponent weakened by the ratio of the two stresses."""

    name: Literal["gao"] = "gao"

    source = "Gao et al. 2014, as in Wahidi 2023, eq. 3.68"
    summary = "At each step n/N is raised to (N₁/N₂)^(0.4·min(σ₁/σ₂, σ₂/σ₁))."
    validity = "Checked by its authors on two-level tests of C45 and 16Mn steel."
    alternative = "manson-halford"
    raises_share_left = False

    def _log_exponents(self, amplitudes_mpa: Floats, lives: Floats) -> Floats:
        nearness: Floats = np.exp(-np.abs(np.diff(np.log(amplitudes_mpa))))
        return -0.4 * nearness * np.diff(np.log(lives))


class Lv(_InteractionRule):
    """Lv's rule: Ye and Wang's damage, weighted by the stress."""

    name: Literal["lv"] = "lv"

    source = "Lv et al. 2014, as in Wahidi 2023, eq. 3.117"
    summary = "At each step 1 - n/N is raised to (ln N₂/ln N₁)·(σ₁/σ₂)."
    validity = (
        "Checked by its authors on two-level tests of C45 and 16Mn steel. Derived from eq. 3.117; "
        "eq. 3.118 has the same exponent, but on n/N. Not checked against the original paper."
    )
    alternative = "ye-wang"
    raises_share_left = True

    def _log_exponents(self, amplitudes_mpa: Floats, lives: Floats) -> Floats:
        return _log_toughness_exponents(lives) - np.diff(np.log(amplitudes_mpa))


class Aeran(_InteractionRule):
    """Aeran's load-interaction rule.

    The index 1 - (1 - n/N)^(-1.25/ln N), moved between levels with the factor (σ₁/σ₂)².
    """

    name: Literal["aeran"] = "aeran"

    source = "Aeran et al. 2017, as in Wahidi 2023, eq. 3.75 to 3.80"
    summary = "At each step 1 - n/N is raised to (ln N₂/ln N₁)·(σ₁/σ₂)²."
    validity = (
        "Made for blocks on design curves. Failure is at n = N; the paper's index passes 1 a "
        "little sooner, when N^0.45 cycles are left. The direction of the stress ratio is the one "
        "by which high-low shortens the life; it is not checked against the original paper."
    )
    alternative = "ye-wang"
    raises_share_left = True

    def _log_exponents(self, amplitudes_mpa: Floats, lives: Floats) -> Floats:
        return _log_toughness_exponents(lives) - 2.0 * np.diff(np.log(amplitudes_mpa))
