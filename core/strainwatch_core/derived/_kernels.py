"""Numba kernels for derived gauges: stress on planes, the stress path and shear counting."""

import math

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats, Ints, Mask
from strainwatch_core._counting import note_charge

AT, LOW, HIGH = range(3)
"""Columns of `legs`: the normal stress at a turning point, and its extremes on the way there."""

SHEAR_ALONE = 0.0
"""In place of Findley's weight on the shear."""


@njit(cache=True)
def resolve(rows: Floats, loads: Floats, signals: Floats) -> None:
    """Multiply matrices. BLAS would round a sample differently by its place in the window."""
    for row in range(len(rows)):
        signals[row] = 0.0
        for member in range(len(loads)):
            weight = rows[row, member]
            for i in range(loads.shape[1]):
                signals[row, i] += weight * loads[member, i]


@njit(cache=True)
def follow_path(mohr: Floats, step: float, anchor: Floats, moments: Floats) -> None:
    """Walk the stress path in steps of at least `step`, and add up d·dᵀ/|d| of each step d.

    Length is von Mises stress. Noise makes no steps, and a slow drift only few.
    """
    scale, d = (1.0, math.sqrt(3.0), math.sqrt(3.0)), np.empty(3)
    for i in range(mohr.shape[1]):
        if np.isnan(mohr[0, i]):
            continue
        for k in range(3):
            d[k] = scale[k] * (mohr[k, i] - anchor[k])
        length = math.sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2])
        if length < step:
            continue
        for k in range(3):
            anchor[k] = mohr[k, i]
            if not np.isnan(length):
                for j in range(3):
                    moments[k, j] += d[k] * d[j] / length


@njit(cache=True)
def _cycle(stack: Floats, legs: Floats, end: int, weight: float) -> tuple[float, float]:
    """Return the equivalent range and mean of the leg that ends at a point of the stack.

    Measured from the middle of its ends, half a period shows a sine's amplitude at any phase.
    """
    swing = stack[end] - stack[end - 1]
    middle = 0.5 * (legs[end, AT] + legs[end - 1, AT])
    if weight == SHEAR_ALONE:
        return abs(swing), middle
    amplitude = max(legs[end, HIGH] - middle, middle - legs[end, LOW])
    shear_mean = 0.5 * weight * (stack[end] + stack[end - 1])
    if swing * (legs[end, AT] - legs[end - 1, AT]) < 0.0:
        shear_mean = -shear_mean
    return weight * abs(swing) + 2.0 * amplitude, shear_mean + middle


@njit(cache=True)
def open_cycles(stack: Floats, legs: Floats, first: int, weight: float, cycles: Floats) -> None:
    """Fill `cycles` with the equivalent range and mean of the open legs from `first` on."""
    for i in range(cycles.shape[1]):
        cycles[0, i], cycles[1, i] = _cycle(stack, legs, first + 1 + i, weight)


@njit(cache=True)
def least_range(stack: Floats, legs: Floats, depth: int, weight: float) -> float:
    """Return the least equivalent range that the last leg can be charged at, whatever follows."""
    last = depth - 1
    swing: float = abs(stack[last] - stack[last - 1])
    if weight == SHEAR_ALONE:
        return swing
    least: float = weight * swing + (legs[last, HIGH] - legs[last, LOW])
    # If it closes a loop, it is charged as the other half of the leg before it.
    if depth >= 4 and abs(stack[last - 2] - stack[last - 3]) >= abs(
        stack[last - 1] - stack[last - 2]
    ):
        least = min(least, _cycle(stack, legs, last - 1, weight)[0])
    return least


@njit(cache=True)
def count_shear(
    shear: Floats,
    normal: Floats,
    times: Ints,
    gate: float,
    weight: float,
    stack: Floats,
    stack_times: Ints,
    legs: Floats,
    depth: int,
    cycles: Floats,
    cycle_times: Ints,
    charges: Floats,
    paid: Floats,
) -> tuple[int, int, int, int, bool]:
    """Count the shear as `_counting.count` does, with the normal stress of each leg.

    `legs[depth]` has its extremes since the last turning point. Return (samples read, depth,
    closed, charged, whether the stack changed); reading stops when the stack is full.
    """
    closed, charged, moved = 0, 0, False
    for i in range(len(shear)):
        if depth == len(stack):
            return i, depth, closed, charged, moved
        p, q = shear[i], normal[i]
        if np.isnan(p):
            continue
        if depth == 0:
            legs[0] = q
        legs[depth, LOW], legs[depth, HIGH] = min(legs[depth, LOW], q), max(legs[depth, HIGH], q)
        if depth == 1 and p == stack[0]:
            continue
        top = depth
        if depth >= 2:
            sign = 1.0 if stack[depth - 1] > stack[depth - 2] else -1.0
            fall = sign * stack[depth - 1] - sign * p
            if fall < 0.0:
                top = depth - 1
            elif depth == 2 and abs(stack[1] - stack[0]) < gate:
                if sign * p >= sign * stack[0]:
                    continue
                stack[0], stack_times[0], legs[0, AT] = stack[1], stack_times[1], legs[1, AT]
                legs[1] = legs[2]
                top = 1
            elif fall < gate or fall == 0.0:
                continue
            else:
                size, mean = _cycle(stack, legs, depth - 1, weight)
                charged = note_charge(size, mean, charges, charged, paid)
        while top >= 3:
            a, b, c = stack[top - 3], stack[top - 2], stack[top - 1]
            if not ((p >= b and a <= c) if b > c else (p <= b and a >= c)):
                break
            cycles[0, closed], cycles[1, closed] = _cycle(stack, legs, top - 1, weight)
            cycle_times[closed] = stack_times[top - 1]
            charged = note_charge(cycles[0, closed], cycles[1, closed], charges, charged, paid)
            paid[0], paid[1] = _cycle(stack, legs, top - 2, weight)
            closed += 1
            top -= 2
        for merged in range(top + 1, depth + 1):
            legs[top, LOW] = min(legs[top, LOW], legs[merged, LOW])
            legs[top, HIGH] = max(legs[top, HIGH], legs[merged, HIGH])
        stack[top], stack_times[top], legs[top, AT] = p, times[i], q
        depth, moved = top + 1, True
        legs[depth] = q
    return len(shear), depth, closed, charged, moved


@njit(cache=True)
def mark_extremes(values: Floats, between: Mask, keep: Mask) -> None:
    """Mark in `keep` the lowest and the highest value from each marked sample to the next."""
    low = high = 0
    for i in range(len(values)):
        if values[i] < values[low]:
            low = i
        if values[i] > values[high]:
            high = i
        if between[i]:
            keep[low] = keep[high] = True
            low = high = i
