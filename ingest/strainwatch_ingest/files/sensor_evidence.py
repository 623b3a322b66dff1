"""Judge whether splitting a table's rows by a column's labels would part several sensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from strainwatch_ingest.files import column_names as names
from strainwatch_ingest.files.dates import Integers
from strainwatch_ingest.files.label_survey import Survey
from strainwatch_ingest.files.reading_labels import is_unit_column
from strainwatch_ingest.files.table import Column
from strainwatch_ingest.files.units import is_load_unit, stated_unit

Verdict = Literal["evident", "doubtful", "no"]


@dataclass(frozen=True, slots=True)
class _Series:
    """Describes the series that result from splitting the surveyed rows in one way."""

    groups: Integers
    """Each row's series."""
    pairs: tuple[Integers, Integers]
    """The rows that follow one another in a series and a file: the earlier, and the later."""
    ties: int
    """The steps in which time stands still."""
    reversals: int
    """The steps in which time runs against its series' usual direction."""
    longest_reversal_us: int
    roughness: float
    """The mean change from one reading to the next."""
    largest_change: float

    @property
    def count(self) -> int:
        return int(self.groups.max()) + 1


def _series(rows: Survey, key: Sequence[Column]) -> _Series:
    groups = np.zeros(len(rows.files), dtype=np.int64)
    for column in key:
        combined = groups * len(rows.labels[column]) + rows.codes[column]
        groups = np.unique(combined, return_inverse=True)[1]
    order = np.argsort(groups, kind="stable")
    follows = (np.diff(groups[order]) == 0) & (np.diff(rows.files[order]) == 0)
    earlier, later = order[:-1][follows], order[1:][follows]
    steps = rows.times_us[later] - rows.times_us[earlier]
    is_falling = np.bincount(groups[later], np.sign(steps))[groups[later]] < 0
    against = np.where(is_falling, steps, -steps)
    readings = np.where(np.abs(rows.readings) < 1e30, rows.readings, np.nan)
    changes = np.abs(readings[later] - readings[earlier])
    changes = changes[~np.isnan(changes)]
    return _Series(
        groups,
        (earlier, later),
        int(np.sum(steps == 0)),
        int(np.sum(against > 0)),
        int(against.max(initial=0)),
        float(changes.mean()) if len(changes) else 0.0,
        float(changes.max(initial=0)),
    )


