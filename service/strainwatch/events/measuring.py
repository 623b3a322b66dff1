"""Measuring one gauge's part in each of some events: its extremes, held load and damage."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from strainwatch.events.detection import GAP_US
from strainwatch.events.event import PART, Records
from strainwatch.events.signal import Signal
from strainwatch.times import END, SECOND
from strainwatch_core.internal import Floats, Ints, Mask

FROM, START, STOP, UNTIL = range(4)
"""The columns of a table of events: each one's own start and end, within the period that is
measured for it."""

MARGIN_US = 3 * SECOND
"""So much is measured before and after an event, up to halfway to its neighbours."""
CONTEXT_US = 25 * SECOND
"""No sample that is further from an event has a say in its measures."""

_UNLOADED_WITHIN_S = 22
_SHORTEST_HOLD_US = 4 * SECOND
_PLATEAU = 0.95

_REST, _LOW, _HIGH, _RESPONSE, _HELD, _OVERSHOOT, _HAS_GAP = range(7)


def measure(
    signal: Signal,
    events_us: Ints,
    rests_mpa: Floats,
    gate_mpa: float,
    lives: Callable[[Floats, Floats], Floats],
) -> Records:
    """Return a part for each event, with a resting level of NaN where the gauge had no signal.

    An event's cycles are counted by themselves, from rest to rest. `lives` takes their ranges and
    means.
    """
    longest_step_us = END if signal.on_change else max(3 * int(signal.step_us), SECOND // 4)
    table, cycles = _measure(
        signal.times_us, signal.stress_mpa, signal.thinned,
        events_us, rests_mpa, gate_mpa, longest_step_us,
    )  # fmt: skip
    parts = np.zeros(len(table), PART)
    for column, name in enumerate(("rest", "low", "high", "response", "held", "overshoot")):
        parts[f"{name}_mpa"] = table[:, column]
    parts["has_gap"] = table[:, _HAS_GAP]
    periods = np.searchsorted(np.array(signal.rezeros_us, np.int64), events_us[:, START], "right")
    parts["mpa_per_unit"] = np.take(signal.mpa_per_unit, periods)
    ranges, means, counts, owners = cycles
    parts["miner_damage"] = np.bincount(
        owners.astype(np.intp), counts / lives(ranges, means), len(parts)
    )
    return parts


@njit(cache=True, nogil=True)
def _measure(
    times_us: Ints,
    stress: Floats,
    thinned: Mask,
    events_us: Ints,
    rests: Floats,
    gate: float,
    longest_step_us: int,
) -> tuple[Floats, Floats]:
    """Return a row for each event, and four rows: each cycle's range, mean, count and event."""
    table = np.full((len(events_us), _HAS_GAP + 1), np.nan)
    cycles, counted = np.empty((4, len(stress) + 2 * len(events_us))), 0
    for event in range(len(events_us)):
        start_us, stop_us, rest = events_us[event, START], events_us[event, STOP], rests[event]
        first = np.searchsorted(times_us, events_us[event, FROM])
        stop = np.searchsorted(times_us, events_us[event, UNTIL] + 1)
        has_gap = _has_gap(times_us, thinned, start_us, stop_us, longest_step_us)
        if math.isnan(rest) or (first == stop and has_gap):
            continue
        low = high = rest
        is_thinned = False
        for i in range(first, stop):
            low, high = min(low, stress[i]), max(high, stress[i])
            is_thinned |= thinned[i]
        extreme = high if high - rest >= rest - low else low
        held, unloaded = np.nan, rest
        if is_thinned:
            held = _held_by_turning_points(stress[first:stop], rest, extreme)
        elif stop_us - start_us >= _SHORTEST_HOLD_US and first < stop:
            held, unloaded = _held(times_us, stress, start_us, stop_us, rest, extreme)
        row = table[event]
        row[_REST], row[_LOW], row[_HIGH], row[_HAS_GAP] = rest, low, high, has_gap
        row[_RESPONSE], row[_HELD], row[_OVERSHOOT] = (
            extreme - rest,
            held,
            extreme - unloaded - held,
        )
        counted = _count(_turning_points(stress[first:stop], rest, gate), event, cycles, counted)
    return table, cycles[:, :counted].copy()


@njit(cache=True)
def _has_gap(times_us: Ints, thinned: Mask, start_us: int, stop_us: int, longest_us: int) -> bool:
    """Say whether samples are missing in a period."""
    first, last = np.searchsorted(times_us, start_us + 1) - 1, np.searchsorted(times_us, stop_us)
    if longest_us == END:
        return False
    if first < 0 or last == len(times_us):
        return True
    for i in range(first, last):
        most_us = max(GAP_US, longest_us) if thinned[i + 1] else longest_us
        if times_us[i + 1] - times_us[i] > most_us:
            return True
    return False


