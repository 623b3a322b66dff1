"""Read one or more files as one continuous record."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

from strainwatch_ingest.files.column_roles import find_column, time_columns
from strainwatch_ingest.files.folders import RecordPaths
from strainwatch_ingest.files.formats import open_table
from strainwatch_ingest.files.gauge_columns import columns_besides
from strainwatch_ingest.files.long_table import LongTable
from strainwatch_ingest.files.overlaps import merged
from strainwatch_ingest.files.record_file import RecordFile
from strainwatch_ingest.files.row_order import RowOrder
from strainwatch_ingest.files.rows import Rows, Run, in_blocks_of
from strainwatch_ingest.files.sensor_columns import find_sensor_columns
from strainwatch_ingest.files.spool import PIECE_ROWS, Spool
from strainwatch_ingest.files.table import Column, FileError, ReadOptions, Table
from strainwatch_ingest.files.time_units import time_unit_us
from strainwatch_ingest.files.timeline import Timeline
from strainwatch_ingest.files.units import unreadable_unit
from strainwatch_ingest.samples import Samples
from strainwatch_ingest.times import to_us

_HALF_A_DAY_US = 43_200_000_000
_TALLY_NOTES = {
    "repeats": "{:,} rows come twice, with the same times and readings, and were counted once.",
    "slips": "Time steps back in {:,} places, where the rows were taken in file order.",
    "rounded times": "The times of {:,} rows look rounded, and were spaced evenly.",
    "shared times": "{:,} rows repeat the time above them, and were spread out as one sensor's.",
}


@dataclass(frozen=True, slots=True)
class Chunk:
    """Holds consecutive samples of a record, and how far the reading has come."""

    samples: Sequence[Samples]
    """The samples of the columns in `places`, all at the same times."""
    bytes_read: int
    """The bytes read since the start of the record, out of its `size_bytes`."""
    places: Sequence[int]
    """Which of the record's `columns` these are: all, or in a long table those of one sensor."""


def open_record(paths: Sequence[Path], options: ReadOptions | None = None) -> "Record":
    """Open files, folders and zip archives as one record, in the order of their times.

    Both opening and reading raise `FileError` for a file that cannot be read.
    """
    return Record(RecordPaths(paths), options or ReadOptions())


