"""Read the times of a file's rows, as microseconds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from strainwatch_ingest.files.dates import DateParser, Integers
from strainwatch_ingest.files.table import Block, Column, FileError, ReadOptions
from strainwatch_ingest.files.time_units import is_count, time_unit_us, unknown_time_unit
from strainwatch_ingest.times import to_us

_EPOCH_TIMES_US = (9e14, 4.1e15)
"""The Unix times of 1998 to 2099. No test runs that long, so a number in this span is one."""
_EXCEL_DAYS = (32_874, 73_051)
"""Excel's day numbers for 1990 to 2099."""


class TimeColumn:
    """Reads the times of one file's rows, from its time columns or its stated rate."""

    def __init__(self, path: Path, columns: Sequence[Column], options: ReadOptions) -> None:
        self._path = path
        self._columns = columns
        self._dates = DateParser(path, options)
        self._has_rate = options.fs is not None
        self._unit_us: float | None = None
        self.may_be_days: FileError | None = None
        """The error to raise if the record starts with this file, whose unit of time is unclear."""
        self._rows = 0
        clock = columns[0].clock
        self._origin_us = to_us(clock.origin) if clock and clock.origin else None
        self.period_us = clock.period_us if clock and clock.position is None else None
        """The sample period, if the file states a rate in place of times."""
        self.numbers = [c.position for c in columns if c.kind == "number" and not self.period_us]
        self.texts = [column.position for column in columns if column.kind != "number"]
        self.dated = columns[0].kind == "date" or self._origin_us is not None
        """Whether the times are real dates. For numbers, it is known once the first is read."""

    @property
    def lacks_hours(self) -> bool:
        """Whether the times are minutes and seconds, which come again every hour."""
        return self._dates.lacks_hours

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
            if unknown := unknown_time_unit(self._columns[0]):
                # An unknown word over Unix times is a remark, but ticks may be as large by chance.
                if not self._has_rate and (not unix or is_count(unknown)):
                    raise FileError(
                        self._path,
                        f"{self._columns[0].label!r} gives time in {unknown!r}, which is not "
                        "understood. If the rows are evenly spaced, give their rate with --fs. "
                        "Otherwise head the column with its unit: ns, us, ms, s, min, h or d.",
                    )
                # The times only order the rows, so any unit will do in which they fit.
                units = [unit for unit in units if abs(values[0]) * unit < 1e16] or units
            self._unit_us, self.dated = (unix or units)[0], bool(unix) or self.dated
            if not stated and _EXCEL_DAYS[0] <= values[0] < _EXCEL_DAYS[1]:
                self.may_be_days = FileError(
                    self._path,
                    f"{values[0]} in {self._columns[0].label!r} could be seconds or Excel's number "
                    "for a day. Save the column as dates, or head it 'Time (s)' or 'Time (d)'. "
                    "If the rows are evenly spaced, --fs can give their rate instead.",
                    lines[0],
                )
        times = np.rint(values * self._unit_us)
        if not (usable := np.abs(times) < 1e17).all():
            label = self._columns[0].label
            raise FileError(
                self._path,
                f"{label!r} holds no usable time. Mend or remove the line.",
                lines[int(usable.argmin())],
            )
        return times.astype(np.int64)
