"""Defines the interface of a damage rule, and the loading and detail that it is given."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from strainwatch_core import _cycle_damage, _half_cycle_damage
from strainwatch_core._arrays import Floats
from strainwatch_core._document import Named
from strainwatch_core._life_curve import LifeCurve, LogMinerSum
from strainwatch_core._roots import bisect
from strainwatch_core.detail import DetailSettings

_Constant = TypeVar("_Constant")


@dataclass(slots=True)
class Loading:
    """Blocks of equal cycles, in order. In a stream each block is at most half a cycle."""

    count: Floats
    amplitude_mpa: Floats
    """Fully reversed, after the mean-stress correction."""
    life: Floats
    """Cycles to failure at this level alone: at least 1, and infinite where it does no damage."""

    def part(self, start: int, stop: int) -> "Loading":
        blocks = slice(start, stop)
        return Loading(self.count[blocks], self.amplitude_mpa[blocks], self.life[blocks])


@dataclass(frozen=True, slots=True)
class Plan:
    """A block programme, which unlike a stream is known whole before its first cycle."""

    blocks: Loading
    range_mpa: Floats
    mean_mpa: Floats
    repeat: bool

    @property
    def applied(self) -> NDArray[np.bool_]:
        """Which blocks get cycles. Without `repeat` the last goes on until failure, even from 0."""
        applied = self.blocks.count > 0.0
        applied[-1] |= not self.repeat
        return applied

    def only(self, kept: NDArray[np.bool_]) -> "Plan":
        """Return a single pass through some of the blocks."""
        blocks = self.blocks
        loading = Loading(blocks.count[kept], blocks.amplitude_mpa[kept], blocks.life[kept])
        return Plan(loading, self.range_mpa[kept], self.mean_mpa[kept], repeat=False)


@dataclass(slots=True)
class Charges:
    """Holds a stream's half cycles in time order, with the part of each already added."""

    halves: Loading
    paid: Loading
    """What each was when it was last charged, before it grew. Its amplitude is 0 if it is new."""


LeastStep = Callable[[Floats, Loading, float], None]
"""Advances a state by the least that a half cycle can come to, however far it still grows.
It takes the half cycle's present charge, and the n/N that is paid for."""


class Detail:
    """Holds a detail's S-N curve and mean-stress correction in the form the kernels take."""

    def __init__(self, settings: DetailSettings) -> None:
        self.settings = settings
        self.curve = curve = settings.sn_curve
        self.ultimate_mpa = settings.ultimate_strength_mpa
        self.branches = curve._compile()
        self.limit_amplitude_mpa = 0.5 * (curve.fatigue_limit_range_mpa or math.inf)
        """The fatigue limit at the curve's own stress ratio; infinite if it has none."""
        self.correction = settings.mean_stress._compile(
            settings.yield_strength_mpa, self.ultimate_mpa, curve.stress_ratio
        )

    @cached_property
    def ultimate_on_curve_mpa(self) -> float:
        """The ultimate strength as an amplitude at the curve's own stress ratio."""
        return float(self.on_curve(np.array([self.ultimate_mpa]))[0])

    def to_loading(self, range_mpa: Floats, mean_mpa: Floats, count: Floats) -> Loading:
        """Return cycles with their fully reversed amplitudes and their lives on the curve."""
        amplitudes, lives = np.empty(len(count)), np.empty(len(count))
        _cycle_damage.fill_lives(
            range_mpa,
            mean_mpa,
            self.correction,
            self.branches,
            self.ultimate_mpa,
            amplitudes,
            lives,
        )
        return Loading(count, amplitudes, lives)

    def on_curve(self, reversed_mpa: Floats) -> Floats:
        """Return fully reversed amplitudes as amplitudes at the curve's own stress ratio."""
        return _cycle_damage.on_curve(reversed_mpa, self.correction)


