"""Projects a chain's rule, or Miner's sum, forward on the loading that the chain has seen."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from strainwatch_core import _half_cycle_damage
from strainwatch_core._arrays import Floats
from strainwatch_core._cycle_damage import COUNT, DAMAGE, STRESS
from strainwatch_core._life_used import levels_of
from strainwatch_core.results import Outlook
from strainwatch_core.rules.base import Loading

if TYPE_CHECKING:
    from strainwatch_core.chain import Chain

_MOST_RARE_CYCLES = 4.0
"""Three overloads, and the half cycles that lead into and out of them."""
_LEAST_STEP, _SURE_STEP = 1.5, 3.0
"""Factors by which rare cycles stand above all others. Between the two, the tail decides."""
_TAIL_CYCLES = 20.0
_UNLIKELY_STEPS = 7.0
"""Chance gives a step of so many times the usual one in one window of a thousand."""


class RareCycles(NamedTuple):
    """Describes a few cycles far above all others. Ranges are at the curve's stress ratio."""

    cycles: float
    largest_range_mpa: float
    ordinary_range_mpa: float
    """The largest of the other cycles."""


class RecentLoading:
    """Holds a chain's loading since an earlier state of it, or since its first sample."""

    def __init__(self, chain: "Chain", since: "Chain | None") -> None:
        self._chain, self._since, self._model = chain, since, chain._model
        self._levels = _cycles_since(chain, since)
        self._first_rare = _first_rare_level(self._levels)

    def rare_cycles(self) -> RareCycles | None:
        """Return the overloads that stand apart from the rest of the loading, if there are any."""
        if (first := self._first_rare) is None:
            return None
        ranges = 2.0 * self._model.on_curve(self._levels.amplitude_mpa)
        cycles = float(self._levels.count[first:].sum())
        return RareCycles(cycles, float(ranges[-1]), float(ranges[first - 1]))

    def by_miner(self, *, rare_cycles_recur: bool = True) -> Outlook:
        """Run Miner's sum on the curve forward, whatever the chain's own rule."""
        total = self._chain.figures().miner_damage
        if rare_cycles_recur or self._first_rare is None:
            start = self._model.initial_life_used
            added = total - (self._since.figures().miner_damage if self._since else start)
            return Outlook(total, max(added, 0.0), _damaging_cycles(self._levels))
        ordinary = self._levels.part(0, self._first_rare)
        added = float(np.sum(ordinary.count / ordinary.life))
        return Outlook(total, added, _damaging_cycles(ordinary))

    def by_rule(self, *, rare_cycles_recur: bool = True) -> Outlook:
        """Run the chain's rule forward. Its state keeps all that the rare cycles have done."""
        model, rule = self._model, self._model.rule
        stop = None if rare_cycles_recur else self._first_rare
        loading = self._levels if stop is None else self._levels.part(0, stop)
        damaging = _damaging_cycles(loading)
        if (charges := _charges_since(self._chain, self._since)) is not None:
            if stop is not None:
                between_mpa = self._levels.amplitude_mpa[stop - 1 : stop + 1].mean()
                charges = charges.part(0, int(np.sum(charges.amplitude_mpa < between_mpa)))
            loading, per_repeat = charges, rule._life_per_repeat(charges, model)
        else:
            earlier = self._since._rule_state() if self._since else rule._new_state()
            per_repeat, damaging = rule._spent_between(earlier, self._state) or (
                rule._damage(self._state) - rule._damage(earlier),
                damaging,
            )
            if self._first_rare is not None:
                # An overload can make the same traffic do more damage than it did before.
                from_now = rule._life_per_repeat_from(self._state, loading, model)
                per_repeat = max(per_repeat, from_now) if stop is None else from_now
        if per_repeat <= 0.0:
            return Outlook(self._chain.figures().life_used, 0.0, 0.0)
        used = model.initial_life_used + rule._share_used_ahead(self._state, loading, model)
        return Outlook(used, per_repeat, damaging)

    @cached_property
    def _state(self) -> Floats:
        return self._chain._rule_state()


def _damaging_cycles(levels: Loading) -> float:
    return float(levels.count[np.isfinite(levels.life)].sum())


def _first_rare_level(levels: Loading) -> int | None:
    """Return the lowest level from which on the cycles are few, and far above all the others."""
    cycles_from = np.cumsum(levels.count[::-1])[::-1]
    steps = levels.amplitude_mpa[1:] / levels.amplitude_mpa[:-1]
    for below in np.flatnonzero((steps >= _LEAST_STEP) & (cycles_from[1:] <= _MOST_RARE_CYCLES)):
        first = int(below) + 1
        usual = _tail_log_spread(levels.part(0, first)) / max(cycles_from[first], 1.0)
        if steps[below] >= _SURE_STEP or np.log(steps[below]) >= _UNLIKELY_STEPS * usual:
            return first
    return None


def _tail_log_spread(levels: Loading) -> float:
    """Return the usual step in ln(stress) from the second largest cycle to the largest.

    This is Hill's estimator. The step below the k largest cycles is usually 1/k of it.
    """
    counts = np.diff(np.minimum(np.cumsum(levels.count[::-1]), _TAIL_CYCLES), prepend=0.0)
    logs = np.log(levels.amplitude_mpa[::-1][counts > 0.0])
    return float(np.average(logs - logs[-1], weights=counts[counts > 0.0]))


def _charges_since(chain: "Chain", since: "Chain | None") -> Loading | None:
    """Return the rising levels at which a nonlinear rule was charged after `since`.

    They lie below the cycles' own where ripples interrupt a half cycle.
    """
    if (charged := chain._accumulator.charged_spectrum(chain._growing_half_cycle())) is None:
        return None
    ratios = charged[:, _half_cycle_damage.DAMAGE].copy()
    earlier = since._accumulator.charged_spectrum(since._growing_half_cycle()) if since else None
    if earlier is not None:
        ratios -= earlier[:, _half_cycle_damage.DAMAGE]
    return Loading(*levels_of(charged, ratios))


def _cycles_since(chain: "Chain", since: "Chain | None") -> Loading:
    """Return the cycles, closed or open, that came after `since`, by rising level."""
    spectrum = chain._with_open_cycles().spectrum
    if since is not None:
        spectrum -= since._with_open_cycles().spectrum
    # A half cycle that was already open, and has grown into a higher level, is no new cycle.
    while len(short := np.flatnonzero(spectrum[:-1, COUNT] < 0.0)):
        spectrum[short[0] + 1] += spectrum[short[0]]
        spectrum[short[0]] = 0.0
    rows = spectrum[(spectrum[:, COUNT] > 0.0) & (spectrum[:, STRESS] > 0.0)]
    counts, damage = rows[:, COUNT].copy(), rows[:, DAMAGE]
    lives = np.divide(counts, damage, out=np.full(len(rows), np.inf), where=damage > 0.0)
    return Loading(counts, rows[:, STRESS] / counts, lives)
