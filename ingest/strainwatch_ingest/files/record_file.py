"""Read the timed rows of one file of a record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from strainwatch_ingest.files.channel_timing import gauge_rows
from strainwatch_ingest.files.column_roles import same_column, time_columns
from strainwatch_ingest.files.dates import Integers
from strainwatch_ingest.files.rows import Rows, Run
from strainwatch_ingest.files.spool import Spool, SpooledRows
from strainwatch_ingest.files.table import Block, Column, FileError, ReadOptions, Table
from strainwatch_ingest.files.time_column import TimeColumn

_ROWS_FOR_DIRECTION = 50


@dataclass(slots=True)
class RecordFile:
    """Holds one file of a record, with its gauge and time columns."""

    table: Table
    gauges: Sequence[Column]
    times: Sequence[Column]
    options: ReadOptions
    time: TimeColumn | None = field(default=None, init=False)
    """What the latest reading has found out about the times."""
    has_bad_times: bool = field(default=False, init=False)
    """Whether `--fs` has stood in for times that cannot be read."""

    @property
    def size_bytes(self) -> int:
        return self.table.path.stat().st_size

    def followed_by(self, table: Table, wanted: Sequence[str] = ()) -> "RecordFile":
        """Find the same columns in another file, and check that units and timing agree."""
        names = wanted or [column.label for column in self.gauges]
        gauges = [same_column(table, *pair) for pair in zip(self.gauges, names, strict=True)]
        for here, there in zip(gauges, self.gauges, strict=True):
            if (here.gauge_unit or here.unit) != (there.gauge_unit or there.unit):
                raise FileError(
                    table.path,
                    f"{here.label!r} is in {here.unit or 'no unit'}, but in "
                    f"{there.unit or 'no unit'} in {self.table.path}. Read the files one by one, "
                    "or give --ignore-units if the header is wrong.",
                )
        times = time_columns(table, self.options.time_column, gauges)
        if [c.kind for c in times[:1]] != [c.kind for c in self.times[:1]]:
            raise FileError(
                table.path,
                f"gives time in another way than {self.table.path}. Read the files one by one, "
                "or name them oldest first and give --time-column none.",
            )
        return RecordFile(table, gauges, times, self.options)

    def timed_blocks(self, labels: Sequence[int] = ()) -> Iterator[tuple[Block, Integers]]:
        """Yield blocks of the gauges and of the text columns `labels`, with their rows' times.

        Where the file has no times, they are all 0.
        """
        if not self.times:
            for block in gauge_rows(self.table, self.gauges, (), labels):
                yield block, np.zeros(len(block.lines), dtype=np.int64)
            return
        time = self.time = TimeColumn(self.table.path, self.times, self.options)
        last_us = None
        for block in gauge_rows(self.table, self.gauges, time.numbers, [*time.texts, *labels]):
            try:
                times = time.times_us(block)
            except FileError:
                if self.options.fs is None:
                    raise
                if last_us is None:
                    last_us = 0 if self.options.start else int(time.times_us(block, 1)[0])
                times = np.full(len(block.lines), last_us)
                self.has_bad_times = True
            last_us = int(times[-1])
            yield block, times

    def run(self, spool: Spool) -> Run:
        """Return all rows as one sensor's. Rows that come newest first go through the spool."""
        path = self.table.path
        if not self.times:
            return Run(path, 0, self._rows)
        head = np.empty(0, dtype=np.int64)
        for _, times in self.timed_blocks():
            head = np.concatenate((head, times))
            if np.count_nonzero(np.diff(head)) >= _ROWS_FOR_DIRECTION or len(head) > 1_000_000:
                break
        if not len(head):
            raise FileError(path, "has no whole row of data.")
        if np.sign(np.diff(head)).sum() >= 0:
            return Run(path, int(head[0]), self._rows)
        spooled = SpooledRows(spool, path, len(self.gauges))
        for rows in self._rows():
            spooled.add(rows)
        self.table.notes.append(f"{path}: its rows are newest first, and were read from the end.")
        return spooled.run(self.size_bytes)

    def _rows(self) -> Iterator[Rows]:
        done = 0
        for block, times in self.timed_blocks():
            self._check_repeated_header(block)
            values = [block.numbers[column.position] for column in self.gauges]
            yield Rows(times, values, block.lines, block.bytes_read - done)
            done = block.bytes_read

    def _check_repeated_header(self, block: Block) -> None:
        has_row_times = self.time is not None and not self.time.period_us
        if block.repeated_header_line and not has_row_times and self.options.fs is None:
            raise FileError(
                self.table.path,
                "the header comes again, as if another record began. Split the file. Only if the "
                "same gauges carry on below it, give --fs to count it as one record.",
                block.repeated_header_line,
            )
