"""Finding a file's worst events for its report, from the pass in which `analyze` counts it."""

import heapq
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from strainwatch.assessment.event_list import GaugePart, figures_of, heaviest_count
from strainwatch.config.structure import EventSettings
from strainwatch.errors import UserError
from strainwatch.events.event import Event
from strainwatch.files.analysis import Analysis
from strainwatch.files.event_search import KeptReadings, RecordSearch, searched_gauges
from strainwatch.report.worst_events import EVENTS_LISTED, Events, Heaviest, WorstEvent
from strainwatch_ingest.files import Chunk, Record
from strainwatch_ingest.files.spool import Spool


class ReportEvents:
    """Keeps a record's readings while they are counted, and then searches them.

    A combination is searched without its members, since the report has only that one gauge.
    """

    def __init__(self, record: Record, keys: Mapping[str, Any]) -> None:
        self._record, self._keys, self._readings = record, keys, KeptReadings(Spool())
        self.problem: str | None = None
        """Why the report has no events."""
        if not record.timed:
            self.problem = "the file has no times. Give --fs or --time-column."
        elif keys.get("rosette"):
            self.problem = (
                "a rosette has no single stress. strainwatch events searches its members."
            )

    def keep(self, chunk: Chunk) -> None:
        """Keep a counted chunk. Without room for it, the report is made without events."""
        if self.problem is None:
            try:
                self._readings.keep(chunk)
            except UserError as error:
                self.problem, self._readings = str(error), KeptReadings(Spool())

    def search(
        self, analyses: Sequence[Analysis], on_progress: Callable[[float], None]
    ) -> Events | None:
        """Return the record's events by the default settings, or None if there is a `problem`."""
        if self.problem:
            return None
        names = searched_gauges(self._record, self._keys)[-len(analyses) :]
        search, settings = (
            RecordSearch(self._readings.with_analyses(analyses), names),
            EventSettings(),
        )
        damages, cut = array("d"), array("b")

        def noted(events: Iterable[Event]) -> Iterator[Event]:
            for event in events:
                damages.append(event.parts["miner_damage"].max())
                cut.append(event.is_cut)
                yield event

        worst = heapq.nlargest(EVENTS_LISTED, noted(search.events(settings, on_progress)), _size)
        by_id = dict(enumerate(names))
        added = {d.gauge: d.miner_damage - d.settings.initial_life_used for d in search.damages}
        sums = dict(enumerate(added.values()))
        listed = [
            WorstEvent.of(figures_of(event, by_id), GaugePart.all_of(event, by_id, sums), added)
            for event in worst
        ]
        return Events(settings, len(damages), sum(cut), listed, _heaviest(damages))


def _size(event: Event) -> tuple[float, float]:
    """Rank an event by its damage, and by its range where that is the same."""
    return event.parts["miner_damage"].max(), event.worst["high_mpa"] - event.worst["low_mpa"]


def _heaviest(damages: Sequence[float]) -> Heaviest | None:
    count, whole = heaviest_count(len(damages)), sum(damages)
    if not (count and whole):
        return None
    return Heaviest(count, len(damages), sum(heapq.nlargest(count, damages)) / whole)
