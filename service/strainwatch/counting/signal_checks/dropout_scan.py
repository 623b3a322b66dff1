"""Detecting dropouts and spikes: a few readings that the signal jumps to and straight back from.

A run is the readings between such a jump and the return. A fault reaches or leaves its full height
in one step, where a load takes several. A marker, which is a value that loggers write for a failed
reading, is believed sooner, and may last for any time. An edge is a half-way reading next to a run
of markers. Sizes are in MPa, as in `spike_filter`.
"""

import numpy as np
from numba import njit

from strainwatch.counting.settings import KEPT_JUMP_MPA
from strainwatch.counting.signal_checks import dropout_state as at
from strainwatch.counting.signal_checks.dropout_state import (
    EDGED,
    FOREIGN,
    LASTING,
    LED,
    MEASURED,
    MIXED,
    OPENING,
    OPENING_EDGED,
    ROW,
    TRAILED,
    UNIFORM,
    ZERO_MARKER,
)
from strainwatch.counting.signal_checks.sampling_loss import cycle_damage
from strainwatch.times import SECOND
from strainwatch_core.internal import MAX_SPIKE_SAMPLES, Floats, Ints, Scale

_MARKERS = np.array([0, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 32767, 32768, 65535, 99999])
_LEAST_STEP_MPA, _LEAST_HEIGHT_MPA = 10.0, 20.0
_SLOW_STEP_US = 0.15 * SECOND
"""From here on, a lorry may show in one reading only, so a run must be higher."""
_SUDDEN, _TALL = 3.0, 5.0
"""A run's first step and its height, in the usual steps before it."""
_FADING = 0.95
"""The usual step is the largest recent one, and fades by this factor with each reading."""
_ABRUPT = 0.8


@njit(cache=True, error_model="numpy")
def _is_marker(reading: float) -> bool:
    found = False
    for marker in _MARKERS:
        found |= abs(reading) == marker
    return found


@njit(cache=True, error_model="numpy")
def _is_marked_run(state: Floats) -> bool:
    """Say whether the run under way is one marker throughout, but for its edges."""
    return bool(state[at.SHAPE] != MIXED and _is_marker(state[at.PEAK]))


@njit(cache=True, error_model="numpy")
def _add_signs(state: Floats, signs: int) -> None:
    state[at.SIGNS] = int(state[at.SIGNS]) | signs


@njit(cache=True, error_model="numpy")
def _count_run(state: Floats, damage: float, end_us: float) -> None:
    """Add the run to the sums, and put it in place of the lowest listed one if it is higher."""
    value = state[at.PEAK] if state[at.PEAK] else ZERO_MARKER
    is_same = _is_marked_run(state) and (not state[at.RUNS] or value == state[at.MARKER])
    state[at.MARKER] = value if is_same else 0.0
    if state[at.SHAPE] > UNIFORM:
        _add_signs(state, EDGED)
    state[at.RUNS] += 1
    state[at.RUN_READINGS] += state[at.LENGTH]
    state[at.DAMAGE] += damage
    row = at.LIST
    for other in range(at.LIST, len(state), ROW):
        if state[other] < state[row]:
            row = other
    if state[at.HEIGHT] > state[row]:
        state[row], state[row + 1] = state[at.HEIGHT], state[at.START_US]
        state[row + 2], state[row + 3] = end_us, state[at.PEAK]


