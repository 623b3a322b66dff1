"""Searching a period of a structure's record for events, from a bookmark to a later one.

Live data, late data and files all take this way. A search reads an unfinished event again from its
start, so a bookmark needs only the detectors' states, and the events do not depend on the cuts.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from strainwatch.config.structure import EventSettings
from strainwatch.events import grouping
from strainwatch.events.detection import BUSY, GAP_US, START, Detected, detect, new_state
from strainwatch.events.earlier import ALL_GAUGES, Change, EarlierEvents, Reason
from strainwatch.events.event import EXCURSION, PART, Event
from strainwatch.events.measuring import FROM, UNTIL, measure
from strainwatch.events.signal import Signal
from strainwatch.times import BEGINNING, END, MINUTE, SECOND
from strainwatch_core.internal import Floats, Ints

_SAMPLES_AT_A_TIME = 1 << 21
"""Of all gauges together, unless one event takes more."""
_TIMES_HELD = 4
"""So many times as much is held in memory, and the rest is read twice. A short period is read up to
that limit at one go, since each part would read the unfinished event of the last again."""
_SHORTEST_US = 2 * MINUTE
_LONGEST_EVENT_US = 50 * MINUTE
_EXCURSIONS_AT_A_TIME = 300
"""Of one gauge. Storing many more events at one go would hold up the counting."""


class Source(Protocol):
    """One gauge of the structure that is searched."""

    @property
    def id(self) -> int: ...

    @property
    def gate_mpa(self) -> float: ...

    def signal(self, from_us: int, until_us: int, enough: tuple[int, int]) -> tuple[Signal, int]:
        """Return a period's stress, and the time up to which it is complete.

        It may stop early once it has `enough`: both so many samples, and all up to such a time.
        """

    def lives(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        """Return the lives of some cycles."""


@dataclass(frozen=True, slots=True)
class Bookmark:
    """The place in a record from which a search goes on, with each gauge's detector there."""

    at_us: int
    """A whole second. The detectors have seen all that comes before it."""
    after_us: int
    """The events that begin before this time are settled."""
    last_end_us: int = BEGINNING
    """The end of the last of those."""
    detectors: dict[int, Floats] = field(default_factory=dict)


class Found(NamedTuple):
    """The result of a search."""

    events: list[Event]
    """The settled ones and, if the search has reached the end that it was given, those after."""
    bookmark: Bookmark
    is_at_end: bool


def nothing_earlier(_from_us: int, _until_us: int) -> EarlierEvents:
    """Stand in for the stored events where a record is searched for the first time."""
    return EarlierEvents([], [Change(ALL_GAUGES, BEGINNING, END, Reason.NEW_SAMPLES)])


