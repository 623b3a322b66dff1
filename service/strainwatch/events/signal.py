"""A stretch of one gauge's stress, in the form in which events are looked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from strainwatch_core.internal import Floats, Ints, Mask


@dataclass(frozen=True, slots=True)
class Signal:
    """Holds valid samples in order of time, without spikes and excluded periods."""

    times_us: Ints
    stress_mpa: Floats
    thinned: Mask
    """Marks the samples that are from the thinned record, which has only turning points."""
    step_us: float = 0.0
    """The usual time between the logger's samples."""
    on_change: bool = False
    """The logger is silent while the reading stays as it is."""
    rezeros_us: Sequence[int] = ()
    """When the gauge was re-zeroed, in order. Such a step is no loading."""
    mpa_per_unit: Sequence[float] = (1.0,)
    """The calibration before the first re-zero, and after each."""
    jitter_us: float = 0.0
    """By how much the timestamps of the logger's messages have been off."""
    is_derived: bool = False
    """It is a combination of gauges, so `mpa_per_unit` is only a rough measure of its scale."""

    def __len__(self) -> int:
        return len(self.times_us)

    def between(self, from_us: int, until_us: int) -> Self:
        """Return the samples from one time up to, and without, another."""
        return self._only(slice(*self.times_us.searchsorted([from_us, until_us])))

    def outline(self) -> Self:
        """Return only the samples that `is_thinned_during` needs: the last of each run."""
        is_last = np.append(self.thinned[1:] != self.thinned[:-1], True)[: len(self)]
        return self._only(np.flatnonzero(is_last))

    def _only(self, which: slice | Ints) -> Self:
        return replace(
            self,
            times_us=self.times_us[which],
            stress_mpa=self.stress_mpa[which],
            thinned=self.thinned[which],
        )

    def is_thinned_during(self, from_us: Ints, until_us: Ints) -> Mask:
        """Mark the periods that begin or end in the thinned record."""
        if not self.thinned.any():
            return np.zeros(len(from_us), np.bool_)
        ends = np.minimum(self.times_us.searchsorted([from_us, until_us]), len(self) - 1)
        found: Mask = self.thinned[ends[0]] | self.thinned[ends[1]]
        return found
