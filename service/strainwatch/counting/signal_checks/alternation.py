"""Detecting that a signal alternates between levels, as when several sensors feed one gauge.

Each sensor goes on from where it left off. So with n sensors in turn, each jump lands near the
value that the signal left n - 1 jumps before. Jumps are judged in blocks.
"""

import numpy as np
from numba import njit

from strainwatch.counting.signal_checks.findings import Alternation
from strainwatch_core.internal import Floats, Ints, Scale

_LEAST_JUMP_MPA = 10.0
_MOST_LEVELS = 8
_BLOCK = 16
_MOST_READINGS = 7 * _BLOCK
"""A load that stays longer at each level is taken for real."""
_NEAR, _NEAR_FOR_THREE, _EXACT = 1 / 8, 1 / 25, 1e-6
"""Shares of the jump. Three levels are also what a vibration at a third of the rate gives."""
_NEARLY_ALL, _MOST = 14, 12
_STEADY = 0.6
_UNEVEN = 1.5
_LASTING_BLOCKS = 16

_HAS_BEGUN, _LAST, _LAST_US, _LAST_JUMP, _LAST_APART_US, _KNOWN = range(6)
# What the finished blocks showed.
_JUDGED, _FOUND, _IN_A_ROW, _HAS_LASTED, _FIRST_US, _END_US, _LEVELS, _SIZE = range(6, 14)
# The block under way. `_HITS` and `_REPEATS` have a place for each number of levels from 2.
_JUMPS, _READINGS, _START_US, _SMALLEST, _LARGEST, _TURNS, _UNEVEN_JUMPS, _HITS = range(14, 22)
_LAGS = _MOST_LEVELS - 1
_REPEATS = _HITS + _LAGS
_LEFT = _REPEATS + _LAGS
"""The values that the signal left, newest first."""


def new_state() -> Floats:
    """Return the state of a detector that has seen no reading. It holds only finite numbers."""
    return np.zeros(_LEFT + _LAGS)


def start_afresh(state: Floats) -> None:
    """Forget the signal's levels, as a re-zero does."""
    state[:_JUDGED] = state[_JUMPS:] = 0.0


@njit(cache=True, error_model="numpy")
def _levels(state: Floats) -> int:
    """Return the number of levels in a block: 0 for a load, and -1 for a programme of loads."""
    if state[_READINGS] > _MOST_READINGS:
        return 0
    for lag in range(_LAGS):
        levels = lag + 2
        if state[_HITS + lag] < _NEARLY_ALL:
            continue
        if levels == 2 and state[_SMALLEST] < _STEADY * state[_LARGEST]:
            return 0
        # Each device has its own clock, where a programme's readings are evenly spaced.
        is_uneven = state[_UNEVEN_JUMPS] >= min(_MOST, 2 * (_BLOCK // levels))
        if state[_REPEATS + lag] >= _MOST and not (is_uneven and levels == 2):
            return -1
        # A vibration repeats as well, but turns only twice in a period.
        turns_often = state[_TURNS] > 3 * _BLOCK / levels + 1
        if levels <= 3 or turns_often or is_uneven:
            return levels
        return 0
    return 0


@njit(cache=True, error_model="numpy")
def _end_block(state: Floats, time_us: float) -> None:
    levels = _levels(state)
    state[_JUDGED] += levels >= 0
    if levels > 0:
        if not state[_FOUND]:
            state[_FIRST_US] = state[_START_US]
        state[_FOUND] += 1
        state[_IN_A_ROW] += 1
        state[_END_US], state[_LEVELS], state[_SIZE] = time_us, levels, state[_LARGEST]
        if state[_IN_A_ROW] >= _LASTING_BLOCKS:
            state[_HAS_LASTED] = 1.0
    elif levels == 0:
        state[_IN_A_ROW] = 0.0
    state[_JUMPS:_LEFT] = 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def scan(
    state: Floats, sensor: Floats, loads: Floats, times_us: Ints, weights: Ints, scale: Scale
) -> bool:
    """Follow a sensor's next values, and say whether any block so far has alternated.

    `loads` are the same samples as they are counted. `weights` are those of a thinned segment, or
    empty.
    """
    zero, mpa_per_unit, static_mpa, limit_mpa = scale
    last, last_us, has_begun = state[_LAST], int(state[_LAST_US]), state[_HAS_BEGUN] > 0
    is_thinned, readings = len(weights) > 0, int(state[_READINGS])
    for i in range(len(sensor)):
        if not abs(static_mpa + mpa_per_unit * (loads[i] - zero)) <= limit_mpa:
            continue
        value, weight = mpa_per_unit * sensor[i], weights[i] if is_thinned else 1
        size = abs(value - last)
        readings += weight
        if size >= _LEAST_JUMP_MPA and weight == 1 and has_begun:
            if not state[_JUMPS]:
                readings, state[_START_US], state[_SMALLEST] = 1, last_us, size
            for lag in range(_LAGS - 1, -1, -1):
                miss = abs(value - state[_LEFT + lag]) if lag < state[_KNOWN] else np.inf
                state[_HITS + lag] += miss <= size * (_NEAR_FOR_THREE if lag == 1 else _NEAR)
                state[_REPEATS + lag] += miss <= size * _EXACT
                state[_LEFT + lag] = state[_LEFT + lag - 1] if lag else last
            apart_us, earlier_us = float(times_us[i] - last_us), state[_LAST_APART_US]
            state[_UNEVEN_JUMPS] += max(apart_us, earlier_us) > _UNEVEN * min(apart_us, earlier_us)
            state[_TURNS] += (value - last) * state[_LAST_JUMP] < 0
            state[_SMALLEST] = min(state[_SMALLEST], size)
            state[_LARGEST] = max(state[_LARGEST], size)
            state[_LAST_JUMP], state[_LAST_APART_US] = value - last, apart_us
            state[_KNOWN] += 1
            state[_JUMPS] += 1
            if state[_JUMPS] == _BLOCK:
                state[_READINGS] = readings
                _end_block(state, times_us[i])
        last, last_us, has_begun = value, times_us[i], True
    state[_LAST], state[_LAST_US], state[_HAS_BEGUN] = last, last_us, has_begun
    state[_READINGS] = readings
    return bool(state[_FOUND] > 0)


def finding(state: Floats, member: int | None) -> Alternation | None:
    """Return the alternation, if it makes up most of the jumps or has lasted."""
    judged, found, _, has_lasted, first_us, end_us, levels, size = state[_JUDGED:_JUMPS].tolist()
    if not has_lasted and 2 * found <= judged:
        return None
    return Alternation(
        first_us=int(first_us), last_us=int(end_us), levels=int(levels), jump_mpa=size,
        member=member,
    )  # fmt: skip
