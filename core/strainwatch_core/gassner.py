"""Gaßner curves: life under a spectrum, against its largest cycle (Möller et al. 2015)."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core._arrays import Floats
from strainwatch_core._roots import bisect
from strainwatch_core.curves import Curve

_ADDED_SLOPE = {None: 0.0, "high": 0.5, "low": 1.0}
_PIVOT_RANGE_MPA = 2 * 350.0
HIGHEST_RANGE_MPA = 2 * 450.0
"""Above it the welds failed by yielding, which no damage sum describes."""


def gaussian_spectrum(cycles: int = 200) -> tuple[Floats, Floats]:
    """Return ranges as shares of the largest, and counts: cycles^(1 − x²) of them reach x.

    Möller et al. found this shape on truck cranes, and tested with 200 cycles.
    """
    if not 2 <= cycles <= 1_000_000:
        raise ValueError(f"a Gaussian spectrum has from 2 to 1,000,000 cycles, not {cycles}")
    logs = np.log(np.arange(1, cycles + 1))
    return np.sqrt(1.0 - logs / logs[-1]), np.ones(cycles)


class GassnerCurve:
    """Gives Miner's life for a spectrum's shape, scaled to any largest range.

    The ranges are taken to be at the curve's stress ratio, as `Chain.spectrum()` gives them.
    `damage_sum` is Miner's sum at failure. `weld_quality` turns the line about an amplitude of
    350 MPa, to a slope greater by 0.5 ("high") or 1 ("low"): a fit to tests, with no margin.

    >>> curve = Curve(measure="range", points=[(2e4, 1000), (2e7, 100)])
    >>> round(GassnerCurve(curve, range_mpa=[2, 1], count=[1, 8]).cycles_to_failure(100))
    90000000
    """

    def __init__(
        self,
        curve: Curve,
        *,
        range_mpa: ArrayLike,
        count: ArrayLike,
        damage_sum: float = 1.0,
        weld_quality: Literal["high", "low"] | None = None,
    ) -> None:
        ranges, counts = (np.asarray(each, dtype=np.float64) for each in (range_mpa, count))
        if ranges.ndim != 1 or ranges.shape != counts.shape:
            raise ValueError("a spectrum needs one count for each range")
        if not all(np.all(np.isfinite(each) & (each >= 0)) for each in (ranges, counts)):
            raise ValueError("a spectrum's ranges and counts must be finite, and 0 or more")
        ranges, counts = ranges[counts > 0], counts[counts > 0]
        if not ranges.any():
            raise ValueError("the spectrum holds no cycles")
        if not 0 < damage_sum <= 10:
            raise ValueError(f"the damage sum must be above 0 and at most 10, not {damage_sum:g}")
        if weld_quality not in _ADDED_SLOPE:
            raise ValueError(f"the weld quality is high or low, not {weld_quality!r}")
        self._curve, self._damage_sum = curve, damage_sum
        self._shape, self._shares = ranges / ranges.max(), counts / counts.sum()
        self._added_slope = _ADDED_SLOPE[weld_quality]

    def cycles_to_failure(self, max_range_mpa: float) -> float:
        """Return the life in cycles of every size: infinite if none does damage."""
        if not 0 < max_range_mpa < math.inf:
            raise ValueError(f"the largest range must be above 0, not {max_range_mpa:g}")
        if self._added_slope and max_range_mpa > HIGHEST_RANGE_MPA:
            raise ValueError(
                f"the rotated curve holds up to a range of {HIGHEST_RANGE_MPA:g} MPa, "
                f"not at {max_range_mpa:g}"
            )
        lives = self._curve.cycles_to_failure(range_mpa=self._shape * max_range_mpa)
        damage = float(np.sum(self._shares / lives))
        rotation = math.pow(_PIVOT_RANGE_MPA / max_range_mpa, self._added_slope)
        return rotation * self._damage_sum / damage if damage else math.inf

    def max_range_mpa(self, cycles: float) -> float | None:
        """Return the largest range that gives this life, or None if it is beyond 900 MPa."""
        if not 1 <= cycles <= 1e15:
            raise ValueError(f"the life must be from 1 to 1e15 cycles, not {cycles:g}")
        if self.cycles_to_failure(HIGHEST_RANGE_MPA) > cycles:
            return None

        def lasts_longer(log_range: float) -> bool:
            return self.cycles_to_failure(math.exp(log_range)) > cycles

        log_range, _ = bisect(lasts_longer, math.log(1e-9), math.log(HIGHEST_RANGE_MPA), steps=40)
        return math.exp(log_range)

    def real_damage_sum(self, max_range_mpa: float, tested_cycles: float) -> float:
        """Return the damage sum that would make this curve pass through a test's result."""
        if not 0 < tested_cycles < math.inf:
            raise ValueError(f"the tested life must be above 0, not {tested_cycles:g}")
        return self._damage_sum * tested_cycles / self.cycles_to_failure(max_range_mpa)
