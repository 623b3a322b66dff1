"""The fatigue driving stress, σ·N^(-b·n/N), which is carried from level to level."""

import math
from typing import Literal

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats
from strainwatch_core.rules.base import Detail, Loading, Rule


class KwofieRahbar(Rule):
    """Kwofie and Rahbar's rule, which weights each n/N by ln N.

    The state is D, and ln N of the first level that did damage.
    """

    name: Literal["kwofie-rahbar"] = "kwofie-rahbar"

    source = "Kwofie and Rahbar 2013, as in Wahidi 2023, eq. 3.72"
    summary = "D = Σ (n/N)·ln N/ln N₁, where N₁ is the life at the first level."
    validity = (
        "For block tests on a Basquin curve. An overload has ln N = 0 and would do no damage, "
        "so we count it as Miner does."
    )
    below_fatigue_limit = "As the curve says. A harmless level does not count as the first."
    unfit_for_streams = "The whole life scales with ln N of whichever cycle happens to come first."

    def _new_state(self) -> Floats:
        return np.zeros(2)

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        _advance(state, loading.count, loading.life)

    def _damage(self, state: Floats) -> float:
        return float(state[0])


@njit(cache=True)
def _advance(state: Floats, counts: Floats, lives: Floats) -> None:
    for i in range(len(counts)):
        ratio = counts[i] / lives[i]
        if ratio > 0.0 and lives[i] > 1.0:
            log_life = math.log(lives[i])
            if state[1] == 0.0:
                state[1] = log_life
            ratio *= log_life / state[1]
        state[0] += ratio
