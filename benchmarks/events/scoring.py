"""Searching a simulated record as the service does, and comparing the events with the loads."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks.events.simulation import DAY_S, Day, Load
from strainwatch.archive.segment import Segment
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import EventSettings
from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.thinning import thin, thin_further
from strainwatch.events.event import Event
from strainwatch.events.search import Bookmark, search
from strainwatch.events.signal import Signal
from strainwatch.events.stress import Calibration
from strainwatch.times import DAY, HOUR, SECOND
from strainwatch_core.internal import Floats, Ints
from strainwatch_ingest.samples import Samples

RECORDS = ("full rate", "thinned", "half the gate", "the gate")
"""The signal as it comes, as it is thinned, and after each step of retention."""
START_US = 20_454 * DAY
SEPARATE_S = 5.0
"""A load is separate if no other is on the structure for so long before and after it."""
MARGIN = 0.1
"""A load within this share of the threshold may or may not make an event."""

_SETTINGS = EventSettings()
_GAUGE = CountingSettings(
    settings=GaugeSettings.model_validate({"curve": "en1993:71", "unit": "mpa"})
)
_CALIBRATION = Calibration(_GAUGE, lambda _: [])


class Score(NamedTuple):
    """How the events of one record compare with the loads."""

    loads: int
    """The separate ones that are clearly over the threshold."""
    found: float
    """The share of those that have exactly one event, which has no other such load."""
    events: int
    false: float
    """The share of events under too little load, or that repeat another event's load."""
    errors: Floats
    """The relative error in the weight of each load that was found, taken as a lift."""
    cubes: float
    """The sum of all events' cubed weights, over that of the loads. A crane's duty follows it."""


@dataclass
class _Gauge:
    """A `Source` that holds the last hour of one day and all of the next."""

    id: int
    held: Signal = field(default_factory=lambda: _CALIBRATION.signal([], 0.0, on_change=False))
    gate_mpa: float = _GAUGE.settings.gate_mpa

    def add(self, segment: Segment) -> None:
        samples = segment.samples
        old = self.held.between(samples.start_us - HOUR, samples.start_us)
        self.held = Signal(
            np.concatenate([old.times_us, samples.times_us()]),
            np.concatenate([old.stress_mpa, samples.values]),
            np.full(len(old) + len(samples), segment.thinning is not None),
            samples.period_us,
        )

    def signal(self, from_us: int, until_us: int, enough: tuple[int, int]) -> tuple[Signal, int]:
        signal = self.held.between(from_us, until_us)
        if len(signal) > enough[0]:
            until_us = min(until_us, max(int(signal.times_us[enough[0]]), enough[1]))
        return signal.between(from_us, until_us), until_us

    def lives(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        return _CALIBRATION.lives(range_mpa, mean_mpa)


class _Record:
    """Collects the events of one form of the signal, a day at a time."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._gauges: list[_Gauge] = []
        self._bookmark = Bookmark(START_US, START_US)

    def add(self, segments: Iterable[Segment], until_us: int) -> None:
        for place, segment in enumerate(segments):
            if place == len(self._gauges):
                self._gauges.append(_Gauge(place + 1))
            self._gauges[place].add(segment)
        while True:
            self.events = [e for e in self.events if e.start_us < self._bookmark.after_us]
            steps = search(self._gauges, _SETTINGS, self._bookmark, until_us, until_us)
            try:
                while True:
                    next(steps)
            except StopIteration as end:
                events, self._bookmark, is_at_end = end.value
            self.events += events
            if is_at_end:
                return


def run(days: Iterable[Day]) -> dict[str, Score]:
    """Return the score of each of `RECORDS`."""
    records, loads, loading = [_Record() for _ in RECORDS], list[Load](), []
    for number, day in enumerate(days):
        at_us, at_s = START_US + number * DAY, number * DAY_S
        forms = zip(*(_forms(stress, at_us) for stress in day.stress_mpa), strict=True)
        for record, segments in zip(records, forms, strict=True):
            record.add(segments, at_us + DAY)
        loads += [Load(start + at_s, end + at_s, *sizes) for start, end, *sizes in day.loads]
        loading.append(day.loading_mpa)
    return {
        name: score(record.events, loads, np.concatenate(loading))
        for name, record in zip(RECORDS, records, strict=True)
    }


def _forms(stress_mpa: Floats, at_us: int) -> Iterator[Segment]:
    """Yield a day's segment in the form of each of `RECORDS`."""
    chain = _GAUGE.new_chain()
    segment: Segment | None = Segment(at_us, Samples(stress_mpa, at_us, DAY / len(stress_mpa)))
    assert segment
    yield segment
    yield (segment := thin([segment], chain, _GAUGE, follows_on=True))
    for share in (0.5, 1.0):
        segment = thin_further([segment], chain, _GAUGE, share * _GAUGE.finest_swing())
        assert segment
        yield segment


def score(events: list[Event], loads: list[Load], loading_mpa: Floats) -> Score:
    """Compare events with the loads, and with each second's stress from all loads together."""
    threshold = _SETTINGS.threshold_mpa
    starts, ends, peaks, statics = np.array([e for e in loads if e.end_s < len(loading_mpa)]).T
    periods_us = np.array([(e.start_us, e.end_us) for e in events])
    begun, ended = (periods_us.T - START_US) / SECOND
    weights = np.array([e.weighed([1], is_lift=True)[0] for e in events], float)

    before = np.append(-np.inf, np.maximum.accumulate(ends)[:-1])
    is_separate = (starts - before > SEPARATE_S) & (
        np.append(starts[1:], np.inf) - ends > SEPARATE_S
    )
    wanted = is_separate & (peaks > (1 + MARGIN) * threshold)
    first, count = _overlapping(starts, ends, begun, ended)
    loads_in = _overlapping(begun, ended, starts[wanted], ends[wanted])[1]
    is_found = wanted & (count == 1) & (loads_in[first.clip(max=len(events) - 1)] == 1)

    under = np.array(
        [loading_mpa[int(a) : int(b) + 1].max() for a, b in zip(begun, ended, strict=True)]
    )
    false = (under < (1 - MARGIN) * threshold).sum() + (count[is_separate] - 1).clip(0).sum()
    return Score(
        int(wanted.sum()),
        float(is_found.sum() / wanted.sum()),
        len(events),
        float(false / len(events)),
        weights[first[is_found]] / statics[is_found] - 1,
        float(np.nansum(weights.clip(0) ** 3) / (statics[peaks > threshold] ** 3).sum()),
    )


def _overlapping(
    starts: Floats, ends: Floats, other_starts: Floats, other_ends: Floats
) -> tuple[Ints, Ints]:
    """Return the first of some other periods that overlaps each period, and how many do."""
    first = other_ends.searchsorted(starts)
    return first, other_starts.searchsorted(ends, "right") - first
