"""Folds a gauge's segments, in order, into its figures, history, gaps and checkpoints.

Everything that a ledger produces follows from the archive and the recipe, so any fault is mended
by going back to a checkpoint and folding again.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from strainwatch.archive.likeness import Mask
from strainwatch.archive.placement import BRIEF_JITTER_US, MAX_JITTER_US, on_grid
from strainwatch.archive.segment import GAP_STEPS, Segment, Thinning
from strainwatch.exceedances import PeakWatch
from strainwatch.recipe import Recipe
from strainwatch.signal_checks.findings import SignalFindings
from strainwatch.signal_checks.monitor import SignalMonitor
from strainwatch.times import BEGINNING, DAY, HOUR, MINUTE
from strainwatch_core import Chain, Figures
from strainwatch_core._arrays import read_only
from strainwatch_ingest.samples import Samples

GRAINS_US = (MINUTE, HOUR, DAY, 32 * DAY)
"""A row's grain is the index of the longest of these periods that it is the last row of."""
HISTORY_KEPT_US = (2 * DAY, 90 * DAY)
"""How long before a gauge's newest sample the rows of the first two grains are kept."""

_CHECKPOINT_SEGMENTS = 120
_CHECKPOINT_SAMPLES = 500_000
_POINTS_PER_SEGMENT = 100


class Point(NamedTuple):
    at_us: int
    grain: int
    life_used: float
    damage: float
    miner_damage: float
    cycles: float
    samples: int
    measured_us: int

    @classmethod
    def of(cls, at_us: int, grain: int, figures: Figures, progress: "Progress") -> "Point":
        damage = figures.life_used, figures.damage, figures.miner_damage
        return cls(
            at_us, grain, *damage, figures.cycles, figures.samples, round(progress.measured_us)
        )


class Gap(NamedTuple):
    """The times of the samples on either side."""

    start_us: int
    end_us: int


class Checkpoint(NamedTuple):
    position_us: int
    grain: int
    progress: str
    chain: bytes


@dataclass(slots=True)
class Entries:
    """Rows that wait to be stored."""

    history: list[Point] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    checkpoints: list[Checkpoint] = field(default_factory=list)


# Without slots, orjson writes it in half the time.
@dataclass
class Progress:
    """How far the fold has come, and what it knows of the record's timing."""

    position_us: int = BEGINNING
    first_us: int | None = None
    last_us: int | None = None
    step_us: float = 0.0
    jitter_us: float = 0.0
    next_index: int | None = None
    missing_us: float = 0.0
    """Time in gaps, and under invalid samples."""
    thinned_valid: int = 0
    thinned_invalid: int = 0
    excluded_samples: int = 0
    coarse_samples: int = 0
    rezeroed_us: int = BEGINNING
    first_zero: float | None = None
    """What a zero of "first" in the settings came to."""
    signal: SignalFindings = field(default_factory=SignalFindings)

    @property
    def span_us(self) -> float:
        if self.first_us is None or self.last_us is None:
            return 0.0
        return self.last_us - self.first_us + self.step_us

    @property
    def measured_us(self) -> float:
        return max(self.span_us - self.missing_us, 0.0)

    @property
    def availability_percent(self) -> float | None:
        return 100 * self.measured_us / self.span_us if self.span_us else None


