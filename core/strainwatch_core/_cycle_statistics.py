"""Keeps the totals, spectrum and rainflow matrix of the cycles counted so far."""

from dataclasses import dataclass, field

import numpy as np

from strainwatch_core import _cycle_damage
from strainwatch_core._arrays import Floats, Ints
from strainwatch_core.counting import Cycles
from strainwatch_core.damage_model import DamageModel
from strainwatch_core.results import DamagingCycle, Histogram, Spectrum
from strainwatch_core.rules.base import Loading


@dataclass(slots=True)
class CycleStatistics:
    """Sums up counted cycles in arrays whose size does not depend on the stream's length.

    The field names are keys of the saved state.
    """

    totals: Floats = field(default_factory=lambda: np.zeros(_cycle_damage.TOTALS))
    spectrum: Floats = field(default_factory=lambda: np.zeros((_cycle_damage.LEVELS, 5)))
    matrix: Floats = field(default_factory=lambda: np.zeros((0, _cycle_damage.RANGE_BINS)))
    first_row: int = 0
    range_damage: Floats = field(default_factory=lambda: np.zeros(_cycle_damage.RANGE_BINS))
    worst: Floats = field(default_factory=lambda: np.zeros((_cycle_damage.WORST_KEPT, 4)))
    worst_times: Ints = field(default_factory=lambda: np.zeros(_cycle_damage.WORST_KEPT, np.int64))

    def copy(self) -> "CycleStatistics":
        return CycleStatistics(
            self.totals.copy(), self.spectrum.copy(), self.matrix.copy(),
            self.first_row, self.range_damage.copy(), self.worst.copy(), self.worst_times.copy(),
        )  # fmt: skip

    def add(self, cycles: Cycles, times_us: Ints, model: DamageModel) -> None:
        """Add cycles to the totals, the spectrum, the matrix and the most damaging cycles."""
        if not len(times_us):
            return
        loading = model.to_loading(cycles.range_mpa, cycles.mean_mpa, cycles.count)
        while not _cycle_damage.record(
            cycles.range_mpa, cycles.mean_mpa, cycles.count, loading.amplitude_mpa, loading.life,
            times_us, model.correction, model.branches, model.limit_amplitude_mpa,
            self.totals, self.spectrum, self.matrix, self.first_row, self.range_damage,
            self.worst, self.worst_times,
        ):  # fmt: skip
            self._widen(cycles.mean_mpa)

    def _widen(self, means_mpa: Floats) -> None:
        """Add rows to the matrix for these means. It has rows only for the span of means seen."""
        rows = np.floor(means_mpa / _cycle_damage.MEAN_BIN_MPA)
        low, high = int(rows.min()), int(rows.max())
        first = self.first_row if len(self.matrix) else low
        self.first_row = min(low, first)
        wider = np.zeros(
            (max(high + 1, first + len(self.matrix)) - self.first_row, _cycle_damage.RANGE_BINS)
        )
        wider[first - self.first_row :][: len(self.matrix)] = self.matrix
        self.matrix = wider

    def levels(self) -> Loading:
        """Return the spectrum as one block of cycles for each level that has any."""
        blocks = np.empty((3, _cycle_damage.LEVELS))
        return Loading(*blocks[:, : _cycle_damage.levels(self.spectrum, blocks)])

    def summary(self, model: DamageModel) -> Spectrum:
        """Return the spectrum for a report, largest range first, at the curve's stress ratio."""
        levels, totals = self.levels(), self.totals.tolist()
        used = self.spectrum[:, _cycle_damage.COUNT] > 0
        ranges = 2.0 * model.on_curve(levels.amplitude_mpa)
        _, amplitude_mpa, _, slope = model.branches[0].tolist()
        has_share = totals[_cycle_damage.CYCLES] and model.limit_amplitude_mpa < np.inf
        return Spectrum(
            range_mpa=ranges[::-1],
            count=self.spectrum[used, _cycle_damage.COUNT][::-1],
            miner_damage=self.spectrum[used, _cycle_damage.DAMAGE][::-1],
            slope=slope,
            single_cycle_range_mpa=2.0
            * amplitude_mpa
            * totals[_cycle_damage.MOMENT] ** (1.0 / slope),
            share_above_fatigue_limit=(
                totals[_cycle_damage.ABOVE_LIMIT] / totals[_cycle_damage.CYCLES]
                if has_share
                else None
            ),
            most_damaging=tuple(
                DamagingCycle(damage, size, mean, count, time_us)
                for (damage, size, mean, count), time_us in zip(
                    self.worst.tolist(), self.worst_times.tolist(), strict=True
                )
                if damage > 0
            ),
        )

    def histogram(self) -> Histogram:
        """Return the smallest rectangle of bins that holds every cycle."""
        used = np.flatnonzero(self.matrix.any(axis=0))
        if not len(used):
            return Histogram(np.empty(0), np.empty(0), np.empty((0, 0)), np.empty(0))
        first, stop = used[0], used[-1] + 1
        decades = np.arange(_cycle_damage.RANGE_BINS) / _cycle_damage.RANGE_BINS_PER_DECADE
        range_edges = np.concatenate([[0.0], _cycle_damage.LOWEST_RANGE_MPA * 10.0**decades])
        return Histogram(
            range_edges[first : stop + 1],
            (self.first_row + np.arange(len(self.matrix) + 1.0)) * _cycle_damage.MEAN_BIN_MPA,
            self.matrix[:, first:stop].T.copy(),
            self.range_damage[first:stop].copy(),
        )
