"""Removes spikes from a stream.

The filter looks at neighbouring samples alone, so cutting a stream changes nothing.
"""

from dataclasses import dataclass, field

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats, Ints, Mask


@njit(cache=True, inline="always")
def _differ(one: Floats, other: Floats, jumps: Floats) -> bool:
    """Say whether two samples differ by more than the jump limit in any column."""
    found = False
    for k in range(len(jumps)):
        found |= abs(one[k] - other[k]) > jumps[k]
    return found


@njit(cache=True)
def _find_spikes(
    rows: Floats, sudden: Mask, last: Floats, jumps: Floats, longest: int
) -> tuple[Mask, int]:
    """Return which rows are real, and how many could be judged. The rest need what follows."""
    real = np.ones(len(rows), np.bool_)
    i = 0
    while i < len(rows):
        before = rows[i - 1] if i else last
        if sudden[i] and _differ(rows[i], before, jumps):
            for back in range(i + 1, i + longest + 1):
                if back == len(rows):
                    return real, i
                if not _differ(rows[back], before, jumps):
                    if _differ(rows[back], rows[back - 1], jumps):
                        real[i:back] = False
                        i = back
                    break
        i += 1
    return real, i


@dataclass(slots=True)
class Despiker:
    """Removes spikes, by holding a jump back until later samples show whether it lasts."""

    spike_last: float | list[float] | None = None
    spike_values: Floats = field(default_factory=lambda: np.empty(0))
    spike_times: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    spikes_removed: int = 0

    def remove_spikes(
        self, values: Floats, times: Ints, sudden: Mask, jump: float | Floats, longest: int
    ) -> tuple[Floats, Ints]:
        """Take valid readings, and return those now known to be real.

        `sudden` is false where samples were thinned away before a reading: that is a slope.
        With a column and a `jump` for each of several gauges, a spike in one removes the row.
        """
        sudden = np.concatenate([np.ones(len(self.spike_values), np.bool_), sudden])
        values = np.concatenate([self.spike_values.reshape(-1, *values.shape[1:]), values])
        times = np.concatenate([self.spike_times, times])
        jumps = np.atleast_1d(jump)
        last = np.full(len(jumps), np.nan if self.spike_last is None else self.spike_last)
        rows = np.ascontiguousarray(values.reshape(-1, len(jumps)))
        real, judged = _find_spikes(rows, sudden, last, jumps, longest)
        self.spike_values, self.spike_times = values[judged:].copy(), times[judged:].copy()
        self.spikes_removed += int((~real).sum())
        if judged:
            self.spike_last = values[judged - 1].tolist()
        return values[:judged][real[:judged]], times[:judged][real[:judged]]
