"""Compares a rule with Miner's sum on one S-N curve, under simulated bridge traffic.

The traffic is lorries with Rayleigh-distributed ranges, among ten times as many ripples. Lives
come from each rule's integral for well-mixed loading, so no signal is counted.
"""

import math
from typing import NamedTuple

import numpy as np

from strainwatch_core.curves import Curve
from strainwatch_core.detail import DetailSettings
from strainwatch_core.rules.base import Detail, Rule
from strainwatch_core.rules.miner import Miner

LOW_GATE_MPA, HIGH_GATE_MPA = 2.0, 10.0
SHARE_ABOVE_LIMIT = 0.005

_LORRY_MODE_MPA, _RIPPLE_MODE_MPA = 15.0, 2.5
_RIPPLES_PER_LORRY = 10.0
_LARGEST_IN_MODES = 4.5
"""The one lorry in 25,000 that would be larger counts at this level."""
_LEVELS = 180
_LIMIT_CYCLES = 1e7
"""On a curve without a fatigue limit, the range with this life stands in for one."""
_MOST_LORRIES = 1e10
"""Traffic that a detail bears for longer is too light to judge a rule by."""


class GateEffect(NamedTuple):
    """Holds the life with the high gate over that with the low one, for one lorry size."""

    lorry_mode_mpa: float
    by_rule: float
    by_miner: float

    @property
    def beyond_miner(self) -> float:
        """The factor, 1 or more, that is due to the rule and not to the ripples' real damage."""
        return max(self.by_rule / self.by_miner, self.by_miner / self.by_rule)


class TrafficCheck:
    """Checks one rule on one curve. Ranges are in the curve's terms, with no mean stress."""

    def __init__(self, rule: Rule, curve: Curve, ultimate_mpa: float) -> None:
        self._rule = rule
        # An allowable sum is the user's own choice of margin, and no fault of the rule.
        self._miner = Miner(allowable_sum=rule.allowable_sum if isinstance(rule, Miner) else 1.0)
        self._detail = Detail(
            DetailSettings(curve=curve, mean_stress="none", ultimate_strength_mpa=ultimate_mpa)
        )
        self.limit_range_mpa = curve.fatigue_limit_range_mpa or _range_at(curve, _LIMIT_CYCLES)
        self._mode_at_limit_mpa = self.limit_range_mpa / math.sqrt(-2 * math.log(SHARE_ABOVE_LIMIT))

    def life_over_miners(self) -> float:
        """Return the rule's life over Miner's, with 0.5% of the lorries above the limit."""
        by_rule, by_miner = (
            self._lorries_to_failure(rule, self._mode_at_limit_mpa, gate_mpa=0.0, ripples=0.0)
            for rule in (self._rule, self._miner)
        )
        return by_rule / by_miner if by_miner < math.inf else 1.0

    def gate_effect(self) -> GateEffect | None:
        """Return the larger effect of the gate: under usual lorries, or heavier ones at the limit.

        None if the rule sees no damage in either.
        """
        effects = []
        for mode_mpa in sorted({_LORRY_MODE_MPA, max(_LORRY_MODE_MPA, self._mode_at_limit_mpa)}):
            low, high, miner_low, miner_high = (
                self._lorries_to_failure(rule, mode_mpa, gate_mpa, _RIPPLES_PER_LORRY)
                for rule in (self._rule, self._miner)
                for gate_mpa in (LOW_GATE_MPA, HIGH_GATE_MPA)
            )
            is_relevant = miner_low < _MOST_LORRIES or mode_mpa > _LORRY_MODE_MPA
            if is_relevant and max(low, high, miner_high) < math.inf:
                effects.append(GateEffect(mode_mpa, high / low, miner_high / miner_low))
        return max(effects, key=lambda effect: effect.beyond_miner, default=None)

    def _lorries_to_failure(
        self, rule: Rule, mode_mpa: float, gate_mpa: float, ripples: float
    ) -> float:
        """Return the life in lorries, each of which comes with so many ripples."""
        top_mpa = _LARGEST_IN_MODES * mode_mpa
        # Damage can jump at the gate, the fatigue limit and the cut-off: no level lies across them.
        jumps = [gate_mpa, self.limit_range_mpa, *(2.0 * self._detail.branches[:, 0])]
        edges = np.union1d(np.geomspace(min(LOW_GATE_MPA, 0.01 * top_mpa), top_mpa, _LEVELS), jumps)
        edges = edges[(gate_mpa <= edges) & (edges <= top_mpa)]
        exceeding = np.exp(-0.5 * (edges / mode_mpa) ** 2)
        exceeding += ripples * np.exp(-0.5 * (edges / _RIPPLE_MODE_MPA) ** 2)
        exceeding[-1] = 0.0
        ranges = 0.5 * (edges[1:] + edges[:-1])
        spectrum = self._detail.to_loading(ranges, np.zeros(len(ranges)), -np.diff(exceeding))
        per_lorry = rule._life_per_repeat(spectrum, self._detail)
        return 1.0 / per_lorry if per_lorry > 0.0 else math.inf


def _range_at(curve: Curve, cycles: float) -> float:
    """Return the range at which a curve gives some life."""
    log_cycles, log_ranges = np.log(curve._outline()).T
    return math.exp(np.interp(math.log(cycles), log_cycles, log_ranges))
