"""Merging raw segments into one that keeps only what counting needs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from strainwatch.archive.segment import Segment, Thinning
from strainwatch.recipe import Recipe
from strainwatch.times import MINUTE
from strainwatch_core import Chain, Settings
from strainwatch_core._thinning import essential, pieces
from strainwatch_core.derived.chain import DerivedChain
from strainwatch_core.derived.thinning import essential_samples
from strainwatch_core.sensors import MAX_SPIKE_SAMPLES
from strainwatch_ingest.samples import Samples, joined_times_us

GATE_MARGIN = 4.0
"""The archive keeps cycles down to a quarter of the gate, to leave room for recalibration."""
DERIVED_GATE_MARGIN = 2.0
"""With a finer one, some plane or other would keep most samples of noise."""

_AFTER_JUMP = MAX_SPIKE_SAMPLES + 2


def thin(
    raw: Sequence[Segment], counter: Chain | DerivedChain, recipe: Recipe, *, follows_on: bool
) -> Segment:
    """Merge segments that have no gap between them.

    Each piece is thinned by itself, so the record can later be cut exactly between any two: at
    every whole minute, at the recipe's cuts, and around readings that are, or may become, invalid
    or spikes.
    """
    readings = np.concatenate([segment.samples.values for segment in raw])
    # Jitter can make a segment start before the last one's end.
    times = np.maximum.accumulate(joined_times_us([segment.samples for segment in raw]))
    celsius = [_celsius(raw, sensor) for sensor in recipe.sensors]
    cuts = np.zeros(len(times) + 1, np.bool_)
    cuts[times.searchsorted(recipe.cuts_us)] = True
    jump, marks = recipe.finest_jump(), set()
    if isinstance(counter, Chain):
        resolution = recipe.finest_swing() / GATE_MARGIN
        values = recipe.settings._compensated(readings, celsius[0])
        cuts[:-1] |= pieces(values, times, MINUTE, counter._scale, jump, _AFTER_JUMP)
        cuts[-1] = True
        keep = essential(values, np.flatnonzero(cuts), resolution)
    else:
        resolution = recipe.finest_swing() / DERIVED_GATE_MARGIN
        keep = essential_samples(
            counter, readings, times, celsius, cuts[:-1],
            period_us=MINUTE, resolution=resolution, jump=jump, after_jump=_AFTER_JUMP,
        )  # fmt: skip
        calibrations = counter.members.calibrations_during(times[0], times[-1])
        marks = set(map(counter.fingerprint, calibrations))
    kept = np.flatnonzero(keep)
    period_us = raw[-1].samples.period_us or (times[-1] - times[0]) / max(len(times) - 1, 1)
    return Segment(
        raw[0].position_us,
        Samples(readings[kept], int(times[0]), float(period_us), times[kept]),
        Thinning(resolution, np.diff(kept, prepend=-1), follows_on, tuple(sorted(marks))),
    )


def _celsius(raw: Sequence[Segment], sensor: Settings) -> NDArray[np.float64] | None:
    """Until a temperature is known, the turning points that matter are those of the readings."""
    if sensor.temperature is None:
        return None
    found = [segment.celsius(sensor, segment.samples.times_us()) for segment in raw]
    celsius: NDArray[np.float64] = np.concatenate([each for each in found if each is not None])
    return np.nan_to_num(celsius, nan=sensor.temperature.reference_c)
