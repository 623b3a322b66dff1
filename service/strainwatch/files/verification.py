"""A second count, by fatpack, that shares no counting code with the chain."""

import math
from dataclasses import dataclass

import fatpack
import numpy as np
from numpy.typing import NDArray

from strainwatch_core import Chain, Cycles, Figures, RainflowCounter, Settings

Floats = NDArray[np.float64]

_TOLERANCE = 1e-9


@dataclass(frozen=True, slots=True)
class Agreement:
    """The result of comparing fatpack's count with ours."""

    cycles: float
    max_range_mpa: float
    differences: list[str]
    """Empty where the two counts agree."""


class Recount:
    """Counts a stream with fatpack's four-point rule, carrying the residue between windows.

    A chain keeps no single cycles, so its counter runs here again to compare ranges and means.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._zero = None if settings.zero == "first" else settings.zero
        self._counter = RainflowCounter(gate_mpa=settings.gate_mpa)
        self._our_sums = np.zeros(3)
        self._their_sums = np.zeros(3)
        self._residue: Floats = np.empty(0)
        self._samples = 0
        self._max_range_mpa = 0.0

    def feed(self, readings: Floats) -> None:
        settings = self._settings
        if self._zero is None:
            self._zero = self._first_valid(readings)
        if self._zero is None:
            return
        with np.errstate(over="ignore"):
            stress = settings.static_stress_mpa + settings.mpa_per_unit * (readings - self._zero)
        stress = stress[np.abs(stress) <= 2 * settings.ultimate_strength_mpa]
        self._samples += len(stress)
        reversals = _reversals(np.concatenate((self._residue, stress)))
        cycles, self._residue = fatpack.find_rainflow_cycles(reversals.tolist())
        starts, ends = cycles.reshape(-1, 2).T
        closed = self._gated(starts, ends, count=1.0)
        self._max_range_mpa = closed.range_mpa.max(initial=self._max_range_mpa)
        self._their_sums += self._sums(closed)
        self._our_sums += self._sums(self._counter.feed(stress))

    def compare(self, figures: Figures) -> Agreement:
        """Compare fatpack's count so far with the chain's figures."""
        halves = self._gated(self._residue[:-1], self._residue[1:], count=0.5)
        largest = float(halves.range_mpa.max(initial=self._max_range_mpa))
        cycles, cubes, means = self._their_sums + self._sums(halves)
        _, our_cubes, our_means = self._our_sums + self._sums(self._counter.open_cycles())
        differences = [
            f"{name} {ours:.12g} against {theirs:.12g}"
            for name, ours, theirs, tolerance in (
                ("samples", figures.samples, self._samples, 0),
                ("cycles", figures.cycles, cycles, 0),
                ("largest range", figures.max_range_mpa, largest, _TOLERANCE),
                ("sum of cubed ranges", our_cubes, cubes, _TOLERANCE),
                ("sum of means", our_means, means, _TOLERANCE),
            )
            if not math.isclose(ours, theirs, rel_tol=tolerance)
        ]
        return Agreement(float(cycles), largest, differences)

    def _gated(self, starts: Floats, ends: Floats, count: float) -> Cycles:
        ranges, means = np.abs(ends - starts), (starts + ends) / 2
        kept = ranges >= self._settings.gate_mpa
        return Cycles(ranges[kept], means[kept], np.full(kept.sum(), count))

    def _sums(self, cycles: Cycles) -> Floats:
        # Means are taken from the lowest valid stress, so that their sum cannot cancel to noise.
        means = cycles.mean_mpa + 2 * self._settings.ultimate_strength_mpa
        terms = (1.0, cycles.range_mpa**3, means)
        return np.array([np.sum(cycles.count * term) for term in terms])

    def _first_valid(self, readings: Floats) -> float | None:
        """Ask a chain, so that both counts start from the same zero."""
        for reading in dict.fromkeys(readings[np.isfinite(readings)].tolist()):
            probe = Chain(self._settings)
            probe.feed([reading])
            if probe.figures().samples:
                return float(reading)
        return None


def _reversals(stress: Floats) -> Floats:
    """Return both ends and every turn. fatpack's own search rounds the signal to classes."""
    changing: Floats = stress[np.diff(stress, prepend=np.nan) != 0]
    if len(changing) < 3:
        return changing
    rising = np.diff(changing) > 0
    turns: NDArray[np.bool_] = np.concatenate(([True], rising[1:] != rising[:-1], [True]))
    return changing[turns]
