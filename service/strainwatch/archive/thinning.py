"""Merging raw segments into one that keeps only what counting needs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from strainwatch.archive.segment import Segment, Thinning
from strainwatch.recipe import Recipe
from strainwatch.times import MINUTE
from strainwatch_core import Chain
from strainwatch_core._thinning import essential, pieces
from strainwatch_core.sensors import MAX_SPIKE_SAMPLES
from strainwatch_ingest.samples import Samples, joined_times_us

GATE_MARGIN = 4.0
"""The archive keeps cycles down to a quarter of the gate, to leave room for recalibration."""


def thin(raw: Sequence[Segment], chain: Chain, recipe: Recipe, *, follows_on: bool) -> Segment:
    """Merge segments that have no gap between them.

    Each piece is thinned by itself, so the record can later be cut exactly between any two: at
    every whole minute, at the recipe's cuts, and around readings that are, or may become, invalid
    or spikes.
    """
    readings = np.concatenate([segment.samples.values for segment in raw])
    times = joined_times_us([segment.samples for segment in raw])
    values = readings
    if recipe.settings.temperature:
        values = np.concatenate([_as_counted(segment, recipe) for segment in raw])
    # Jitter can make a segment start before the last one's end; this also puts `times` in order.
    begins = pieces(
        values, times, MINUTE, chain._scale, recipe.finest_jump(), MAX_SPIKE_SAMPLES + 2
    )
    cuts = np.searchsorted(times, recipe.cuts_us)
    begins[cuts[cuts < len(values)]] = True
    starts = np.append(np.flatnonzero(begins), len(values))
    resolution = recipe.finest_swing() / GATE_MARGIN
    kept = np.flatnonzero(essential(values, starts, resolution))
    period_us = raw[-1].samples.period_us or (times[-1] - times[0]) / max(len(times) - 1, 1)
    return Segment(
        raw[0].position_us,
        Samples(readings[kept], int(times[0]), float(period_us), times[kept]),
        Thinning(resolution, np.diff(kept, prepend=-1), follows_on),
    )


def _as_counted(segment: Segment, recipe: Recipe) -> NDArray[np.float64]:
    """Return the readings whose turning points matter: compensated, once a temperature is known."""
    samples, known = segment.samples, segment.temperatures and len(segment.temperatures.celsius)
    celsius = segment.celsius(samples.times_us()) if known else None
    return recipe.settings._compensated(samples.values, celsius)
