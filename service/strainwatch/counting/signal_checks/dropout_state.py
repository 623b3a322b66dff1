"""The state of the dropout detector: one array of numbers, and the place of each in it.

Checkpoints store the array, so no place may change. `dropout_scan` explains the terms.
"""

import numpy as np

from strainwatch_core.internal import Floats

LISTED = 5

# The state begins with the real signal. Its span, of the load, is that since the last run.
HAS_BEGUN, REAL, REAL_LOAD, USUAL_STEP, REAL_STEP, LOW, HIGH = range(7)
READINGS, LAST, LAST_CHANGE, UNTURNED, FIRST, FIRST_US = range(7, 13)
# Then comes the run under way.
LENGTH, START_US, NEAREST, HEIGHT, STEEPEST, ENTRY, PEAK, PEAK_LOAD = range(13, 21)
SHAPE, UNTIL_US = 21, 22
# Then what a filter for all runs so far needs, and the damage that the present filter removes.
FILTER_ABOVE, FILTER_BELOW, LONGEST, FILTERED_DAMAGE = range(23, 27)
# Then the runs that are counted.
RUNS, RUN_READINGS, DAMAGE, DOUBTFUL_RUNS, SIGNS = range(27, 32)
CLOSE_RUNS, MARKER = 32, 33
# Then the run before this one, and a list of the highest that are counted.
EARLIER_END_US, EARLIER_PEAK_LOAD, EARLIER_SIDE, EARLIER_IS_FILTERED, LIST = range(34, 39)
ROW = 4
"""A listed run has its height, its start, the time of the next reading, and its extreme reading."""

# `HAS_BEGUN` is 1, or says that the record has so far held a marker, or left it by an edge.
OPENING, OPENING_EDGED = 2, 3
# The `SHAPE` of a run. One value may follow an edge. `TRAILED` is added for a reading after it.
MIXED, UNIFORM, LED, TRAILED = 0, 1, 2, 2
# The bits of `SIGNS`: a run was a marker in a measured signal, a lasting marker, a marker with an
# edge, or a marker that the load does not explain.
MEASURED, LASTING, EDGED, FOREIGN = 1, 2, 4, 8
ZERO_MARKER = 0.5
"""Stands for the marker 0 in `MARKER`, where 0 means that the runs share none."""


def new_state() -> Floats:
    """Return the state of a detector that has seen no reading. It holds only finite numbers."""
    return np.zeros(LIST + ROW * LISTED)


def start_afresh(state: Floats) -> None:
    """Forget the signal's level, as a re-zero does."""
    state[HAS_BEGUN] = state[LENGTH] = state[EARLIER_SIDE] = 0.0
