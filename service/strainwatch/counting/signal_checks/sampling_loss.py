"""Estimating the damage that is lost because the samples miss the peaks of a vibration.

With n samples from peak to valley, the sample nearest to a peak is off by a phase θ that is spread
evenly within ±π/(2n), and shows cos θ of the amplitude. On a slope m, the samples therefore keep
the mean of cos^m θ of the damage. Each rainflow cycle is corrected by that factor.

A leg is the stretch from one turning point to the next. Only turning points and the numbers of
samples in the legs are used. Thinning keeps both, so a recount gives the same estimate.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from strainwatch.times import SECOND
from strainwatch_core import Curve
from strainwatch_core.internal import Floats, Ints, Scale, curve_lines

_LONGEST_STEP_US = 2 * SECOND
"""Slower samples do not show a vibration at all."""
_NOISE_GATES = 2.5
"""A cycle of under so many gates may be noise, and is not corrected."""
_AVERAGED_LEGS = 8
"""A vibration's frequency is taken from about so many legs."""
_UNLIKE = 3.0
"""Legs that differ by more than this factor, in range or in length, are not of one vibration."""
_ALTERNATING_LEGS = 64
"""A vibration near half the sampling rate can turn at each sample for so many legs in a row."""
_PHASES = 64
_STACK_POINTS = 32

# The state begins with sums over the closed cycles, which `totals` returns.
_DAMAGE, _LOST, _LOST_RANGE, _LOST_HZ, _LOST_STEP, _CORRECTED_CYCLES = range(6)
_SUMS = 6
# Then comes the leg under way, from the last turning point to the extreme so far.
_DIRECTION, _EXTREME, _LEG_SAMPLES, _SAMPLES_SINCE, _TURN, _EARLIER_TURN = range(6, 12)
# Then what is known of the legs before it, and the rainflow residue. A turning point is tied if a
# later reading had exactly its value.
_RANGE, _EARLIER_RANGE, _USUAL_SAMPLES, _LIKE_LEGS, _TRUSTED_LEGS, _REPEATS = range(12, 18)
_STEP_US, _TURN_IS_TIED, _EXTREME_IS_TIED, _DEPTH, _STACK = range(18, 23)
_STRESS, _SHARPNESS, _HZ = range(3)
"""The places of a point in the residue. Its sharpness is its vibration's range times θ_max²."""
_POINT = 3


class Totals(NamedTuple):
    """Sums over the cycles. Those named `lost_…` are weighted by each cycle's lost damage."""

    damage: float
    lost: float
    lost_range_mpa: float
    lost_hz: float
    lost_step_us: float
    corrected_cycles: float


def new_state() -> Floats:
    """Return the state of an estimate that has seen no reading. It holds only finite numbers."""
    return np.zeros(_STACK + _POINT * _STACK_POINTS)


@lru_cache(maxsize=1024)
def curve_table(curve: Curve) -> Floats:
    """Return the branches of a curve, each followed by its lost over its counted damage.

    That ratio is listed for values of θ_max in equal steps from 0 to π/2.
    """
    branches = curve_lines(curve)
    phases = (np.arange(_PHASES) + 0.5) * (math.pi / 2 / _PHASES)
    kept = np.cumsum(np.cos(phases) ** branches[:, 3:], axis=1) / np.arange(1, _PHASES + 1)
    return np.hstack([branches, np.zeros((len(branches), 1)), 1 / kept - 1])


@njit(cache=True, error_model="numpy", inline="always")
def _branch_damage(range_mpa: float, table: Floats, row: int) -> float:
    return float(min((0.5 * range_mpa / table[row, 1]) ** table[row, 3] / table[row, 2], 1.0))


@njit(cache=True, error_model="numpy")
def cycle_damage(range_mpa: float, table: Floats) -> float:
    """Return the damage of one cycle on the curve of a `curve_table`, without mean stress."""
    for row in range(len(table)):
        if range_mpa >= 2 * table[row, 0]:
            return _branch_damage(range_mpa, table, row)
    return 0.0


