"""Computes one-sided tolerance factors: how far below a sample's mean a lower bound lies."""

import math
from statistics import NormalDist

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core._roots import bisect


def normal_tail(z: Floats) -> Floats:
    """Return the standard normal probability above each `z`."""
    return np.array([0.5 * math.erfc(each / math.sqrt(2.0)) for each in z.tolist()])


def tolerance_factor(survival: float, confidence: float | None, size: int, freedom: int) -> float:
    """Return k such that mean − k × sd is exceeded by the share `survival` of a normal population.

    With a confidence it is a quantile of the noncentral t; without, the estimates count as exact.

    >>> round(tolerance_factor(0.9, 0.95, size=9, freedom=8), 3)
    2.454
    """
    for name, share in (("survival", survival), ("confidence", confidence)):
        if share is not None and not 0.5 <= share <= 0.9999:
            raise ValueError(f"{name} is a share from 0.5 to 0.9999, such as 0.95, not {share:g}")
    z = NormalDist().inv_cdf(survival)
    if confidence is None:
        return z
    # The logarithm of sd/σ has a smooth, quickly falling density, which a plain sum integrates.
    logs = np.linspace(-20.0 / freedom - 6.0 / freedom**0.5, 5.0 / freedom**0.5, 1500)
    ratios = np.exp(logs)
    weights = np.exp(freedom * (logs - 0.5 * (ratios**2 - 1.0)))
    weights /= weights.sum()

    def is_too_small(k: float) -> bool:
        return bool(weights @ normal_tail(math.sqrt(size) * (z - k * ratios)) < confidence)

    return bisect(is_too_small, 0.0, 1e6, steps=55)[0]
