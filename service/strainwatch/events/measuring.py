"""Measuring one gauge's part in each of some events: its extremes, held load and damage."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from strainwatch.events import held_load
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
"""No sample that comes so long after an event's end affects what is measured of it."""

_SHORTEST_HOLD_US = 4 * SECOND

_REST, _LOW, _HIGH, _RESPONSE, _HELD, _OVERSHOOT, _HAS_GAP = range(7)


def measure(
    signal: Signal,
    events_us: Ints,
    rests_mpa: Floats,
    threshold_mpa: float,
    gate_mpa: float,
    lives: Callable[[Floats, Floats], Floats],
) -> Records:
    """Return a part for each event, with a resting level of NaN where the gauge had no signal.

    An event's cycles are counted by themselves, from rest to rest. `lives` takes their ranges and
    means.
    """
    usual_us = max(3 * signal.step_us, SECOND / 4) + 2 * signal.jitter_us
    longest_step_us = END if signal.on_change else int(usual_us)
    table, cycles = _measure(
        signal.times_us, signal.stress_mpa, signal.thinned,
        events_us, rests_mpa, threshold_mpa, gate_mpa, longest_step_us,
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
    threshold: float,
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
        begun = np.searchsorted(times_us, start_us)
        if is_thinned and begun < stop:
            held, unloaded = held_load.from_turning_points(
                times_us, stress, begun, stop, rest, extreme, gate
            )
        elif stop_us - start_us >= _SHORTEST_HOLD_US and first < stop:
            side = 1.0 if extreme >= rest else -1.0
            held, unloaded = held_load.from_raw_signal(
                times_us, stress, start_us, stop_us, rest, side, threshold
            )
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
