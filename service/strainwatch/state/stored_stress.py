"""Reading a gauge's stress from the archive, for any period."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from sqlalchemy import Connection

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.archive.segment import Segment
from strainwatch.events.signal import Signal
from strainwatch.events.stress import Calibration
from strainwatch.state import replay
from strainwatch.store import segments, temperatures
from strainwatch.store.gauges import Gauge
from strainwatch.times import END, SECOND
from strainwatch_core.internal import Floats, GaugeChain

log = logging.getLogger(__name__)

_SEGMENTS_FOR_A_ZERO = 100


class StoredStress:
    """Gives a gauge's stress under the settings of its stored figures.

    It is a `Source` for the search for events, which can span transactions: so it asks for the
    connection each time. Without its `chain`, a derived gauge's is loaded.
    """

    def __init__(
        self, connection: Callable[[], Connection], gauge: Gauge, chain: GaugeChain | None = None
    ) -> None:
        self._connection, self._structure, self.id = connection, gauge.structure, gauge.id
        counted, progress = gauge.counted, gauge.status.progress
        self.gate_mpa, self.raw_from_us = counted.settings.gate_mpa, gauge.status.raw_from_us
        self._timing = progress.step_us, progress.on_change
        if counted.members and chain is None:
            chain = replay.present_counter(connection(), gauge).chain
        self._calibration = Calibration(
            counted, self._first_segments, progress.first_zero, chain if counted.members else None
        )

    def lives(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        return self._calibration.lives(range_mpa, mean_mpa)

    def signal(
        self, from_us: int, until_us: int, enough: tuple[int, int] = (0, END)
    ) -> tuple[Signal, int]:
        """Return a period's stress, and the time up to which it is complete."""
        found, size = [], 0
        for segment in self.segments(from_us, until_us + SECOND):
            start_us = segment.samples.start_us
            if size >= enough[0] and start_us - SECOND >= enough[1]:
                until_us = min(until_us, start_us - SECOND)
                break
            found.append(segment)
            size += len(segment.samples)
        return self.of(found).between(from_us, until_us), until_us

    def of(self, some: Sequence[Segment]) -> Signal:
        """Return the stress of some of the gauge's segments, which follow one another."""
        if some and (channels := self._calibration.counting.temperature_channels):
            period = some[0].samples.start_us, some[-1].samples.end_us
            found = {
                name: temperatures.around(self._connection(), self._structure, name, *period)
                for name in channels
            }
            some = [replace(some[0], temperatures=found), *some[1:]]
        return self._calibration.signal(some, *self._timing)

    def segments(self, from_us: int, until_us: int) -> Iterator[Segment]:
        """Yield the segments that reach into a period, and pass over any that cannot be read.

        Counting may never need those again, so the gauge is not quarantined for them.
        """
        after_us = segments.position_until(self._connection(), self.id, from_us) - 1
        width = len(self._calibration.counting.members) or 1
        while True:
            try:
                for each in segments.joined(self._connection(), self.id, after_us, until_us):
                    if each.samples.values.size == width * len(each.samples):
                        yield each
                return
            except DamagedRecordError as error:
                log.debug("events pass over gauge %d: %s", self.id, error.cause)
                after_us = error.position_us or until_us

    def _first_segments(self, from_us: int) -> list[Segment]:
        counting = self._calibration.counting
        return [
            temperatures.attach(self._connection(), self._structure, counting, segment)
            for segment in islice(self.segments(from_us, END), _SEGMENTS_FOR_A_ZERO)
        ]
