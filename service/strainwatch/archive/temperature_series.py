"""Temperature channels: what is kept of them, and their value at a strain sample's time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.times import SECOND
from strainwatch_ingest.samples import Samples

SLOT_US = 10 * SECOND
"""The first valid reading of each is kept: steel does not change its temperature faster."""

_VALID_C = (-90.0, 300.0)


class Temperatures(NamedTuple):
    """The readings of one temperature channel, in order of time."""

    times_us: NDArray[np.int64]
    celsius: NDArray[np.float64]

    @classmethod
    def of(cls, samples: Samples) -> "Temperatures":
        """Return the first plausible reading in each slot of some samples."""
        valid = (_VALID_C[0] <= samples.values) & (samples.values <= _VALID_C[1])
        return cls(samples.times_us()[valid], samples.values[valid]).one_a_slot()

    def one_a_slot(self) -> "Temperatures":
        """Return only the first reading in each period of `SLOT_US`."""
        first = np.unique(self.times_us // SLOT_US, return_index=True)[1]
        return Temperatures(self.times_us[first], self.celsius[first])

    def near(self, start_us: int, end_us: int) -> "Temperatures":
        """Return the readings in the slots of a period, and the nearest on either side of them."""
        edges_us = [start_us // SLOT_US * SLOT_US, (end_us // SLOT_US + 1) * SLOT_US]
        first, stop = self.times_us.searchsorted(edges_us).tolist()
        part = slice(max(first - 1, 0), stop + 1)
        return Temperatures(self.times_us[part], self.celsius[part])

    def has_slot_of(self, samples: Samples) -> bool:
        """Say whether samples all lie in the newest reading's slot, and none is before it."""
        if not len(self.times_us):
            return False
        newest_us: int = self.times_us.item(-1)
        return newest_us <= samples.start_us and samples.end_us // SLOT_US == newest_us // SLOT_US

    def at(self, times_us: NDArray[np.int64]) -> NDArray[np.float64]:
        """Interpolate, and hold the value beyond either end. With no readings at all, give NaN."""
        if not len(self.times_us):
            return np.full(len(times_us), np.nan)
        return np.interp(times_us, self.times_us, self.celsius)
