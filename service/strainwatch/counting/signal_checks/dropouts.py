"""Detecting dropouts and spikes: a few readings that the signal jumps to and straight back from.

A run is the readings between such a jump and the return. A fault reaches or leaves its full height
in one step, where a load takes several. A marker, which is a value that loggers write for a failed
reading, is believed sooner, and may last for any time. An edge is a half-way reading next to a run
of markers. Sizes are in MPa, as in `spike_filter`.
"""

import numpy as np
from numba import njit

from strainwatch.counting.settings import KEPT_JUMP_MPA
from strainwatch.counting.signal_checks.findings import Dropout
from strainwatch.counting.signal_checks.sampling_loss import cycle_damage
from strainwatch.times import SECOND
from strainwatch_core.internal import MAX_SPIKE_SAMPLES, Floats, Ints, Scale

LISTED = 5
_MARKERS = np.array([0, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 32767, 32768, 65535, 99999])
_LEAST_STEP_MPA, _LEAST_HEIGHT_MPA = 10.0, 20.0
_SLOW_STEP_US = 0.15 * SECOND
"""From here on, a lorry may show in one reading only, so a run must be higher."""
_SUDDEN, _TALL = 3.0, 5.0
"""A run's first step and its height, in the usual steps before it."""
_FADING = 0.95
"""The usual step is the largest recent one, and fades by this factor with each reading."""
_ABRUPT = 0.8
_ABOVE_REAL = 3.0
"""Without a marker, the highest run must exceed the largest real step by this factor."""

# The state begins with the real signal. Its span, of the load, is that since the last run.
_HAS_BEGUN, _REAL, _REAL_LOAD, _USUAL_STEP, _REAL_STEP, _LOW, _HIGH = range(7)
_READINGS, _LAST, _LAST_CHANGE, _UNTURNED, _FIRST, _FIRST_US = range(7, 13)
# Then comes the run under way.
_LENGTH, _START_US, _NEAREST, _HEIGHT, _STEEPEST, _ENTRY, _PEAK, _PEAK_LOAD = range(13, 21)
_SHAPE, _UNTIL_US = 21, 22
# Then what a filter for all runs so far needs, and the damage that the present filter removes.
_FILTER_ABOVE, _FILTER_BELOW, _LONGEST, _FILTERED_DAMAGE = range(23, 27)
# Then the runs that are counted.
_RUNS, _RUN_READINGS, _DAMAGE, _DOUBTFUL_RUNS, _SIGNS = range(27, 32)
_CLOSE_RUNS, _MARKER = 32, 33
# Then the run before this one, and a list of the highest that are counted.
_EARLIER_END_US, _EARLIER_PEAK_LOAD, _EARLIER_SIDE, _EARLIER_IS_FILTERED, _LIST = range(34, 39)
_ROW = 4
"""A listed run has its height, its start, the time of the next reading, and its extreme reading."""

# `_HAS_BEGUN` is 1, or says that the record has so far held a marker, or left it by an edge.
_OPENING, _OPENING_EDGED = 2, 3
# The `_SHAPE` of a run. One value may follow an edge. `_TRAILED` is added for a reading after it.
_MIXED, _UNIFORM, _LED, _TRAILED = 0, 1, 2, 2
# The bits of `_SIGNS`: a run was a marker in a measured signal, a lasting marker, a marker with an
# edge, or a marker that the load does not explain.
_MEASURED, _LASTING, _EDGED, _FOREIGN = 1, 2, 4, 8
_ZERO_MARKER = 0.5
"""Stands for the marker 0 in `_MARKER`, where 0 means that the runs share none."""


def new_state() -> Floats:
    """Return the state of a detector that has seen no reading. It holds only finite numbers."""
    return np.zeros(_LIST + _ROW * LISTED)


def start_afresh(state: Floats) -> None:
    """Forget the signal's level, as a re-zero does."""
    state[_HAS_BEGUN] = state[_LENGTH] = state[_EARLIER_SIDE] = 0.0


@njit(cache=True, error_model="numpy")
def _is_marker(reading: float) -> bool:
    found = False
    for marker in _MARKERS:
        found |= abs(reading) == marker
    return found


@njit(cache=True, error_model="numpy")
def _is_marked_run(state: Floats) -> bool:
    """Say whether the run under way is one marker throughout, but for its edges."""
    return bool(state[_SHAPE] != _MIXED and _is_marker(state[_PEAK]))


