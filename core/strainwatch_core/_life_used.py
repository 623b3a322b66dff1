"""Tracks the share of life used under a nonlinear rule, so that it can only grow.

D is no share of the life, and how the two relate depends on the spectrum. So the record is divided
into stages. Each is valued under the spectrum up to its own end, and is never valued lower.
docs/method.md gives the formula.
"""

import math
from typing import Any

import numpy as np

from strainwatch_core import _half_cycle_damage
from strainwatch_core._arrays import Floats
from strainwatch_core._half_cycle_damage import DAMAGE, LEVELS, MINER_SUM, NEXT_STAGE_SUM, TOP_LEVEL
from strainwatch_core._life_curve import LifeCurve
from strainwatch_core.damage_model import DamageModel
from strainwatch_core.rules.base import Loading

_STAGE_GROWTH = 1.2
"""A stage ends when Miner's sum has grown by this factor."""

_EARLY_LIFE = 0.005
"""Before this, D hangs on the few largest cycles, so Miner's sum is given the more weight."""

_BELOW_ONE = 1.0 - 2.0**-53

_SAVED = ("charged", "marks", "levels", "start_used", "start_damage", "start_log_damage")


class LifeUsed:
    """Applies charges to a nonlinear rule's state, and follows the share of life that they use."""

    __slots__ = ("_curve", "_model", "_start_share", "_start_sum", *_SAVED)

    def __init__(self, model: DamageModel) -> None:
        self._model = model
        self.charged: Floats = np.zeros((LEVELS, 3))
        self.marks: Floats = np.array([0.0, _half_cycle_damage.FIRST_STAGE_SUM, 0.0])
        self.levels: Floats = np.empty((3, 0))
        """The spectrum at the start of the stage: each level's count, amplitude and life."""
        self.start_used = self.start_damage = 0.0
        self.start_log_damage = -math.inf
        self._curve: LifeCurve | None = None
        self._start_share = self._start_sum = 0.0

    def apply(self, state: Floats, loading: Loading) -> None:
        """Advance the rule's state in place, and end each stage at the charge that completes it."""
        model, start, size = self._model, 0, len(loading.count)
        while start < size:
            stop, ends_stage = _add_until_stage_ends(
                loading, start, model, self.charged, self.marks
            )
            part = loading if stop - start == size else loading.part(start, stop)
            model.rule._apply(state, part, model)
            if ends_stage:
                self._end_stage(state)
            start = stop

    def figures(self, state: Floats, open_ratio: float) -> tuple[float, float]:
        """Return life used and D, for a state that includes an open charge of so much n/N."""
        used = self._measured(state, float(self.marks[MINER_SUM]) + open_ratio)
        return self._model.initial_life_used + used, self._damage(state, used)

    def charged_with(self, loading: Loading) -> Floats:
        """Return the spectrum of the charges so far, and of some more."""
        charged = self.charged.copy()
        _add_all(loading, self._model, charged, self.marks.copy())
        return charged

    def begin_from(self, state: Floats, spectrum: Loading) -> None:
        """Start from a state that was reached under a spectrum, in an unknown order."""
        model = self._model
        _add_all(model.rule._damaging_blocks(spectrum, model), model, self.charged, self.marks)
        if self.marks[MINER_SUM]:
            used = model.rule._share_used(state, spectrum, model)
            self._start_stage(state, min(used, _BELOW_ONE), 0.0)

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED}

    def load(self, fields: dict[str, Any]) -> None:
        for name in _SAVED:
            setattr(self, name, fields[name])

    def _end_stage(self, state: Floats) -> None:
        """Fix the life used so far and start the next stage, unless the part has failed."""
        if self._model.rule._damage(state) >= 1.0:
            self.marks[[NEXT_STAGE_SUM, TOP_LEVEL]] = math.inf
            return
        used = self._measured(state, float(self.marks[MINER_SUM]))
        self._start_stage(state, used, self._damage(state, used))

    def _start_stage(self, state: Floats, used: float, damage: float) -> None:
        """Record the life used, the damage and the spectrum at the start of a stage."""
        self.start_used, self.start_damage = used, damage
        self.start_log_damage = self._model.rule._log_damage(state)
        self.levels = levels_of(self.charged, self.charged[:, DAMAGE].copy())
        self.marks[NEXT_STAGE_SUM] = _STAGE_GROWTH * self.marks[MINER_SUM]
        self._curve = None

    def _life_curve(self) -> LifeCurve | None:
        """Return the curve of the spectrum before this stage; in the first stage there is none."""
        if self._curve is None and self.levels.size:
            rule, levels = self._model.rule, Loading(*self.levels)
            self._curve = LifeCurve(rule._log_miner_sum(levels, self._model))
            failed = self.start_log_damage >= 0.0
            self._start_share = 1.0 if failed else self._curve.share_at(self.start_log_damage)
            self._start_sum = float(self.marks[NEXT_STAGE_SUM]) / _STAGE_GROWTH
        return self._curve

    def _measured(self, state: Floats, miner_sum: float) -> float:
        """Return the life used since monitoring began. It grows with both D and Miner's sum."""
        rule, curve = self._model.rule, self._life_curve()
        whole = curve.miner_sum_at_failure if curve else 1.0
        if (log_damage := rule._log_damage(state)) >= 0.0:
            return 1.0 + (rule._damage(state) - 1.0) / whole
        if curve is None:
            return min(miner_sum, _BELOW_ONE)
        # All in Miner's sums of the earlier spectrum: the life that was left, and what D has taken.
        left = whole * (1.0 - self._start_share)
        taken = whole * (curve.share_at(log_damage) - self._start_share)
        if left <= 0.0:
            return self.start_used
        before = self._start_sum
        own = min(max(miner_sum - before, 0.0), left)
        # The stage's own loading joins the spectrum, and so its pace adds to the earlier one's.
        by_damage = (before + own) / (1.0 + before / taken) if taken > 0.0 else 0.0
        weight = min(self.start_used / _EARLY_LIFE, 1.0)
        share_of_rest = (weight * by_damage + (1.0 - weight) * own) / left
        # Where the spectrum so far values the past higher, the stage makes up the difference.
        behind = max(self._start_share - self.start_used, 0.0)
        made_up = behind * min(own / ((_STAGE_GROWTH - 1.0) * before), 1.0)
        rest = 1.0 - self.start_used - behind
        return min(self.start_used + made_up + rest * share_of_rest, _BELOW_ONE)

    def _damage(self, state: Floats, measured: float) -> float:
        """Return D. With life used before monitoring, it is that of a part so far used."""
        damage, initial = self._model.rule._damage(state), self._model.initial_life_used
        if not initial:
            return damage
        used, curve = initial + measured, self._life_curve()
        if used >= 1.0:
            return max(damage, used)
        return max(damage, self.start_damage, curve.damage_at(used) if curve else 0.0)


def levels_of(charged: Floats, ratios: Floats) -> Floats:
    """Return rows of count, amplitude and life: so much n/N at each level of a charged spectrum."""
    blocks = np.empty((3, LEVELS))
    return blocks[:, : _half_cycle_damage.levels(charged, ratios, blocks)].copy()


def _add_until_stage_ends(
    loading: Loading, start: int, model: DamageModel, charged: Floats, marks: Floats
) -> tuple[int, bool]:
    columns = loading.count, loading.amplitude_mpa, loading.life
    return _half_cycle_damage.add_until_stage_ends(
        *columns, model.ultimate_mpa, start, charged, marks
    )


def _add_all(loading: Loading, model: DamageModel, charged: Floats, marks: Floats) -> None:
    start = 0
    while start < len(loading.count):
        start, _ = _add_until_stage_ends(loading, start, model, charged, marks)