@njit(cache=True, error_model="numpy")
def _end_run(
    state: Floats,
    after: float,
    exit_mpa: float,
    end_us: float,
    step_us: float,
    spike_filter: tuple[float, float],
    table: Floats,
) -> None:
    """Judge a run from which the signal has come back to `after`."""
    height, length, peak = state[at.HEIGHT], state[at.LENGTH], state[at.PEAK]
    is_marked = _is_marker(peak)
    is_doubtful = step_us > _SLOW_STEP_US and not is_marked
    least = max(KEPT_JUMP_MPA if is_doubtful else _LEAST_HEIGHT_MPA, _TALL * state[at.USUAL_STEP])
    if height < least or not (is_marked or max(state[at.ENTRY], exit_mpa) >= _ABRUPT * height):
        steepest = max(state[at.ENTRY], state[at.STEEPEST], exit_mpa)
        state[at.REAL_STEP] = max(state[at.REAL_STEP], steepest)
        state[at.USUAL_STEP] = max(state[at.USUAL_STEP], steepest)
        return
    above, below = abs(after - state[at.REAL]), min(state[at.NEAREST], exit_mpa)
    if state[at.SHAPE] == LED and length > MAX_SPIKE_SAMPLES:
        # Once the markers are taken out, the signal returns from the edge.
        below = min(below, max(state[at.NEAREST] - above, 0.0))
    state[at.FILTER_ABOVE] = max(state[at.FILTER_ABOVE], above)
    state[at.FILTER_BELOW] = min(state[at.FILTER_BELOW], below) if state[at.LONGEST] else below
    state[at.LONGEST] = max(state[at.LONGEST], length)
    # The run is a cycle of its own, or it widens the largest cycle around it.
    load, low, high = state[at.PEAK_LOAD], state[at.LOW], state[at.HIGH]
    damage = max(
        cycle_damage(abs(load - state[at.REAL_LOAD]), table),
        cycle_damage(max(high, load) - min(low, load), table) - cycle_damage(high - low, table),
    )
    state[at.LOW] = state[at.HIGH] = state[at.REAL_LOAD]
    is_filtered = length <= spike_filter[1] and above <= spike_filter[0] < below
    side = np.sign(load - state[at.REAL_LOAD])
    if side * state[at.EARLIER_SIDE] < 0:
        # Runs to opposite sides make half a cycle between them.
        whose = at.FILTERED_DAMAGE if is_filtered or state[at.EARLIER_IS_FILTERED] else at.DAMAGE
        state[whose] += 0.5 * cycle_damage(abs(load - state[at.EARLIER_PEAK_LOAD]), table)
    state[at.EARLIER_PEAK_LOAD], state[at.EARLIER_SIDE] = load, side
    is_close = (
        state[at.EARLIER_END_US] and state[at.START_US] - state[at.EARLIER_END_US] < 3 * step_us
    )
    state[at.EARLIER_END_US], state[at.EARLIER_IS_FILTERED] = end_us, is_filtered
    if is_filtered:
        state[at.FILTERED_DAMAGE] += damage
        return
    state[at.DOUBTFUL_RUNS] += is_doubtful
    state[at.CLOSE_RUNS] += bool(is_close)
    # A programme written by hand goes to 0 as well, but comes back to exactly the same level.
    is_lasting = length > MAX_SPIKE_SAMPLES
    if is_marked and (peak or (above and not is_lasting)):
        _add_signs(state, MEASURED)
    if _is_marked_run(state):
        is_foreign = peak != 0 or not low - _LEAST_STEP_MPA <= load <= high + _LEAST_STEP_MPA
        _add_signs(state, LASTING * is_lasting + FOREIGN * is_foreign)
    _count_run(state, damage, end_us)


@njit(cache=True, error_model="numpy")
def _judge_opening(state: Floats, length: float, is_edged: bool, table: Floats) -> None:
    """Count the markers that open the record as a run, if the signal left them for good."""
    first, height, steepest = state[at.FIRST], state[at.ENTRY], state[at.STEEPEST]
    if height >= max(_LEAST_HEIGHT_MPA, _TALL * steepest) and (first or steepest):
        end_us = state[at.START_US]
        state[at.START_US], state[at.PEAK], state[at.HEIGHT] = state[at.FIRST_US], first, height
        state[at.LENGTH], state[at.SHAPE] = length + is_edged, UNIFORM + TRAILED * is_edged
        _add_signs(state, FOREIGN + MEASURED * (first != 0) + LASTING * (length > 1))
        # No filter removes it, nor its edge.
        state[at.LONGEST], state[at.FILTER_BELOW] = (
            MAX_SPIKE_SAMPLES + 1,
            0.0 if is_edged else height,
        )
        _count_run(state, 0.5 * cycle_damage(height, table), end_us)


@njit(cache=True, error_model="numpy")
def _extend_run(state: Floats, away_mpa: float, reading: float, load: float, weight: int) -> bool:
    """Add a reading to the run. Return False if the run is then too long to be a dropout."""
    shape, is_higher = state[at.SHAPE], away_mpa > state[at.HEIGHT]
    if shape > LED:
        state[at.SHAPE] = MIXED
    elif state[at.LENGTH] and reading != state[at.PEAK]:
        if is_higher:
            state[at.SHAPE] = LED if state[at.LENGTH] == 1 and _is_marker(reading) else MIXED
        else:
            state[at.SHAPE] = shape + TRAILED if _is_marked_run(state) else MIXED
    if is_higher:
        state[at.HEIGHT], state[at.PEAK], state[at.PEAK_LOAD] = away_mpa, reading, load
    state[at.LENGTH] += weight
    is_short = state[at.LENGTH] <= MAX_SPIKE_SAMPLES
    if is_short or state[at.SHAPE] <= LED:
        state[at.NEAREST] = min(state[at.NEAREST], away_mpa)
    return is_short or _is_marked_run(state)


