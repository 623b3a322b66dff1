"""Classifies a crane's stress history by EN 13001.

The formula and the classes have not been checked against the standard itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core._arrays import Floats

_CLASS_ENDS = {
    "S02": 0.002, "S01": 0.004, "S0": 0.008, "S1": 0.016, "S2": 0.032, "S3": 0.063,
    "S4": 0.125, "S5": 0.25, "S6": 0.5, "S7": 1.0, "S8": 2.0, "S9": 4.0,
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class StressHistory:
    """A crane's stress history parameter s, and its S class."""

    parameter: float
    """s = Σ n·(S/S_max)^m / 2e6."""
    s_class: str | None
    """S02 to S9, or "above S9". None without cycles, and for a slope other than 3."""


def stress_history(*, range_mpa: ArrayLike, count: ArrayLike, slope: float = 3.0) -> StressHistory:
    """Return the stress history parameter and class of some cycles.

    >>> stress_history(range_mpa=[200, 100], count=[1e5, 8e5])
    StressHistory(parameter=0.1, s_class='S4')
    """
    ranges, counts = checked_spectrum("range_mpa", range_mpa, count)
    if not 0 < slope < math.inf:
        raise ValueError("slope must be above 0: it is 3 for welds")
    occurs = (counts > 0) & (ranges > 0)
    if not occurs.any():
        return StressHistory(0.0, None)
    shares = ranges[occurs] / ranges[occurs].max()
    parameter = float(counts[occurs] @ shares**slope) / 2e6
    # A history that ends exactly on a class's limit must not leave it through rounding.
    classes = (name for name, end in _CLASS_ENDS.items() if parameter <= end * (1 + 1e-9))
    return StressHistory(parameter, next(classes, "above S9") if math.isclose(slope, 3) else None)


def checked_spectrum(name: str, levels: ArrayLike, count: ArrayLike) -> tuple[Floats, Floats]:
    """Return a spectrum's levels and counts as arrays, or raise an error that uses their `name`."""
    values, counts = np.asarray(levels, np.float64), np.asarray(count, np.float64)
    if values.shape != counts.shape:
        raise ValueError(f"{name} and count must have the same length")
    if not all(np.all(np.isfinite(each) & (each >= 0)) for each in (values, counts)):
        raise ValueError(f"{name} and count must be finite, and 0 or more")
    return values, counts
