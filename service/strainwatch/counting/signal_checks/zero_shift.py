"""Detecting that a logger came back from an outage with another zero.

A load widens the span of the readings, from lowest to highest; a new zero moves both of its ends.
So the span since the outage is compared with the span before it. Spans are cut only at outages and
at whole minutes, where thinning keeps the extremes, so a recount finds the same shifts.
"""

import numpy as np
from numba import njit

from strainwatch.archive.segment import GAP_STEPS
from strainwatch.times import DAY, HOUR, MINUTE, SECOND
from strainwatch_core.internal import Floats, Ints, Scale

_OUTAGES_US = np.array([0.0, 4 * HOUR, DAY, 90 * DAY])
_DRIFTS_MICROSTRAIN = np.array([100.0, 300.0, 300.0, 600.0])
"""What temperature may do over outages of those lengths: 8 K at once, 25 K in a day and 50 K in a
season, at the 12 microstrain a kelvin of steel or concrete."""
_LARGE_MICROSTRAIN = 750.0
"""About 160 MPa in steel: few loads are that large, so such a step is believed sooner."""
_SETTLING_US, _SETTLING_IF_LARGE_US = 30 * SECOND, 5 * SECOND
_FEWEST_READINGS = 3
_WATCHED_US = 6 * HOUR

# The state has a row for each span. The hours and the weeks are of measured time.
_LOW, _HIGH, _MEASURED_US = range(3)
_MINUTE, _THIS_HOUR, _LAST_HOUR, _THIS_WEEK, _LAST_WEEK = range(5)
_HOURS_BEFORE, _WEEKS_BEFORE, _SINCE_OUTAGE = range(5, 8)
# Two more rows describe the outage that is being watched, if any, and the last valid reading.
_OUTAGE, _NEWEST = 8, 9
_END_US, _JUMP, _DRIFT = range(3)
_TIME_US, _READING, _STEP_US = range(3)


def new_state() -> Floats:
    """Return the state of a detector that has seen no reading. It holds only finite numbers."""
    return np.zeros((_NEWEST + 1, 3))


@njit(cache=True, error_model="numpy")
def _widen(span: Floats, low: float, high: float, measured_us: float) -> None:
    """Extend a span by readings from `low` to `high` that cover `measured_us`."""
    if measured_us:
        is_empty = not span[_MEASURED_US]
        span[_LOW] = low if is_empty else min(span[_LOW], low)
        span[_HIGH] = high if is_empty else max(span[_HIGH], high)
        span[_MEASURED_US] += measured_us


@njit(cache=True, error_model="numpy")
def _merge(state: Floats, into: int, other: int) -> None:
    _widen(state[into], state[other, _LOW], state[other, _HIGH], state[other, _MEASURED_US])


@njit(cache=True, error_model="numpy")
def _replace(state: Floats, row: int, other: int) -> None:
    state[row, _MEASURED_US] = 0.0
    _merge(state, row, other)


@njit(cache=True, error_model="numpy")
def _has_moved(state: Floats, before: int) -> bool:
    """Say whether both ends of the span have moved the same way, by more than thermal drift."""
    low = state[_SINCE_OUTAGE, _LOW] - state[before, _LOW]
    high = state[_SINCE_OUTAGE, _HIGH] - state[before, _HIGH]
    return bool(max(min(low, high), -max(low, high)) > state[_OUTAGE, _DRIFT])