@njit(cache=True)
def _held(
    times_us: Ints, stress: Floats, start_us: int, stop_us: int, rest: float, extreme: float
) -> tuple[float, float]:
    """Return the highest steady departure, and the unloaded level at the start.

    The departure is from the line between the unloaded levels before and after, which takes out
    drift. It is the median of the seconds near its top, so that the swinging dies down first.
    """
    side, edge = 1.0 if extreme >= rest else -1.0, _UNLOADED_WITHIN_S
    first_s = start_us // SECOND - edge
    level = _smooth_seconds(times_us, stress, first_s, stop_us // SECOND + edge + 1 - first_s)
    top, before, after = -np.inf, np.inf, np.inf
    for i in range(len(level)):
        value = level[i] = side * (level[i] - rest)
        if i < edge:
            before = value if value < before else before
        elif i >= len(level) - edge:
            after = value if value < after else after
        elif value > top:
            top = value
    before = before if before < 0.5 * top else 0.0
    after = after if abs(after - before) < 0.5 * (top - before) else before
    loaded = level[edge:-edge]
    top = -np.inf
    for i in range(len(loaded)):
        loaded[i] -= before + (after - before) * (i + 0.5) / len(loaded)
        top = loaded[i] if loaded[i] > top else top
    if top == -np.inf:
        return np.nan, rest
    held = _middle(loaded, top - (1 - _PLATEAU) * abs(top))
    return side * held, rest + side * before


@njit(cache=True)
def _smooth_seconds(times_us: Ints, stress: Floats, first_s: int, seconds: int) -> Floats:
    """Return the mean around each second, by weights of 1, 2, 3, 2, 1. It is NaN near the ends."""
    means, smooth = np.empty(seconds), np.full(seconds, np.nan)
    i, last = np.searchsorted(times_us, first_s * SECOND), np.nan
    for second in range(seconds):
        first, total = i, 0.0
        while i < len(times_us) and times_us[i] < (first_s + second + 1) * SECOND:
            total, last, i = total + stress[i], stress[i], i + 1
        means[second] = total / (i - first) if i > first else last
    for k in range(2, seconds - 2):
        inner = means[k - 1] + means[k + 1]
        smooth[k] = (means[k - 2] + 2 * inner + 3 * means[k] + means[k + 2]) / 9
    return smooth


@njit(cache=True)
def _held_by_turning_points(stress: Floats, rest: float, extreme: float) -> float:
    """Return the level about which a load's swinging dies down."""
    side = 1.0 if extreme >= rest else -1.0
    departures = np.empty(len(stress))
    for i in range(len(stress)):
        departures[i] = side * (stress[i] - rest)
    return side * _middle(departures, 0.5 * abs(extreme - rest))


@njit(cache=True)
def _middle(values: Floats, least: float) -> float:
    """Return the mean of the two middle ones of the values that reach a limit, or 0 for none."""
    kept, size = np.empty(len(values)), 0
    for value in values:
        if value >= least:
            kept[size], size = value, size + 1
    if not size:
        return 0.0
    kept[:size].sort()
    return float(0.5 * (kept[size // 2] + kept[max(size // 2 - 1, 0)]))


@njit(cache=True)
def _turning_points(stress: Floats, rest: float, gate: float) -> Floats:
    """Return the turning points from rest to rest, without the swings that are under the gate."""
    points, size = np.empty(len(stress) + 2), 0
    low = high = rest
    side = 0.0
    for i in range(len(stress) + 1):
        value = stress[i] if i < len(stress) else rest
        if side:
            back = side * (points[size - 1] - value)
            if back < 0.0:
                points[size - 1] = value
            elif back >= gate and back > 0.0:
                points[size], size, side = value, size + 1, -side
        else:
            low, high = min(low, value), max(high, value)
            if high - low >= gate and high > low:
                side = 1.0 if value == high else -1.0
                points[0], points[1], size = low if side > 0 else high, value, 2
    return points[:size]


@njit(cache=True)
def _count(points: Floats, event: int, cycles: Floats, counted: int) -> int:
    """Add an event's rainflow cycles to the table, with its residue as half cycles."""
    depth = 0
    for point in points:
        points[depth], depth = point, depth + 1
        while depth >= 4:
            a, b, c, d = points[depth - 4], points[depth - 3], points[depth - 2], points[depth - 1]
            if abs(c - b) > min(abs(b - a), abs(d - c)):
                break
            counted = _add_cycle(cycles, counted, b, c, 1.0, event)
            points[depth - 3], depth = d, depth - 2
    for i in range(depth - 1):
        counted = _add_cycle(cycles, counted, points[i], points[i + 1], 0.5, event)
    return counted


@njit(cache=True)
def _add_cycle(cycles: Floats, at: int, one: float, other: float, count: float, event: int) -> int:
    cycles[0, at], cycles[1, at] = abs(one - other), 0.5 * (one + other)
    cycles[2, at], cycles[3, at] = count, event
    return at + 1
