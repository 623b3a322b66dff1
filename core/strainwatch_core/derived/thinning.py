"""Which of a derived gauge's samples some plane's count depends on."""

import numpy as np

from strainwatch_core._arrays import Floats, Ints
from strainwatch_core._thinning import essential, pieces
from strainwatch_core.derived import _kernels
from strainwatch_core.derived.chain import DerivedChain
from strainwatch_core.derived.members import Celsius, Mask

_ALL_FINITE = (0.0, 1.0, 0.0, np.finfo(np.float64).max)


def essential_samples(
    chain: DerivedChain,
    readings: Floats,
    times_us: Ints,
    celsius: Celsius,
    cuts: Mask,
    *,
    period_us: int,
    resolution: float,
    jump: float,
    after_jump: int,
) -> Mask:
    """Thin each signal as a plain gauge's, and keep what any needs. `times_us` is in order."""
    loads, valid = chain.past_loads(readings, times_us, celsius)
    loads /= chain.unit_mpa
    cuts = cuts | np.diff(valid, prepend=valid[0])
    # Spikes are judged on the members, and past any invalid samples.
    for values in [*loads, *np.where(valid, loads, np.nan)]:
        cuts |= pieces(values, times_us, period_us, _ALL_FINITE, jump, after_jump)
    starts = np.append(np.flatnonzero(cuts), len(cuts))
    keep = np.zeros(len(times_us), np.bool_)
    for signal, second in chain.criterion.to_preserve(loads):
        turns = essential(signal, starts, resolution)
        keep |= turns
        if second is not None:
            _kernels.mark_extremes(second, turns, keep)
    return keep