@njit(cache=True, error_model="numpy")
def _add_signs(state: Floats, signs: int) -> None:
    state[_SIGNS] = int(state[_SIGNS]) | signs


@njit(cache=True, error_model="numpy")
def _count_run(state: Floats, damage: float, end_us: float) -> None:
    """Add the run to the sums, and put it in place of the lowest listed one if it is higher."""
    value = state[_PEAK] if state[_PEAK] else _ZERO_MARKER
    is_same = _is_marked_run(state) and (not state[_RUNS] or value == state[_MARKER])
    state[_MARKER] = value if is_same else 0.0
    if state[_SHAPE] > _UNIFORM:
        _add_signs(state, _EDGED)
    state[_RUNS] += 1
    state[_RUN_READINGS] += state[_LENGTH]
    state[_DAMAGE] += damage
    row = _LIST
    for other in range(_LIST, len(state), _ROW):
        if state[other] < state[row]:
            row = other
    if state[_HEIGHT] > state[row]:
        state[row], state[row + 1] = state[_HEIGHT], state[_START_US]
        state[row + 2], state[row + 3] = end_us, state[_PEAK]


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
    height, length, peak = state[_HEIGHT], state[_LENGTH], state[_PEAK]
    is_marked = _is_marker(peak)
    is_doubtful = step_us > _SLOW_STEP_US and not is_marked
    least = max(KEPT_JUMP_MPA if is_doubtful else _LEAST_HEIGHT_MPA, _TALL * state[_USUAL_STEP])
    if height < least or not (is_marked or max(state[_ENTRY], exit_mpa) >= _ABRUPT * height):
        steepest = max(state[_ENTRY], state[_STEEPEST], exit_mpa)
        state[_REAL_STEP] = max(state[_REAL_STEP], steepest)
        state[_USUAL_STEP] = max(state[_USUAL_STEP], steepest)
        return
    above, below = abs(after - state[_REAL]), min(state[_NEAREST], exit_mpa)
    if state[_SHAPE] == _LED and length > MAX_SPIKE_SAMPLES:
        # Once the markers are taken out, the signal returns from the edge.
        below = min(below, max(state[_NEAREST] - above, 0.0))
    state[_FILTER_ABOVE] = max(state[_FILTER_ABOVE], above)
    state[_FILTER_BELOW] = min(state[_FILTER_BELOW], below) if state[_LONGEST] else below
    state[_LONGEST] = max(state[_LONGEST], length)
    # The run is a cycle of its own, or it widens the largest cycle around it.
    load, low, high = state[_PEAK_LOAD], state[_LOW], state[_HIGH]
    damage = max(
        cycle_damage(abs(load - state[_REAL_LOAD]), table),
        cycle_damage(max(high, load) - min(low, load), table) - cycle_damage(high - low, table),
    )
    state[_LOW] = state[_HIGH] = state[_REAL_LOAD]
    is_filtered = length <= spike_filter[1] and above <= spike_filter[0] < below
    side = np.sign(load - state[_REAL_LOAD])
    if side * state[_EARLIER_SIDE] < 0:
        # Runs to opposite sides make half a cycle between them.
        whose = _FILTERED_DAMAGE if is_filtered or state[_EARLIER_IS_FILTERED] else _DAMAGE
        state[whose] += 0.5 * cycle_damage(abs(load - state[_EARLIER_PEAK_LOAD]), table)
    state[_EARLIER_PEAK_LOAD], state[_EARLIER_SIDE] = load, side
    is_close = state[_EARLIER_END_US] and state[_START_US] - state[_EARLIER_END_US] < 3 * step_us
    state[_EARLIER_END_US], state[_EARLIER_IS_FILTERED] = end_us, is_filtered
    if is_filtered:
        state[_FILTERED_DAMAGE] += damage
        return
    state[_DOUBTFUL_RUNS] += is_doubtful
    state[_CLOSE_RUNS] += bool(is_close)
    # A programme written by hand goes to 0 as well, but comes back to exactly the same level.
    is_lasting = length > MAX_SPIKE_SAMPLES
    if is_marked and (peak or (above and not is_lasting)):
        _add_signs(state, _MEASURED)
    if _is_marked_run(state):
        is_foreign = peak != 0 or not low - _LEAST_STEP_MPA <= load <= high + _LEAST_STEP_MPA
        _add_signs(state, _LASTING * is_lasting + _FOREIGN * is_foreign)
    _count_run(state, damage, end_us)


