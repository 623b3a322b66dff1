"""Finds the samples that thinning must keep, so that no cycle above a given size is lost."""

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats, Ints, Mask
from strainwatch_core._counting import Scale


@njit(cache=True, nogil=True)
def piece_starts(
    values: Floats, times: Ints, period: int, scale: Scale, jump: float, after_jump: int
) -> Mask:
    """Mark the samples that begin a piece. `times` is in order.

    A piece ends with each `period`, where readings turn invalid, missing or valid again, and at a
    jump. The valid samples that follow a jump, or the start, each stand alone: they tell a spike
    from a step.
    """
    zero, mpa_per_unit, static, limit = scale
    begins = np.zeros(len(values), np.bool_)
    next_period = times[0]
    previous, last_valid, was_valid, alone = np.nan, np.inf, False, 0
    for i in range(len(values)):
        value, time = values[i], times[i]
        valid = abs(static + mpa_per_unit * (value - zero)) <= limit
        begin = valid != was_valid or abs(value - previous) > jump
        if time >= next_period:
            begin, next_period = True, (time // period + 1) * period
        if valid:
            if abs(value - last_valid) > jump:
                alone = after_jump
            if alone:
                begin, alone = True, alone - 1
            last_valid = value
        elif np.isnan(value) != np.isnan(previous):
            begin = True
        begins[i] = begin
        previous, was_valid = value, valid
    return begins


@njit(cache=True, nogil=True)
def essential_points(values: Floats, starts: Ints, resolution: float) -> Mask:
    """Mark each piece's ends, and its turning points with the cycles under `resolution` removed.

    Whatever comes before and after a piece, counting its marked samples gives the same cycles
    of `resolution` or more as counting all of them. `starts` ends with the number of values.
    """
    keep = np.zeros(len(values), np.bool_)
    for piece in range(len(starts) - 1):
        first, stop = starts[piece], starts[piece + 1]
        keep[first] = keep[stop - 1] = True
        low = high = first
        i = first + 1
        while i < stop and (low == high or values[high] - values[low] < resolution):
            if values[i] < values[low]:
                low = i
            elif values[i] > values[high]:
                high = i
            i += 1
        keep[min(low, high)] = True
        peak = max(low, high)
        sign = 1.0 if high > low else -1.0
        for j in range(i, stop):
            fall = sign * (values[peak] - values[j])
            if fall < 0.0:
                peak = j
            elif fall >= resolution and fall > 0.0:
                keep[peak] = True
                sign = -sign
                peak = j
        keep[peak] = True
    return keep