@njit(cache=True, error_model="numpy")
def _end_lasting_run(
    state: Floats,
    value: float,
    change: float,
    exit_change: float,
    time_us: float,
    step_us: float,
    spike_filter: tuple[float, float],
    table: Floats,
) -> bool:
    """Judge a long run of markers at the second reading after it. Say if the first was an edge.

    The load may be anywhere by now, so only `change`, from the first to `value`, tells an edge.
    """
    before, usual = value - change, state[at.USUAL_STEP]
    goes_on = change * exit_change > 0 and abs(change) > max(_LEAST_STEP_MPA, _SUDDEN * usual)
    if goes_on and abs(change + exit_change) >= state[at.HEIGHT] / 2:
        state[at.NEAREST] = min(state[at.NEAREST], abs(before - state[at.REAL]))
        _end_run(state, value, abs(change), time_us, step_us, spike_filter, table)
        return True
    if not goes_on and abs(exit_change) >= max(_LEAST_HEIGHT_MPA, _TALL * usual):
        state[at.LENGTH] -= 1
        state[at.SHAPE] -= TRAILED
        _end_run(state, before, abs(exit_change), state[at.UNTIL_US], step_us, spike_filter, table)
    else:
        state[at.USUAL_STEP] = max(usual, abs(exit_change))
    return False


@njit(cache=True, error_model="numpy")
def _is_edge(state: Floats, step_mpa: float) -> bool:
    """Say whether a second step from the opening markers is large enough to complete the first."""
    return bool(step_mpa > max(_LEAST_STEP_MPA, state[at.ENTRY] / _TALL))


@njit(cache=True, error_model="numpy")
def _ends_in_markers(state: Floats) -> bool:
    """Say whether the run under way is one of markers."""
    is_open = state[at.SHAPE] <= LED or state[at.LENGTH] > MAX_SPIKE_SAMPLES
    return bool(state[at.LENGTH] and is_open and _is_marked_run(state))


