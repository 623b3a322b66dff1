"""Check that time runs forwards in a file, and drop rows that the file repeats."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from strainwatch_ingest.files.rows import Rows, joined
from strainwatch_ingest.files.table import FileError

_RECENT_ROWS = 20_000


class RowOrder:
    """Passes on one sensor's rows from one file, with times that never fall.

    Time may step back to repeat recent rows, as where two downloads were joined. With `by_row`,
    times do not place the samples, so a clock that slips is let pass. A record that starts again
    is still refused.
    """

    def __init__(self, path: Path, remedy: str, tally: Counter[str], *, by_row: bool) -> None:
        self._path, self._remedy, self._tally, self._by_row = path, remedy, tally, by_row
        self._recent: deque[Rows] = deque()
        self._recent_rows = 0
        self._first_us = self._last_us = self._before_last_us = self._latest_us = 0
        self._return_us = 0
        self._to_repeat: Rows | None = None
        self._unexplained: FileError | None = None
        """The error to raise unless further rows explain the latest step back."""

    def checked(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        for rows in blocks:
            times = rows.times_us
            if not self._recent:
                self._first_us = self._last_us = self._latest_us = int(times[0])
            backwards = (np.flatnonzero(times[1:] < times[:-1]) + 1).tolist()
            parts = [
                self._new_rows(rows.cut(first, stop), int(rows.lines[first]))
                for first, stop in pairwise([0, *backwards, len(rows)])
            ]
            if len(new := joined(parts)):
                yield self._never_falling(new) if self._by_row else new
        if self._unexplained and not self._by_row:
            raise self._unexplained
        if self._unexplained and self._to_repeat is not None:
            # A last row that matches an earlier one all alone is a slip, and no repeat.
            self._tally.update(repeats=-1, slips=1)
            yield self._never_falling(rows.cut(-1, None))

    def _new_rows(self, rows: Rows, line: int) -> Rows:
        """Take rows whose times do not fall, and return those that are no repeats."""
        start_us = int(rows.times_us[0])
        if start_us < self._last_us:
            self._step_back(rows, line)
        elif self._unexplained and self._to_repeat is None:
            self._expect_return(start_us)
        if self._unexplained and self._to_repeat is None and len(rows) > 1:
            self._expect_return(int(rows.times_us[1]))
        self._before_last_us = int(rows.times_us[-2]) if len(rows) > 1 else self._last_us
        self._last_us = int(rows.times_us[-1])
        if self._to_repeat is not None:
            rows = self._without_repeats(rows, self._to_repeat, line)
        if len(rows):
            self._recent.append(rows)
            self._recent_rows += len(rows)
            while self._recent_rows - len(self._recent[0]) - len(rows) >= _RECENT_ROWS:
                self._recent_rows -= len(self._recent.popleft())
        return rows

    def _step_back(self, rows: Rows, line: int) -> None:
        start_us = int(rows.times_us[0])
        back_us = self._last_us - start_us
        cause = f"time runs backwards by {back_us / 1e6:g} s. {self._remedy}"
        error = FileError(self._path, cause, line)
        self._to_repeat = self._repeated_from(rows)
        if self._to_repeat is not None:
            self._unexplained = error
            return
        if not self._by_row:
            raise error
        self._tally["slips"] += 1
        is_recent = start_us >= self._recent[0].times_us[0]
        is_short = is_recent and 2 * back_us <= self._last_us - self._first_us
        if not (is_short or start_us > self._before_last_us):
            self._unexplained, self._return_us = error, self._last_us

    def _expect_return(self, time_us: int) -> None:
        """Accept a long step back as one wrong timestamp, if the next row's time is right again."""
        if self._unexplained and time_us < self._return_us:
            raise self._unexplained
        self._unexplained = None

    def _repeated_from(self, rows: Rows) -> Rows | None:
        """Return the recent rows from the one at which `rows` begin to repeat them, if they do."""
        start_us, parts = rows.times_us[0], []
        for part in reversed(self._recent):
            if part.times_us[-1] < start_us:
                break
            parts.append(part.cut(int(part.times_us.searchsorted(start_us)), None))
        if not parts:
            return None
        recent = joined(parts[::-1])
        for first in np.flatnonzero(recent.times_us == start_us).tolist():
            size = min(len(rows), len(recent) - first, 100)
            if recent.cut(first, first + size).agree_with(rows.cut(0, size)).all():
                return recent.cut(first, None)
        return None

    def _without_repeats(self, rows: Rows, expected: Rows, line: int) -> Rows:
        size = min(len(rows), len(expected))
        if not expected.cut(0, size).agree_with(rows.cut(0, size)).all():
            cause = f"earlier times come again, with other readings. {self._remedy}"
            raise self._unexplained or FileError(self._path, cause, line)
        self._tally["repeats"] += size
        self._to_repeat = expected.cut(size, None) if size < len(expected) else None
        if size > 1 or self._to_repeat is None:
            self._unexplained = None
        return rows.cut(size, None)

    def _never_falling(self, rows: Rows) -> Rows:
        times = np.maximum.accumulate(np.maximum(rows.times_us, self._latest_us))
        self._latest_us = int(times[-1])
        return Rows(times, rows.values)
