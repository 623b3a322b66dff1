"""Telling the drift of temperature from loads, by how slowly it comes.

The stress is averaged over blocks of ten seconds. A change from one block to the next is drift if
it and both its neighbours are small. That also works while a load is on.
"""

from numba import njit

from strainwatch.times import SECOND
from strainwatch_core.internal import Floats

BLOCK_S = 10
SLOW = 0.2
"""The most that drift changes from one block to the next, as a share of the threshold."""

_MOST_AT_ONCE = 0.7
"""The same for blocks that are far apart, as in the thinned record."""
_LONGEST_STEP_S = 70
_BRIDGED_BLOCKS = 4
"""While loads come or go, the drift is taken to go on at its last rate for so many blocks."""

STATE_SIZE = 10
(_BLOCK, _TOTAL, _COUNT, _LAST_BLOCK, _LAST_MEAN, _CHANGE, _CHANGE_S, _SLOW_CHANGES, _MPA_PER_S,
 _BRIDGED) = range(STATE_SIZE)  # fmt: skip
"""The block that is being summed, the one before it, and the change to that one, which waits for
its next neighbour. A state of zeros has seen nothing."""


@njit(cache=True)
def new_drift_mpa(state: Floats, at_us: int, mean_mpa: float, threshold_mpa: float) -> float:
    """Take the mean of the next second that has samples, and return any drift that is now known."""
    block, drift_mpa = at_us // (BLOCK_S * SECOND), 0.0
    if block != state[_BLOCK] and state[_COUNT]:
        drift_mpa = _end_block(state, threshold_mpa)
    state[_BLOCK] = block
    state[_TOTAL] += mean_mpa
    state[_COUNT] += 1
    return drift_mpa


@njit(cache=True)
def _end_block(state: Floats, threshold_mpa: float) -> float:
    """Return the drift up to the block before the one that has ended."""
    mean, blocks = state[_TOTAL] / state[_COUNT], state[_BLOCK] - state[_LAST_BLOCK]
    change = mean - state[_LAST_MEAN]
    is_slow = abs(change) <= min(SLOW * blocks, _MOST_AT_ONCE) * threshold_mpa
    if blocks * BLOCK_S > _LONGEST_STEP_S:
        is_slow, state[_MPA_PER_S] = False, 0.0
    state[_SLOW_CHANGES] = min(state[_SLOW_CHANGES] + 1, 3) if is_slow else 0
    if state[_SLOW_CHANGES] == 3:
        drift_mpa, state[_BRIDGED] = state[_CHANGE], 0
        state[_MPA_PER_S] = drift_mpa / state[_CHANGE_S]
    else:
        bridged = min(state[_CHANGE_S] / BLOCK_S, _BRIDGED_BLOCKS - state[_BRIDGED])
        drift_mpa = state[_MPA_PER_S] * bridged * BLOCK_S
        state[_BRIDGED] += bridged
    state[_CHANGE], state[_CHANGE_S] = change, blocks * BLOCK_S
    state[_LAST_BLOCK], state[_LAST_MEAN], state[_TOTAL], state[_COUNT] = state[_BLOCK], mean, 0, 0
    return float(drift_mpa)