class Rule(Named):
    """The base of damage rules. A rule's fields are its parameters; its state is a few floats."""

    source: ClassVar[str]
    summary: ClassVar[str]
    validity: ClassVar[str]
    """What it was made for and checked on, and what of our form is unconfirmed."""
    below_fatigue_limit: ClassVar[str]
    unfit_for_streams: ClassVar[str | None] = None
    """Why its life on random loading cannot be trusted, as a sentence. None if it can."""
    alternative: ClassVar[str] = "rege-pavlou"
    required_constants: ClassVar[tuple[str, ...]] = ()
    """The parameters that have no default, because the source gives no general value."""

    def _why_unfit_for_streams(self) -> str | None:
        """Return `unfit_for_streams`, or a reason that lies in these parameters."""
        return self.unfit_for_streams

    def _check(self, detail: Detail) -> None:
        """Raise a ValueError that says what the rule needs, if it or this detail lacks it."""
        if missing := [key for key in self.required_constants if getattr(self, key) is None]:
            noun = "parameters" if len(missing) > 1 else "parameter"
            raise ValueError(
                f"{self.name} needs the {noun} {' and '.join(missing)}, from your own tests: its "
                f"source gives no general value. Without tests, use {self.alternative}"
            )

    def _why_unsafe(self, detail: Detail) -> str | None:
        """Return why these constants give longer lives than Miner's rule, if they do."""
        return None

    def _looks_ahead(self) -> bool:
        """Return whether the programme's highest level changes the damage of earlier blocks."""
        return False

    def _start(self, plan: Plan, detail: Detail) -> tuple[Floats, Loading]:
        """Return the state in which a programme begins, and its blocks as `_apply` takes them.

        Raise a ValueError that says why, if the rule does not define this programme.
        """
        return self._new_state(), plan.blocks

    @abstractmethod
    def _new_state(self) -> Floats:
        """Return the state of a new part."""

    @abstractmethod
    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        """Advance `state` in place. A block gives the same as its cycles one by one."""

    @abstractmethod
    def _damage(self, state: Floats) -> float:
        """Return the rule's own D, scaled so that failure is 1. It stays finite past failure."""

    def _log_damage(self, state: Floats) -> float:
        """Return ln D up to failure, and 0 or more from there on."""
        return log_or_minus_infinity(self._damage(state))

    def _lives(self, loading: Loading, detail: Detail) -> Floats:
        """Return the life at each level by this rule. Most take the curve's."""
        return loading.life

    def _damaging_blocks(self, loading: Loading, detail: Detail) -> Loading:
        """Return the blocks that do damage, with their lives by this rule."""
        lives = self._lives(loading, detail)
        kept = loading.count / lives > 0.0
        return Loading(loading.count[kept], loading.amplitude_mpa[kept], lives[kept])

    def _unpaid(self, charges: Charges, credit: Floats, detail: Detail) -> Loading:
        """Return the damage not yet added for each half cycle, as cycles at its new level."""
        lives, paid_lives = self._lives(charges.halves, detail), self._lives(charges.paid, detail)
        blocks = np.empty((3, len(lives)))
        found = _half_cycle_damage.unpaid(
            charges.halves.amplitude_mpa, lives, paid_lives, credit, blocks
        )
        return Loading(blocks[0, :found], blocks[1, :found], blocks[2, :found])

    def _least_step(self, detail: Detail) -> LeastStep | None:
        """Return a function that applies the least damage a growing half cycle can end with.

        Return None if, on this detail, a larger half cycle always does more damage.
        """
        return None

    def _log_miner_sum(self, spectrum: Loading, detail: Detail) -> LogMinerSum:
        """For nonlinear stream rules: relate D to Miner's sum, for well-mixed, harmful blocks."""
        raise NotImplementedError

    def _life_curve(self, spectrum: Loading, detail: Detail) -> LifeCurve | None:
        """Return the curve of D against life used for a spectrum, or None if it is harmless."""
        harmful = self._damaging_blocks(spectrum, detail)
        return LifeCurve(self._log_miner_sum(harmful, detail)) if len(harmful.count) else None

    def _share_used(self, state: Floats, spectrum: Loading, detail: Detail) -> float:
        """For stream rules: return 1 - (life left)/(life of a new part), both under a spectrum."""
        if (curve := self._life_curve(spectrum, detail)) is None:
            return 0.0
        if (log_damage := self._log_damage(state)) < 0.0:
            return curve.exact_share_at(log_damage)
        return 1.0 + (self._damage(state) - 1.0) / curve.miner_sum_at_failure

    def _share_used_ahead(self, state: Floats, spectrum: Loading, detail: Detail) -> float:
        """Return `_share_used` for a forecast. It differs if more than D decides the life left."""
        return self._share_used(state, spectrum, detail)

    def _life_per_repeat(self, spectrum: Loading, detail: Detail) -> float:
        """For stream rules: return 1 over the repeats of a spectrum that a new part lasts."""
        if (curve := self._life_curve(spectrum, detail)) is None:
            return 0.0
        miner_sum = float(np.sum(spectrum.count / self._lives(spectrum, detail)))
        return miner_sum / curve.miner_sum_at_failure

    def _life_per_repeat_from(self, state: Floats, spectrum: Loading, detail: Detail) -> float:
        """For linear rules: return the life that each repeat of a spectrum uses from `state` on."""
        return self._life_per_repeat(spectrum, detail)

    def _spent_between(self, earlier: Floats, later: Floats) -> tuple[float, float] | None:
        """Return the life used from one state to another, and the cycles that did damage.

        None where the spectrum tells both. It cannot for a rule that departs from the curve.
        """
        return None

    def _cycles_left(
        self, state: Floats, amplitude_mpa: float, life: float, detail: Detail
    ) -> float:
        """Return the cycles at one level that take `state` to failure: infinite if none do."""

        def fails(count: float) -> bool:
            trial = state.copy()
            self._apply(trial, Loading(*np.array([[count], [amplitude_mpa], [life]])), detail)
            return self._damage(trial) >= 1.0

        return 0.0 if self._damage(state) >= 1.0 else fewest_cycles(fails)


def fewest_cycles(fails: Callable[[float], bool]) -> float:
    """Return the fewest cycles after which a part fails: infinite if it never does."""
    low, high = -30.0, 200.0
    if not fails(10.0**high):
        return math.inf
    _, high = bisect(lambda decades: not fails(10.0**decades), low, high, steps=60)
    return math.pow(10.0, high)


def given(constant: _Constant | None) -> _Constant:
    """Return a required constant, which `Rule._check` has found to be there."""
    assert constant is not None
    return constant


def log_or_minus_infinity(value: float) -> float:
    return math.log(value) if value > 0.0 else -math.inf
