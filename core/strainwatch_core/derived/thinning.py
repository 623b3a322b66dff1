"""Finds the samples of a derived gauge that the count on any plane depends on."""

import numpy as np

from strainwatch_core._arrays import Floats, Ints, Mask
from strainwatch_core._thinning import essential_points, piece_starts
from strainwatch_core.derived import _kernels
from strainwatch_core.derived.criteria import Criterion
from strainwatch_core.gauge_chain import ThinningLimits

_ALL_FINITE = (0.0, 1.0, 0.0, np.finfo(np.float64).max)


def essential_samples(
    criterion: Criterion,
    loads: Floats,
    valid: Mask,
    times_us: Ints,
    cuts: Mask,
    limits: ThinningLimits,
) -> Mask:
    """Thin each signal as a plain gauge's, and keep what any needs. `times_us` is in order."""
    period_us, resolution, jump, after_jump = limits
    cuts = cuts | np.diff(valid, prepend=valid[0])
    # Spikes are judged on the members, and past any invalid samples.
    for values in [*loads, *np.where(valid, loads, np.nan)]:
        cuts |= piece_starts(values, times_us, period_us, _ALL_FINITE, jump, after_jump)
    starts = np.append(np.flatnonzero(cuts), len(cuts))
    keep = np.zeros(len(times_us), np.bool_)
    for signal, second in criterion.to_preserve(loads):
        turns = essential_points(signal, starts, resolution)
        keep |= turns
        if second is not None:
            _kernels.mark_extremes(second, turns, keep)
    return keep
