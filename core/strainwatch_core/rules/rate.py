"""The base of rules whose D grows at a rate that depends on the spectrum and on D itself."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core._life_curve import LogMinerSum
from strainwatch_core.rules.base import Detail, Loading, Rule, log_or_minus_infinity
from strainwatch_core.rules.miner import add_ratios

RepeatsTo = Callable[[float], float]
"""Takes D, and returns the repeats of a spectrum that take a new part to that damage."""


class RateRule(Rule):
    """The base of rules whose state begins with D. Past failure, D grows by n/N."""

    below_fatigue_limit = "As the curve says."

    @abstractmethod
    def _repeats_to(self, spectrum: Loading, detail: Detail) -> RepeatsTo:
        """Relate D to the repeats of a well-mixed, damaging spectrum.

        A gauge asks for many values of D, so do here what depends on the spectrum alone.
        """

    def _new_state(self) -> Floats:
        return np.zeros(1)

    def _damage(self, state: Floats) -> float:
        return float(state[0])

    def _log_miner_sum(self, spectrum: Loading, detail: Detail) -> LogMinerSum:
        per_repeat = add_ratios(0.0, spectrum.count, spectrum.life)
        repeats_to = self._repeats_to(spectrum, detail)
        return lambda log_damage: log_or_minus_infinity(
            per_repeat * repeats_to(math.exp(log_damage))
        )