@njit(cache=True, error_model="numpy")
def _judge_opening(state: Floats, length: float, is_edged: bool, table: Floats) -> None:
    """Count the markers that open the record as a run, if the signal left them for good."""
    first, height, steepest = state[_FIRST], state[_ENTRY], state[_STEEPEST]
    if height >= max(_LEAST_HEIGHT_MPA, _TALL * steepest) and (first or steepest):
        end_us = state[_START_US]
        state[_START_US], state[_PEAK], state[_HEIGHT] = state[_FIRST_US], first, height
        state[_LENGTH], state[_SHAPE] = length + is_edged, _UNIFORM + _TRAILED * is_edged
        _add_signs(state, _FOREIGN + _MEASURED * (first != 0) + _LASTING * (length > 1))
        # No filter removes it, nor its edge.
        state[_LONGEST], state[_FILTER_BELOW] = MAX_SPIKE_SAMPLES + 1, 0.0 if is_edged else height
        _count_run(state, 0.5 * cycle_damage(height, table), end_us)


@njit(cache=True, error_model="numpy")
def _extend_run(state: Floats, away_mpa: float, reading: float, load: float, weight: int) -> bool:
    """Add a reading to the run. Return False if the run is then too long to be a dropout."""
    shape, is_higher = state[_SHAPE], away_mpa > state[_HEIGHT]
    if shape > _LED:
        state[_SHAPE] = _MIXED
    elif state[_LENGTH] and reading != state[_PEAK]:
        if is_higher:
            state[_SHAPE] = _LED if state[_LENGTH] == 1 and _is_marker(reading) else _MIXED
        else:
            state[_SHAPE] = shape + _TRAILED if _is_marked_run(state) else _MIXED
    if is_higher:
        state[_HEIGHT], state[_PEAK], state[_PEAK_LOAD] = away_mpa, reading, load
    state[_LENGTH] += weight
    is_short = state[_LENGTH] <= MAX_SPIKE_SAMPLES
    if is_short or state[_SHAPE] <= _LED:
        state[_NEAREST] = min(state[_NEAREST], away_mpa)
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
    before, usual = value - change, state[_USUAL_STEP]
    goes_on = change * exit_change > 0 and abs(change) > max(_LEAST_STEP_MPA, _SUDDEN * usual)
    if goes_on and abs(change + exit_change) >= state[_HEIGHT] / 2:
        state[_NEAREST] = min(state[_NEAREST], abs(before - state[_REAL]))
        _end_run(state, value, abs(change), time_us, step_us, spike_filter, table)
        return True
    if not goes_on and abs(exit_change) >= max(_LEAST_HEIGHT_MPA, _TALL * usual):
        state[_LENGTH] -= 1
        state[_SHAPE] -= _TRAILED
        _end_run(state, before, abs(exit_change), state[_UNTIL_US], step_us, spike_filter, table)
    else:
        state[_USUAL_STEP] = max(usual, abs(exit_change))
    return False


@njit(cache=True, error_model="numpy")
def _is_edge(state: Floats, step_mpa: float) -> bool:
    """Say whether a second step from the opening markers is large enough to complete the first."""
    return bool(step_mpa > max(_LEAST_STEP_MPA, state[_ENTRY] / _TALL))


