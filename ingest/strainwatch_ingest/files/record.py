"""Read one or more files as one continuous record."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from strainwatch_ingest.files.channel_timing import gauge_rows
from strainwatch_ingest.files.column_roles import (
    find_column,
    time_columns,
    time_unit_us,
    why_not_a_gauge,
)
from strainwatch_ingest.files.formats import open_table
from strainwatch_ingest.files.table import Block, Column, FileError, ReadOptions, Table
from strainwatch_ingest.files.timeline import Rows, TimeColumn, Timeline
from strainwatch_ingest.files.units import unreadable_unit
from strainwatch_ingest.samples import Samples
from strainwatch_ingest.times import to_us


@dataclass(frozen=True, slots=True)
class Chunk:
    """Holds consecutive samples of a record, and how far the reading has come."""

    samples: Sequence[Samples]
    """The samples of each of the record's columns, all at the same times."""
    bytes_read: int
    """The bytes read since the start of the record, out of its `size_bytes`."""


@dataclass(frozen=True, slots=True)
class _RecordFile:
    """Holds one file of a record, with its gauge and time columns."""

    table: Table
    gauges: Sequence[Column]
    times: Sequence[Column]
    size_bytes: int


def open_record(paths: Sequence[Path], options: ReadOptions | None = None) -> "Record":
    """Open files that follow one another in time as one record.

    Both opening and reading raise `FileError` for a file that cannot be read.
    """
    options = options or ReadOptions()
    return Record([open_table(path, options) for path in paths], options)


