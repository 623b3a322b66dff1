"""Finding the events in a recorded file, by the same search as in a site's record."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from strainwatch.assessment.damage import Damage
from strainwatch.config.gauge import DERIVATIONS
from strainwatch.config.structure import EventSettings
from strainwatch.errors import UserError
from strainwatch.events.event import Event
from strainwatch.events.search import Bookmark, search
from strainwatch.files.analysis import Analysis, analyze_record
from strainwatch.files.spooled_stress import SpooledSeries, SpooledStress
from strainwatch.times import DAY, END, SECOND
from strainwatch_ingest.files import Chunk, Record
from strainwatch_ingest.files.spool import Spool
from strainwatch_ingest.samples import EARLIEST_US

_Counted = tuple[Analysis, SpooledSeries, int]
"""A gauge's analysis, with the series and the column that hold its readings."""


def _keys_of_each_pass(keys: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the settings of a derived gauge's members, and its own if it has a part in events."""
    if all(keys.get(key) is None for key in DERIVATIONS):
        return [keys]
    members = {key: keys[key] for key in keys if key not in (*DERIVATIONS, "stress_factor")}
    return [members] if keys.get("rosette") else [members, keys]


def searched_gauges(record: Record, keys: Mapping[str, Any]) -> list[str]:
    """Return the names of the gauges that have a part in a record's events.

    Those that share a name are told apart by their columns' positions.
    """
    derived = ["combination"] if keys.get("combination") else []
    uses = Counter([*(column.gauge for column in record.columns), *derived])
    own = [c.gauge if uses[c.gauge] == 1 else f"{c.gauge}_{c.position + 1}" for c in record.columns]
    return own + derived


class KeptReadings:
    """Keeps the readings of one counting pass in a temporary file."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._kept: dict[int, tuple[SpooledSeries, int]] = {}

    def keep(self, chunk: Chunk) -> None:
        if chunk.places[0] not in self._kept:
            series = SpooledSeries(self._spool)
            self._kept.update({place: (series, i) for i, place in enumerate(chunk.places)})
        self._kept[chunk.places[0]][0].add(chunk.samples)

    def with_analyses(self, analyses: Sequence[Analysis]) -> list[_Counted]:
        """Join each gauge's analysis from that pass to its readings."""
        none = SpooledSeries(self._spool), 0
        return [(each, *self._kept.get(place, none)) for place, each in enumerate(analyses)]


class RecordSearch:
    """Searches the readings of gauges that have been counted."""

    def __init__(self, counted: Sequence[_Counted], names: Sequence[str]) -> None:
        self.damages: list[Damage] = [
            analysis.damage.model_copy(update={"gauge": name})
            for (analysis, _, _), name in zip(counted, names, strict=True)
        ]
        """Each gauge's figures over the whole record. A gauge's id is its place here."""
        filled = [series for _, series, _ in counted if series.starts_us]
        self._first_us = min(series.starts_us[0] for series in filled)
        self._last_us = max(series.last_us for series in filled)
        # The search is made for real dates. Whole days leave its cuts by the clock in place.
        self._shift_us = max(EARLIEST_US - self._first_us + DAY, 0) // DAY * DAY
        self._sources = [SpooledStress(i, *each, self._shift_us) for i, each in enumerate(counted)]

    @classmethod
    def of(
        cls, record: Record, keys: Mapping[str, Any], on_progress: Callable[[float], None]
    ) -> Self:
        """Count a record as `analyze` does, and return the search of its events."""
        if not record.timed:
            raise UserError("the file has no times, which events need. Give --fs or --time-column.")
        spool = Spool()
        counted: list[_Counted] = []
        for own in _keys_of_each_pass(keys):
            counted += _count(record, own, spool, on_progress)
        return cls(counted, searched_gauges(record, keys))

    def events(
        self, settings: EventSettings, on_progress: Callable[[float], None]
    ) -> Iterator[Event]:
        """Yield the events in order of time, numbered from 1."""
        shift_us, count, is_at_end = self._shift_us, 0, False
        from_us, until_us = (
            self._first_us // SECOND * SECOND + shift_us,
            self._last_us + shift_us + 1,
        )
        bookmark = Bookmark(from_us, from_us)
        while not is_at_end:
            steps = search(self._sources, settings, bookmark, until_us, END)
            try:
                while True:
                    next(steps)
            except StopIteration as stop:
                found, bookmark, is_at_end = stop.value
            for event in found:
                count += 1
                start_us, end_us = event.start_us - shift_us, event.end_us - shift_us
                yield replace(event, id=count, start_us=start_us, end_us=end_us)
            on_progress((bookmark.at_us - from_us) / (until_us - from_us))


def _count(
    record: Record, keys: Mapping[str, Any], spool: Spool, on_progress: Callable[[float], None]
) -> list[_Counted]:
    """Count a record in one pass, and keep its readings."""
    readings = KeptReadings(spool)

    def keep(chunk: Chunk) -> None:
        readings.keep(chunk)
        on_progress(chunk.bytes_read / max(record.size_bytes, 1))

    analyses = analyze_record(record, keys, verify=False, report=False, on_chunk=keep)
    return readings.with_analyses(analyses)