class Record:
    """Reads the chosen columns of one or more files as timed samples."""

    columns: Sequence[Column]
    """The chosen columns, in the order asked for."""
    all_columns: Sequence[Column]
    """Every column of the first file."""
    files: Sequence[Path]
    """The files that are read, where a zip archive is one."""
    formats: Sequence[str]
    size_bytes: int
    timed: bool
    """Whether the time between samples is known. If not, chunks have one sample a second."""
    dated: bool
    """Whether the chunks' times are real dates. If not, only their differences have meaning."""

    def __init__(self, paths: RecordPaths, options: ReadOptions) -> None:
        self._paths, self._options = paths, options
        self._notes: list[str] = []
        self._tally: Counter[str] = Counter()
        self.files = paths.stored
        with paths.rewording_errors():
            tables = [open_table(path, options) for path in paths.readable]
            self.all_columns = tables[0].columns
            self.formats = list(dict.fromkeys(table.format for table in tables))
            self._choose_columns(tables)
            self._note_later_columns()
            self.size_bytes = sum(part.size_bytes for part in self._parts)
            self.timed = bool(self._parts[0].times) or options.fs is not None
            self._find_start()

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out, for the user to see. It is complete once all is read."""
        notes = self._paths.notes + [note for part in self._parts for note in part.table.notes]
        notes += self._notes
        notes += [
            f"{part.table.path}: some times cannot be read, so the order of rows was not checked."
            for part in self._parts
            if part.has_bad_times
        ]
        notes += [text.format(n) for key, text in _TALLY_NOTES.items() if (n := self._tally[key])]
        return [self._paths.reworded(note) for note in dict.fromkeys(notes)]

    def with_columns(self, columns: Sequence[str]) -> "Record":
        """Return the same files, read for other columns."""
        return Record(self._paths, replace(self._options, columns=columns))

    def chunks(self) -> Iterator[Chunk]:
        """Read the record from its start. Memory does not grow with its length."""
        return heapq.merge(*self.series(), key=lambda chunk: chunk.samples[0].start_us)

    def series(self) -> list[Iterator[Chunk]]:
        """Read each sensor of a long table by itself. Any other record is a single series."""
        places: dict[str | None, list[int]] = {}
        for place, column in enumerate(self.columns):
            places.setdefault(column.sensor, []).append(place)
        tally = self._tally = Counter()
        return [self._chunks(sensor, own, tally) for sensor, own in places.items()]

    def _choose_columns(self, tables: Sequence[Table]) -> None:
        """Choose the columns, and find the rows of each sensor in each file."""
        first, options, spool = tables[0], self._options, Spool()
        sensors = self._sensors = find_sensor_columns(tables, options)
        self._runs: dict[str | None, list[Run]]
        if sensors.key:
            table = LongTable(tables, sensors, options, spool)
            self.columns, self._parts = table.columns, table.files
            self._notes += table.notes
            self._check_columns(first)
            self._runs = {c.sensor: table.runs[c.sensor] for c in self.columns if c.sensor}
            return
        gauges = [find_column(first, wanted) for wanted in options.columns]
        if not gauges:
            free = columns_besides(tables, time_columns(first, options.time_column, ()))
            gauges = sensors.gauges_among(first.path, free, self._notes)
        times = time_columns(first, options.time_column, gauges)
        self._parts = [RecordFile(first, gauges, times, options)]
        self.columns = [sensors.with_unit(column) for column in gauges]
        self._check_columns(first)
        self._parts += [self._parts[0].followed_by(each, options.columns) for each in tables[1:]]
        self._runs = {None: [part.run(spool) for part in self._parts]}

    def _note_later_columns(self) -> None:
        """Note the columns of numbers that are not read because the first file lacks them."""
        seen = {column.label for column in self.all_columns}
        for part in () if self._options.columns else self._parts[1:]:
            read = {column.position for column in (*part.gauges, *part.times)}
            unread = [c for c in part.table.columns if c.position not in read and c.name]
            new = [c.label for c in unread if c.kind in ("number", "empty") and c.label not in seen]
            seen.update(new)
            if new:
                self._notes.append(
                    f"Left out: {', '.join(map(repr, new))} (in {part.table.path}, but not in "
                    f"{self._parts[0].table.path}). To read such a column, name only the files "
                    "that have it."
                )

    def _check_columns(self, table: Table) -> None:
        for column in self.columns:
            if column.kind in ("date", "clock") or column in self._parts[0].times:
                raise FileError(table.path, f"{column.label!r} holds times. Check --column.")
            if column.unit and not column.gauge_unit:
                raise FileError(table.path, unreadable_unit(column.label, column.unit))

    def _find_start(self) -> None:
        """Work out whether the times are dates, whether they order the files, and their shift."""
        options, first = self._options, self._parts[0]
        self.dated = bool(first.time and first.time.dated)
        self._in_named_order = not self._times_order_the_files()
        if self._in_named_order and len(self._parts) > 1:
            self._notes.append(
                f"The times do not order the {len(self._parts):,} files, so they were joined as "
                f"named, from {first.table.path} to {self._parts[-1].table.path}."
            )
        earliest = min(map(self._first_run, self._runs.values()), key=lambda run: run.first_us)
        time = next(part.time for part in self._parts if part.table.path == earliest.path)
        if time and time.numbers and options.fs is None:
            if time.may_be_days:
                raise time.may_be_days
            if not (self.dated or time_unit_us(first.times[0])):
                self._notes.append(f"Column {first.times[0].label!r} is taken as time in seconds.")
        self._shift_us = 0
        if options.start is not None:
            if not self.timed:
                raise FileError(earliest.path, "has no time column, so --start needs --fs as well.")
            start = options.start.replace(tzinfo=options.start.tzinfo or options.timezone)
            self._shift_us = to_us(start) - earliest.first_us
        self._has_own_dates, self.dated = self.dated, self.dated or options.start is not None

    def _times_order_the_files(self) -> bool:
        first, by_row = self._parts[0], self._options.fs is not None
        if not first.times or (self._options.start and any(p.has_bad_times for p in self._parts)):
            return False
        for runs in () if self.dated else self._runs.values():
            starts = [run.first_us for run in runs]
            uses = Counter(starts)
            if by_row and (again := [run.path for run in runs if uses[run.first_us] > 1]):
                if not self._paths.named.issuperset(again):
                    return True  # A folder may hold several sensors, so its files must agree.
                self._notes.append(
                    f"Warning: time starts again in {again[1]}, and the files were joined end to "
                    "end. If they are from different sensors the result is wrong: read them one "
                    "by one."
                )
                return False
            lacks_hours = bool(first.time and first.time.lacks_hours)
            if lacks_hours and by_row:
                return False
            if lacks_hours and starts != sorted(starts):
                raise FileError(
                    first.table.path,
                    "has minutes and seconds but no hours, so the files cannot be put in order. "
                    "Name them oldest first, and give --fs.",
                )
            is_long = first.times[0].kind == "clock" and max(starts) - min(starts) > _HALF_A_DAY_US
            if is_long and starts != sorted(starts):
                if by_row:
                    return False
                raise FileError(
                    first.table.path,
                    "has times of day but no dates, so the files cannot be put in order. Name "
                    "them oldest first, and give --time-column none if they run past midnight.",
                )
        return True

    def _first_run(self, runs: Sequence[Run]) -> Run:
        return runs[0] if self._in_named_order else min(runs, key=lambda run: run.first_us)

    def _chunks(
        self, sensor: str | None, places: Sequence[int], tally: Counter[str]
    ) -> Iterator[Chunk]:
        first, runs = self._parts[0], self._runs[sensor]
        stored = [column.position for column in first.gauges]
        picks = [stored.index(self.columns[place].position) for place in places]
        blocks = (
            Rows(rows.times_us + self._shift_us, [rows.values[pick] for pick in picks])
            for rows in self._ordered_rows(runs, tally)
        )
        # Sensors that share their times then have the same chunks, which a rosette needs.
        even_blocks = blocks if sensor is None else in_blocks_of(PIECE_ROWS, blocks)
        start = self._first_run(runs)
        if first.times and self._options.fs is None:
            clock = first.times[0].clock
            timed = Timeline(start.path, clock.period_us if clock else None, tally).samples(
                even_blocks
            )
        else:
            timed = self._evenly_spaced(even_blocks, start.first_us + self._shift_us)
        with self._paths.rewording_errors():
            for samples in timed:
                yield Chunk(samples, tally["bytes"], places)

    def _ordered_rows(self, runs: Sequence[Run], tally: Counter[str]) -> Iterator[Rows]:
        checked = [replace(run, read=partial(self._checked_rows, run, tally)) for run in runs]
        if self._in_named_order or len(runs) == 1:
            return chain.from_iterable(run.read() for run in checked)
        remedy = "If they are from different sensors, read them one by one."
        if self._has_own_dates:
            remedy += " If summer time ended, give --timezone."
        else:
            remedy += " If each counts time from its own start, name them oldest first and give "
            remedy += "--time-column none with --fs."
        return merged(checked, self._sensor_remedy() + remedy, tally)

    def _checked_rows(self, run: Run, tally: Counter[str]) -> Iterator[Rows]:
        def counted() -> Iterator[Rows]:
            for rows in run.read():
                tally["bytes"] += rows.size_bytes
                yield rows

        remedy = "If another record starts here, split the file. "
        if self._has_own_dates:
            remedy += "If summer time ended, give --timezone. If one sensor's rows are out of "
            remedy += "order, sort them by time."
        else:
            remedy += "If only the clock starts again, give --time-column none."
        by_row = self._options.fs is not None
        order = RowOrder(run.path, self._sensor_remedy() + remedy, tally, by_row=by_row)
        return order.checked(counted())

    def _sensor_remedy(self) -> str:
        if not self._sensors.suspects:
            return ""
        labels = " or ".join(repr(column.label) for column in self._sensors.suspects[:4])
        return f"If {labels} says which sensor a row is from, name it with --sensor-column. "

    def _evenly_spaced(self, blocks: Iterator[Rows], start_us: int) -> Iterator[list[Samples]]:
        period_us, done = 1e6 / (self._options.fs or 1.0), 0
        for rows in blocks:
            yield [Samples(v, start_us + round(done * period_us), period_us) for v in rows.values]
            done += len(rows)
