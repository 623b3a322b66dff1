"""Rules in which damage is spent energy or toughness. D carries over unchanged between levels."""

import math
from typing import Literal

import numpy as np
from numba import njit
from pydantic import Field

from strainwatch_core._arrays import Floats
from strainwatch_core.rules.base import Detail, Loading
from strainwatch_core.rules.rate import RateRule, RepeatsTo

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class YeWang(RateRule):
    """Exhaustion of static toughness: D = -ln(1 - n/N)/ln N (Wahidi 2023, eq. 3.116)."""

    name: Literal["ye-wang"] = "ye-wang"

    source = "Ye and Wang 2001, as in Wahidi 2023, eq. 3.116"
    summary = "D = -ln(1 - n/N)/ln N: toughness runs out late in life. A mild sequence effect."
    validity = (
        "High-cycle fatigue of steels, where the critical damage is the same at every level. The "
        "paper reaches it one cycle before failure; N + 1 stands for N here, so that D = 1 at "
        "n = N. Not checked against the original paper."
    )

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        state[0] = _advance_toughness(state[0], loading.count, loading.life)

    def _repeats_to(self, spectrum: Loading, detail: Detail) -> RepeatsTo:
        harmful = np.isfinite(spectrum.life)
        logs = np.log1p(spectrum.life[harmful])
        weights = spectrum.count[harmful] / logs

        def repeats_to(damage: float) -> float:
            at = 0.5 * damage * (1.0 + _NODES)
            rates = np.exp(np.outer(at - 1.0, logs)) @ weights
            return 0.5 * damage * float((_WEIGHTS / rates).sum())

        return repeats_to


@njit(cache=True)
def _advance_toughness(damage: float, counts: Floats, lives: Floats) -> float:
    """Return Ye and Wang's D after some blocks.

    At any level, (N + 1)^(1 - D) - 1 cycles are left.
    """
    for i in range(len(counts)):
        if damage >= 1.0 or lives[i] == math.inf:
            damage += counts[i] / lives[i]
            continue
        log_life = math.log1p(lives[i])
        left = lives[i] + (lives[i] + 1.0) * math.expm1(-damage * log_life)
        if damage > 0.1:
            left = math.expm1((1.0 - damage) * log_life)
        if counts[i] >= left:
            damage = 1.0 + (counts[i] - left) / lives[i]
        else:
            damage -= math.log1p(-counts[i] / (left + 1.0)) / log_life
    return damage


class PengEnergy(RateRule):
    """Fatigue driving energy: D = (N^(-2b·n/N) - 1)/(N^(-2b) - 1) (Wahidi 2023, eq. 3.131)."""

    name: Literal["peng-energy"] = "peng-energy"
    basquin_exponent: float | None = Field(
        None, ge=-1, le=-0.005, description="b. By default -1 over the curve's first slope."
    )

    source = "Peng et al. 2016, as in Wahidi 2023, eq. 3.131"
    summary = "D = (N^(-2b·n/N) - 1)/(N^(-2b) - 1): the driving energy grows exponentially."
    validity = (
        "Made for curves of one slope and checked on two-level tests. This is the paper's form "
        "without its load-interaction factor, which the survey prints illegibly. Not checked "
        "against the original paper."
    )

    def _growths(self, loading: Loading, detail: Detail) -> Floats:
        """Return k = ln N^(-2b), kept off 0 (an overload) and infinity (a harmless cycle)."""
        b = self.basquin_exponent or -1.0 / float(detail.branches[0, 3])
        return np.minimum(np.maximum(-2.0 * b * np.log(loading.life), 1e-9), 600.0)

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        state[0] = _advance_energy(
            state[0], loading.count / loading.life, self._growths(loading, detail)
        )

    def _repeats_to(self, spectrum: Loading, detail: Detail) -> RepeatsTo:
        # dD/dr = k·(D + 1/(e^k - 1)) is linear in D, and so is its sum over the levels.
        growths = self._growths(spectrum, detail)
        rates = growths * spectrum.count / spectrum.life
        slope, start = float(rates.sum()), float(np.sum(rates / np.expm1(growths)))
        start = max(start, 1e-300 * slope, 5e-324)
        return lambda damage: math.log1p(damage * slope / start) / slope


@njit(cache=True)
def _advance_energy(damage: float, ratios: Floats, growths: Floats) -> float:
    """Return Peng's driving-energy damage D after some blocks."""
    for i in range(len(ratios)):
        if damage >= 1.0 or ratios[i] == 0.0:
            damage += ratios[i]
            continue
        k = growths[i]
        span = math.expm1(k)
        left = 1.0 - math.log1p(damage * span) / k
        if ratios[i] >= left:
            damage = 1.0 + (ratios[i] - left)
        else:
            damage += (damage + 1.0 / span) * math.expm1(k * ratios[i])
    return damage