class Record:
    """Reads the chosen columns of one or more files as timed samples."""

    columns: Sequence[Column]
    """The chosen columns, in the order asked for."""
    all_columns: Sequence[Column]
    """Every column of the first file."""
    formats: Sequence[str]
    size_bytes: int
    timed: bool
    """Whether the time between samples is known. If not, chunks have one sample a second."""
    dated: bool
    """Whether the chunks' times are real dates. If not, only their differences have meaning."""

    def __init__(self, tables: Sequence[Table], options: ReadOptions) -> None:
        self._options = options
        self._notes: list[str] = []
        first = tables[0]
        gauges = [find_column(first, wanted) for wanted in options.columns]
        times = time_columns(first, options.time_column, gauges)
        self.columns = gauges or self._likely_gauges(first, times)
        times = time_columns(first, options.time_column, self.columns)
        self.all_columns = first.columns
        self.formats = list(dict.fromkeys(table.format for table in tables))
        self._parts = [_RecordFile(first, self.columns, times, first.path.stat().st_size)]
        self._check_columns(first)
        self._parts += [self._next_file(table) for table in tables[1:]]
        self.size_bytes = sum(part.size_bytes for part in self._parts)
        self.timed = bool(times) or options.fs is not None
        self._start_us, self.dated = self._first_time()
        self._shift_us = 0
        if options.start is not None:
            if not self.timed:
                raise FileError(first.path, "has no time column, so --start needs --fs as well.")
            start = options.start.replace(tzinfo=options.start.tzinfo or options.timezone)
            self._shift_us, self.dated = to_us(start) - self._start_us, True

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out, for the user to see. It is complete once all is read."""
        notes = [note for part in self._parts for note in part.table.notes] + self._notes
        return list(dict.fromkeys(notes))

    def with_columns(self, columns: Sequence[str]) -> "Record":
        """Return the same files, read for other columns."""
        paths = [part.table.path for part in self._parts]
        return open_record(paths, replace(self._options, columns=columns))

    def chunks(self) -> Iterator[Chunk]:
        """Read the record from its start. Memory does not grow with its length."""
        by_row = self._options.fs is not None or not self.timed
        return self._evenly_spaced() if by_row else self._as_timed()

    def _evenly_spaced(self) -> Iterator[Chunk]:
        period_us = 1e6 / (self._options.fs or 1.0)
        rows = done = 0
        for part in self._parts:
            for block in gauge_rows(part.table, part.gauges):
                self._check_repeated_header(part, block)
                start = self._start_us + self._shift_us + round(rows * period_us)
                samples = [
                    Samples(block.numbers[c.position], start, period_us) for c in part.gauges
                ]
                yield Chunk(samples, done + block.bytes_read)
                rows += len(block.lines)
            done += part.size_bytes

    def _as_timed(self) -> Iterator[Chunk]:
        timeline = Timeline()
        done = 0
        for part in self._parts:
            path, positions = part.table.path, [column.position for column in part.gauges]
            time = TimeColumn(path, part.times, self._options, first=not done)
            for block in gauge_rows(part.table, part.gauges, time.numbers, time.texts):
                if time.period_us:
                    self._check_repeated_header(part, block)
                times_us = time.times_us(block) + self._shift_us
                rows = Rows(times_us, [block.numbers[position] for position in positions])
                for samples in timeline.add(rows, path, block.lines):
                    yield Chunk(samples, done + block.bytes_read)
            done += part.size_bytes
        for samples in timeline.finish(path):
            yield Chunk(samples, done)
        if timeline.repeated_rows:
            self._notes.append(
                f"{timeline.repeated_rows:,} rows repeat the time above them and were spread "
                "evenly up to the next time; give --fs if the rate is known."
            )

    def _check_repeated_header(self, part: _RecordFile, block: Block) -> None:
        if block.repeated_header_line and self._options.fs is None:
            raise FileError(
                part.table.path,
                "the header comes again, as if another record began. Split the file, or give "
                "--fs to count it as one record.",
                block.repeated_header_line,
            )

    def _first_time(self) -> tuple[int, bool]:
        """Return the time of the first row, and whether it is a real date."""
        part = self._parts[0]
        if not part.times:
            return 0, False
        time = TimeColumn(part.table.path, part.times, self._options, first=True)
        by_row = self._options.fs is not None
        if by_row and self._options.start is not None:
            return 0, True
        block = next(gauge_rows(part.table, part.gauges, time.numbers, time.texts), None)
        if block is None:
            raise FileError(part.table.path, "has no whole row of data.")
        if by_row and time.texts:
            # Later rows may settle the order of day and month, but need not be sound.
            with suppress(FileError):
                time.times_us(block)
        start_us = int(time.times_us(block, 1 if by_row else None)[0])
        column = part.times[0]
        if time.numbers and not (time.dated or by_row or time_unit_us(column)):
            self._notes.append(f"Column {column.label!r} is taken as time in seconds.")
        return start_us, time.dated

    def _likely_gauges(self, table: Table, times: Sequence[Column]) -> list[Column]:
        others = [column for column in table.columns if column not in times]
        alone = sum(column.kind == "number" for column in others) == 1
        by_reason: dict[str | None, list[Column]] = defaultdict(list)
        for column in others:
            by_reason[why_not_a_gauge(column, alone)].append(column)
        gauges = by_reason.pop(None, [])
        left_out = "; ".join(
            f"{', '.join(repr(column.label) for column in columns)} ({reason})"
            for reason, columns in by_reason.items()
        )
        if not gauges:
            raise FileError(
                table.path,
                f"has no column of strain or stress, only {left_out or 'a time'}. "
                "Choose one with --column.",
            )
        if left_out:
            self._notes.append(f"Left out: {left_out}. Choose columns with --column.")
        return gauges

    def _check_columns(self, table: Table) -> None:
        for column in self.columns:
            if column.kind in ("date", "clock") or column in self._parts[0].times:
                raise FileError(table.path, f"{column.label!r} holds times. Check --column.")
            if column.unit and not column.gauge_unit:
                raise FileError(table.path, unreadable_unit(column.label, column.unit))

    def _next_file(self, table: Table) -> _RecordFile:
        """Find the record's columns in a later file, and check that units and timing agree."""
        first = self._parts[0]
        wanted = self._options.columns or [column.label for column in self.columns]
        gauges = [find_column(table, name) for name in wanted]
        for here, there in zip(gauges, self.columns, strict=True):
            if (here.gauge_unit or here.unit) != (there.gauge_unit or there.unit):
                raise FileError(
                    table.path,
                    f"{here.label!r} is in {here.unit or 'no unit'}, but in "
                    f"{there.unit or 'no unit'} in {first.table.path}. Read the files one by one, "
                    "or give --ignore-units.",
                )
        times = time_columns(table, self._options.time_column, gauges)
        if [c.kind for c in times[:1]] != [c.kind for c in first.times[:1]]:
            raise FileError(
                table.path,
                f"gives time in another way than {first.table.path}. Read the files one by one, "
                "or give --time-column none.",
            )
        return _RecordFile(table, gauges, times, table.path.stat().st_size)