@njit(cache=True, error_model="numpy")
def _ends_in_markers(state: Floats) -> bool:
    """Say whether the run under way is one of markers."""
    is_open = state[_SHAPE] <= _LED or state[_LENGTH] > MAX_SPIKE_SAMPLES
    return bool(state[_LENGTH] and is_open and _is_marked_run(state))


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
    last, last_change, usual = state[_LAST], state[_LAST_CHANGE], state[_USUAL_STEP]
    real_step, low, high = state[_REAL_STEP], state[_LOW], state[_HIGH]
    real_load, has_begun, is_away = state[_REAL_LOAD], state[_HAS_BEGUN] > 0, state[_LENGTH] > 0
    opening = state[_HAS_BEGUN] if state[_HAS_BEGUN] >= _OPENING else 0.0
    is_thinned, count, unturned = len(weights) > 0, 0, 0
    for i in range(len(sensor)):
        load = static_mpa + mpa_per_unit * (loads[i] - zero)
        if not abs(load) <= limit_mpa:
            continue
        value, weight = mpa_per_unit * sensor[i], weights[i] if is_thinned else 1
        if not has_begun:
            has_begun, last, low, high, last_change = True, value, load, load, 0.0
            state[_FIRST], state[_FIRST_US] = readings[i], times_us[i]
            opening = _OPENING if not state[_READINGS] and _is_marker(readings[i]) else 0.0
            unturned -= 2  # Neither of the first two readings can show a turn.
        change, before = value - last, last
        step = abs(change) if weight == 1 else abs(change) / weight
        count += weight
        unturned += weight - (change * last_change < 0)
        last, last_change, earlier_change = value, change, last_change
        if is_away and state[_SHAPE] > _LED and state[_LENGTH] > MAX_SPIKE_SAMPLES:
            state[_USUAL_STEP], state[_REAL_STEP] = usual, real_step
            state[_REAL_LOAD], state[_LOW], state[_HIGH] = real_load, low, high
            was_edge = _end_lasting_run(
                state, value, change, earlier_change, times_us[i], step_us, spike_filter, table
            )
            usual, real_step = state[_USUAL_STEP], state[_REAL_STEP]
            low, high = state[_LOW], state[_HIGH]
            is_away, state[_LENGTH], opening = False, 0.0, 0.0
            if was_edge:
                real_load, low, high = load, min(low, load), max(high, load)
                continue
        if not is_away:
            if step <= _LEAST_STEP_MPA or step <= _SUDDEN * usual or weight > 1:
                usual, real_step = max(step, _FADING * usual + 1e-9), max(real_step, step)
                real_load, low, high = load, min(low, load), max(high, load)
                if opening and readings[i] != state[_FIRST]:
                    opening = 0.0
                continue
            is_away, state[_REAL], state[_START_US] = True, before, times_us[i]
            state[_ENTRY] = state[_NEAREST] = step
            state[_HEIGHT], state[_STEEPEST], state[_SHAPE] = (
                0.0,
                0.0,
                _MIXED if opening else _UNIFORM,
            )
        away, length = abs(value - state[_REAL]), state[_LENGTH]
        # The real signal has moved on meanwhile, at its usual pace or at its fastest.
        fastest = min((1 + length) * real_step, state[_HEIGHT] / _TALL)
        drift = min(max(_LEAST_STEP_MPA, (_SUDDEN + length) * usual, fastest), state[_NEAREST] / 2)
        if length >= MAX_SPIKE_SAMPLES and state[_SHAPE] <= _LED and _is_marked_run(state):
            # Further off, this may be an edge, which the next reading will tell.
            drift = min(drift, max(_LEAST_STEP_MPA, _SUDDEN * usual))
        if away <= drift and weight == 1:
            state[_USUAL_STEP], state[_REAL_STEP] = usual, real_step
            state[_REAL_LOAD], state[_LOW], state[_HIGH] = real_load, low, high
            _end_run(state, value, step, times_us[i], step_us, spike_filter, table)
            usual, real_step = state[_USUAL_STEP], state[_REAL_STEP]
            low, high = state[_LOW], state[_HIGH]
        else:
            if opening and length == 1 and change * earlier_change > 0 and _is_edge(state, step):
                opening, state[_ENTRY], state[_START_US] = _OPENING_EDGED, away, times_us[i]
            elif length:
                state[_STEEPEST] = max(state[_STEEPEST], step)
            is_possible = _extend_run(state, away, readings[i], load, weight)
            state[_UNTIL_US] = times_us[i]
            if state[_SHAPE] <= _LED:
                state[_UNTIL_US] += max(step_us / 2, 1.0)
            if is_possible:
                continue
            if opening:
                held = state[_READINGS] + count - state[_LENGTH]
                _judge_opening(state, held, opening == _OPENING_EDGED, table)
                low = high = load
            # No filter removes a lasting step, so the first one is no bound on `jump_mpa`.
            usual, real_step = max(usual, state[_STEEPEST]), max(real_step, state[_STEEPEST])
        is_away, state[_LENGTH], opening = False, 0.0, 0.0
        real_load, low, high = load, min(low, load), max(high, load)
    state[_LAST], state[_LAST_CHANGE], state[_USUAL_STEP] = last, last_change, usual
    state[_REAL_STEP], state[_LOW], state[_HIGH] = real_step, low, high
    state[_REAL_LOAD], state[_HAS_BEGUN] = real_load, max(opening, 1.0 * has_begun)
    state[_READINGS] += count
    state[_UNTURNED] += unturned
    return bool(state[_DAMAGE] > 0 or _ends_in_markers(state))


