"""Sums over a crane's lifts, aged or not, and its heaviest lifts.

Loads are relative: 1 is the rated capacity, at which the weighing gauges show `rated_mpa`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from sqlalchemy import Connection, Double, bindparam, case, cast, func, select

from strainwatch.events.daily_counts import DailyCounts
from strainwatch.store import event_days
from strainwatch.store.database import AnyRow
from strainwatch.store.schema import events
from strainwatch_core.internal import Floats

CLASS_WIDTH, LAST_CLASS = 0.1, 12
"""Class k is centred on k widths, so that lifts of the rated load share one. The last is open."""

_E = events.c
_IN_PERIOD = (
    _E.structure == bindparam("structure"),
    _E.start_us >= bindparam("from"),
    _E.start_us < bindparam("until"),
)
_LOAD = _E.weighed_mpa / cast(bindparam("rated_mpa"), Double)
_CLASS = case(
    (_LOAD > LAST_CLASS * CLASS_WIDTH, LAST_CLASS),
    (_LOAD > 0, func.round(_LOAD / CLASS_WIDTH)),
    (_LOAD <= 0, -1),
)
_SINGLE = (
    select(_CLASS.label("number"), _LOAD.label("load"), _E.dynamic_factor, _E.is_cut)
    .add_columns(_E.is_full_rate)
    .where(*_IN_PERIOD, ~_E.is_aged)
    .subquery()
).c
_BY_CLASS = select(
    _SINGLE.number,
    func.count(),
    func.sum(_SINGLE.load * _SINGLE.load * _SINGLE.load),
    func.count(case((_SINGLE.is_cut, 1))),
    func.count(case((~_SINGLE.is_full_rate, 1))),
    func.count(_SINGLE.dynamic_factor),
    func.coalesce(func.sum(_SINGLE.dynamic_factor), 0.0),
    func.coalesce(func.max(_SINGLE.dynamic_factor), 0.0),
).group_by(_SINGLE.number)
_HEAVIER = (
    select(*_E["id", "start_us", "end_us", "dynamic_factor", "is_ongoing"], _LOAD.label("load"))
    .where(*_IN_PERIOD, bindparam("limit") < _LOAD)
    .order_by(_LOAD.desc(), _E.start_us)
)
_UNWEIGHED = select(events).where(
    *_IN_PERIOD, _E.weighed_mpa.is_(None), _E.range_mpa > bindparam("least_mpa")
)


class Lift(NamedTuple):
    """One event, with its load."""

    id: int
    start_us: int
    end_us: int
    dynamic_factor: float | None
    is_ongoing: bool
    load: float
    has_gap: bool = False
    """A weighing gauge missed some of it, so the load is that of what was recorded."""


@dataclass(slots=True)
class LiftTotals:
    """Sums up the events of a period."""

    counts: Floats = field(default_factory=lambda: np.zeros(LAST_CLASS + 1))
    cubes: Floats = field(default_factory=lambda: np.zeros(LAST_CLASS + 1))
    """For each class: its weighed lifts, and the sum of their loads' cubes."""
    unweighed: int = 0
    opposite: int = 0
    """The events that moved the weighing gauges the other way, and so are no lifts."""
    cut: int = 0
    thinned: int = 0
    """The events that were found in the thinned record. Aged days do not say."""
    dynamic_factors: tuple[int, float, float] = (0, 0.0, 0.0)
    """How many lifts had one, their sum and the largest."""
    aged_over: dict[int, tuple[int, float]] = field(default_factory=dict)
    """For each aged day with merged loads above the limit: how many lifts those stand for, and
    the sum of what their cubes exceed the limit's by."""

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Add up the totals of some periods."""
        total = cls()
        for part in parts:
            total.counts += part.counts
            total.cubes += part.cubes
            total.unweighed += part.unweighed
            total.opposite += part.opposite
            total.cut += part.cut
            total.thinned += part.thinned
            total.add_dynamic_factors(*part.dynamic_factors)
            total.aged_over |= part.aged_over
        return total

    def add_dynamic_factors(self, count: int, total: float, largest: float) -> None:
        had = self.dynamic_factors
        self.dynamic_factors = had[0] + count, had[1] + total, max(had[2], largest)


def totals(
    connection: Connection,
    structure: str,
    period_us: tuple[int, int],
    rated_mpa: float | None,
    limit: float = np.inf,
) -> LiftTotals:
    """Sum up the events between two midnights. Without `rated_mpa`, none of them is weighed."""
    values = {"structure": structure, "from": period_us[0], "until": period_us[1]}
    found = LiftTotals()
    rows = connection.execute(_BY_CLASS, values | {"rated_mpa": rated_mpa})
    for number, count, cubes, cut, thinned, *dynamic_factors in rows:
        if number is None:
            found.unweighed += count
        elif number < 0:
            found.opposite += count
        else:
            found.counts[int(number)], found.cubes[int(number)] = count, cubes
        found.cut += cut
        found.thinned += thinned
        found.add_dynamic_factors(*dynamic_factors)
    _add_aged_days(
        found, event_days.aged_counts(connection, structure, *period_us), rated_mpa, limit
    )
    return found


def _add_aged_days(
    found: LiftTotals, aged: Iterable[DailyCounts], rated_mpa: float | None, limit: float
) -> None:
    days_us, tables = [], []
    for day in aged:
        found.unweighed += day.events
        found.cut += day.cut
        found.add_dynamic_factors(*day.dynamic_factors)
        days_us.append(day.day_us)
        tables.append(np.fromiter(chain.from_iterable(day.weighed), np.float64))
    if not tables or rated_mpa is None:
        return
    weighed_mpa, counts = np.concatenate(tables).reshape(-1, 2).T
    loads = weighed_mpa / rated_mpa
    found.unweighed -= int(counts.sum())
    found.opposite += int(counts[loads <= 0].sum())
    counts = np.where(loads > 0, counts, 0.0)
    cubes = counts * loads * loads * loads
    numbers = np.rint(loads / CLASS_WIDTH).clip(0, LAST_CLASS).astype(np.intp)
    found.counts += np.bincount(numbers, counts, LAST_CLASS + 1)
    found.cubes += np.bincount(numbers, cubes, LAST_CLASS + 1)
    is_over = loads > limit
    days = np.repeat(np.arange(len(tables)), [len(table) // 2 for table in tables])[is_over]
    over = np.bincount(days, counts[is_over])
    excess = np.bincount(days, cubes[is_over] - counts[is_over] * limit**3)
    found.aged_over = {days_us[k]: (int(over[k]), float(excess[k])) for k in np.flatnonzero(over)}


def heavier_than(
    connection: Connection,
    structure: str,
    period_us: tuple[int, int],
    rated_mpa: float,
    limit: float,
) -> list[Lift]:
    """Return the single events of a period whose `load` is above a limit, heaviest first."""
    values = {"structure": structure, "from": period_us[0], "until": period_us[1]}
    rows = connection.execute(_HEAVIER, values | {"rated_mpa": rated_mpa, "limit": limit})
    return [Lift(**row._mapping) for row in rows]


def unweighed(
    connection: Connection, structure: str, period_us: tuple[int, int], least_mpa: float
) -> Sequence[AnyRow]:
    """Return the single events of a period that have no load, and a range above some stress."""
    values = {"structure": structure, "from": period_us[0], "until": period_us[1]}
    return connection.execute(_UNWEIGHED, values | {"least_mpa": least_mpa}).all()
