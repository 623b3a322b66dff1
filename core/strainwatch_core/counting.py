"""Four-point rainflow counting, equal to ASTM E1049 once the residue counts as half cycles."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core import _counting
from strainwatch_core._arrays import Floats, Ints, as_signal

_FIRST_CYCLES = 1 << 14
_NO_TIMES: Ints = np.empty(0, np.int64)
_NOTHING_PAID: Floats = np.zeros(2)


@dataclass(frozen=True, slots=True)
class Cycles:
    """Cycles in the order in which they closed. A half cycle has the count 0.5."""

    range_mpa: Floats
    mean_mpa: Floats
    count: Floats

    def __len__(self) -> int:
        return len(self.range_mpa)


def half_cycles(residue_mpa: Floats, gate_mpa: float) -> Cycles:
    """Return each leg of a residue as half a cycle."""
    # Only a residue of two points can be smaller than the gate.
    if len(residue_mpa) == 2 and abs(residue_mpa[1] - residue_mpa[0]) < gate_mpa:
        residue_mpa = residue_mpa[:1]
    starts, ends = residue_mpa[:-1], residue_mpa[1:]
    return Cycles(np.abs(ends - starts), 0.5 * (starts + ends), np.full(len(ends), 0.5))


class RainflowCounter:
    """Counts a stream window by window. The cycles do not depend on where the windows are cut.

    Cycles with a range under `gate_mpa` are dropped. Samples that are not finite are skipped.

    >>> counter = RainflowCounter()
    >>> len(counter.feed([0, 4, 2]))
    0
    >>> counter.feed([6, 3, 9, 1]).range_mpa
    array([2., 3.])
    >>> counter.residue_mpa
    array([0., 9., 1.])
    """

    def __init__(self, *, gate_mpa: float = 0.0) -> None:
        if not 0.0 <= gate_mpa < math.inf:
            raise ValueError(f"gate_mpa must be 0 or more, not {gate_mpa}")
        self._gate_mpa = float(gate_mpa)
        self._stack = np.empty(2 * _counting.CHUNK)
        self._depth = 0
        self.invalid_samples = 0

    def feed(self, stress_mpa: ArrayLike) -> Cycles:
        """Return the cycles that this window closes."""
        cycles, closed = self._count(as_signal(stress_mpa))
        return Cycles(cycles[0, :closed], cycles[1, :closed], np.broadcast_to(1.0, closed))

    def _count(self, signal: Floats) -> tuple[Floats, int]:
        """Return an array with rows of ranges and means, and how many cycles it holds."""
        cycles = np.empty((2, min((len(signal) + self._depth) // 2 + 2, _FIRST_CYCLES)))
        closed, samples = 0, len(signal)
        while len(signal):
            most = closed + (len(signal) + self._depth) // 2 + 2
            needed = closed + self._depth // 2 + _counting.CHUNK
            if cycles.shape[1] < min(most, needed):
                # Fresh memory costs as much as counting, so take what the rate so far asks for.
                expected = 1.1 * closed * samples / max(samples - len(signal), 1)
                wider = np.empty((2, min(most, max(int(expected) + needed, 2 * needed))))
                wider[:, :closed] = cycles[:, :closed]
                cycles = wider
            if len(self._stack) - self._depth < _counting.CHUNK:
                self._stack = np.resize(self._stack, 2 * len(self._stack))
            done, self._depth, closed, _, invalid = _counting.count(
                signal, None, None, self._gate_mpa,
                self._stack, _NO_TIMES, self._depth, cycles, _NO_TIMES, closed, None, _NOTHING_PAID,
            )  # fmt: skip
            self.invalid_samples += invalid
            signal = signal[done:]
        return cycles, closed

    @property
    def residue_mpa(self) -> Floats:
        """The turning points that are still open. Feed them to a new counter to resume."""
        return self._stack[: self._depth].copy()

    def open_cycles(self) -> Cycles:
        """Return the residue as half cycles, without ending the stream."""
        return half_cycles(self.residue_mpa, self._gate_mpa)


def count_cycles(stress_mpa: ArrayLike, *, gate_mpa: float = 0.0) -> Cycles:
    """Count a whole record: its closed cycles, then its residue as half cycles.

    >>> cycles = count_cycles([0, 6, 6, 6, 2, 2, 8])
    >>> cycles.range_mpa, cycles.count
    (array([4., 8.]), array([1. , 0.5]))
    """
    counter = RainflowCounter(gate_mpa=gate_mpa)
    closed, halves = counter.feed(stress_mpa), counter.open_cycles()
    return Cycles(
        np.concatenate([closed.range_mpa, halves.range_mpa]),
        np.concatenate([closed.mean_mpa, halves.mean_mpa]),
        np.concatenate([closed.count, halves.count]),
    )
