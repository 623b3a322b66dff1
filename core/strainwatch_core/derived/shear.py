"""Counts cycles of shear on one plane of a stream, and tracks the normal stress beside them.

The sign of a shear stress is a convention, so its mean is neither tension nor compression. By shear
alone, a cycle's mean is that of σx + σy (Sines 1959).

By Findley, its range is (Δτ + k·Δσ)/F, with F such that a uniaxial stress gives its own. Findley
(1959) has the largest normal stress in place of its amplitude. Then every ripple on a loaded detail
would count as a large cycle, so here the mean goes to the gauge's mean-stress correction.
"""

import math
from typing import Any

import numpy as np

from strainwatch_core import _cycle_damage
from strainwatch_core._arrays import Floats, Ints
from strainwatch_core._half_cycle_damage import MEAN, PAID_MEAN, RANGE
from strainwatch_core.chain import NO_CHARGES, RESIDUE_LIMIT, Chain
from strainwatch_core.counting import Cycles
from strainwatch_core.derived import _kernels
from strainwatch_core.settings import Settings

_SPARE_POINTS = 32


def findley_scales(k: float) -> tuple[float, float]:
    """Return the factors on τ and σ. That on τ makes the gate mean the same as on a plain gauge."""
    root = math.hypot(1.0, k)
    return 2.0 * root, 2.0 * k / (k + root)


class ShearChain(Chain):
    """Counts the shear on one plane. Its stack holds the turning points of the shear."""

    def __init__(self, settings: Settings, findley_k: float | None) -> None:
        super().__init__(settings)
        self.legs: Floats = np.zeros((len(self._stack) + 1, 3))
        self._weight = _kernels.SHEAR_ALONE
        if findley_k is not None:
            self._weight = 1.0 - findley_k / math.hypot(1.0, findley_k)

    def feed_pair(self, shear: Floats, normal: Floats, times_us: Ints) -> None:
        """Count stresses that are scaled for the criterion. NaN marks an invalid sample."""
        shear, normal = shear * self._stress_factor, normal * self._stress_factor
        start = 0
        while start < len(shear):
            if len(self._stack) < (wanted := min(self._depth + _SPARE_POINTS, RESIDUE_LIMIT)):
                self._resize_stack(min(wanted + _SPARE_POINTS, RESIDUE_LIMIT))
            size = (len(shear) - start + self._depth) // 2 + 1
            cycles, cycle_times = np.empty((2, size)), np.empty(size, np.int64)
            charges = np.empty((3 * size + len(self._stack) - self._depth, 4))
            done, self._depth, closed, charged, moved = _kernels.count_shear(
                shear[start:], normal[start:], times_us[start:], self._model.gate_mpa,
                self._weight, self._stack, self._stack_times, self.legs, self._depth,
                cycles, cycle_times, charges, self._paid,
            )  # fmt: skip
            start += done
            if moved:
                self._assessment = None
            if charged:
                self._accumulator.add(self._with_static_stress(charges[:charged]))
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

    def _open_cycles(self, stop: int | None = None) -> tuple[Cycles, Ints]:
        _, times_us = super()._open_cycles(stop)
        found = np.empty((2, len(times_us)))
        _kernels.open_cycles(self._stack, self.legs, 0, self._weight, found)
        return self._cycles(found, 0.5), times_us

    def _load(self, fields: dict[str, Any]) -> None:
        super()._load(fields)
        if fields["version"] == 1 and self._paid[0]:
            self._paid[1] -= self._settings.static_stress_mpa

    def _with_static_stress(self, charges: Floats) -> Floats:
        charges[:, [MEAN, PAID_MEAN]] += self._settings.static_stress_mpa
        return charges

    def _last_half_cycle(self) -> Floats:
        if not len(charge := super()._last_half_cycle()):
            return charge
        found = np.empty((2, 1))
        _kernels.open_cycles(self._stack, self.legs, self._depth - 2, self._weight, found)
        charge[0, [RANGE, MEAN]] = found[:, 0]
        return self._with_static_stress(charge)

    def _growing_half_cycle(self) -> Floats:
        """Return the least that the last half cycle can come to, so that no figure falls later.

        Its mean is that of the normal stress, which is not known until the shear turns.
        """
        if self._settings.mean_stress.compression_credit:
            return NO_CHARGES
        if len(charge := super()._last_half_cycle()):
            charge[0, RANGE] = _kernels.least_range(
                self._stack, self.legs, self._depth, self._weight
            )
            charge[0, MEAN] = 0.0
            charge[0, PAID_MEAN] += self._settings.static_stress_mpa
        return charge

    def _assess(self) -> tuple[float, ...]:
        """Take Miner's sum from the cycles: unlike the charges, it can fall as a mean changes."""
        model, halves = self._model, self._open_cycles()[0]
        miner, cycles, max_range_mpa, overloads = _cycle_damage.with_halves(
            halves.range_mpa, halves.mean_mpa,
            model.correction, model.branches, model.ultimate_mpa, self._statistics.totals,
        )  # fmt: skip
        life_used, damage, _ = self._accumulator.figures(self._growing_half_cycle())
        miner += model.initial_life_used
        return life_used, damage, miner, cycles, max_range_mpa, 0.0, overloads