class Evidence:
    """Compares the rows split by `key` with the same rows split by `columns` as well."""

    def __init__(
        self, rows: Survey, key: Sequence[Column], columns: Sequence[Column], *, dated: bool
    ) -> None:
        before, after = _series(rows, key), _series(rows, [*key, *columns])
        earlier, later = before.pairs
        switches = after.groups[earlier] != after.groups[later]
        self._rows, self._column, self._dated = rows, columns[0], dated
        self._switches = int(switches.sum())
        self._share = self._switches / max(len(switches), 1)
        self.splits = after.count > before.count
        self._recurs = 2 * after.count <= len(after.groups)
        self._has_blanks = any("" in rows.labels[column] for column in columns)
        self._in_stretches = self._switches < 2 * after.count * (rows.files[-1] + 1)
        self._is_smoother = self._switches >= 4 and after.roughness < before.roughness / 2
        still = rows.times_us[earlier][switches] == rows.times_us[later][switches]
        self._switches_within_a_time = 4 * int(still.sum()) >= self._switches
        self._is_stacked = (
            after.longest_reversal_us * 2 < before.longest_reversal_us
            and 2 * before.longest_reversal_us >= np.ptp(rows.times_us)
        )
        self._switched = earlier[switches], later[switches]
        self._is_untimed_stack = self._in_stretches and not rows.times_us.any()
        self._jumps = before.largest_change > 2 * after.largest_change
        self._fills_times = before.ties >= 0.9 * (1 - before.count / after.count) * len(earlier)
        faults = before.ties + before.reversals
        self._is_interleaved = (
            faults >= max(self._switches / 4, 3) and after.ties + after.reversals <= faults / 50
        )

    def verdict(self, *, is_tag: bool) -> Verdict:
        """Say whether the columns name sensors. `is_tag` says that the file's format implies it."""
        if not self.splits:
            return "no"
        terms = names.terms(self._column.name)
        if self._column.kind == "number":
            return self._of_numbers(terms) if self._recurs else "no"
        codes, labels = self._rows.codes[self._column], self._rows.labels[self._column]
        is_sparse = self._has_blanks and "" in labels and np.mean(codes == labels.index("")) > 0.5
        if is_unit_column(self._column, labels):
            return self._of_units()
        if is_tag or names.SENSOR.fullmatch(terms):
            return "evident"
        if not self._recurs or (is_sparse and not self._is_stacked):
            return "no"
        untangles = self._is_stacked or self._is_interleaved
        # Times that start again from zero may as well be runs of one gauge.
        is_certain = self._is_interleaved or (self._is_stacked and self._dated)
        if names.PLACE.fullmatch(terms):
            return "evident" if is_certain or self._share >= 0.3 else "doubtful"
        if untangles:
            return "evident" if is_certain and not self._has_blanks else "doubtful"
        if self._is_untimed_stack and (self._jumps or names.POSITION.fullmatch(terms)):
            return "doubtful"
        alternates = self._is_smoother and (self._share >= 0.3 or self._switches_within_a_time)
        return "doubtful" if alternates or self._share >= 0.9 else "no"

    def _of_units(self) -> Verdict:
        """Judge units, which part quantities but may also change within one sensor's rows."""
        codes, labels = self._rows.codes[self._column], self._rows.labels[self._column]
        if self._is_interleaved or (self._is_stacked and self._dated):
            return "evident"
        may_be_a_gauges = np.array([is_load_unit(u) or not stated_unit(u) for u in labels])
        earlier, later = (may_be_a_gauges[codes[side]] for side in self._switched)
        return "no" if (earlier & later).any() else "evident"

    def _of_decimals(self, terms: str, *, rotates: bool) -> Verdict:
        """Judge numbers such as 1.2, which are readings unless the times or the name say not."""
        is_stacked = self._is_stacked and self._in_stretches
        is_sensor = names.SENSOR.fullmatch(terms) and " " not in terms
        untangles = is_stacked or (self._is_interleaved and (self._fills_times or is_sensor))
        if not (is_sensor or names.PLACE.fullmatch(terms) or names.POSITION.fullmatch(terms)):
            return "doubtful" if untangles else "no"
        if untangles:
            return "evident" if self._dated or is_sensor or not is_stacked else "doubtful"
        takes_turns = rotates and self._is_smoother and len(self._rows.labels[self._column]) <= 12
        is_odd = is_sensor and (rotates or self._is_smoother or self._in_stretches)
        return "doubtful" if is_odd or takes_turns or self._is_untimed_stack else "no"

    def _of_numbers(self, terms: str) -> Verdict:
        """Judge numbers, which may as well be coarse readings."""
        codes, labels = self._rows.codes[self._column], self._rows.labels[self._column]
        rotates = np.mean(codes[len(labels) :] == codes[: -len(labels)]) >= 0.9 <= self._share
        is_stacked = self._is_stacked and self._in_stretches
        untangles = is_stacked or (self._is_interleaved and (rotates or self._is_smoother))
        numbers = [int(label) for label in labels if label.isdecimal()]
        is_numbering = len(numbers) == len(labels) == max(numbers or [0]) - min(numbers or [0]) + 1
        if names.SENSOR_NUMBER.fullmatch(terms):
            return "evident"
        if any(label and not label.isdecimal() for label in labels):
            return self._of_decimals(terms, rotates=bool(rotates))
        if names.POSITION.fullmatch(terms):
            if (verdict := self._of_decimals(terms, rotates=bool(rotates))) != "no":
                return verdict
        elif names.SENSOR.fullmatch(terms) or names.PLACE.fullmatch(terms):
            is_certain = is_stacked and (self._dated or names.SENSOR.fullmatch(terms))
            if is_certain or self._is_interleaved or (rotates and is_numbering):
                return "evident"
            is_odd = rotates or self._is_smoother or self._in_stretches
            is_odd = is_odd or (is_numbering and min(numbers) <= 1)
            return "doubtful" if is_odd else "no"
        takes_turns = is_numbering and self._is_smoother and self._share >= 0.3
        return "doubtful" if untangles or takes_turns else "no"
