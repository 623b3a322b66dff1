"""The report of a recorded file, in memory that does not grow with the file."""

import hashlib
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from strainwatch.archive.segment import Segment, stretches
from strainwatch.assessment.forecast import Forecast, forecast, window_start_us
from strainwatch.ledger import Checkpoint, Ledger, Point
from strainwatch.recipe import Recipe
from strainwatch.report import content
from strainwatch.report.content import Gaps, Report, Row, Section, SourceFile
from strainwatch.signal_checks.wording import RecordSource
from strainwatch.thermometry import Temperatures
from strainwatch_ingest.files import Record
from strainwatch_ingest.samples import Samples

_PLOTTED_POINTS = 200


class Fold:
    """One column's ledger, and as much of what it produces as a report needs."""

    def __init__(self, gauge: str, recipe: Recipe) -> None:
        self.gauge = gauge
        self.ledger = Ledger(recipe)
        days = recipe.settings.forecast.window_days + 1
        self._days: deque[Checkpoint] = deque(maxlen=days)
        self._hours: deque[Point] = deque(maxlen=24 * days)
        self._minutes: deque[Point] = deque(maxlen=300)
        self._gaps = Gaps()
        self._plotted: list[Point] = []
        self._stride = self._until_point = 16

    def feed(self, samples: Samples, temperatures: Mapping[str, Temperatures]) -> None:
        for stretch in stretches(samples):
            first = 0
            while first < len(stretch):
                stop = min(first + self._until_point, len(stretch))
                self._add(stretch.cut(first, stop), temperatures)
                first = stop

    def _add(self, piece: Samples, temperatures: Mapping[str, Temperatures]) -> None:
        self.ledger.add(Segment(piece.start_us, piece, temperatures=temperatures))
        new = self.ledger.take_entries()
        self._days.extend(checkpoint for checkpoint in new.checkpoints if checkpoint.grain >= 2)
        self._hours.extend(point for point in new.history if point.grain >= 1)
        self._minutes.extend(new.history)
        self._gaps.add(new.gaps)
        # The ledger's point a minute is too few for one truck, and too many for a year.
        self._until_point -= len(piece)
        if not self._until_point:
            self._plotted.append(
                Point.of(piece.end_us, 0, self.ledger.figures(), self.ledger.progress)
            )
            if len(self._plotted) == _PLOTTED_POINTS:
                self._plotted, self._stride = self._plotted[1::2], 2 * self._stride
            self._until_point = self._stride

    def _forecast(self) -> Forecast:
        ledger, settings = self.ledger, self.ledger.recipe.settings.forecast
        start_us = window_start_us(ledger, settings)
        checkpoint = next((c for c in reversed(self._days) if c.position_us < start_us), None)
        history = self._hours if len(self._hours) >= 3 else self._minutes
        return forecast(ledger, Ledger.resume(ledger.recipe, checkpoint), list(history), settings)

    def section(self, record: Record) -> Section:
        before = Ledger(self.ledger.recipe)
        ahead = self._forecast() if record.dated else None
        row = Row.between(self.gauge, before, self.ledger, ahead)
        columns = [column.label for column in record.columns] if before.recipe.members else []
        return Section(row, before, self.ledger, self._plotted, self._gaps, columns=columns)


def file_report(
    paths: Sequence[Path], record: Record, folds: Sequence[Fold], now_us: int, *, chosen: bool
) -> Report:
    """The record has been read into the folds. `chosen` says that the user named the columns."""
    sections = [fold.section(record) for fold in folds]
    by_row = {id(section.row): section for section in sections}
    rows = content.worst_first(section.row for section in sections)
    most = content.MOST_SECTIONS if chosen else content.WORST_SECTIONS
    files = [_identify(path) for path in paths]
    return Report(
        title=files[0].name + (f" and {len(files) - 1} more" if files[1:] else ""),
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
