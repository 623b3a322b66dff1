"""Numba kernels for four-point rainflow counting.

A counter's whole state is its stack: the open turning points, of which the last is only the
furthest that the signal has gone so far. Closing a cycle against that last point is safe, since
going further can only confirm it. That is why the result cannot depend on how a stream is cut.

Arguments that may be None are resolved when a kernel is compiled, and cost nothing when it runs.
Indices are unsigned where it matters: numba tests a signed one for being negative.
"""

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats, Ints
from strainwatch_core._simd import BLOCK, extremes, lowest_bit, rises

Scale = tuple[float, float, float, float]
"""The zero, MPa per unit, the static stress, and the largest valid magnitude of stress.
Without one, readings are stress already, and all finite ones are valid."""

CHUNK = 8192
"""Samples searched at a time, so that their turning points stay in the cache."""

_ONE, _TWO, _THREE, _FOUR = np.arange(1, 5, dtype=np.uint64)
_ALL, _LAST = np.uint64(2**BLOCK - 1), np.uint64(2 ** (BLOCK - 1))


@njit(cache=True, nogil=True)
def _stress(reading: float, scale: Scale | None) -> float:
    """Convert a reading to stress in MPa."""
    if scale is None:
        return reading
    return scale[2] + scale[1] * (reading - scale[0])


@njit(cache=True, nogil=True)
def _is_valid(stress: float, scale: Scale | None) -> bool:
    if scale is None:
        return abs(stress) < np.inf
    return abs(stress) <= scale[3]


@njit(cache=True, nogil=True)
def _first_swing(
    readings: Floats,
    times: Ints | None,
    scale: Scale | None,
    gate: float,
    stack: Floats,
    stack_times: Ints,
    depth: int,
) -> tuple[int, int, int]:
    """Follow both extremes until they are a gate apart. Return (samples read, depth, invalid)."""
    invalid = 0
    for i in range(len(readings)):
        if depth > 2 or (depth == 2 and abs(stack[1] - stack[0]) >= gate):
            return i, depth, invalid
        stress = _stress(readings[i], scale)
        if not _is_valid(stress, scale):
            invalid += 1
            continue
        if depth == 2:
            if min(stack[0], stack[1]) <= stress <= max(stack[0], stack[1]):
                continue
            if (stress > stack[0]) != (stack[1] > stack[0]):
                stack[0] = stack[1]
                if times is not None:
                    stack_times[0] = stack_times[1]
        elif depth == 0 or stress != stack[0]:
            depth += 1
        else:
            continue
        stack[depth - 1] = stress
        if times is not None:
            stack_times[depth - 1] = times[i]
    return len(readings), depth, invalid


@njit(cache=True, nogil=True, inline="always")
def _block_extremes(readings: Floats, start: int, scale: Scale | None) -> tuple[bool, float, float]:
    """Return whether a block is whole and valid, and if so its two extremes of stress.

    Scaling keeps or reverses the order of the readings, rounding included, so the extremes of
    the readings give those of the stress exactly.
    """
    if start + BLOCK > len(readings):
        return False, 0.0, 0.0
    low, high, total = extremes(readings, start)
    one, other = _stress(low, scale), _stress(high, scale)
    clean = abs(total) < np.inf
    if scale is not None:
        clean = clean and _is_valid(one, scale) and _is_valid(other, scale)
    return clean, one, other


@njit(cache=True, nogil=True, inline="always")
def _candidates(readings: Floats, start: int, clean: bool) -> np.uint64:
    """Return a bit for each sample of a block that may be a turning point.

    In a clean block those are the ends of the block and of each rise; else, all.
    """
    if not clean:
        return _ALL >> np.uint64(max(start + BLOCK - len(readings), 0))
    rising = rises(readings, start)
    return np.uint64(_ONE | _LAST | (rising ^ (rising >> _ONE)))


