"""Finds the overloads on a shear plane.

There an overload is a cycle whose equivalent amplitude and mean together reach the static strength.
That can happen although the stress on no plane reaches it, so no single sample shows it.
"""

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats, Ints
from strainwatch_core._peaks import PeakLog
from strainwatch_core.counting import Cycles
from strainwatch_core.derived import _kernels
from strainwatch_core.derived.shear import ShearChain

_STILL_GROWING_US = 60_000_000


@njit(cache=True)
def _open_overloads(
    stack: Floats, legs: Floats, depth: int, weight: float, static_mpa: float, limit_mpa: float
) -> float:
    """Return the number of overloads among the open half cycles, each counting 0.5."""
    count = 0.0
    for end in range(1, depth):
        range_mpa, mean_mpa = _kernels._cycle(stack, legs, end, weight)
        count += 0.5 * (abs(mean_mpa + static_mpa) + 0.5 * range_mpa >= limit_mpa)
    return count


class ShearOverloads:
    """Logs the overloads that occur on one shear plane after this object is made."""

    def __init__(self, chain: ShearChain, limit_mpa: float, log: PeakLog) -> None:
        self._chain, self._limit_mpa, self._log = chain, limit_mpa, log
        self._closed: list[tuple[Cycles, Ints]] = []
        self._open_count = self._count_open()
        self._seen_us = self._last_turn_us()
        self._watch_until_us = 0
        chain._on_cycles = self._note_closed

    def log_new(self) -> None:
        """Log the peaks of the overloads in the samples fed since the last call.

        An old overload's open half cycle grows with any new extreme, months later too. So cycles
        are reported only if the number of overloads has risen, or rose a moment ago.
        """
        closed, self._closed = self._closed, []
        since_us, self._seen_us = self._seen_us, self._last_turn_us()
        before, self._open_count = self._open_count, self._count_open()
        gained = self._open_count - before + sum(cycles.count.sum() for cycles, _ in closed)
        if gained <= 0 and self._seen_us > self._watch_until_us:
            return
        found = [*closed, self._overloads_among(*self._chain._open_cycles())]
        times_us = np.concatenate([times for _, times in found])
        peaks_mpa = np.concatenate([_peaks_mpa(cycles) for cycles, _ in found])
        # Rounded down, so that a plane on which the stress itself is as high gives the time.
        peaks_mpa = np.maximum(np.floor(1000 * peaks_mpa) / 1000, self._limit_mpa)
        if not (is_new := times_us > since_us).any():
            return
        self._watch_until_us = int(times_us.max()) + _STILL_GROWING_US
        self._log.shear_tables.append(np.column_stack([times_us, times_us, peaks_mpa])[is_new])

    def _last_turn_us(self) -> int:
        chain = self._chain
        return int(chain._stack_times[chain._depth - 1]) if chain._depth else 0

    def _count_open(self) -> float:
        chain = self._chain
        return _open_overloads(
            chain._stack, chain.legs, chain._depth, chain._weight,
            chain.settings.static_stress_mpa, self._limit_mpa,
        )  # fmt: skip

    def _note_closed(self, cycles: Cycles, times_us: Ints) -> None:
        if _peaks_mpa(cycles).max(initial=0.0) >= self._limit_mpa:
            self._closed.append(self._overloads_among(cycles, times_us))

    def _overloads_among(self, cycles: Cycles, times_us: Ints) -> tuple[Cycles, Ints]:
        over = _peaks_mpa(cycles) >= self._limit_mpa
        chosen = Cycles(cycles.range_mpa[over], cycles.mean_mpa[over], cycles.count[over])
        return chosen, times_us[over]


def _peaks_mpa(cycles: Cycles) -> Floats:
    peaks_mpa: Floats = np.abs(cycles.mean_mpa) + 0.5 * cycles.range_mpa
    return peaks_mpa
