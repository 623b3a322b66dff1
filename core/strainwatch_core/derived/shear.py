"""Cycles of shear on one plane of a stream, with a normal stress that is followed beside it.

The sign of a shear stress is a convention, so its mean is neither tension nor compression. By shear
alone, a cycle's mean is that of σx + σy (Sines 1959).

By Findley, its range is (Δτ + k·Δσ)/F, with F such that a uniaxial stress gives its own. Findley
(1959) has the largest normal stress in place of its amplitude. Then every ripple on a loaded detail
would count as a large cycle, so here the mean goes to the gauge's mean-stress correction.
"""

import math

import numpy as np

from strainwatch_core._arrays import Floats, Ints
from strainwatch_core.chain import RESIDUE_LIMIT, Chain
from strainwatch_core.counting import Cycles
from strainwatch_core.derived import _kernels
from strainwatch_core.settings import Settings

_SPARE_POINTS = 32


def findley_scales(k: float) -> tuple[float, float]:
    """Return the factors on τ and σ. That on τ makes the gate mean the same as on a plain gauge."""
    root = math.hypot(1.0, k)
    return 2.0 * root, 2.0 * k / (k + root)


class ShearChain(Chain):
    """Its stack holds the turning points of the shear."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.legs: Floats = np.zeros((len(self._stack) + 1, 3))
        self._weight = _kernels.SHEAR_ALONE

    def use_findley(self, k: float) -> None:
        self._weight = 1.0 - k / math.hypot(1.0, k)

    def feed_pair(self, shear: Floats, normal: Floats, times_us: Ints) -> None:
        """Count stresses that are scaled for the criterion. NaN marks an invalid sample."""
        shear, normal = shear * self._stress_factor, normal * self._stress_factor
        start = 0
        while start < len(shear):
            if len(self._stack) < (wanted := min(self._depth + _SPARE_POINTS, RESIDUE_LIMIT)):
                self._resize_stack(min(wanted + _SPARE_POINTS, RESIDUE_LIMIT))
            size = (len(shear) - start + self._depth) // 2 + 1
            cycles, cycle_times = np.empty((2, size)), np.empty(size, np.int64)
            done, self._depth, closed, moved = _kernels.count_shear(
                shear[start:], normal[start:], times_us[start:], self._scales.gate_mpa,
                self._weight, self._stack, self._stack_times, self.legs, self._depth,
                cycles, cycle_times,
            )  # fmt: skip
            start += done
            if moved:
                self._assessment = None
            if closed:
                self._close(self._cycles(cycles[:, :closed], 1.0), cycle_times[:closed])
            if self._depth == RESIDUE_LIMIT:
                self._retire_older_half()
                self.legs[: self._depth + 1] = self.legs[self._depth :]

    def _cycles(self, found: Floats, count: float) -> Cycles:
        means = found[1] + self._settings.static_stress_mpa
        return Cycles(found[0].copy(), means, np.full(len(means), count))

    def _resize_stack(self, size: int) -> None:
        super()._resize_stack(size)
        self.legs = np.resize(self.legs, (size + 1, 3))

    def _open_cycles(self, first: int = 0, stop: int | None = None) -> tuple[Cycles, Ints]:
        _, times_us = super()._open_cycles(first, stop)
        found = np.empty((2, len(times_us)))
        _kernels.open_cycles(self._stack, self.legs, first, self._weight, found)
        return self._cycles(found, 0.5), times_us

    def _assess(self) -> tuple[float, ...]:
        return self._tally.assess_with(self._open_cycles()[0], self._scales)