@njit(cache=True, nogil=True)
def _every_turn(stress: Floats, rising: bool, points: Floats) -> tuple[int, int]:
    """Find every turning point of a signal, with no gate.

    Extend `points[0]` and add each later turning point. Return (points, invalid samples).

    Noise turns at random, so hardly a branch here depends on the direction. For speed a flat step
    counts as a fall: on a rise it leaves a cycle of range 0, which `count` drops.
    """
    invalid = 0
    k, up, last = np.uint64(0), np.uint64(rising), points[0]
    for start in range(0, len(stress), BLOCK):
        if not _block_extremes(stress, start, None)[0]:
            for i in range(start, min(start + BLOCK, len(stress))):
                if not _is_valid(stress[i], None):
                    invalid += 1
                    continue
                now_up = np.uint64(stress[i] > last)
                points[k] = last
                k += now_up ^ up
                up, last = now_up, stress[i]
            continue
        first = np.uint64(start)
        now_up = np.uint64(stress[first] > last)
        points[k] = last
        k += now_up ^ up
        ups = rises(stress, start) | now_up
        turns = (ups ^ (ups >> _ONE)) & ~_LAST
        while turns:
            for _ in range(8):
                points[k] = stress[first + lowest_bit(turns | _LAST)]
                k += np.uint64(turns != 0)
                turns &= turns - _ONE
        up, last = np.uint64(ups >= _LAST), stress[first + np.uint64(BLOCK - 1)]
    points[k] = last
    ends_flat = k > 0 and last == points[k - _ONE]
    return int(np.int64(k)) + (0 if ends_flat else 1), invalid


@njit(cache=True, nogil=True)
def _gated_turns(
    readings: Floats, scale: Scale | None, gate: float, rising: bool, points: Floats, where: Ints
) -> tuple[int, int]:
    """Find turning points as `_every_turn` does, once the signal has come back by the gate.

    That removes just the cycles under the gate. `where` gets a place in `readings` near each point,
    or -1 for a first point that did not move.
    """
    invalid = k = 0
    sign = 1.0 if rising else -1.0
    peak = sign * points[0]
    place = -1
    for start in range(0, len(readings), BLOCK):
        clean, one, other = _block_extremes(readings, start, scale)
        furthest = max(sign * one, sign * other)
        if clean and max(peak, furthest) - min(sign * one, sign * other) < gate:
            if furthest > peak:
                peak, place = furthest, start
            continue
        mask = _candidates(readings, start, clean)
        while mask:
            i = np.uint64(start) + lowest_bit(mask)
            mask &= mask - _ONE
            stress = _stress(readings[i], scale)
            if not _is_valid(stress, scale):
                invalid += 1
                continue
            fall = peak - sign * stress
            if fall < 0.0:
                peak, place = sign * stress, int(np.int64(i))
            elif fall >= gate and fall > 0.0:
                points[k], where[k] = sign * peak, place
                k += 1
                sign = -sign
                peak, place = sign * stress, int(np.int64(i))
    points[k], where[k] = sign * peak, place
    return k + 1, invalid


@njit(cache=True, nogil=True)
def _look_up_times(
    readings: Floats, times: Ints, scale: Scale | None, points: Floats, where: Ints, unmoved: int
) -> None:
    """Replace each place in `where` by the time at which the signal first reached that point."""
    for k in range(len(points)):
        place = where[k]
        if place < 0:
            where[k] = unmoved
            continue
        while _stress(readings[place], scale) != points[k]:
            place += 1
        while place > 0 and _stress(readings[place - 1], scale) == points[k]:
            place -= 1
        where[k] = times[place]


@njit(cache=True, nogil=True, inline="always")
def note_charge(range_mpa: float, mean_mpa: float, charges: Floats, row: int, paid: Floats) -> int:
    """Write a half cycle that has ended, with the part that is paid for. Return the next row."""
    charges[row, 0], charges[row, 1] = range_mpa, mean_mpa
    charges[row, 2], charges[row, 3] = paid[0], paid[1]
    paid[0] = paid[1] = 0.0
    return row + 1


@njit(cache=True, nogil=True)
def _close_cycles(
    points: Floats,
    found: int,
    times: Ints | None,
    point_times: Ints,
    rising: bool,
    stack: Floats,
    stack_times: Ints,
    depth: int,
    cycles: Floats,
    cycle_times: Ints,
    closed: int,
    charges: Floats | None,
    charged: int,
    paid: Floats,
) -> tuple[int, int, int]:
    """Push each point d, after closing each cycle b, c that lies within its neighbours a and d.

    Most of the time goes on mispredicted branches. So the top of the stack and the coming
    point wait in registers, which settles the next branch sooner. `points` has a spare place.
    """
    ranges, means = cycles[0], cycles[1]
    top, out = np.uint64(depth), np.uint64(closed)
    sign = 1.0 if rising else -1.0
    # Peaks are held as they are and valleys negated, so that one comparison serves both.
    z, a = sign * stack[max(top, _FOUR) - _FOUR], -sign * stack[max(top, _THREE) - _THREE]
    b, c = sign * stack[max(top, _TWO) - _TWO], -sign * stack[top - _ONE]
    coming = sign * points[0]
    for k in range(np.uint64(found)):
        d, coming = coming, -sign * points[k + _ONE]
        if charges is not None and k > 0:
            charged = note_charge(b + c, 0.5 * sign * (b - c), charges, charged, paid)
        while d >= b and a >= c and top >= _THREE:
            span, middle = b + c, 0.5 * sign * (b - c)
            if charges is not None:
                charged = note_charge(span, middle, charges, charged, paid)
                paid[0], paid[1] = a + b, 0.5 * sign * (b - a)
            if times is not None:
                cycle_times[out] = stack_times[top - _ONE]
            top -= _TWO
            b, c = z, a
            z, a = sign * stack[max(top, _FOUR) - _FOUR], -sign * stack[max(top, _THREE) - _THREE]
            ranges[out], means[out] = span, middle
            out += np.uint64(span != 0.0)
        stack[top] = sign * d
        if times is not None:
            stack_times[top] = point_times[k]
        top += _ONE
        z, a, b, c, sign = a, b, c, d, -sign
    return int(np.int64(top)), int(np.int64(out)), charged


