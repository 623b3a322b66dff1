"""Following a structure's gauges from day to day: learning, the daily series, and what has changed.

Days are numbered from 1970, by UTC. Ratios and responses are held as their logarithms.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from strainwatch.assessment.response.ratios import fit_day, medians
from strainwatch.assessment.response.reference import LEAST_GAUGES, Reference, learn
from strainwatch.events.event import Records
from strainwatch.store.gauges import Gauge
from strainwatch_core.internal import Floats, Ints, Mask

EVENTS_A_DAY = 100
"""A day is judged by so many of its events, at most."""
LEARNING_DAYS, LEARNING_EVENTS = 7, 200
DAYS_KEPT = 400

_LEARNED_A_DAY = 64
_MOST_LEARNED = 1024
_PRESENT_DAYS, _LEAST_DAYS, _EARLIER_DAYS = 7, 5, 14
"""The present ratio is the median of the newest figures. A step is from the ones before those."""
_FRESH_DAYS, _RECENT_DAYS = 14, 90
RISE = 4 / 3
"""A rise must be so much larger than a loss, since by itself it is the weaker sign."""
_STEP, _AWAY, _BACK = 3 / 4, 1 / 3, 1 / 4
"""Of the change that alerts: a step that does, how far it must lead, and where an alert clears."""

Steps = Generator[None, None, None]


def is_tracked(gauge: Gauge) -> bool:
    """Say whether a gauge's response is tracked. A derived one would only repeat its members'."""
    return not gauge.counted.members


@dataclass(slots=True)
class Tracker:
    """Holds all that is known of a structure's relative response, with a column for each gauge."""

    reference: Reference
    gauge_ids: Ints
    mpa_per_unit: Floats
    """By the gauge's settings, as the reference stands."""
    dated_factors: Floats
    """What a re-zero's own stress factor added to that, in the last events that were used."""
    learns_from: Ints
    reference_days: Ints
    """Two rows: the first and the last day from which the reference was learned."""
    is_changed: Mask
    lesson_days: Ints
    lessons: Floats
    """The events that are kept for gauges which have no reference yet, each with its day."""
    days: Ints
    figures: Floats
    last_day: int = 0
    """The newest day that is finished."""

    @classmethod
    def new(cls) -> Self:
        """Return a tracker without gauges. It has one spare column until it is given some."""
        none, no_rows = np.zeros(0, np.int64), np.zeros((0, 1))
        return cls(
            Reference.blank(np.zeros(0), 1), np.array([-1]), np.ones(1), np.zeros(1),
            np.zeros(1, np.int64), np.zeros((2, 1), np.int64), np.zeros(1, np.bool_),
            none, no_rows, none, no_rows,
        )  # fmt: skip

    def set_gauges(self, mpa_per_unit: Mapping[int, float]) -> None:
        """Take on the present gauges, by id, and put the reference on their present calibration."""
        places = {its_id: column for column, its_id in enumerate(self.gauge_ids.tolist())}
        self.gauge_ids = np.array(sorted(mpa_per_unit) or [-1])
        columns = np.array([places.get(its_id, -1) for its_id in self.gauge_ids.tolist()])
        is_old = columns >= 0
        self.reference = self.reference.of_gauges(columns)
        self.dated_factors = self.dated_factors[columns] * is_old
        self.learns_from = self.learns_from[columns] * is_old
        self.reference_days = self.reference_days[:, columns]
        self.is_changed = self.is_changed[columns] & self.reference.is_known
        self.lessons = np.where(is_old, self.lessons[:, columns], np.nan)
        self.figures = np.where(is_old, self.figures[:, columns], np.nan)
        units = np.abs([mpa_per_unit.get(its_id, 1.0) for its_id in self.gauge_ids.tolist()])
        rescaling = np.log(units / self.mpa_per_unit[columns])
        self.reference.means += rescaling
        self.lessons += rescaling
        self.mpa_per_unit = units

    def accept(self, gauge_ids: Sequence[int], from_day: int) -> Ints:
        """Have some gauges learn anew from a day on, and return the ids of all that will.

        Fewer than three gauges cannot keep a reference by themselves, so they learn anew too.
        """
        chosen = np.isin(self.gauge_ids, gauge_ids)
        had_reference = self.reference.is_known
        self.reference = self.reference.of_gauges(np.where(chosen, -1, np.arange(len(chosen))))
        chosen |= had_reference & ~self.reference.is_known
        self.learns_from[chosen], self.is_changed[chosen] = from_day, False
        self.lessons[:, chosen] = np.nan
        return self.gauge_ids[chosen]

    def forget_days(self, days: Sequence[int]) -> None:
        """Drop what was made of some days' events. A finished reference stays."""
        kept = ~np.isin(self.days, days)
        self.days, self.figures = self.days[kept], self.figures[kept]
        self._keep_lessons(~np.isin(self.lesson_days, days))

    def add_day(self, day: int, events: Sequence[Records]) -> Steps:
        """Take a day's events, each as its parts, yielding now and then so that others can work."""
        logs, factors = self._table(events)
        logs[:, self.learns_from > day] = np.nan
        yield
        logs[:, (yield from self._allow_for_new_factors(day, logs, factors))] = np.nan
        yield from self.add_responses(day, logs)

    def add_responses(self, day: int, logs: Floats) -> Steps:
        """Take a day's table of responses, in place of anything that the day gave before."""
        self._keep_lessons(self.lesson_days < day)
        logs = logs[(~np.isnan(logs)).sum(axis=1) >= LEAST_GAUGES]
        figures = np.full(len(self.gauge_ids), np.nan)
        if len(logs) and self.reference.is_known.any():
            figures, corrections = yield from fit_day(self.reference, logs)
            # A new gauge must not learn the others' changes as normal, nor from unlike traffic.
            logs = np.where(np.abs(corrections) < 0.5, logs - corrections, np.nan)
            logs = logs[: 0 if np.isnan(figures).all() else None]
        self._put_figures(day, figures)
        yield from self._learn_from(day, logs)

    def ratios(self, last_day: int | None = None) -> tuple[Floats, Floats]:
        """Return each gauge's present ratio and the one before it, or NaN for too few figures."""
        ages = (self.last_day if last_day is None else last_day) - self.days
        recent = (ages >= 0) & (ages < _RECENT_DAYS)
        days, figures = self.days[recent, None], self.figures[recent]
        counted = ~np.isnan(figures) & (days > self.reference_days[1]) & self.reference.is_known
        counted &= counted[ages[recent] < _FRESH_DAYS].any(axis=0)
        ranks = counted[::-1].cumsum(axis=0)[::-1]
        is_present = counted & (ranks <= _PRESENT_DAYS)
        is_earlier = counted & ~is_present & (ranks <= _PRESENT_DAYS + _EARLIER_DAYS)
        return medians(figures, is_present, _LEAST_DAYS), medians(figures, is_earlier, _LEAST_DAYS)

    def judge(self, alert_change: float, *, rearm: bool = False) -> tuple[Floats, Floats]:
        """Renew `is_changed`, and return each gauge's change and its limit, as fractions.

        A gauge has changed if it is far from its reference, or has suddenly stepped away from it.
        The seasons can hide part of a loss, but they make no steps, so a step has a lower limit.
        With `rearm`, only what would alert now stays changed.
        """
        present, earlier = self.ratios()
        is_first = np.isnan(earlier) & (self.last_day - self.reference_days[1] <= 2 * _FRESH_DAYS)
        changes, steps = np.expm1(present), np.expm1(present - np.where(is_first, 0.0, earlier))
        limits = alert_change * np.where(changes > 0, RISE, 1.0)
        is_far = _stands_out(changes, limits)
        is_away = np.sign(steps) * changes >= _AWAY * alert_change
        has_stepped = _stands_out(steps, _STEP * limits) & is_away & ~is_far
        self.is_changed &= ~(np.abs(changes) < (limits if rearm else _BACK * alert_change))
        self.is_changed |= is_far | has_stepped
        limits = np.where(has_stepped, _STEP * limits, limits).round(4)
        return np.where(has_stepped, steps, changes), limits

    def learned_so_far(self) -> tuple[Ints, Ints]:
        """Return how many days and events each gauge has for its next reference."""
        has = ~np.isnan(self.lessons)
        on_day = np.unique(self.lesson_days)[:, None] == self.lesson_days
        return (on_day.astype(float) @ has > 0).sum(axis=0), has.sum(axis=0)

    def _table(self, events: Sequence[Records]) -> tuple[Floats, Floats]:
        """Return the events' responses, and each gauge's dated factor in the last of them.

        Only a response's size counts, since its sign can flip where both peaks are alike.
        """
        logs = np.full((len(events), len(self.gauge_ids)), np.nan)
        factors, newest = logs.copy(), self.dated_factors.copy()
        for row, parts in enumerate(events):
            columns = self.gauge_ids.searchsorted(parts["gauge_id"]) % len(self.gauge_ids)
            sizes = np.abs(parts["response_mpa"])
            # A reading that stands still has an alert of its own.
            is_used = (self.gauge_ids[columns] == parts["gauge_id"]) & (sizes > 1e-6)
            is_used &= ~parts["has_gap"]
            columns, units = columns[is_used], np.abs(parts["mpa_per_unit"][is_used])
            logs[row, columns] = np.log(sizes[is_used])
            factors[row, columns] = newest[columns] = np.log(units / self.mpa_per_unit[columns])
        logs[np.abs(factors - newest) > 1e-6] = np.nan
        return logs, newest

    def _allow_for_new_factors(
        self, day: int, logs: Floats, factors: Floats
    ) -> Generator[None, None, Mask]:
        """Carry the reference over a re-zero's new stress factor. Return where that must wait.

        Behind it is either another sensor, which leaves the stress as it was, or the same sensor
        calibrated anew, which moves the stress by that factor. The day's ratio tells which.
        """
        steps = factors - self.dated_factors
        is_new = (np.abs(steps) > 1e-6) & ~np.isnan(logs).all(axis=0)
        self.lessons[:, is_new] = np.nan
        if (waits := is_new & self.reference.is_known).any():
            figures, _ = yield from fit_day(self.reference, logs)
            moved = figures - np.nan_to_num(self.ratios(day - 1)[0])
            self.reference.means += steps * (waits & (np.abs(moved - steps) < np.abs(steps) / 2))
            waits &= np.isnan(figures)
        self.dated_factors = np.where(is_new & ~waits, factors, self.dated_factors)
        return waits

    def _put_figures(self, day: int, figures: Floats) -> None:
        """Store a day's figures. Those against an earlier reference stay as they are."""
        at = int(self.days.searchsorted(day))
        if at == len(self.days) or self.days[at] != day:
            self.days = np.insert(self.days, at, day)
            self.figures = np.insert(self.figures, at, np.nan, axis=0)
        is_due = self.reference.is_known & (day > self.reference_days[1])
        self.figures[at, is_due] = figures[is_due]
        kept = self.days > self.days[-1] - DAYS_KEPT
        self.days, self.figures = self.days[kept], self.figures[kept]

    def _learn_from(self, day: int, logs: Floats) -> Steps:
        """Keep events for the gauges without a reference, and give one to those with enough."""
        is_learning = ~self.reference.is_known
        logs = logs[~np.isnan(logs[:, is_learning]).all(axis=1)]
        if not len(logs):
            return
        logs = logs[np.random.default_rng(day).permutation(len(logs))[:_LEARNED_A_DAY]]
        self.lessons = np.vstack([self.lessons, logs])[-_MOST_LEARNED:]
        self.lesson_days = np.append(self.lesson_days, [day] * len(logs))[-_MOST_LEARNED:]
        days, events = self.learned_so_far()
        is_ready = is_learning & (days >= LEARNING_DAYS) & (events >= LEARNING_EVENTS)
        if is_learning.all():
            logs = np.where(is_ready, self.lessons, np.nan)
            logs = logs[(~np.isnan(logs)).sum(axis=1) >= LEAST_GAUGES]
            if len(logs) >= LEARNING_EVENTS / 2:
                self.reference = yield from learn(logs)
        elif is_ready.any():
            yield from self.reference.add_gauges(self.lessons, is_ready)
        has, is_known = ~np.isnan(self.lessons), self.reference.is_known
        done = is_learning & is_known
        self.reference_days[0, done] = self.lesson_days[has[:, done].argmax(axis=0)]
        self.reference_days[1, done] = day
        self._keep_lessons(has[:, ~is_known].sum(axis=1) > 0)

    def _keep_lessons(self, kept: Mask) -> None:
        self.lesson_days, self.lessons = self.lesson_days[kept], self.lessons[kept]


def _stands_out(changes: Floats, limits: Floats) -> Mask:
    """Mark the changes that reach a limit, but for those that another gauge's loss accounts for.

    The load that a girder sheds moves its neighbours' ratios too. A gauge that has lost nearly all
    has most likely come off, and accounts for nothing.
    """
    loss = -changes[changes > -0.85].min(initial=0.0)
    is_own = (changes <= -0.6 * loss) | (changes > 1.5 * loss)
    stands_out: Mask = is_own & (np.abs(changes) >= limits)
    return stands_out