@njit(cache=True, error_model="numpy")
def if_ended(
    state: Floats, step_us: float, spike_filter: tuple[float, float], table: Floats
) -> Floats:
    """Return the state as it would be if the record ended here."""
    if not _ends_in_markers(state):
        return state
    ended = state.copy()
    _end_run(ended, ended[_REAL], ended[_HEIGHT], ended[_UNTIL_US], step_us, spike_filter, table)
    if ended[_RUNS] > state[_RUNS] and state[_LENGTH] > 1:
        # No filter removes it, nor its edge.
        ended[_LONGEST] = max(ended[_LONGEST], MAX_SPIKE_SAMPLES + 1)
        _add_signs(ended, _LASTING)
        if state[_SHAPE] > _UNIFORM:
            ended[_FILTER_BELOW] = 0.0
    # Without a return it is half a cycle.
    ended[_DAMAGE] = 0.5 * (ended[_DAMAGE] + state[_DAMAGE])
    return ended


@njit(cache=True, error_model="numpy")
def tally(state: Floats) -> tuple[int, float, float]:
    """Return the number of faulty readings, their damage, and the damage that a filter removed.

    The first two are 0 if the runs look like the load: too many, or not set apart from the rest.
    """
    total, readings, runs = state[_READINGS], state[_RUN_READINGS], state[_RUNS]
    signs = int(state[_SIGNS])
    if signs & (_MEASURED | _LASTING):
        is_few = readings <= max(0.15 * total, min(MAX_SPIKE_SAMPLES, total / 2))
        # A programme of held levels has no peak or valley of one reading, and a measurement many.
        is_varying = total - state[_UNTURNED] - 2 > runs
        is_fault = bool(signs & _MEASURED) and (is_few or (bool(signs & _LASTING) and runs <= 2))
        is_fault |= bool(signs & _LASTING) and is_varying
    else:
        is_few = readings <= max(0.05 * total, min(MAX_SPIKE_SAMPLES, total / 4))
        is_traffic = state[_DOUBTFUL_RUNS] > max(10, 0.001 * total)
        is_sampled = state[_UNTURNED] > 0.02 * total
        is_apart = state[_LIST::_ROW].max() >= _ABOVE_REAL * state[_REAL_STEP]
        is_ringing = 2 * state[_CLOSE_RUNS] > runs
        is_fault = is_few and is_sampled and is_apart and not (is_traffic or is_ringing)
    if runs and is_fault:
        return int(readings), state[_DAMAGE], state[_FILTERED_DAMAGE]
    return 0, 0.0, state[_FILTERED_DAMAGE]


def highest(state: Floats, member: int | None) -> list[Dropout]:
    """Return the highest of the runs that are counted."""
    return [
        Dropout(start_us=int(start), end_us=int(end), reading=peak, jump_mpa=height, member=member)
        for height, start, end, peak in state[_LIST:].reshape(-1, _ROW).tolist()
        if height
    ]


def marker(state: Floats) -> float | None:
    """Return the marker that all the counted runs consist of, but for their edges."""
    value: float = state.item(_MARKER)
    return 0.0 if value == _ZERO_MARKER else value or None


def has_edges(state: Floats) -> bool:
    """Say whether a counted run of markers has an edge."""
    return bool(int(state.item(_SIGNS)) & _EDGED)


def has_foreign_marker(state: Floats) -> bool:
    """Say whether a counted run is a marker that the load does not explain."""
    return bool(int(state.item(_SIGNS)) & _FOREIGN)


def filter_bounds(state: Floats) -> tuple[float, float, int]:
    """Return the bounds on a `jump_mpa` that removes all runs and no more, and the longest run."""
    longest = int(state.item(_LONGEST))
    above = max(state.item(_FILTER_ABOVE), state.item(_REAL_STEP))
    return above, state.item(_FILTER_BELOW) if longest else np.inf, longest
