"""Give each row of a record a strictly increasing time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from strainwatch_ingest.files.column_roles import time_unit_us
from strainwatch_ingest.files.dates import DateParser, Integers
from strainwatch_ingest.files.table import Block, Column, FileError, ReadOptions
from strainwatch_ingest.samples import Samples
from strainwatch_ingest.times import to_us

_EPOCH_TIMES_US = (9e14, 4.1e15)
"""The Unix times of 1998 to 2099. No test runs that long, so a number in this span is one."""
_EXCEL_DAYS = (32_874, 73_051)
"""Excel's day numbers for 1990 to 2099."""
_LONGEST_RUN = 1_000_000
_BY_ROW = "Give --fs to take the rows in file order, evenly spaced."


class TimeColumn:
    """Reads the times of one file's rows, from its time columns or its stated rate."""

    def __init__(
        self, path: Path, columns: Sequence[Column], options: ReadOptions, *, first: bool
    ) -> None:
        self._path = path
        self._columns = columns
        self._dates = DateParser(path, options)
        self._unit_us: float | None = None
        self._may_be_days = first and options.fs is None
        self._rows = 0
        clock = columns[0].clock
        self._origin_us = to_us(clock.origin) if clock and clock.origin else None
        self.period_us = clock.period_us if clock and clock.position is None else None
        """The sample period, if the file states a rate in place of times."""
        self.numbers = [c.position for c in columns if c.kind == "number" and not self.period_us]
        self.texts = [column.position for column in columns if column.kind != "number"]
        self.dated = columns[0].kind == "date" or self._origin_us is not None
        """Whether the times are real dates. For numbers, it is known once the first is read."""

    def times_us(self, block: Block, rows: int | None = None) -> Integers:
        """Return the times of a block's rows, or of only the first `rows`."""
        if self.period_us:
            first, self._rows = self._rows, self._rows + len(block.lines)
            offsets: Integers = np.rint(np.arange(first, self._rows) * self.period_us).astype("i8")
            return offsets[:rows] + (self._origin_us or 0)
        if self.numbers:
            values = block.numbers[self.numbers[0]][:rows]
            return self._from_numbers(values, block.lines) + (self._origin_us or 0)
        texts, *clock = (block.texts[position][:rows] for position in self.texts)
        if not self.dated:
            return self._dates.clocks_us(texts, block.lines)
        if clock and ":" not in (texts[0].as_py() or ""):
            texts = pc.binary_join_element_wise(texts, pc.utf8_trim_whitespace(clock[0]), " ")
        return self._dates.dates_us(texts, block.lines)

    def _from_numbers(self, values: NDArray[np.float64], lines: Sequence[int]) -> Integers:
        if self._unit_us is None:
            stated = time_unit_us(self._columns[0])
            low, high = _EPOCH_TIMES_US
            units = [stated] if stated else [1e6, 1e3, 1.0, 1e-3]
            unix = [unit for unit in units if low < values[0] * unit < high]
            self._unit_us, self.dated = (unix or units)[0], bool(unix) or self.dated
            if self._may_be_days and not stated and _EXCEL_DAYS[0] <= values[0] < _EXCEL_DAYS[1]:
                raise FileError(
                    self._path,
                    f"{values[0]} in {self._columns[0].label!r} could be seconds or Excel's number "
                    "for a day. Save the column as dates, or head it 'Time (s)' or 'Time (d)'. "
                    f"Or: {_BY_ROW}",
                    lines[0],
                )
        times = np.rint(values * self._unit_us)
        if not (usable := np.abs(times) < 1e17).all():
            label = self._columns[0].label
            raise FileError(
                self._path,
                f"{label!r} holds no usable time. Mend or remove the line. Or: {_BY_ROW}",
                lines[int(usable.argmin())],
            )
        return times.astype(np.int64)


@dataclass(frozen=True, slots=True)
class Rows:
    """Holds the times of consecutive rows, and each gauge's values in them."""

    times_us: Integers
    values: Sequence[NDArray[np.float64]]

    def cut(self, first: int, stop: int | None) -> "Rows":
        return Rows(self.times_us[first:stop], [column[first:stop] for column in self.values])


class Timeline:
    """Turns timed rows into samples with strictly increasing times.

    It rejects time that runs backwards, and spreads out rows that share a coarsely rounded time.

    The rows of the latest time are held back until the next time shows how many share it.
    """

    def __init__(self) -> None:
        self.repeated_rows = 0
        self._held: Rows | None = None
        self._tick_us = 0
        self._last_run = 1

    def add(self, rows: Rows, path: Path, lines: Sequence[int]) -> Iterator[list[Samples]]:
        """Add rows, and yield the samples of each gauge whose times are now final."""
        held = 0
        if self._held is not None:
            held = len(self._held.times_us)
            pairs = zip(self._held.values, rows.values, strict=True)
            times = np.concatenate((self._held.times_us, rows.times_us))
            rows = Rows(times, [np.concatenate(pair) for pair in pairs])
        times = rows.times_us
        steps = np.diff(times)
        least = int(steps.min()) if len(steps) else 0
        if least < 0:
            row = int((steps < 0).argmax())
            raise FileError(
                path,
                f"time runs backwards by {-steps[row] / 1e6:g} s. Sort the rows or files by time, "
                f"split stacked records, or give --timezone if summer time ended. Or: {_BY_ROW}",
                lines[row + 1 - held],
            )
        settled = int(np.searchsorted(times, times[-1]))
        self._held = rows.cut(settled, None)
        if len(times) - settled > _LONGEST_RUN:
            raise FileError(path, f"a million rows have the same time. {_BY_ROW}", lines[-1])
        if not settled:
            return
        tick = least or int(steps[steps > 0].min())
        self._tick_us = min(self._tick_us or tick, tick)
        rows = rows.cut(0, settled)
        if least:
            self._last_run = 1
            yield self._samples(rows)
        else:
            yield self._samples(self._spread(rows, path, shortest_run=1))

    def finish(self, path: Path) -> Iterator[list[Samples]]:
        """Yield the rows still held back at the end of the record."""
        if self._held is not None:
            # The record may stop part-way through its last tick.
            yield self._samples(self._spread(self._held, path, shortest_run=self._last_run))

    def _spread(self, rows: Rows, path: Path, shortest_run: int) -> Rows:
        """Spread rows that share a time evenly over the smallest time step seen."""
        _, firsts, runs = np.unique(rows.times_us, return_index=True, return_counts=True)
        if runs.max() > max(self._tick_us, 1):
            raise FileError(path, f"{runs.max()} rows have the same time. {_BY_ROW}")
        self.repeated_rows += len(rows.times_us) - len(runs)
        self._last_run = int(runs[-1])
        place = np.arange(len(rows.times_us)) - np.repeat(firsts, runs)
        offsets = place * self._tick_us // np.repeat(np.maximum(runs, shortest_run), runs)
        return Rows(rows.times_us + offsets, rows.values)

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
