"""Evaluates repeated two-step tests for the damage below the fatigue limit (He et al. 2020)."""

import math

import numpy as np
from numpy.typing import ArrayLike


def fictitious_life(
    *, high_cycles: float, high_life: float, low_cycles: float, blocks: float
) -> float:
    """Return the life at the low level that makes Miner's sum 1 at failure (eq. 4a).

    Each of the `blocks` to failure had `high_cycles` and `low_cycles`.

    >>> round(fictitious_life(high_cycles=10, high_life=1e4, low_cycles=1000, blocks=500))
    1000000
    """
    if not all(0 < value < math.inf for value in (high_cycles, high_life, low_cycles, blocks)):
        raise ValueError("cycles, life and blocks must be finite and above 0")
    left = 1.0 / blocks - high_cycles / high_life
    if left <= 0:
        raise ValueError(
            "the high cycles alone explain this failure, so the low level has no fictitious life"
        )
    return low_cycles / left


def beta_from_two_step_tests(
    *,
    high_amplitude_mpa: float,
    high_life: float,
    slope: float,
    low_amplitudes_mpa: ArrayLike,
    fictitious_lives: ArrayLike,
) -> float:
    """Return β for `he-saturation` (eq. 10), given the S-N curve's slope m.

    The line goes through the high level, and fits log σ on log N as the paper's curve does. Use
    only tests with too few low cycles a block to saturate: the others make β too large.
    """
    amplitudes = np.asarray(low_amplitudes_mpa, dtype=np.float64)
    lives = np.asarray(fictitious_lives, dtype=np.float64)
    if amplitudes.ndim != 1 or not amplitudes.size or amplitudes.shape != lives.shape:
        raise ValueError("give one fictitious life for each low amplitude, and at least one")
    if not 1 <= slope < math.inf:
        raise ValueError("slope is m in N ∝ σ^-m, such as 14.6, and at least 1")
    if not np.all(
        (amplitudes > 0) & (amplitudes < high_amplitude_mpa) & (high_amplitude_mpa < 1e9)
    ):
        raise ValueError("low amplitudes must be between 0 and high_amplitude_mpa")
    if not np.all(np.isfinite(lives) & (lives > 0) & (0 < high_life < math.inf)):
        raise ValueError("lives must be finite and above 0")
    drop, gain = np.log(high_amplitude_mpa / amplitudes), np.log(lives / high_life)
    if drop @ gain <= 0:
        raise ValueError("the fictitious lives are no longer than high_life, so no line fits them")
    return float(gain @ gain / (drop @ gain) / slope)
