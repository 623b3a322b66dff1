"""Weighing a lift: the stress that its load adds to a gauge while it hangs still."""

import numpy as np
from numba import njit

from strainwatch.events.detection import GAP_US
from strainwatch.events.drift import BLOCK_S, SLOW
from strainwatch.times import SECOND
from strainwatch_core.internal import Floats, Ints

_UNLOADED_WITHIN_US = 22 * SECOND
"""The unloaded level is looked for within so long before and after a lift."""
_BRIEF_US = 15 * SECOND
"""A shorter lift is averaged by half seconds, so that its ramps do not blur its hold."""
_PLATEAU = 0.95
"""The share of the highest steady departure from which the load counts as hanging."""
_UNEXPLAINED = 0.3
"""Slow changes under load were drift if they lead to the unloaded level afterwards, within this
share of the threshold. Otherwise the load itself has changed, as when a ladle is poured."""
_RAMP_US, _UNLOADED_POINTS = 8 * SECOND, 16
"""In the thinned record, a lift's foot is the lowest sample so shortly before it, and the unloaded
level is the mean of up to so many samples until then."""


@njit(cache=True)
def from_raw_signal(
    times_us: Ints,
    stress: Floats,
    start_us: int,
    stop_us: int,
    rest: float,
    side: float,
    threshold: float,
) -> tuple[float, float]:
    """Return the highest steady departure to one side, and the unloaded level at the start.

    The departure is from the unloaded level, with its drift. It is the median of the moments near
    its top, so that the swinging dies down first.
    """
    step_us = SECOND // 2 if stop_us - start_us < _BRIEF_US else SECOND
    edge = _UNLOADED_WITHIN_US // step_us
    first = start_us // step_us - edge
    steps = stop_us // step_us + edge + 1 - first
    level = _smoothed(times_us, stress, first, steps, step_us, rest)
    top, before, after = -np.inf, np.inf, np.inf
    for i in range(len(level)):
        value = level[i] = side * (level[i] - rest)
        if i < edge:
            before = value if value < before else before
        elif i >= len(level) - edge:
            after = value if value < after else after
        elif value > top:
            top = value
    if top == -np.inf:
        return np.nan, rest
    before = before if before < 0.5 * top else 0.0
    loaded = level[edge:-edge]
    drifts = _drifts(loaded, after - before, top - before, threshold)
    top, unloaded = -np.inf, before
    for i in range(len(loaded)):
        loaded[i] -= unloaded + 0.5 * drifts[i]
        unloaded += drifts[i]
        top = loaded[i] if loaded[i] > top else top
    return side * _middle(loaded, top - (1 - _PLATEAU) * abs(top)), rest + side * before


@njit(cache=True)
def _drifts(loaded: Floats, in_all: float, load: float, threshold: float) -> Floats:
    """Return the drift in each step of a lift, given the change of the unloaded level `in_all`.

    What the hold's own slow changes do not explain is spread evenly over the other steps.
    """
    changes = np.zeros(len(loaded) // BLOCK_S)
    for i in range(BLOCK_S, len(changes) * BLOCK_S):
        changes[i // BLOCK_S] += (loaded[i] - loaded[i - BLOCK_S]) / BLOCK_S
    drifts, unknown, left, most = (
        np.full(len(loaded), np.nan),
        len(loaded),
        in_all,
        SLOW * threshold,
    )
    for k in range(2, len(changes) - 1):
        if abs(changes[k - 1]) <= most and abs(changes[k]) <= most and abs(changes[k + 1]) <= most:
            for i in range(k * BLOCK_S - BLOCK_S // 2, k * BLOCK_S + BLOCK_S // 2):
                drifts[i] = changes[k] / BLOCK_S
            unknown, left = unknown - BLOCK_S, left - changes[k]
    if not abs(left) < _UNEXPLAINED * threshold:
        # Another load may be on afterwards, or the record may end.
        return np.full(len(loaded), in_all / len(loaded) if abs(in_all) < 0.5 * load else 0.0)
    for i in range(len(drifts)):
        if np.isnan(drifts[i]):
            drifts[i] = left / unknown
    return drifts


@njit(cache=True)
def _smoothed(
    times_us: Ints, stress: Floats, first: int, steps: int, step_us: int, rest: float
) -> Floats:
    """Return the mean around each step, by weights of 1, 2, 3, 2, 1. It is NaN near the ends.

    A step without samples has the last one's stress, or before the first the resting level.
    """
    means, smooth = np.empty(steps), np.full(steps, np.nan)
    i, last = np.searchsorted(times_us, first * step_us), rest
    for step in range(steps):
        begun, total = i, 0.0
        while i < len(times_us) and times_us[i] < (first + step + 1) * step_us:
            total, last, i = total + stress[i], stress[i], i + 1
        means[step] = total / (i - begun) if i > begun else last
    for k in range(2, steps - 2):
        inner = means[k - 1] + means[k + 1]
        smooth[k] = (means[k - 2] + 2 * inner + 3 * means[k] + means[k + 2]) / 9
    return smooth


@njit(cache=True)
def from_turning_points(
    times_us: Ints, stress: Floats, first: int, stop: int, rest: float, extreme: float, gate: float
) -> tuple[float, float]:
    """Return the departure about which a load's swinging dies down, and the unloaded level.

    This is for the thinned record. The lift's own samples are those from `first` up to `stop`.
    """
    side = 1.0 if extreme >= rest else -1.0
    unloaded = _level_before(times_us, stress, first, side, gate)
    if not side * (unloaded - rest) < 0.5 * abs(extreme - rest):
        unloaded = rest
    departures = np.empty(stop - first)
    for i in range(first, stop):
        departures[i - first] = side * (stress[i] - unloaded)
    return side * _middle(departures, 0.5 * abs(extreme - unloaded)), unloaded


@njit(cache=True)
def _level_before(times_us: Ints, stress: Floats, first: int, side: float, gate: float) -> float:
    """Return the mean of the samples before a lift that are like its foot, or NaN for none."""
    oldest, foot = np.searchsorted(times_us, times_us[first] - GAP_US), first - 1
    # Noise and whole minutes leave samples on the ramp as well.
    on_ramp = min(np.searchsorted(times_us, times_us[first] - _RAMP_US), first - 3)
    for i in range(max(on_ramp, oldest), first):
        if side * stress[i] < side * stress[foot]:
            foot = i
    oldest = max(oldest, foot - _UNLOADED_POINTS + 1)
    total, count = 0.0, 0
    while foot - count >= oldest and abs(stress[foot - count] - stress[foot]) <= gate:
        total, count = total + stress[foot - count], count + 1
    return total / count if count else np.nan


@njit(cache=True)
def _middle(values: Floats, least: float) -> float:
    """Return the mean of the two middle ones of the values that reach a limit, or NaN for none."""
    kept, size = np.empty(len(values)), 0
    for value in values:
        if value >= least:
            kept[size], size = value, size + 1
    if not size:
        return np.nan
    kept[:size].sort()
    return float(0.5 * (kept[size // 2] + kept[max(size // 2 - 1, 0)]))