@njit(cache=True, error_model="numpy")
def watched_step(state: Floats, microstrain_per_unit: float, is_rezeroed: bool) -> float:
    """Return the step in the zero at the outage that is being watched, or 0 if none shows.

    `is_rezeroed` says that a re-zero ends the watch, so that the step need not have lasted.
    """
    since, before = state[_SINCE_OUTAGE], state[_HOURS_BEFORE]
    if not state[_OUTAGE, _DRIFT] or not _has_moved(state, _HOURS_BEFORE):
        return 0.0
    # For an hour, a level that loads have reached in the last weeks is taken for such a load.
    if since[_MEASURED_US] < HOUR and not _has_moved(state, _WEEKS_BEFORE):
        return 0.0
    low, high = since[_LOW] - before[_LOW], since[_HIGH] - before[_HIGH]
    # The jump itself includes any load that was on the structure as the outage began or ended.
    step: float = min(max(state[_OUTAGE, _JUMP], min(low, high)), max(low, high))
    is_large = abs(step) * microstrain_per_unit >= _LARGE_MICROSTRAIN
    settling_us = _SETTLING_IF_LARGE_US if is_large else _SETTLING_US
    needed_us = max(settling_us, _FEWEST_READINGS * state[_NEWEST, _STEP_US]) - 0.5
    has_lasted = is_rezeroed or since[_MEASURED_US] >= needed_us
    return step if has_lasted and before[_MEASURED_US] >= needed_us else 0.0


def watched_outage_end_us(state: Floats) -> int:
    """Return the time of the first valid reading after the outage that is being watched."""
    return int(state[_OUTAGE, _END_US])


@njit(cache=True, error_model="numpy")
def _end_minute(state: Floats) -> None:
    """Merge the minute's span into those of the hour and the week, and roll those over."""
    for this, last, length_us in (
        (_THIS_HOUR, _LAST_HOUR, HOUR),
        (_THIS_WEEK, _LAST_WEEK, 7 * DAY),
    ):
        _merge(state, this, _MINUTE)
        if state[this, _MEASURED_US] >= length_us:
            _replace(state, last, this)
            state[this, _MEASURED_US] = 0.0
    state[_MINUTE, _MEASURED_US] = 0.0


@njit(cache=True, error_model="numpy")
def _end_watch(state: Floats, microstrain_per_unit: float) -> float:
    """Return the step at the watched outage. After a step, the spans before it no longer count."""
    step = watched_step(state, microstrain_per_unit, False)
    if step:
        state[_LAST_HOUR, _MEASURED_US] = state[_LAST_WEEK, _MEASURED_US] = 0.0
        _replace(state, _THIS_HOUR, _SINCE_OUTAGE)
        _replace(state, _THIS_WEEK, _SINCE_OUTAGE)
    state[_OUTAGE, _DRIFT] = 0.0
    return step


@njit(cache=True, error_model="numpy")
def _begin_watch(state: Floats, time_us: float, jump: float, microstrain_per_unit: float) -> None:
    """Start to watch an outage: note the spans before it, and the drift its length allows."""
    length_us = time_us - state[_NEWEST, _TIME_US]
    drift_microstrain = _DRIFTS_MICROSTRAIN[0]
    for i in range(1, len(_OUTAGES_US)):
        share = (length_us - _OUTAGES_US[i - 1]) / (_OUTAGES_US[i] - _OUTAGES_US[i - 1])
        rise = _DRIFTS_MICROSTRAIN[i] - _DRIFTS_MICROSTRAIN[i - 1]
        drift_microstrain += min(max(share, 0.0), 1.0) * rise
    state[_OUTAGE, _END_US], state[_OUTAGE, _JUMP] = time_us, jump
    state[_OUTAGE, _DRIFT] = drift_microstrain / microstrain_per_unit
    for before, this, last in (
        (_HOURS_BEFORE, _THIS_HOUR, _LAST_HOUR),
        (_WEEKS_BEFORE, _THIS_WEEK, _LAST_WEEK),
    ):
        _replace(state, before, this)
        _merge(state, before, last)
    state[_SINCE_OUTAGE, _MEASURED_US] = 0.0