@njit(cache=True, nogil=True, error_model="numpy")
def scan(
    state: Floats,
    sensor: Floats,
    readings: Floats,
    loads: Floats,
    times_us: Ints,
    weights: Ints,
    step_us: float,
    scale: Scale,
    spike_filter: tuple[float, float],
    table: Floats,
) -> bool:
    """Follow a sensor's next values, and say whether a dropout so far may have done damage.

    `readings` are the same samples as the logger gave them, and `loads` as they are counted.
    `weights` are those of a thinned segment, or empty. `spike_filter` is the jump and the length
    of the filter in force.
    """
    zero, mpa_per_unit, static_mpa, limit_mpa = scale
    last, last_change, usual = state[at.LAST], state[at.LAST_CHANGE], state[at.USUAL_STEP]
    real_step, low, high = state[at.REAL_STEP], state[at.LOW], state[at.HIGH]
    real_load, has_begun, is_away = (
        state[at.REAL_LOAD],
        state[at.HAS_BEGUN] > 0,
        state[at.LENGTH] > 0,
    )
    opening = state[at.HAS_BEGUN] if state[at.HAS_BEGUN] >= OPENING else 0.0
    is_thinned, count, unturned = len(weights) > 0, 0, 0
    for i in range(len(sensor)):
        load = static_mpa + mpa_per_unit * (loads[i] - zero)
        if not abs(load) <= limit_mpa:
            continue
        value, weight = mpa_per_unit * sensor[i], weights[i] if is_thinned else 1
        if not has_begun:
            has_begun, last, low, high, last_change = True, value, load, load, 0.0
            state[at.FIRST], state[at.FIRST_US] = readings[i], times_us[i]
            opening = OPENING if not state[at.READINGS] and _is_marker(readings[i]) else 0.0
            unturned -= 2  # Neither of the first two readings can show a turn.
        change, before = value - last, last
        step = abs(change) if weight == 1 else abs(change) / weight
        count += weight
        unturned += weight - (change * last_change < 0)
        last, last_change, earlier_change = value, change, last_change
        if is_away and state[at.SHAPE] > LED and state[at.LENGTH] > MAX_SPIKE_SAMPLES:
            state[at.USUAL_STEP], state[at.REAL_STEP] = usual, real_step
            state[at.REAL_LOAD], state[at.LOW], state[at.HIGH] = real_load, low, high
            was_edge = _end_lasting_run(
                state, value, change, earlier_change, times_us[i], step_us, spike_filter, table
            )
            usual, real_step = state[at.USUAL_STEP], state[at.REAL_STEP]
            low, high = state[at.LOW], state[at.HIGH]
            is_away, state[at.LENGTH], opening = False, 0.0, 0.0
            if was_edge:
                real_load, low, high = load, min(low, load), max(high, load)
                continue
        if not is_away:
            if step <= _LEAST_STEP_MPA or step <= _SUDDEN * usual or weight > 1:
                usual, real_step = max(step, _FADING * usual + 1e-9), max(real_step, step)
                real_load, low, high = load, min(low, load), max(high, load)
                if opening and readings[i] != state[at.FIRST]:
                    opening = 0.0
                continue
            is_away, state[at.REAL], state[at.START_US] = True, before, times_us[i]
            state[at.ENTRY] = state[at.NEAREST] = step
            state[at.HEIGHT], state[at.STEEPEST], state[at.SHAPE] = (
                0.0,
                0.0,
                MIXED if opening else UNIFORM,
            )
        away, length = abs(value - state[at.REAL]), state[at.LENGTH]
        # The real signal has moved on meanwhile, at its usual pace or at its fastest.
        fastest = min((1 + length) * real_step, state[at.HEIGHT] / _TALL)
        drift = min(
            max(_LEAST_STEP_MPA, (_SUDDEN + length) * usual, fastest), state[at.NEAREST] / 2
        )
        if length >= MAX_SPIKE_SAMPLES and state[at.SHAPE] <= LED and _is_marked_run(state):
            # Further off, this may be an edge, which the next reading will tell.
            drift = min(drift, max(_LEAST_STEP_MPA, _SUDDEN * usual))
        if away <= drift and weight == 1:
            state[at.USUAL_STEP], state[at.REAL_STEP] = usual, real_step
            state[at.REAL_LOAD], state[at.LOW], state[at.HIGH] = real_load, low, high
            _end_run(state, value, step, times_us[i], step_us, spike_filter, table)
            usual, real_step = state[at.USUAL_STEP], state[at.REAL_STEP]
            low, high = state[at.LOW], state[at.HIGH]
        else:
            if opening and length == 1 and change * earlier_change > 0 and _is_edge(state, step):
                opening, state[at.ENTRY], state[at.START_US] = OPENING_EDGED, away, times_us[i]
            elif length:
                state[at.STEEPEST] = max(state[at.STEEPEST], step)
            is_possible = _extend_run(state, away, readings[i], load, weight)
            state[at.UNTIL_US] = times_us[i]
            if state[at.SHAPE] <= LED:
                state[at.UNTIL_US] += max(step_us / 2, 1.0)
            if is_possible:
                continue
            if opening:
                held = state[at.READINGS] + count - state[at.LENGTH]
                _judge_opening(state, held, opening == OPENING_EDGED, table)
                low = high = load
            # No filter removes a lasting step, so the first one is no bound on `jump_mpa`.
            usual, real_step = max(usual, state[at.STEEPEST]), max(real_step, state[at.STEEPEST])
        is_away, state[at.LENGTH], opening = False, 0.0, 0.0
        real_load, low, high = load, min(low, load), max(high, load)
    state[at.LAST], state[at.LAST_CHANGE], state[at.USUAL_STEP] = last, last_change, usual
    state[at.REAL_STEP], state[at.LOW], state[at.HIGH] = real_step, low, high
    state[at.REAL_LOAD], state[at.HAS_BEGUN] = real_load, max(opening, 1.0 * has_begun)
    state[at.READINGS] += count
    state[at.UNTURNED] += unturned
    return bool(state[at.DAMAGE] > 0 or _ends_in_markers(state))


@njit(cache=True, error_model="numpy")
def if_ended(
    state: Floats, step_us: float, spike_filter: tuple[float, float], table: Floats
) -> Floats:
    """Return the state as it would be if the record ended here."""
    if not _ends_in_markers(state):
        return state
    ended = state.copy()
    _end_run(
        ended, ended[at.REAL], ended[at.HEIGHT], ended[at.UNTIL_US], step_us, spike_filter, table
    )
    if ended[at.RUNS] > state[at.RUNS] and state[at.LENGTH] > 1:
        # No filter removes it, nor its edge.
        ended[at.LONGEST] = max(ended[at.LONGEST], MAX_SPIKE_SAMPLES + 1)
        _add_signs(ended, LASTING)
        if state[at.SHAPE] > UNIFORM:
            ended[at.FILTER_BELOW] = 0.0
    # Without a return it is half a cycle.
    ended[at.DAMAGE] = 0.5 * (ended[at.DAMAGE] + state[at.DAMAGE])
    return ended
