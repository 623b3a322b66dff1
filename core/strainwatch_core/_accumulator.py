"""Accumulates a damage rule's state along a stream, in time order."""

from typing import Any

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core._half_cycle_damage import add_unpaid
from strainwatch_core._life_used import LifeUsed
from strainwatch_core.damage_model import DamageModel
from strainwatch_core.rules.base import Charges, Loading


class Accumulator:
    """Adds each half cycle to a damage rule's state once the half cycle has ended.

    The one that is still growing is applied to a copy of the state.

    Charges come as rows, with the columns that `_half_cycle_damage` names.
    """

    __slots__ = ("_credit", "_life_used", "_miner_sum", "_model", "_rule_state")

    def __init__(self, model: DamageModel) -> None:
        self._model = model
        self._rule_state = model.rule._new_state()
        self._miner_sum = 0.0
        self._credit: Floats = np.zeros(2)
        """What was charged in excess: to the rule, and to Miner's sum."""
        self._life_used = LifeUsed(model) if model.linear_rule is None else None

    def add(self, rows: Floats) -> None:
        """Apply half cycles that have ended to the rule's state and to Miner's sum."""
        model, state, credit = self._model, self._rule_state, self._credit
        charges = model.to_charges(rows)
        self._miner_sum = self._miner_sum_with(charges, credit)
        if model.linear_rule:
            model.linear_rule._charge(state, charges, credit, model)
        elif self._life_used:
            self._life_used.apply(state, model.rule._unpaid(charges, credit, model))

    def figures(self, growing: Floats) -> tuple[float, float, float]:
        """Return life used, D and Miner's sum, with the growing half cycle: one row, or none."""
        initial = self._model.initial_life_used
        state, miner_sum, ratio = self._with_growing(growing)
        if self._life_used:
            return *self._life_used.figures(state, ratio), initial + miner_sum
        damage = initial + self._model.rule._damage(state)
        return damage, damage, initial + miner_sum

    def rule_state(self, growing: Floats) -> Floats:
        """Return the rule's state, including the half cycle that is still growing."""
        return self._with_growing(growing)[0]

    def charged_spectrum(self, growing: Floats) -> Floats | None:
        """Return the damage added at each level, or None for a linear rule, which keeps none."""
        if self._life_used is None:
            return None
        model, credit = self._model, self._credit.copy()
        return self._life_used.charged_with(
            model.rule._unpaid(model.to_charges(growing), credit, model)
        )

    def save(self) -> dict[str, Any]:
        own = {"rule_state": self._rule_state, "miner_sum": self._miner_sum, "credit": self._credit}
        return own | self._life_used.save() if self._life_used else own

    def load(self, fields: dict[str, Any]) -> None:
        self._rule_state, self._credit = fields["rule_state"], fields["credit"]
        self._miner_sum = fields["miner_sum"]
        if self._life_used:
            self._life_used.load(fields)

    def load_format_1(
        self, rule_state: Floats, open_halves: Loading, spectrum: Loading, miner_sum: float
    ) -> None:
        """Load a state of format 1, which has only the closed cycles, and keep its life used."""
        self._rule_state, self._miner_sum = rule_state, miner_sum
        self._model.rule._apply(rule_state, open_halves, self._model)
        if self._life_used:
            self._life_used.begin_from(rule_state, spectrum)

    def _miner_sum_with(self, charges: Charges, credit: Floats) -> float:
        return add_unpaid(self._miner_sum, charges.halves.life, charges.paid.life, credit[1:])

    def _with_growing(self, growing: Floats) -> tuple[Floats, float, float]:
        """Return the state and Miner's sum with a half cycle, and a nonlinear rule's n/N of it."""
        if not len(growing):
            return self._rule_state, self._miner_sum, 0.0
        model, state, credit = self._model, self._rule_state.copy(), self._credit.copy()
        charges = model.to_charges(growing)
        miner_sum = self._miner_sum_with(charges, credit)
        if model.linear_rule:
            model.linear_rule._charge(state, charges, credit, model)
            return state, miner_sum, 0.0
        loading = model.rule._unpaid(charges, credit, model)
        if not len(loading.count):
            return state, miner_sum, 0.0
        if model.least_step:
            paid = 0.5 / model.rule._lives(charges.paid, model)[0] + self._credit[0]
            model.least_step(state, loading, paid)
        else:
            model.rule._apply(state, loading, model)
        return state, miner_sum, float(loading.count[0] / loading.life[0])
