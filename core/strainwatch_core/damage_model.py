"""Combines one gauge's S-N curve, mean-stress correction and damage rule."""

from functools import lru_cache

import numpy as np

from strainwatch_core import _half_cycle_damage
from strainwatch_core._arrays import Floats
from strainwatch_core.rules.base import Charges, Detail, Loading
from strainwatch_core.rules.miner import LinearRule
from strainwatch_core.settings import Settings


class DamageModel(Detail):
    """Turns a gauge's cycles into damage: it is the gauge's detail with its damage rule."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.rule = settings.rule
        self.gate_mpa = settings.gate_mpa
        self.initial_life_used = settings.initial_life_used
        self.linear_rule = self.rule if isinstance(self.rule, LinearRule) else None
        self.least_step = self.rule._least_step(self)

    def to_charges(self, rows: Floats) -> Charges:
        """Give each half cycle, and the part of it that is paid for, its amplitude and life."""
        levels = np.empty((5, len(rows)))
        _half_cycle_damage.fill_lives(
            rows, self.correction, self.branches, self.ultimate_mpa, levels
        )
        halves = levels[0]
        return Charges(Loading(halves, levels[1], levels[2]), Loading(halves, levels[3], levels[4]))


model_for = lru_cache(maxsize=1024)(DamageModel)
"""Gauges with the same settings share one object."""
