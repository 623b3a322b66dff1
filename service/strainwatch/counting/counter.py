"""Counting a gauge's segments, in order, into its figures.

All that a counter produces follows from the archive and the counting settings. So any fault is
mended by going back to a checkpoint and counting again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Self

import numpy as np
import orjson

from strainwatch.archive.segment import Segment
from strainwatch.archive.temperature_series import Temperatures
from strainwatch.counting import quiet, thinned_timing
from strainwatch.counting.history import Checkpoint, History, Point, grain_between
from strainwatch.counting.peaks import PeakWatch
from strainwatch.counting.provisional import CounterState, Provisional, runs
from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.signal_checks.monitor import SignalMonitor
from strainwatch.counting.thinning import add_dropped_samples, is_too_coarse
from strainwatch.counting.timing import Progress, advance, note_overlap, withdraw_false_gaps
from strainwatch.times import BEGINNING, DAY, END, MINUTE, SECOND
from strainwatch_core import Chain, Figures
from strainwatch_core.internal import Celsius, Floats, Ints
from strainwatch_ingest.samples import Outage, Samples, Sending, joined_times_us


class GaugeCounter:
    """Feeds a gauge's chain with its record, less the exclusions and with the re-zeros."""

    def __init__(self, counting: CountingSettings, state: bytes | None = None) -> None:
        self.counting = counting
        self.chain = counting.new_chain(state)
        self.progress = Progress()
        self.history = History()
        self.monitor = SignalMonitor(counting, self.chain, self.progress.signal)
        self.false_gap_us = END
        """The start of the first gap that proved to be jitter after its row had been taken."""
        self.provisional = Provisional()
        self._peak_watch: PeakWatch | None = None
        self._was_even: bool | None = None

    @classmethod
    def resume(cls, counting: CountingSettings, checkpoint: Checkpoint | None) -> Self:
        """Return a counter as it was at a checkpoint, or a new one if there is none."""
        if checkpoint is None:
            return cls(counting)
        counter = cls(counting, checkpoint.chain)
        saved = orjson.loads(checkpoint.progress)
        monitor = saved.pop("monitor", None)
        counter.progress = Progress(**saved)
        counter.monitor.resume(counter.progress.signal, monitor)
        return counter

    @property
    def critical_chain(self) -> Chain:
        """The gauge's one chain, or that of its critical plane."""
        return self.chain.chains[self.chain.critical]

    def watch_peaks(self) -> PeakWatch:
        """Return the collector of stress peaks. It sees what is counted from the first call on."""
        if self._peak_watch is None:
            after_us = self.progress.last_us or BEGINNING
            self._peak_watch = PeakWatch(self.chain, self.counting.settings, after_us)
        return self._peak_watch

    def stress(self, segment: Segment, piece: Samples) -> Floats:
        """Return the stress of counted samples, with NaN for the invalid ones."""
        times_us = piece.times_us()
        return self.chain.to_stress(piece.values, times_us, self._celsius(segment, times_us))

    def figures(self) -> Figures:
        """Return the chain's figures, with the samples that thinning has dropped."""
        figures, progress = self.chain.figures(), self.progress
        if not progress.thinned_valid and not progress.thinned_invalid:
            return figures
        return replace(
            figures,
            samples=figures.samples + progress.thinned_valid,
            invalid_samples=figures.invalid_samples + progress.thinned_invalid,
        )

    def add(self, segment: Segment) -> None:
        """Count the next segment, in pieces that end at each point of history and adjustment."""
        progress, samples = self.progress, segment.samples
        if segment.position_us // DAY > progress.position_us // DAY > BEGINNING // DAY:
            self.checkpoint(grain_between(progress.position_us, segment.position_us))
        if segment.temperatures:
            self.provisional.keep([segment], CounterState(self.chain, self.monitor, progress))
        self._count_segment(segment)
        if segment.thinning is None and self.history.needs_checkpoint_after(len(samples.values)):
            self.checkpoint(0)

    def checkpoint(self, grain: int) -> None:
        """Add the counter's present state to the rows that wait to be stored."""
        self.history.add_checkpoint(self.snapshot(grain))
        self.provisional.note_checkpoint(self.progress.position_us, grain)

    def count_again(self, channel: str, temperatures: Mapping[str, Temperatures]) -> int:
        """Count the provisional segments again, now that a channel has its next reading.

        Their points of history and their checkpoints are made again, to replace the stored ones.
        Return the time after which the peaks are new.
        """
        state, segments, checkpoints = self.provisional.take(channel)
        self.chain, self.monitor, self.progress = state
        after_us, entries = self.progress.last_us or BEGINNING, self.history.entries
        self._peak_watch = None
        self.watch_peaks()
        # Temperature changes no gap, so those of the first count stand.
        gaps, false_gap_us, entries.gaps = entries.gaps, self.false_gap_us, []
        for run in runs(segments, temperatures, checkpoints):
            self.provisional.keep(run, state)
            if len(run) == 1 or not self._count_together(run):
                for segment in run:
                    self._count_segment(segment)
            if (grain := checkpoints.get(at_us := run[-1].position_us)) is not None:
                entries.checkpoints.append(self.snapshot(grain))
                self.provisional.note_checkpoint(at_us, grain)
        entries.gaps, self.false_gap_us = gaps, false_gap_us
        return after_us

    def snapshot(self, grain: int) -> Checkpoint:
        """Return the counter's present state."""
        progress = orjson.dumps(vars(self.progress) | {"monitor": self.monitor.save()}).decode()
        return Checkpoint(self.progress.position_us, grain, progress, self.chain.save())

    def _count_segment(self, segment: Segment) -> None:
        samples = segment.samples
        if segment.thinning is not None:
            self._add_thinned(segment, segment.thinning.weights)
        elif samples.start_us // MINUTE == samples.end_us // MINUTE and not self.counting.in_force:
            self._count(segment, samples, 0)
        else:
            self._count_in_pieces(segment)
        self._end_segment(segment)

    def _end_segment(self, segment: Segment) -> None:
        progress = self.progress
        if progress.brief_gaps:
            self._withdraw_false_gaps()
        progress.position_us = segment.position_us
        progress.doubtful_samples += segment.doubtful_samples

    def _count_together(self, run: Sequence[Segment]) -> bool:
        """Count one of `runs` in one go if that gives the same as one by one, and say if so."""
        counting, progress, first = self.counting, self.progress, run[0].samples
        after_us = progress.last_us or BEGINNING
        until_us = max(first.start_us + MINUTE, progress.excluded_until_us)
        if counting.on_change or any(after_us < at <= until_us for at in counting.cuts_us):
            return False
        blocks = [segment.samples for segment in run]
        readings, times_us = np.concatenate([b.values for b in blocks]), joined_times_us(blocks)
        # The time under invalid samples would be summed in another order, and round otherwise.
        if self.chain.are_invalid(readings, times_us, self._celsius(run[0], times_us)).any():
            return False
        for segment in run:
            self._move_to(segment, segment.samples, 0)
            self._end_segment(segment)
        self._feed(run[0], Samples(readings, first.start_us, first.period_us, times_us), 0)
        return True

    def _add_thinned(self, segment: Segment, weights: Ints) -> None:
        """Count a thinned segment, and learn from it the jitter that its messages had."""
        progress, timing = self.progress, thinned_timing.of(segment.samples, weights)
        self._was_even = timing.was_even
        self._count_in_pieces(segment)
        self._was_even = None
        if not progress.on_change:
            note_overlap(progress, timing.overlap_us)
            for at_us in timing.slips_us:
                progress.slipped_us = at_us
                self._withdraw_false_gaps()

    def _withdraw_false_gaps(self) -> None:
        waiting = self.history.entries.gaps
        for gap in withdraw_false_gaps(self.progress):
            if gap in waiting:
                waiting.remove(gap)
            else:
                self.false_gap_us = min(self.false_gap_us, gap.start_us)

    def _count_in_pieces(self, segment: Segment) -> None:
        for first, stop in pairwise(self._cuts(segment.samples)):
            self._count_unless_excluded(segment, first, stop)

    def _cuts(self, samples: Samples) -> list[int]:
        """Return the indices at which the pieces of some samples begin, and their number."""
        times = self.history.point_times_us(samples)
        if self.counting.in_force:
            times += [t for t in self.counting.cuts_us if samples.start_us < t <= samples.end_us]
        return [0, *sorted(set(map(samples.count_before, times))), len(samples)]

    def _count_unless_excluded(self, segment: Segment, first: int, stop: int) -> None:
        piece, thinning = segment.samples.cut(first, stop), segment.thinning
        progress = self.progress
        # Thinning moves a sample that overlaps earlier ones up to their time, so this does too.
        at_us = max(piece.start_us, progress.last_us or BEGINNING, progress.excluded_until_us)
        self._apply_rezeros(at_us)
        if any(a.start_us <= at_us < a.end_us for a in self.counting.in_force):
            size = len(piece) if thinning is None else int(thinning.weights[first:stop].sum())
            progress.excluded_samples += size
            progress.excluded_until_us = max(at_us, piece.end_us)
        else:
            self._count(segment, piece, first)

    def _apply_rezeros(self, until_us: int) -> None:
        """Apply to the chain the re-zeros up to a time that it has not had yet."""
        due = [
            a
            for a in self.counting.in_force
            if a.kind == "rezero" and self.progress.rezeroed_us < a.start_us <= until_us
        ]
        for rezero in sorted(due, key=lambda a: a.start_us):
            self.monitor.before_rezero()
            self.chain.rezero(rezero.zero, rezero.stress_factor, rezero.member)
            self.progress.rezeroed_us = rezero.start_us

    def _count(self, segment: Segment, piece: Samples, first: int) -> None:
        """Count a piece of a segment, which begins at its index `first`."""
        self._move_to(segment, piece, first)
        self._feed(segment, piece, first)

    def _feed(self, segment: Segment, piece: Samples, first: int) -> None:
        """Give a piece to the chain and to the checks of the signal."""
        thinning, chain, progress = segment.thinning, self.chain, self.progress
        times_us = piece.times_us()
        if thinning is None and chain.skip_rest(piece.values):
            self.monitor.feed(piece.values, times_us, progress.step_us)
            if progress.on_change:
                quiet.withdraw_slow_sampling(progress)
            return
        invalid, celsius = chain.invalid_samples, self._celsius(segment, times_us)
        weights = None if thinning is None else thinning.weights[first : first + len(piece)]
        chain.feed(piece.values, times_us, celsius, None if weights is None else weights == 1)
        if self.counting.settings.zero == "first" and progress.rezeroed_us == BEGINNING:
            progress.first_zero = chain.zero
        self.monitor.feed(piece.values, times_us, progress.step_us, celsius, weights)
        invalid = chain.invalid_samples - invalid
        if thinning is not None and weights is not None:
            are_invalid = chain.are_invalid(piece.values, times_us, celsius)
            invalid = add_dropped_samples(progress, weights, are_invalid, invalid)
            if is_too_coarse(thinning, weights, are_invalid, chain, self.counting):
                progress.coarse_samples += int(weights.sum())
        if not progress.on_change:
            progress.missing_us += invalid * progress.step_us
            return
        quiet.withdraw_slow_sampling(progress)
        if invalid:
            quiet.hold_invalid(
                progress, times_us, chain.are_invalid(piece.values, times_us, celsius)
            )

    def _move_to(self, segment: Segment, piece: Samples, first: int) -> None:
        """Record what lies between the last sample and a piece: a point of history, a gap."""
        progress, entries = self.progress, self.history.entries
        last_us = progress.last_us
        if last_us is not None and piece.start_us // MINUTE > last_us // MINUTE:
            grain = self.history.point_grain(last_us, piece.start_us)
            if grain is not None:
                entries.history.append(Point.of(last_us, grain, self.figures(), progress))
        thinning = segment.thinning
        follows_on = thinning is not None and (first > 0 or thinning.follows_on)
        on_change = bool(segment.sending) or self.counting.on_change
        if on_change and (progress.on_change or last_us is None):
            entries.gaps += quiet.advance(progress, piece, self._outages(segment, piece))
        else:
            progress.last_is_invalid = False
            follows_on = follows_on and not self._after_an_exclusion(piece.start_us)
            if gap := advance(progress, piece, follows_on, self._was_even):
                entries.gaps.append(gap)
        progress.on_change = on_change

    def _outages(self, segment: Segment, piece: Samples) -> tuple[Outage, ...]:
        """Return the periods that are no quiet time, if they lie in the silence before a piece."""
        silence_us = piece.start_us - (self.progress.last_us or piece.start_us)
        is_too_long = (
            segment.sending is not Sending.IN_SESSIONS
            and silence_us > self.counting.settings.max_quiet_s * SECOND
        )
        if is_too_long or self._after_an_exclusion(piece.start_us):
            return (Outage(BEGINNING, END),)
        return segment.outages

    def _after_an_exclusion(self, time_us: int) -> bool:
        """Say whether an excluded period ended between the last counted sample and a time.

        The period that a re-zero leaves out is one too.
        """
        last_us = self.progress.last_us or BEGINNING
        return any(max(a.start_us, last_us) < a.end_us <= time_us for a in self.counting.in_force)

    def _celsius(self, segment: Segment, times_us: Ints) -> Celsius:
        return [segment.celsius(sensor, times_us) for sensor in self.counting.sensors]
