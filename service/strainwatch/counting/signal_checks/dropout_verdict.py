"""Judging whether the runs that `dropout_scan` has counted are faults, and describing them."""

import numpy as np
from numba import njit

from strainwatch.counting.signal_checks import dropout_state as at
from strainwatch.counting.signal_checks.dropout_state import (
    EDGED,
    FOREIGN,
    LASTING,
    MEASURED,
    ROW,
    ZERO_MARKER,
)
from strainwatch.counting.signal_checks.findings import Dropout
from strainwatch_core.internal import MAX_SPIKE_SAMPLES, Floats

_ABOVE_REAL = 3.0
"""Without a marker, the highest run must exceed the largest real step by this factor."""


@njit(cache=True, error_model="numpy")
def tally(state: Floats) -> tuple[int, float, float]:
    """Return the number of faulty readings, their damage, and the damage that a filter removed.

    The first two are 0 if the runs look like the load: too many, or not set apart from the rest.
    """
    total, readings, runs = state[at.READINGS], state[at.RUN_READINGS], state[at.RUNS]
    signs = int(state[at.SIGNS])
    if signs & (MEASURED | LASTING):
        is_few = readings <= max(0.15 * total, min(MAX_SPIKE_SAMPLES, total / 2))
        # A programme of held levels has no peak or valley of one reading, and a measurement many.
        is_varying = total - state[at.UNTURNED] - 2 > runs
        is_fault = bool(signs & MEASURED) and (is_few or (bool(signs & LASTING) and runs <= 2))
        is_fault |= bool(signs & LASTING) and is_varying
    else:
        is_few = readings <= max(0.05 * total, min(MAX_SPIKE_SAMPLES, total / 4))
        is_traffic = state[at.DOUBTFUL_RUNS] > max(10, 0.001 * total)
        is_sampled = state[at.UNTURNED] > 0.02 * total
        is_apart = state[at.LIST :: ROW].max() >= _ABOVE_REAL * state[at.REAL_STEP]
        is_ringing = 2 * state[at.CLOSE_RUNS] > runs
        is_fault = is_few and is_sampled and is_apart and not (is_traffic or is_ringing)
    if runs and is_fault:
        return int(readings), state[at.DAMAGE], state[at.FILTERED_DAMAGE]
    return 0, 0.0, state[at.FILTERED_DAMAGE]


def highest(state: Floats, member: int | None) -> list[Dropout]:
    """Return the highest of the runs that are counted."""
    return [
        Dropout(start_us=int(start), end_us=int(end), reading=peak, jump_mpa=height, member=member)
        for height, start, end, peak in state[at.LIST :].reshape(-1, ROW).tolist()
        if height
    ]


def marker(state: Floats) -> float | None:
    """Return the marker that all the counted runs consist of, but for their edges."""
    value: float = state.item(at.MARKER)
    return 0.0 if value == ZERO_MARKER else value or None


def has_edges(state: Floats) -> bool:
    """Say whether a counted run of markers has an edge."""
    return bool(int(state.item(at.SIGNS)) & EDGED)


def has_foreign_marker(state: Floats) -> bool:
    """Say whether a counted run is a marker that the load does not explain."""
    return bool(int(state.item(at.SIGNS)) & FOREIGN)


def filter_bounds(state: Floats) -> tuple[float, float, int]:
    """Return the bounds on a `jump_mpa` that removes all runs and no more, and the longest run."""
    longest = int(state.item(at.LONGEST))
    above = max(state.item(at.FILTER_ABOVE), state.item(at.REAL_STEP))
    return above, state.item(at.FILTER_BELOW) if longest else np.inf, longest