@njit(cache=True, nogil=True)
def count(
    readings: Floats,
    times: Ints | None,
    scale: Scale | None,
    gate: float,
    stack: Floats,
    stack_times: Ints,
    depth: int,
    cycles: Floats,
    cycle_times: Ints,
    closed: int,
    charges: Floats | None,
    paid: Floats,
) -> tuple[int, int, int, int, int]:
    """Count by the four-point method. Return (samples read, depth, closed, charged, invalid).

    Each closed cycle's range and mean go into the two rows of `cycles`, from column `closed` on;
    its time is that of its later turning point. Counting stops early, with nothing lost, when
    the stack or `cycles` might not hold the next sample's result.

    `charges` gets a row for each half cycle that ends, by a reversal or by closing a loop: see
    `_half_cycle_damage`. It needs three rows for each column of `cycles`, and one for each
    free place in the stack. `paid` is the range and mean at which the last half cycle was
    charged before.
    """
    done, depth, invalid = _first_swing(readings, times, scale, gate, stack, stack_times, depth)
    points = np.empty(min(len(readings), CHUNK) + 2)
    where = np.empty(len(points), np.int64)
    charged = 0
    while done < len(readings):
        size = min(CHUNK, len(stack) - depth, 2 * (cycles.shape[1] - closed) - depth)
        if size <= 0:
            break
        chunk = readings[done : done + (size - size % BLOCK or size)]
        depth -= 1
        points[0] = stack[depth]
        rising = stack[depth] > stack[depth - 1]
        if times is None and scale is None and gate == 0.0:
            found, skipped = _every_turn(chunk, rising, points)
        else:
            found, skipped = _gated_turns(chunk, scale, gate, rising, points, where)
        invalid += skipped
        if times is not None:
            _look_up_times(chunk, times[done:], scale, points[:found], where, stack_times[depth])
        depth, closed, charged = _close_cycles(
            points, found, times, where, rising,
            stack, stack_times, depth, cycles, cycle_times, closed, charges, charged, paid,
        )  # fmt: skip
        done += len(chunk)
    return done, depth, closed, charged, invalid


SHORT = 1 << 14
"""Windows up to this length take microseconds: less than releasing and retaking the GIL."""


@njit(cache=True)
def count_short(
    readings: Floats,
    times: Ints | None,
    scale: Scale,
    gate: float,
    stack: Floats,
    stack_times: Ints,
    depth: int,
    cycles: Floats,
    cycle_times: Ints,
    closed: int,
    charges: Floats | None,
    paid: Floats,
) -> tuple[int, int, int, int, int]:
    """Count as `count` does, without releasing Python's global interpreter lock (GIL)."""
    return count(
        readings, times, scale, gate,
        stack, stack_times, depth, cycles, cycle_times, closed, charges, paid,
    )  # fmt: skip


REST_CHECK_SAMPLES = 2000
"""In a longer window, `count` passes over rest faster than `is_at_rest` does."""


@njit(cache=True)
def is_at_rest(readings: Floats, scale: Scale, gate: float, stack: Floats, depth: int) -> bool:
    """Say whether all readings are valid, and `count` would leave the stack as it is."""
    if depth < 2:
        return False
    last, before = stack[depth - 1], stack[depth - 2]
    sign = 1.0 if last > before else -1.0
    first_swing = depth == 2 and abs(last - before) < gate
    for reading in readings:
        stress = _stress(reading, scale)
        fall = sign * last - sign * stress
        if not (_is_valid(stress, scale) and 0.0 <= fall < gate):
            return False
        if first_swing and sign * stress < sign * before:
            return False
    return True
