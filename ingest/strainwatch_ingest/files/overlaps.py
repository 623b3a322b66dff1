"""Join the rows of several files in time order, and count once the rows that they share."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from strainwatch_ingest.files.rows import Rows, Run, joined
from strainwatch_ingest.files.table import FileError

_NEVER_US = 1 << 62
_SHORTEST_MATCH = 3


@dataclass(slots=True)
class _OpenRun:
    """Holds the rows of a run that have been read, but not yet passed on."""

    run: Run
    blocks: Iterator[Rows]
    rows: Rows
    ended: bool = False

    @property
    def complete_before_us(self) -> int:
        """The time before which no further row can come."""
        return _NEVER_US if self.ended else int(self.rows.times_us[-1])

    def read_on(self) -> None:
        if (more := next(self.blocks, None)) is None:
            self.ended = True
        else:
            self.rows = joined([self.rows, more])

    def take_before(self, time_us: int) -> Rows:
        stop = int(self.rows.times_us.searchsorted(time_us))
        taken, self.rows = self.rows.cut(0, stop), self.rows.cut(stop, None)
        return taken


def merged(runs: Sequence[Run], remedy: str, tally: Counter[str]) -> Iterator[Rows]:
    """Yield the rows of all runs in time order. Only runs that overlap are open together.

    Raises `FileError`, with the `remedy`, where two runs have other readings for the same period.
    """
    waiting = deque(sorted(runs, key=lambda run: run.first_us))
    reading: list[_OpenRun] = []
    while waiting or reading:
        next_us = waiting[0].first_us if waiting else _NEVER_US
        until_us = min([next_us, *(each.complete_before_us for each in reading)])
        parts = [(each, rows) for each in reading if len(rows := each.take_before(until_us))]
        if parts:
            earlier, rows = parts[0]
            for later, more in parts[1:]:
                count = len(rows) + len(more)
                touches = earlier.ended and not len(earlier.rows)
                touches &= rows.times_us[-1] == later.run.first_us > earlier.run.first_us
                if (union := _end_to_end(rows, more) if touches else _union(rows, more)) is None:
                    cause = f"has other readings than {earlier.run.path} for the same period."
                    raise FileError(later.run.path, f"{cause} {remedy}")
                tally["repeats"] += count - len(union)
                earlier, rows = later if more.times_us[-1] > rows.times_us[-1] else earlier, union
            yield rows
        for each in reading:
            if not each.ended and each.complete_before_us == until_us:
                each.read_on()
        reading = [each for each in reading if len(each.rows)]
        if waiting and next_us == until_us:
            blocks = (run := waiting.popleft()).read()
            if (first := next(blocks, None)) is not None:
                reading.append(_OpenRun(run, blocks, first))


def _end_to_end(early: Rows, late: Rows) -> Rows:
    """Join files that share only one time. If it is rounded, each may have other rows of it."""
    ours = len(early) - int(early.times_us.searchsorted(late.times_us[0]))
    theirs = int(late.times_us.searchsorted(late.times_us[0], "right"))
    is_rounded = ours > 1 or not np.diff(late.times_us).all()
    for size in range(min(ours, theirs), _SHORTEST_MATCH - 1 if is_rounded else 0, -1):
        if early.cut(-size, None).agree_with(late.cut(0, size)).all():
            return joined([early, late.cut(size, None)])
    return joined([early, late])


def _union(one: Rows, other: Rows) -> Rows | None:
    """Return the rows of both, each once, or None if they are not from the same record."""
    counts = [np.unique(rows.times_us, return_counts=True) for rows in (one, other)]
    shared, here, there = np.intersect1d(counts[0][0], counts[1][0], True, return_indices=True)
    ours, theirs = counts[0][1][here], counts[1][1][there]
    alike = shared[ours == theirs]
    first, second = (rows.take(np.isin(rows.times_us, alike)) for rows in (one, other))
    if not first.agree_with(second).all():
        return None
    pairs = zip(first.values, second.values, strict=True)
    parts = [Rows(first.times_us, [np.where(np.isnan(a), b, a) for a, b in pairs])]
    # A file may start or end among the rows that share a rounded time.
    for time_us in shared[ours != theirs]:
        few, many = sorted((rows.take(rows.times_us == time_us) for rows in (one, other)), key=len)
        ends = (many.cut(0, len(few)), many.cut(-len(few), None))
        if not any(few.agree_with(end).all() for end in ends):
            return None
        parts.append(many)
    own = [rows.take(~np.isin(rows.times_us, shared)) for rows in (one, other)]
    parts += own
    union = joined(parts)
    order = np.argsort(union.times_us, kind="stable")
    # One file may fill a gap in the other. Rows that take turns are from two clocks.
    source = np.repeat([0, 1, -1], [len(union) - sum(map(len, own)), *map(len, own)])[order]
    turns = np.count_nonzero(source[1:] * source[:-1] < 0)
    return None if turns > max(len(shared), 2) else union.take(order)