def search(
    sources: Sequence[Source],
    settings: EventSettings,
    start: Bookmark,
    until_us: int,
    complete_us: int,
    earlier: Callable[[int, int], EarlierEvents] = nothing_earlier,
    past_us: int = BEGINNING,
) -> Generator[None, None, Found]:
    """Search a bounded period from a bookmark, yielding between gauges so that others can work.

    Samples from `complete_us` on may still be missing, so the new bookmark is no later. Unless the
    search reaches `until_us`, its bookmark is later than `past_us` and than the old one.
    """
    past_us = max(past_us, start.after_us)
    ahead_us = _SHORTEST_US
    while True:
        attempt = _Attempt(sources, settings, start, until_us)
        yield from attempt.detect(past_us + ahead_us)
        is_at_end = attempt.until_us == until_us
        groups = attempt.groups(earlier(start.after_us, attempt.until_us))
        horizon_us = max(min(attempt.until_us, complete_us) // SECOND * SECOND, start.after_us)
        waiting = [i for i, each in enumerate(groups) if each.settled_us > horizon_us]
        settled = waiting[0] if waiting else len(groups)
        events = [each.event for each in groups]
        after_us = min(events[settled].start_us, horizon_us) if waiting else horizon_us
        if is_at_end or after_us > past_us:
            break
        # One event fills all that was read.
        ahead_us = max(2 * ahead_us, _LONGEST_EVENT_US)
    for event in events[:settled]:
        event.is_ongoing = False
    last_end_us = events[settled - 1].end_us if settled else start.last_end_us
    bookmark = Bookmark(max(after_us // SECOND * SECOND, start.at_us), after_us, last_end_us)
    periods_us = grouping.measured_periods(events, start.last_end_us)
    wanted = len(events) if is_at_end else settled
    yield from attempt.measure(events[:wanted], periods_us[:wanted], bookmark)
    return Found([event for event in events[:wanted] if event.parts.size], bookmark, is_at_end)


class _Attempt:
    """Goes through the gauges twice: for their excursions, and then to measure the events."""

    def __init__(
        self, sources: Sequence[Source], settings: EventSettings, start: Bookmark, until_us: int
    ) -> None:
        self._sources, self._settings, self._start = sources, settings, start
        self._from_us = start.at_us - GAP_US
        self.until_us = until_us
        self._signals: dict[int, Signal] = {}
        self._detected: list[Detected] = []
        self._outlines: list[Signal] = []

    def detect(self, least_us: int) -> Generator[None, None, None]:
        """Find each gauge's excursions. A gauge with many samples shortens the period."""
        room = _TIMES_HELD * _SAMPLES_AT_A_TIME
        is_short = self.until_us - self._start.at_us <= _LONGEST_EVENT_US
        enough = (room if is_short else _SAMPLES_AT_A_TIME) // (len(self._sources) + 1), least_us
        for source in self._sources:
            signal, self.until_us = source.signal(self._from_us, self.until_us, enough)
            if (room := room - len(signal)) >= 0:
                self._signals[source.id] = signal
            self._detected.append(self._detect(source, signal, self.until_us))
            self._outlines.append(signal.outline())
            if len(too_many := self._detected[-1].excursions[_EXCURSIONS_AT_A_TIME:]):
                self.until_us = min(self.until_us, max(int(too_many[0, START]), least_us))
            yield

    def groups(self, earlier: EarlierEvents) -> list[grouping.Group]:
        """Join the excursions into events, with the stored ones where those stand."""
        self._earlier, tables, open_until = earlier, [], []
        for source, found, outline in zip(
            self._sources, self._detected, self._outlines, strict=True
        ):
            times_us = earlier.excursions(source.id, outline, found.excursions)
            starts_us = times_us[:, START]
            times_us = times_us[(self._start.after_us <= starts_us) & (starts_us < self.until_us)]
            tables.append(np.empty(len(times_us), EXCURSION))
            tables[-1]["gauge_id"], tables[-1]["times_us"] = source.id, times_us
            open_until.append(np.zeros(len(times_us), np.int64))
            if len(times_us) and (until_us := found.open_until_us(outline.on_change)) > 0:
                open_until[-1][-1] = until_us * (times_us[-1, BUSY] >= found.excursions[-1, BUSY])
        quiet_us = round(self._settings.quiet_s * SECOND)
        return grouping.group(np.concatenate(tables), np.concatenate(open_until), quiet_us)

    def measure(
        self, events: list[Event], periods_us: Ints, bookmark: Bookmark
    ) -> Generator[None, None, None]:
        """Give the events their parts, and the bookmark its detectors."""
        parts = np.empty((len(events), len(self._sources)), PART)
        has_thinned, threshold = np.zeros(len(events), np.bool_), self._settings.threshold_mpa
        for column, (source, detected) in enumerate(
            zip(self._sources, self._detected, strict=True)
        ):
            signal = self._signals.pop(source.id, None)
            if signal is None:
                signal = source.signal(self._from_us, self.until_us, (0, END))[0]
            bookmark.detectors[source.id] = self._detect(source, signal, bookmark.at_us).state
            if events:
                rests = detected.rests_at(periods_us[:, 1])
                rests = self._earlier.rests(source.id, signal, periods_us, rests)
                own = measure(signal, periods_us, rests, threshold, source.gate_mpa, source.lives)
                own["gauge_id"] = source.id
                self._earlier.correct(
                    source.id, signal, periods_us, own, source.gate_mpa, threshold
                )
                parts[:, column] = own
                is_thinned = signal.is_thinned_during(periods_us[:, FROM], periods_us[:, UNTIL])
                has_thinned |= is_thinned & ~np.isnan(own["rest_mpa"])
            yield
        for event, row, is_full_rate in zip(events, parts, (~has_thinned).tolist(), strict=True):
            event.parts, event.is_full_rate = row[~np.isnan(row["rest_mpa"])], is_full_rate

    def _detect(self, source: Source, signal: Signal, until_us: int) -> Detected:
        state = self._start.detectors.get(source.id)
        own = signal.between(self._start.at_us, until_us)
        return detect(own, new_state() if state is None else state, self._settings)
