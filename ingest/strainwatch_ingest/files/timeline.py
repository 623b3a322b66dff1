"""Give each row of a record a strictly increasing time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from strainwatch_ingest.files.dates import Integers
from strainwatch_ingest.files.rounded_times import EvenTimes
from strainwatch_ingest.files.rows import Rows, joined
from strainwatch_ingest.files.table import FileError
from strainwatch_ingest.samples import Samples

_LONGEST_RUN = 1_000_000
_FEWEST_TIMES = 100
"""A block needs so many different times to show whether they are rounded."""
_SAME_TIME = (
    "rows have the same time. If another column has their times, name it with --time-column. "
    "If they are one sensor's and evenly spaced, give --fs."
)


class Timeline:
    """Turns rows whose times never fall into samples with strictly increasing times.

    Rounded times of an even rate are made even again. Other rows that share a time are spread
    out. The latest rows are held back, so that no block is too short to judge.
    """

    def __init__(self, path: Path, stated_period_us: float | None, tally: Counter[str]) -> None:
        self._path, self._tally = path, tally
        self._even_times = EvenTimes(stated_period_us)
        self._tick_us = 0
        self._last_us: int | None = None

    def samples(self, blocks: Iterable[Rows]) -> Iterator[list[Samples]]:
        """Yield the samples of each gauge, block by block."""
        held: list[Rows] = []
        for block in blocks:
            rows = joined([*held, block])
            settled = self._settled(rows.times_us)
            held = [rows.take(np.arange(settled, len(rows)))]  # A copy, so that the block can go.
            if settled:
                yield self._samples(self._timed(rows.cut(0, settled), is_last=False))
        for rows in held:
            yield self._samples(self._timed(rows, is_last=True))

    def _settled(self, times: Integers) -> int:
        """Return how many rows to pass on now. Rows that share a time stay together."""
        changes = np.flatnonzero(times[1:] != times[:-1]) + 1
        if len(changes) >= 2 * _FEWEST_TIMES:
            return int(changes[-_FEWEST_TIMES])
        if len(times) <= _LONGEST_RUN:
            return 0
        if not len(changes):
            raise FileError(self._path, f"a million {_SAME_TIME}")
        self._learn_tick(np.diff(times))
        return int(changes[len(changes) // 2])

    def _learn_tick(self, steps: Integers) -> None:
        if steps.any():
            tick_us = int(steps.min()) or int(steps[steps > 0].min())
            self._tick_us = min(self._tick_us or tick_us, tick_us)

    def _timed(self, rows: Rows, *, is_last: bool) -> Rows:
        times, steps = rows.times_us, np.diff(rows.times_us)
        self._learn_tick(steps)
        shared = len(steps) - int(np.count_nonzero(steps))
        self._tally["shared times"] += shared
        is_uneven = len(steps) and steps.min() != steps.max()
        if is_uneven and (even := self._even_times.recovered(times, steps)) is not None:
            self._tally["rounded times"] += len(times)
            times = even
        elif shared:
            times = self._spread(times, is_last)
        if self._last_us is not None and times[0] <= self._last_us:
            # The block before was made even, and ran a little ahead of its timestamps.
            times = np.maximum(times, self._last_us + 1 + np.arange(len(times)))
        self._last_us = int(times[-1])
        return Rows(times, rows.values)

    def _spread(self, times: Integers, is_last: bool) -> Integers:
        """Spread rows that share a time evenly over the smallest time step seen."""
        _, firsts, runs = np.unique(times, return_index=True, return_counts=True)
        if runs.max() > max(self._tick_us, 1):
            raise FileError(self._path, f"{runs.max()} {_SAME_TIME}")
        place = np.arange(len(times)) - np.repeat(firsts, runs)
        parts = runs.copy()
        if is_last:
            # The record may stop part-way through its last tick.
            parts[-1] = runs[-2:].max()
        spread: Integers = times + place * self._tick_us // np.repeat(parts, runs)
        return spread

    def _samples(self, rows: Rows) -> list[Samples]:
        times = rows.times_us
        start, steps = int(times[0]), np.diff(times)
        period = (int(times[-1]) - start) / len(steps) if len(steps) else float(self._tick_us)
        unevenness = int(np.ptp(steps)) if len(steps) else 0
        # A period such as 1/3 s is no whole number of microseconds.
        regular = period > 0 and (
            unevenness == 0
            or (
                unevenness == 1 and np.abs(times - start - np.arange(len(times)) * period).max() < 1
            )
        )
        if not regular and len(steps):
            period = float(np.median(steps[:1000]))
        return [Samples(v, start, period, None if regular else times) for v in rows.values]
