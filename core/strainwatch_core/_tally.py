"""What is kept of the cycles counted so far."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from strainwatch_core import _weighing
from strainwatch_core._arrays import Floats, Ints
from strainwatch_core.counting import Cycles
from strainwatch_core.results import DamagingCycle, Histogram, Spectrum
from strainwatch_core.rules.base import Detail, Loading
from strainwatch_core.settings import Settings


class Scales(Detail):
    """A gauge's detail, with its rule."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.rule = settings.rule
        self.gate_mpa = settings.gate_mpa
        self.initial_life_used = settings.initial_life_used


scales_for = lru_cache(maxsize=1024)(Scales)
"""Gauges with the same settings share one object."""


@dataclass(slots=True)
class Tally:
    """Sums of a fixed size, however long the stream."""

    rule_state: Floats
    totals: Floats = field(default_factory=lambda: np.zeros(_weighing.TOTALS))
    spectrum: Floats = field(default_factory=lambda: np.zeros((_weighing.LEVELS, 5)))
    matrix: Floats = field(default_factory=lambda: np.zeros((0, _weighing.RANGE_BINS)))
    first_row: int = 0
    range_damage: Floats = field(default_factory=lambda: np.zeros(_weighing.RANGE_BINS))
    worst: Floats = field(default_factory=lambda: np.zeros((_weighing.WORST_KEPT, 4)))
    worst_times: Ints = field(default_factory=lambda: np.zeros(_weighing.WORST_KEPT, np.int64))

    def copy(self) -> "Tally":
        return Tally(
            self.rule_state.copy(), self.totals.copy(), self.spectrum.copy(), self.matrix.copy(),
            self.first_row, self.range_damage.copy(), self.worst.copy(), self.worst_times.copy(),
        )  # fmt: skip

    def add(self, cycles: Cycles, times_us: Ints, scales: Scales) -> None:
        if not len(times_us):
            return
        loading = scales.weigh(cycles.range_mpa, cycles.mean_mpa, cycles.count)
        scales.rule._apply(self.rule_state, loading, scales)
        while not _weighing.record(
            cycles.range_mpa, cycles.mean_mpa, cycles.count, loading.amplitude_mpa, loading.life,
            times_us, scales.correction, scales.branches, scales.limit_amplitude_mpa,
            self.totals, self.spectrum, self.matrix, self.first_row, self.range_damage,
            self.worst, self.worst_times,
        ):  # fmt: skip
            self._widen(cycles.mean_mpa)

    def _widen(self, means_mpa: Floats) -> None:
        """The matrix has rows only for the span of means seen."""
        rows = np.floor(means_mpa / _weighing.MEAN_BIN_MPA)
        low, high = int(rows.min()), int(rows.max())
        first = self.first_row if len(self.matrix) else low
        self.first_row = min(low, first)
        wider = np.zeros(
            (max(high + 1, first + len(self.matrix)) - self.first_row, _weighing.RANGE_BINS)
        )
        wider[first - self.first_row :][: len(self.matrix)] = self.matrix
        self.matrix = wider

    def assess(self, residue: Floats, scales: Scales, closed_peak_mpa: float) -> tuple[float, ...]:
        """Return the figures up to `overloads`, as they would be with the open cycles added."""
        blocks = np.empty((6, max(len(residue), _weighing.LEVELS)))
        sums = _weighing.with_open_cycles(
            residue, scales.gate_mpa, scales.correction, scales.branches, scales.ultimate_mpa,
            scales.limit_amplitude_mpa, self.totals, self.spectrum, blocks,
        )  # fmt: skip
        return self._figures(sums, blocks, scales, closed_peak_mpa)

    def assess_with(self, halves: Cycles, scales: Scales) -> tuple[float, ...]:
        """Like `assess`, for half cycles that are no plain residue, and so have no peak stress."""
        blocks = np.empty((6, max(len(halves), _weighing.LEVELS)))
        sums = _weighing.with_halves(
            halves.range_mpa, halves.mean_mpa, 0.0, scales.correction, scales.branches,
            scales.ultimate_mpa, scales.limit_amplitude_mpa, self.totals, self.spectrum, blocks,
        )  # fmt: skip
        return self._figures(sums, blocks, scales, 0.0)

    def _figures(
        self, sums: tuple[Any, ...], blocks: Floats, scales: Scales, closed_peak_mpa: float
    ) -> tuple[float, ...]:
        used, halves, miner, cycles, max_range_mpa, peak_mpa, overloads = sums
        rule, state, initial = scales.rule, self.rule_state.copy(), scales.initial_life_used
        opened = Loading(blocks[3, :halves], blocks[4, :halves], blocks[5, :halves])
        rule._apply(state, opened, scales)
        levels = Loading(blocks[0, :used], blocks[1, :used], blocks[2, :used])
        life_used, damage = rule._assess(state, levels, scales, initial)
        peak_mpa = max(peak_mpa, closed_peak_mpa)
        return life_used, damage, initial + miner, cycles, max_range_mpa, peak_mpa, overloads

    def levels(self) -> Loading:
        blocks = np.empty((3, _weighing.LEVELS))
        return Loading(*blocks[:, : _weighing.levels(self.spectrum, blocks)])

    def summary(self, scales: Scales) -> Spectrum:
        levels, totals = self.levels(), self.totals.tolist()
        used = self.spectrum[:, _weighing.COUNT] > 0
        ranges = 2.0 * scales.on_curve(levels.amplitude_mpa)
        _, amplitude_mpa, _, slope = scales.branches[0].tolist()
        has_share = totals[_weighing.CYCLES] and scales.limit_amplitude_mpa < np.inf
        return Spectrum(
            range_mpa=ranges[::-1],
            count=self.spectrum[used, _weighing.COUNT][::-1],
            miner_damage=self.spectrum[used, _weighing.DAMAGE][::-1],
            slope=slope,
            single_cycle_range_mpa=2.0 * amplitude_mpa * totals[_weighing.MOMENT] ** (1.0 / slope),
            share_above_fatigue_limit=(
                totals[_weighing.ABOVE_LIMIT] / totals[_weighing.CYCLES] if has_share else None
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
        decades = np.arange(_weighing.RANGE_BINS) / _weighing.RANGE_BINS_PER_DECADE
        range_edges = np.concatenate([[0.0], _weighing.LOWEST_RANGE_MPA * 10.0**decades])
        return Histogram(
            range_edges[first : stop + 1],
            (self.first_row + np.arange(len(self.matrix) + 1.0)) * _weighing.MEAN_BIN_MPA,
            self.matrix[:, first:stop].T.copy(),
            self.range_damage[first:stop].copy(),
        )