@njit(cache=True, error_model="numpy")
def _add_cycle(state: Floats, point: int, count: float, gate_mpa: float, table: Floats) -> None:
    """Add the cycle between a point of the residue and the next one."""
    one, other = _STACK + _POINT * point, _STACK + _POINT * (point + 1)
    range_mpa = abs(state[one + _STRESS] - state[other + _STRESS])
    for row in range(len(table)):
        if range_mpa >= max(2 * table[row, 0], gate_mpa):
            break
    else:
        return
    damage = count * _branch_damage(range_mpa, table, row)
    state[_DAMAGE] += damage
    sharpness = 0.5 * (state[one + _SHARPNESS] + state[other + _SHARPNESS])
    if sharpness and range_mpa >= _NOISE_GATES * gate_mpa:
        place = min(math.sqrt(sharpness / range_mpa) / (math.pi / 2), 0.9999) * _PHASES
        column, share = 4 + int(place), place - int(place)
        lost = damage * ((1 - share) * table[row, column] + share * table[row, column + 1])
        weight = 0.5 * state[one + _SHARPNESS] / sharpness
        state[_LOST] += lost
        state[_LOST_RANGE] += lost * range_mpa
        state[_LOST_HZ] += lost * (weight * state[one + _HZ] + (1 - weight) * state[other + _HZ])
        state[_LOST_STEP] += lost * state[_STEP_US]
        state[_CORRECTED_CYCLES] += count


@njit(cache=True, error_model="numpy")
def _push(
    state: Floats, stress_mpa: float, sharpness: float, hz: float, gate_mpa: float, table: Floats
) -> None:
    """Add a turning point to the residue, and count the cycles that it closes."""
    depth = int(state[_DEPTH])
    while depth >= 3:
        third = _STACK + _POINT * (depth - 1)
        a, b, c = state[third - 2 * _POINT], state[third - _POINT], state[third]
        if abs(b - c) > min(abs(a - b), abs(c - stress_mpa)):
            break
        _add_cycle(state, depth - 2, 1.0, gate_mpa, table)
        depth -= 2
    if depth == _STACK_POINTS:
        _add_cycle(state, 0, 0.5, gate_mpa, table)
        for i in range(_STACK, len(state) - _POINT):
            state[i] = state[i + _POINT]
        depth -= 1
    top = _STACK + _POINT * depth
    state[top + _STRESS], state[top + _SHARPNESS], state[top + _HZ] = stress_mpa, sharpness, hz
    state[_DEPTH] = depth + 1


@njit(cache=True, error_model="numpy")
def _end_leg(
    state: Floats, stress_mpa: float, samples: float, gate_mpa: float, table: Floats
) -> None:
    """Count the turning point at which a leg began, now that both of its legs are known."""
    range_mpa, before_mpa = abs(stress_mpa - state[_TURN]), state[_RANGE]
    usual = state[_USUAL_SAMPLES]
    is_like = usual / _UNLIKE <= samples <= usual * _UNLIKE
    state[_LIKE_LEGS] = min(state[_LIKE_LEGS] + 1, _AVERAGED_LEGS) if is_like else 1
    usual += (samples - usual) / state[_LIKE_LEGS]
    # A list of bare turning points has only legs of one sample, or of an odd number once the gate
    # has dropped some, unless a point is given twice. A programme written by hand also comes back
    # to exactly the same levels.
    is_sampled = (samples % 2 == 0 and not state[_TURN_IS_TIED]) or usual > _UNLIKE
    trusted_legs = _ALTERNATING_LEGS if is_sampled else max(state[_TRUSTED_LEGS] - 1, 0)
    repeats = 1.0 if stress_mpa == state[_EARLIER_TURN] else 0.0
    sharpness = hz = 0.0
    is_measured = trusted_legs > 0 and not (repeats or state[_REPEATS])
    if is_measured and 0 < state[_STEP_US] <= _LONGEST_STEP_US:
        # A step has one large leg and a spike two, where a vibration has three or more in a row.
        least_mpa = min(range_mpa, before_mpa, state[_EARLIER_RANGE])
        vibration_mpa = min(max(range_mpa, before_mpa), _UNLIKE * least_mpa)
        sharpness = vibration_mpa * (math.pi / 2 / usual) ** 2
        hz = SECOND / (2 * usual * state[_STEP_US])
    _push(state, state[_TURN], sharpness, hz, gate_mpa, table)
    state[_EARLIER_TURN], state[_TURN] = state[_TURN], stress_mpa
    state[_EARLIER_RANGE], state[_RANGE] = before_mpa, range_mpa
    state[_USUAL_SAMPLES], state[_TRUSTED_LEGS], state[_REPEATS] = usual, trusted_legs, repeats


