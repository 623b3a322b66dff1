"""The report of a recorded file, in memory that does not grow with the file."""

import hashlib
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from strainwatch.archive.segment import Segment, stretches
from strainwatch.archive.temperature_series import Temperatures
from strainwatch.assessment.forecast import Forecast, forecast, window_start_us
from strainwatch.assessment.signal_warnings import RecordSource
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.history import Checkpoint, Point
from strainwatch.counting.settings import CountingSettings
from strainwatch.report import content
from strainwatch.report.content import Gaps, Report, Row, Section, SourceFile
from strainwatch_ingest.files import Record
from strainwatch_ingest.samples import Samples

_PLOTTED_POINTS = 200


class FileCounter:
    """Counts one gauge of a file, and keeps the history, gaps and checkpoints for a report.

    It runs the same gauge counter as live data. Without a report, `files.analysis` uses its own
    `_TotalsCounter`, which keeps only the totals.
    """

    def __init__(self, gauge: str, counting: CountingSettings) -> None:
        self.gauge = gauge
        self.counter = GaugeCounter(counting)
        days = counting.settings.forecast.window_days + 1
        self._days: deque[Checkpoint] = deque(maxlen=days)
        self._hours: deque[Point] = deque(maxlen=24 * days)
        self._minutes: deque[Point] = deque(maxlen=300)
        self._gaps = Gaps()
        self._plotted: list[Point] = []
        self._stride = self._until_point = 16

    def feed(self, samples: Samples, temperatures: Mapping[str, Temperatures]) -> None:
        """Count samples, in pieces that end where the plot needs its next point."""
        for stretch in stretches(samples):
            first = 0
            while first < len(stretch):
                stop = min(first + self._until_point, len(stretch))
                self._add(stretch.cut(first, stop), temperatures)
                first = stop

    def _add(self, piece: Samples, temperatures: Mapping[str, Temperatures]) -> None:
        self.counter.add(Segment(piece.start_us, piece, temperatures=temperatures))
        new = self.counter.history.take_entries()
        self._days.extend(checkpoint for checkpoint in new.checkpoints if checkpoint.grain >= 2)
        self._hours.extend(point for point in new.history if point.grain >= 1)
        self._minutes.extend(new.history)
        self._gaps.add(new.gaps)
        # The counter's one point a minute is too few for one truck, and too many for a year.
        self._until_point -= len(piece)
        if not self._until_point:
            self._plotted.append(
                Point.of(piece.end_us, 0, self.counter.figures(), self.counter.progress)
            )
            if len(self._plotted) == _PLOTTED_POINTS:
                self._plotted, self._stride = self._plotted[1::2], 2 * self._stride
            self._until_point = self._stride

    def _forecast(self) -> Forecast:
        counter, settings = self.counter, self.counter.counting.settings.forecast
        start_us = window_start_us(counter, settings)
        checkpoint = next((c for c in reversed(self._days) if c.position_us < start_us), None)
        history = self._hours if len(self._hours) >= 3 else self._minutes
        return forecast(
            counter, GaugeCounter.resume(counter.counting, checkpoint), list(history), settings
        )

    def section(self, record: Record) -> Section:
        before = GaugeCounter(self.counter.counting)
        ahead = self._forecast() if record.dated else None
        row = Row.between(self.gauge, before, self.counter, ahead)
        columns = [column.label for column in record.columns] if before.counting.members else []
        return Section(row, before, self.counter, self._plotted, self._gaps, columns=columns)


def file_report(
    paths: Sequence[Path],
    record: Record,
    file_counters: Sequence[FileCounter],
    now_us: int,
    *,
    chosen: bool,
) -> Report:
    """Build the report of a record that `file_counters` have counted.

    `chosen` says that the user named the columns.
    """
    sections = [file_counter.section(record) for file_counter in file_counters]
    by_row = {id(section.row): section for section in sections}
    rows = content.worst_first(section.row for section in sections)
    most = content.MOST_SECTIONS if chosen else content.WORST_SECTIONS
    files = [_identify(path) for path in record.files]
    return Report(
        title=paths[0].absolute().name + (f" and {len(paths) - 1} more" if paths[1:] else ""),
        made_us=now_us,
        rows=rows,
        sections=[by_row[id(row)] for row in rows[:most]],
        clock=RecordSource.of_file(record).clock,
        files=files,
        notes=record.notes,
    )


def _identify(path: Path) -> SourceFile:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        return SourceFile(path.name, file.tell(), digest)
