"""The strain that a counter has counted past the newest temperature, kept to be counted again.

Such strain is counted at once with that temperature held. The next reading changes it, so the
counter's state from before it is kept too. Both are only a cache: without them, the archive is
recounted.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from strainwatch.archive.segment import Segment
from strainwatch.archive.temperature_series import Temperatures
from strainwatch.counting.signal_checks.monitor import SignalMonitor
from strainwatch.counting.timing import Progress
from strainwatch.times import BEGINNING, MINUTE, SECOND
from strainwatch_core.internal import GaugeChain, independent_copy

MOST_BYTES = 4 << 20
"""The room for one gauge's segments. It fills only if the temperature has stopped."""

_BYTES_OF_A_SEGMENT = 600


class CounterState(NamedTuple):
    """The parts of a counter that temperature has an effect on."""

    chain: GaugeChain
    monitor: SignalMonitor
    progress: Progress


class Provisional:
    """Holds a counter's state at each channel's newest temperature, and the segments since."""

    __slots__ = ("_bytes", "_checkpoints", "_segments", "_states", "room_bytes")

    def __init__(self) -> None:
        self.room_bytes = MOST_BYTES
        self._states: dict[str, CounterState] = {}
        self._segments: list[Segment] = []
        self._bytes = 0
        self._checkpoints: dict[int, int] = {}
        """The grain of each checkpoint among the segments, by its position."""

    def keep(self, segments: Sequence[Segment], state: CounterState) -> None:
        """Note the segments that a counter in some state is about to count.

        Only the first may be the one that passes a channel's newest temperature.
        """
        first, copy = segments[0], None
        if first.thinning is not None or first.temperatures is None:
            self.forget()
            return
        last_us = state.progress.last_us or BEGINNING
        for channel, (times_us, _) in first.temperatures.items():
            if len(times_us) and last_us <= times_us.item(-1) < first.samples.end_us:
                copy = self._states[channel] = copy or independent_copy(state)
        if self._states:
            self._segments += segments
            self._bytes += _bytes_of(segments)
            if self._bytes > self.room_bytes:
                self.forget()

    def note_checkpoint(self, position_us: int, grain: int) -> None:
        """Note a checkpoint that has to be made again with the segments."""
        if self._segments:
            self._checkpoints[position_us] = grain

    def forget(self) -> None:
        self._states, self._segments, self._bytes, self._checkpoints = {}, [], 0, {}

    def forget_if_thinned(self, position_us: int) -> None:
        """Forget all if thinning, up to a position, has merged any of the segments."""
        if self._segments and self._segments[0].position_us <= position_us:
            self.forget()

    def period_us(self, channel: str, after_us: int) -> tuple[int, int] | None:
        """Return the span of the segments if they hold all that was counted after a reading."""
        state = self._states.get(channel)
        if state is None or (state.progress.last_us or BEGINNING) > after_us:
            return None
        blocks = [segment.samples for segment in self._segments]
        return min([each.start_us for each in blocks]), max([each.end_us for each in blocks])

    def take(self, channel: str) -> tuple[CounterState, list[Segment], dict[int, int]]:
        """Give up a channel's state, and the segments and checkpoints that came after it."""
        state, checkpoints = self._states[channel], self._checkpoints
        at_us = state.progress.position_us
        first = bisect_right(self._segments, at_us, key=lambda segment: segment.position_us)
        self._states = {c: s for c, s in self._states.items() if s.progress.position_us < at_us}
        taken, kept = self._segments[first:], self._segments[:first] if self._states else []
        self._segments, self._bytes = kept, _bytes_of(kept)
        self._checkpoints = {p: grain for p, grain in checkpoints.items() if kept and p <= at_us}
        return state, taken, checkpoints


def runs(
    segments: Sequence[Segment],
    temperatures: Mapping[str, Temperatures],
    checkpoints: Mapping[int, int],
) -> Iterator[list[Segment]]:
    """Attach temperatures to segments, and group those whose readings may be counted together.

    These are windows of one rate within a minute, with no checkpoint and no channel's newest
    temperature among them.
    """
    newest_us = sorted(int(each.times_us.max(initial=BEGINNING)) for each in temperatures.values())
    run: list[Segment] = []
    kind_of_run = None
    for segment in segments:
        segment.temperatures, samples = temperatures, segment.samples
        minute, kind = samples.start_us // MINUTE, None
        if (
            minute == samples.end_us // MINUTE
            and 0 < samples.period_us <= SECOND
            and len(samples.values) > 1
            and not segment.sending
        ):
            kind = minute, samples.period_us, bisect_left(newest_us, samples.end_us)
        if run and (kind is None or kind != kind_of_run):
            yield run
            run = []
        run.append(segment)
        kind_of_run = None if segment.position_us in checkpoints else kind
    if run:
        yield run


def _bytes_of(segments: Sequence[Segment]) -> int:
    return sum([each.samples.values.nbytes + _BYTES_OF_A_SEGMENT for each in segments])