@njit(cache=True, nogil=True, error_model="numpy")
def scan(
    state: Floats,
    readings: Floats,
    weights: Ints,
    step_us: float,
    scale: Scale,
    gate_mpa: float,
    table: Floats,
) -> bool:
    """Follow the next readings, and say whether they may have changed the share that is lost.

    `weights` are those of a thinned segment, or empty. `gate_mpa` is above 0.
    """
    zero, mpa_per_unit, static_mpa, limit_mpa = scale
    direction, extreme = state[_DIRECTION], state[_EXTREME]
    leg_samples, samples_since = int(state[_LEG_SAMPLES]), int(state[_SAMPLES_SINCE])
    state[_STEP_US], is_thinned, has_moved = step_us, len(weights) > 0, False
    is_tied = state[_EXTREME_IS_TIED] > 0
    for i in range(len(readings)):
        samples_since += weights[i] if is_thinned else 1
        stress_mpa = static_mpa + mpa_per_unit * (readings[i] - zero)
        fall_mpa = direction * (extreme - stress_mpa)
        if 0.0 < fall_mpa < gate_mpa or not abs(stress_mpa) <= limit_mpa:
            continue
        if direction and fall_mpa == 0.0:
            is_tied = True
            continue
        if not direction:
            direction, state[_TURN] = 1.0, stress_mpa
        elif fall_mpa > 0.0:
            if extreme != state[_TURN]:
                _end_leg(state, extreme, leg_samples, gate_mpa, table)
            direction, leg_samples, state[_TURN_IS_TIED] = -direction, 0, is_tied
        extreme, leg_samples, samples_since = stress_mpa, leg_samples + samples_since, 0
        has_moved, is_tied = True, False
    state[_DIRECTION], state[_EXTREME], state[_EXTREME_IS_TIED] = direction, extreme, is_tied
    state[_LEG_SAMPLES], state[_SAMPLES_SINCE] = leg_samples, samples_since
    return has_moved and state[_LOST] > 0


@njit(cache=True, error_model="numpy")
def totals(
    state: Floats, gate_mpa: float, table: Floats
) -> tuple[float, float, float, float, float, float]:
    """Return the fields of `Totals`, as they would be if the record ended here."""
    ended = state.copy()
    if ended[_DIRECTION]:
        _push(ended, ended[_TURN], 0.0, 0.0, gate_mpa, table)
        _push(ended, ended[_EXTREME], 0.0, 0.0, gate_mpa, table)
    for point in range(int(ended[_DEPTH]) - 1):
        _add_cycle(ended, point, 0.5, gate_mpa, table)
    return ended[0], ended[1], ended[2], ended[3], ended[4], ended[5]


def start_afresh(state: Floats, gate_mpa: float, table: Floats) -> None:
    """Close the open cycles, as a re-zero does."""
    state[:_SUMS] = totals(state, gate_mpa, table)
    state[_SUMS:] = 0.0