class Ledger:
    def __init__(self, recipe: Recipe, state: bytes | None = None) -> None:
        self.recipe = recipe
        self.counter = recipe.new_counter(state)
        self.progress = Progress()
        self.monitor = SignalMonitor(recipe, self.counter, self.progress.signal)
        self.entries = Entries()
        self.newest_us = BEGINNING
        """The end of the record, where known beforehand: old history is then thinned at once."""
        self._segments = self._samples = 0
        self._peak_watch: PeakWatch | None = None

    @classmethod
    def resume(cls, recipe: Recipe, checkpoint: Checkpoint | None) -> Self:
        if checkpoint is None:
            return cls(recipe)
        ledger = cls(recipe, checkpoint.chain)
        saved = orjson.loads(checkpoint.progress)
        monitor = saved.pop("monitor", None)
        ledger.progress = Progress(**saved)
        ledger.monitor.resume(ledger.progress.signal, monitor)
        return ledger

    def watch_peaks(self) -> PeakWatch:
        """Return the collector of stress peaks. It sees what is counted from the first call on."""
        if self._peak_watch is None:
            self._peak_watch = PeakWatch(self.counter, self.recipe.settings)
        return self._peak_watch

    @property
    def chain(self) -> Chain:
        """The gauge's one chain, or that of its critical plane."""
        counter = self.counter
        return counter if isinstance(counter, Chain) else counter.chains[counter.critical]

    def stress(self, segment: Segment, piece: Samples) -> NDArray[np.float64]:
        """Return the stress of counted samples, with NaN for the invalid ones."""
        counter, times_us = self.counter, piece.times_us()
        celsius = [segment.celsius(sensor, times_us) for sensor in self.recipe.sensors]
        if isinstance(counter, Chain):
            return counter.to_stress(piece.values, temperature_c=celsius[0])
        return counter.to_stress(piece.values, times_us, celsius)

    def figures(self) -> Figures:
        figures, progress = self.counter.figures(), self.progress
        if not progress.thinned_valid and not progress.thinned_invalid:
            return figures
        return replace(
            figures,
            samples=figures.samples + progress.thinned_valid,
            invalid_samples=figures.invalid_samples + progress.thinned_invalid,
        )

    @property
    def has_entries(self) -> bool:
        entries = self.entries
        return bool(entries.history or entries.gaps or entries.checkpoints)

    def take_entries(self) -> Entries:
        entries, self.entries = self.entries, Entries()
        return entries

    def add(self, segment: Segment) -> None:
        progress, samples = self.progress, segment.samples
        if segment.position_us // DAY > progress.position_us // DAY > BEGINNING // DAY:
            self.checkpoint(_grain(progress.position_us, segment.position_us))
        if samples.start_us // MINUTE == samples.end_us // MINUTE and not self.recipe.in_force:
            self._add_piece(segment, samples, 0)
        else:
            for first, stop in pairwise(self._cuts(samples)):
                self._add_part(segment, first, stop)
        progress.position_us = segment.position_us
        if segment.thinning is None:
            self._segments += 1
            self._samples += len(samples.values)
            if self._segments >= _CHECKPOINT_SEGMENTS or self._samples >= _CHECKPOINT_SAMPLES:
                self.checkpoint(0)

    def stagger(self, gauge_id: int) -> None:
        """Gauges that start together would otherwise all make their checkpoints in one batch."""
        self._segments = max(self._segments, gauge_id % _CHECKPOINT_SEGMENTS)

    def checkpoint(self, grain: int) -> None:
        progress = orjson.dumps(vars(self.progress) | {"monitor": self.monitor.save()}).decode()
        checkpoint = Checkpoint(self.progress.position_us, grain, progress, self.counter.save())
        saved = self.entries.checkpoints
        if saved and saved[-1].position_us == checkpoint.position_us:
            saved.pop()
        saved.append(checkpoint)
        self._segments = self._samples = 0

    def _cuts(self, samples: Samples) -> list[int]:
        """Return where the history takes a point, or an adjustment begins or ends."""
        start_us, end_us = samples.start_us, samples.end_us
        period_us = GRAINS_US[self._finest_grain(end_us)]
        if min(len(samples), (end_us - start_us) // period_us) > _POINTS_PER_SEGMENT:
            period_us = max(period_us, HOUR)
        times = list(range((start_us // period_us + 1) * period_us, end_us + 1, period_us))
        if self.recipe.in_force:
            times += [time for time in self.recipe.cuts_us if start_us < time <= end_us]
        return [0, *sorted(set(map(samples.count_before, times))), len(samples)]

    def _finest_grain(self, time_us: int) -> int:
        age_us = self.newest_us - time_us
        return (age_us > HISTORY_KEPT_US[0]) + (age_us > HISTORY_KEPT_US[1])

    def _add_part(self, segment: Segment, first: int, stop: int) -> None:
        piece, thinning = segment.samples.cut(first, stop), segment.thinning
        if self.recipe.in_force and self._is_left_out(piece.start_us):
            size = len(piece) if thinning is None else int(thinning.weights[first:stop].sum())
            self.progress.excluded_samples += size
        else:
            self._add_piece(segment, piece, first)

    def _add_piece(self, segment: Segment, piece: Samples, first: int) -> None:
        thinning, counter = segment.thinning, self.counter
        follows_on = thinning is not None and (first > 0 or thinning.follows_on)
        self._note_timing(piece, follows_on and not self._after_an_exclusion(piece.start_us))
        times_us = piece.times_us()
        if thinning is None and isinstance(counter, Chain) and counter._rests_through(piece.values):
            self.monitor.feed(piece.values, times_us, self.progress.step_us)
            return
        invalid = counter.invalid_samples
        celsius = [segment.celsius(sensor, times_us) for sensor in self.recipe.sensors]
        weights = None if thinning is None else thinning.weights[first : first + len(piece)]
        sudden = None if weights is None else weights == 1
        if isinstance(counter, Chain):
            counter._feed(read_only(piece.values), times_us, celsius[0], sudden)
            if counter.settings.zero == "first" and self.progress.rezeroed_us == BEGINNING:
                self.progress.first_zero = counter._zero
        else:
            counter.feed(piece.values, times_us, celsius, sudden)
            if self._peak_watch:
                self._peak_watch.check_shear_planes()
        self.monitor.feed(piece.values, times_us, self.progress.step_us, celsius, weights)
        invalid = counter.invalid_samples - invalid
        if thinning is not None and weights is not None:
            if isinstance(counter, Chain):
                is_invalid = np.isnan(self.stress(segment, piece))
            else:
                is_invalid = ~counter.past_loads(piece.values, times_us, celsius)[1]
            invalid = self._add_dropped(thinning, weights, is_invalid, invalid)
        self.progress.missing_us += invalid * self.progress.step_us

    def _add_dropped(
        self, thinning: Thinning, weights: NDArray[np.int64], is_invalid: Mask, invalid: int
    ) -> int:
        """Account for the samples that thinning dropped, and return all the invalid ones."""
        progress, counter, size = self.progress, self.counter, int(weights.sum())
        dropped_invalid = int(weights[is_invalid].sum()) - invalid
        progress.thinned_invalid += dropped_invalid
        progress.thinned_valid += size - len(weights) - dropped_invalid
        if (
            thinning.resolution > self.recipe.settings.gate_mpa / abs(counter.mpa_per_unit)
            or (np.diff(is_invalid) & (weights[1:] > 1)).any()
            or not (isinstance(counter, Chain) or counter.fingerprint() in thinning.fingerprints)
        ):
            progress.coarse_samples += size
        return invalid + dropped_invalid

    def _is_left_out(self, time_us: int) -> bool:
        """Apply the re-zeros that are due, and say whether the time is in an excluded period."""
        adjustments = self.recipe.in_force
        due = [
            a
            for a in adjustments
            if a.kind == "rezero" and self.progress.rezeroed_us < a.start_us <= time_us
        ]
        for rezero in sorted(due, key=lambda a: a.start_us):
            self.monitor.before_rezero()
            if isinstance(self.counter, Chain):
                self.counter.rezero(rezero.zero, stress_factor=rezero.stress_factor)
            else:
                self.counter.rezero(rezero.zero, rezero.stress_factor, rezero.member)
            self.progress.rezeroed_us = rezero.start_us
        return any(a.start_us <= time_us < a.end_us for a in adjustments)

    def _after_an_exclusion(self, time_us: int) -> bool:
        last_us = self.progress.last_us or BEGINNING
        return any(last_us < a.end_us <= time_us for a in self.recipe.in_force)

    def _note_timing(self, piece: Samples, follows_on: bool) -> None:
        """Record what lies between the last sample and this piece: a gap, a point of history."""
        progress = self.progress
        last_us = progress.last_us
        if last_us is None:
            progress.first_us = last_us = piece.start_us
        else:
            if piece.start_us // MINUTE > last_us // MINUTE:
                grain = _grain(last_us, piece.start_us)
                if grain >= self._finest_grain(last_us):
                    self.entries.history.append(Point.of(last_us, grain, self.figures(), progress))
            apart_us = piece.start_us - last_us
            if not follows_on and apart_us != piece.period_us and self._is_gap(apart_us, piece):
                self.entries.gaps.append(Gap(last_us, piece.start_us))
                progress.missing_us += max(apart_us - (progress.step_us or piece.period_us), 0)
            if not piece.period_us and apart_us > 0:
                usual_us = progress.step_us or apart_us
                progress.step_us = 0.8 * usual_us + 0.2 * min(apart_us, 2 * usual_us)
        progress.step_us = piece.period_us or progress.step_us
        progress.last_us = max(last_us, piece.end_us)
        progress.next_index = None if piece.index is None else piece.index + len(piece)

    def _is_gap(self, apart_us: int, piece: Samples) -> bool:
        progress = self.progress
        step_us = max(progress.step_us, piece.period_us)
        if not step_us:
            return False
        if piece.irregular_us is not None or not piece.period_us:
            return apart_us > GAP_STEPS * step_us
        missing_us = apart_us - step_us
        if missing_us < 0:
            progress.jitter_us = min(max(progress.jitter_us, -missing_us), MAX_JITTER_US)
        if missing_us <= step_us / 2:
            return False
        if piece.index is not None and progress.next_index is not None:
            return piece.index != progress.next_index or missing_us > MAX_JITTER_US
        brief_us = 0 if on_grid(missing_us, step_us) else BRIEF_JITTER_US
        return missing_us > max(2 * progress.jitter_us, brief_us)


def _grain(earlier_us: int, later_us: int) -> int:
    """Return the grain of the longest period that ends between two times, or -1."""
    grain = -1
    for period_us in GRAINS_US:
        if later_us // period_us <= earlier_us // period_us:
            break
        grain += 1
    return grain
