"""How far a forecast's rate and life may be from the true ones."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist

from strainwatch.counting.history import Point
from strainwatch_core import Curve

_Z_95 = NormalDist().inv_cdf(0.95)
_PERIODS = ("minute", "hour", "day")


def student_95(freedom: int) -> float:
    """Return Student's t at 95%, to 1% from two degrees of freedom on (Fisher's expansion).

    >>> round(student_95(9), 2)
    1.83
    """
    z = _Z_95
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return math.fsum(term / freedom**power for power, term in enumerate(terms))


def load_factor(points: Sequence[Point]) -> tuple[float, str] | None:
    """Return the factor either way that holds the mean rate with 90% confidence, and its period.

    The first point is the start of the window. Days are used if there are three, else less.
    """
    for grain in (2, 1, 0):
        marks = [points[0], *(p for p in points[1:-1] if p.grain >= grain), points[-1]]
        periods = [
            (later.miner_damage - earlier.miner_damage, later.measured_us - earlier.measured_us)
            for earlier, later in pairwise(marks)
            if later.measured_us > earlier.measured_us
        ]
        damage, time_us = sum(p[0] for p in periods), sum(p[1] for p in periods)
        if (count := len(periods)) >= 3 and damage > 0:
            # The error of a ratio: a day that was measured for an hour counts for an hour.
            squares = sum((d / damage - t / time_us) ** 2 for d, t in periods)
            error = math.sqrt(squares * count / (count - 1))
            return math.exp(student_95(count - 1) * error), _PERIODS[grain]
    return None


def life_factors(curve: Curve) -> tuple[float, float] | None:
    """Return the lives that 95% and 5% of details reach, as multiples of the curve's own."""
    if curve.log10_life_sd is None or curve.survival_probability is None:
        return None
    own = NormalDist().inv_cdf(curve.survival_probability)
    return 10 ** (curve.log10_life_sd * (own - _Z_95)), 10 ** (curve.log10_life_sd * (own + _Z_95))