@njit(cache=True, error_model="numpy")
def _is_worth_watching(
    state: Floats, time_us: float, jump: float, microstrain_per_unit: float
) -> bool:
    """Say whether to turn to a new outage. A link that flaps must not hide an earlier shift."""
    has_jumped = abs(jump) * microstrain_per_unit > _DRIFTS_MICROSTRAIN[0]
    if state[_OUTAGE, _DRIFT] and _has_moved(state, _HOURS_BEFORE):
        return has_jumped and bool(state[_SINCE_OUTAGE, _MEASURED_US] >= _SETTLING_IF_LARGE_US)
    return has_jumped or bool(time_us - state[_NEWEST, _TIME_US] >= SECOND)


@njit(cache=True, error_model="numpy")
def _is_valid(reading: float, scale: Scale) -> bool:
    """Say whether a reading gives a stress within the limit of validity."""
    zero, mpa_per_unit, static_mpa, limit_mpa = scale
    return abs(static_mpa + mpa_per_unit * (reading - zero)) <= limit_mpa


@njit(cache=True, error_model="numpy")
def _add_run(
    state: Floats,
    readings: Floats,
    times_us: Ints,
    weights: Ints,
    step_us: float,
    scale: Scale,
    first: int,
) -> int:
    """Add a valid reading and those that follow on from it within its minute. Return the stop."""
    is_thinned = len(weights) > 0
    minute_end_us = (times_us[first] // MINUTE + 1) * MINUTE
    longest_us = int(GAP_STEPS * step_us)
    low = high = readings[first]
    stop = first + 1
    while stop < len(readings) and times_us[stop] < minute_end_us:
        is_apart = times_us[stop] - times_us[stop - 1] > longest_us
        if is_apart and not (is_thinned and weights[stop] > 1):
            break
        if not _is_valid(readings[stop], scale):
            break
        low = min(low, readings[stop])
        high = max(high, readings[stop])
        stop += 1
    count = weights[first:stop].sum() if is_thinned else stop - first
    _widen(state[_MINUTE], low, high, count * step_us)
    _widen(state[_SINCE_OUTAGE], low, high, count * step_us)
    state[_NEWEST, _TIME_US], state[_NEWEST, _READING] = times_us[stop - 1], readings[stop - 1]
    state[_NEWEST, _STEP_US] = step_us
    return stop


@njit(cache=True, nogil=True, error_model="numpy")
def scan(
    state: Floats,
    readings: Floats,
    times_us: Ints,
    weights: Ints,
    step_us: float,
    scale: Scale,
    microstrain_per_unit: float,
    first: int,
) -> tuple[int, int, float]:
    """Follow the readings from `first` on, until they end or a shift becomes final.

    Return the index at which to go on, the end of the outage, and the step in the reading's unit.
    At the end of the readings the index is -1, and the step is that of the outage that is still
    being watched, or 0. `weights` are those of a thinned segment, or empty.
    """
    newest, is_thinned = state[_NEWEST], len(weights) > 0
    i = first
    while i < len(readings):
        reading, time_us = readings[i], times_us[i]
        if not _is_valid(reading, scale):
            i += 1
            continue
        if newest[_STEP_US]:
            # Thinning keeps the readings on both sides of an outage.
            apart_us = 0.0 if is_thinned and weights[i] > 1 else time_us - newest[_TIME_US]
            jump = reading - newest[_READING]
            is_outage = apart_us > GAP_STEPS * max(step_us, newest[_STEP_US])
            is_outage = is_outage and _is_worth_watching(state, time_us, jump, microstrain_per_unit)
            if is_outage or time_us // MINUTE > int(newest[_TIME_US]) // MINUTE:
                _end_minute(state)
                if is_outage or state[_SINCE_OUTAGE, _MEASURED_US] >= _WATCHED_US:
                    end_us = int(state[_OUTAGE, _END_US])
                    step = _end_watch(state, microstrain_per_unit)
                    if step:
                        return i, end_us, step
            if is_outage:
                _begin_watch(state, time_us, jump, microstrain_per_unit)
        i = _add_run(state, readings, times_us, weights, step_us, scale, i)
    return -1, int(state[_OUTAGE, _END_US]), watched_step(state, microstrain_per_unit, False)
