"""Thinning: merging raw segments into one that keeps only what counting needs."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from strainwatch.archive.segment import Segment, Thinning
from strainwatch.counting.quiet import busy_step_us
from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.timing import Progress
from strainwatch.times import MINUTE
from strainwatch_core import Settings
from strainwatch_core.internal import (
    MAX_SPIKE_SAMPLES,
    Floats,
    GaugeChain,
    Ints,
    Mask,
    ThinningLimits,
)
from strainwatch_ingest.samples import Samples, joined_times_us

GATE_MARGIN = 4.0
"""The archive keeps cycles down to a quarter of the gate, to leave room for recalibration."""
DERIVED_GATE_MARGIN = 2.0
"""The margin for derived gauges. With a finer one, some plane would keep most samples of noise."""

_AFTER_JUMP = MAX_SPIKE_SAMPLES + 2


def thin(
    raw: Sequence[Segment], chain: GaugeChain, counting: CountingSettings, *, follows_on: bool
) -> Segment:
    """Merge segments that have no gap between them.

    Each piece is thinned by itself, so the record can later be cut exactly between any two: at
    every whole minute, at the edges of adjustments, and around readings that are, or may become,
    invalid or spikes.
    """
    resolution = counting.finest_swing() / (
        DERIVED_GATE_MARGIN if counting.members else GATE_MARGIN
    )
    readings, times, kept = _essential(raw, chain, counting, resolution)
    fingerprints = chain.fingerprints_during(times[0], times[-1])
    period_us = raw[-1].samples.period_us or (times[-1] - times[0]) / max(len(times) - 1, 1)
    if raw[0].sending or counting.on_change:
        period_us = busy_step_us(times) or period_us
    return Segment(
        raw[0].position_us,
        Samples(readings[kept], int(times[0]), float(period_us), times[kept]),
        Thinning(resolution, np.diff(kept, prepend=-1), follows_on, fingerprints),
        sending=raw[0].sending,
        outages=raw[0].outages,
        doubtful_samples=sum(segment.doubtful_samples for segment in raw),
    )


def thin_further(
    thinned: Sequence[Segment], chain: GaugeChain, counting: CountingSettings, resolution: float
) -> Segment | None:
    """Merge segments that were thinned alike, and drop their cycles under a coarser resolution.

    Return None for a derived gauge's samples that were chosen under another derivation.
    """
    first, steps = thinned[0], [segment.thinning for segment in thinned if segment.thinning]
    fingerprints = chain.fingerprints_during(first.samples.start_us, thinned[-1].samples.end_us)
    if not set(fingerprints) <= set(steps[0].fingerprints):
        return None
    resolution = max(resolution, steps[0].resolution)
    readings, times, kept = _essential(thinned, chain, counting, resolution)
    numbers = np.cumsum(np.concatenate([step.weights for step in steps]))
    return Segment(
        first.position_us,
        Samples(readings[kept], int(times[0]), first.samples.period_us, times[kept]),
        Thinning(resolution, np.diff(numbers[kept], prepend=0), steps[0].follows_on, fingerprints),
        sending=first.sending,
        outages=first.outages,
        doubtful_samples=sum(segment.doubtful_samples for segment in thinned),
    )


def _essential(
    run: Sequence[Segment], chain: GaugeChain, counting: CountingSettings, resolution: float
) -> tuple[Floats, Ints, Ints]:
    """Return the joined readings and times of some segments, and the indices of those to keep."""
    readings = np.concatenate([segment.samples.values for segment in run])
    # Jitter can make a segment start before the last one's end.
    times = np.maximum.accumulate(joined_times_us([segment.samples for segment in run]))
    celsius = [_celsius(run, sensor) for sensor in counting.sensors]
    cuts = np.zeros(len(times) + 1, np.bool_)
    cuts[times.searchsorted(counting.cuts_us)] = True
    limits = ThinningLimits(MINUTE, resolution, counting.finest_jump(), _AFTER_JUMP)
    keep = chain.essential_samples(readings, times, celsius, cuts[:-1], limits)
    return readings, times, np.flatnonzero(keep)


def add_dropped_samples(
    progress: Progress, weights: Ints, are_invalid: Mask, kept_invalid: int
) -> int:
    """Count the samples that thinning dropped from a piece. Return all its invalid samples."""
    invalid = int(weights[are_invalid].sum())
    progress.thinned_invalid += invalid - kept_invalid
    progress.thinned_valid += int(weights.sum()) - len(weights) - (invalid - kept_invalid)
    return invalid


def is_too_coarse(
    thinning: Thinning,
    weights: Ints,
    are_invalid: Mask,
    chain: GaugeChain,
    counting: CountingSettings,
) -> bool:
    """Say whether a thinned piece may lack cycles that the present settings would count."""
    return bool(
        thinning.resolution > counting.settings.gate_mpa / abs(chain.mpa_per_unit)
        or (np.diff(are_invalid) & (weights[1:] > 1)).any()
        or not chain.can_count_thinned(thinning.fingerprints)
    )


def _celsius(raw: Sequence[Segment], sensor: Settings) -> NDArray[np.float64] | None:
    """Return a sensor's temperature at each sample, or None if it is not compensated.

    Until a temperature is known the reference stands in, so the turning points that are kept are
    those of the readings.
    """
    if sensor.temperature is None:
        return None
    alike = [list(each) for _, each in groupby(raw, lambda segment: id(segment.temperatures))]
    found = [each[0].celsius(sensor, joined_times_us([s.samples for s in each])) for each in alike]
    celsius: NDArray[np.float64] = np.concatenate([each for each in found if each is not None])
    return np.nan_to_num(celsius, nan=sensor.temperature.reference_c)
