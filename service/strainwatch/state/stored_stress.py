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
from strainwatch.times import END, MINUTE, SECOND
from strainwatch_core.internal import Floats, GaugeChain

log = logging.getLogger(__name__)

TEMPERATURE_WAIT_US = 2 * MINUTE
"""For so long after a temperature, events are not settled until the next one has come."""

_SEGMENTS_FOR_A_ZERO = 100
_WORK_OF_A_SEGMENT, _WORK_OF_A_THINNED_SAMPLE = 256, 16
"""In raw samples. A thinned one must be unpacked, and stands for far more events."""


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
        self.gate_mpa = counted.settings.gate_mpa
        self._timing, self._jitter_us = (progress.step_us, progress.on_change), progress.jitter_us
        if counted.members and chain is None:
            chain = replay.present_counter(connection(), gauge).chain
        self._calibration = Calibration(
            counted, self._first_segments, progress.first_zero,
            chain if counted.members else None, _counted_zeros(connection(), gauge, chain),
        )  # fmt: skip

    def awaits_temperature_after_us(self, newest_us: int) -> int:
        """Return the time after which the stress changes with a temperature that is due, if any."""
        latest_us = (
            at_us
            for name in self._calibration.counting.temperature_channels
            for at_us in temperatures.newest_times_us(self._connection(), self._structure, name, 1)
        )
        return min((at for at in latest_us if newest_us - at <= TEMPERATURE_WAIT_US), default=END)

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
            each = _WORK_OF_A_THINNED_SAMPLE if segment.thinning else 1
            size += _WORK_OF_A_SEGMENT + each * len(segment.samples)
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
        return replace(self._calibration.signal(some, *self._timing), jitter_us=self._jitter_us)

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

    def _first_segments(self, from_us: int) -> Iterator[Segment]:
        counting = self._calibration.counting
        for segment in islice(self.segments(from_us, END), _SEGMENTS_FOR_A_ZERO):
            yield temperatures.attach(self._connection(), self._structure, counting, segment)


def _counted_zeros(
    connection: Connection, gauge: Gauge, chain: GaugeChain | None
) -> dict[int, float]:
    """Return what the zeros of some re-zeros have come to, by their times.

    The gauge's chain knows the last one's, and a checkpoint that of one whose signal is deleted.
    """
    zeros = {gauge.status.progress.rezeroed_us: chain.zero} if chain else {}
    rezeros_us = [each.start_us for each in gauge.counted.adjustments if each.kind == "rezero"]
    deleted_us = max((at for at in rezeros_us if at < gauge.signal_from_us), default=None)
    if deleted_us is not None and deleted_us not in zeros:
        counter = replay.resume_before(connection, gauge.id, gauge.counted, gauge.kept_after_us + 1)
        zeros[counter.progress.rezeroed_us] = counter.chain.zero
    return {at_us: zero for at_us, zero in zeros.items() if zero is not None}
