"""Numba kernels that turn counted cycles into lives, damage sums and histograms.

They hold the GIL: a call is bounded to milliseconds, and most are shorter than handing it over.
They fill arrays that they are given, since returning one costs more than a few cycles' lives.
"""

import math

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats, Ints
from strainwatch_core.curves import life
from strainwatch_core.mean_stress import Correction, curve_amplitude, reversed_amplitude

CYCLES, MINER, MAX_RANGE, OVERLOADS, MOMENT, ABOVE_LIMIT = range(6)
"""Places in the totals. MOMENT is Σ n·(S/S₁)^m, with S₁ at the end of the curve's first slope."""
TOTALS = 6

COUNT, STRESS, DAMAGE, DAMAGE_STRESS, DAMAGE_LOG_LIFE = range(5)
"""Columns of the spectrum: Σ n, Σ n·σ, Σ n/N, Σ (n/N)·σ and Σ (n/N)·ln N of each level."""

RANGE_BINS = 56
RANGE_BINS_PER_DECADE = 10
LOWEST_RANGE_MPA = 0.1
MEAN_BIN_MPA = 10.0

LEVELS_PER_DECADE = 25
LEVELS = 175
LOWEST_LEVEL_MPA = 1e-3

WORST_KEPT = 10


@njit(cache=True, inline="always")
def amplitude_and_life(
    range_mpa: float, mean_mpa: float, correction: Correction, branches: Floats, ultimate_mpa: float
) -> tuple[float, float]:
    """Return a cycle's fully reversed amplitude and its life. An overload has N = 1."""
    if abs(mean_mpa) + 0.5 * range_mpa >= correction[2]:
        return ultimate_mpa, 1.0
    amplitude_mpa = reversed_amplitude(0.5 * range_mpa, mean_mpa, correction)
    return amplitude_mpa, life(curve_amplitude(amplitude_mpa, correction), branches)


@njit(cache=True)
def fill_lives(
    ranges: Floats,
    means: Floats,
    correction: Correction,
    branches: Floats,
    ultimate_mpa: float,
    amplitudes: Floats,
    lives: Floats,
) -> None:
    """Fill in each cycle's fully reversed amplitude and its life."""
    for i in range(len(ranges)):
        amplitudes[i], lives[i] = amplitude_and_life(
            ranges[i], means[i], correction, branches, ultimate_mpa
        )


@njit(cache=True)
def on_curve(reversed_mpa: Floats, correction: Correction) -> Floats:
    """Convert fully reversed amplitudes to amplitudes at the curve's own stress ratio."""
    amplitudes = np.empty(len(reversed_mpa))
    for i in range(len(amplitudes)):
        amplitudes[i] = curve_amplitude(reversed_mpa[i], correction)
    return amplitudes


@njit(cache=True, inline="always")
def _log_bin(value: float, lowest: float, per_decade: int, bins: int) -> int:
    """Return the logarithmic bin of a value. Bin 0 takes everything below `lowest`.

    The margin for rounding keeps 10 MPa in the bin that starts at 10.
    """
    if value < lowest:
        return 0
    return min(1 + int(per_decade * math.log10(value / lowest) + 1e-12), bins - 1)


@njit(cache=True)
def _add_to_sums(
    ranges: Floats,
    means: Floats,
    counts: Floats,
    amplitudes: Floats,
    lives: Floats,
    correction: Correction,
    branches: Floats,
    limit_amplitude_mpa: float,
    totals: Floats,
    spectrum: Floats,
) -> None:
    """Add cycles to the totals and to their levels of the spectrum."""
    for i in range(len(ranges)):
        n = counts[i]
        damage = n / lives[i]
        on_curve = curve_amplitude(amplitudes[i], correction)
        totals[CYCLES] += n
        totals[MINER] += damage
        totals[MAX_RANGE] = max(totals[MAX_RANGE], ranges[i])
        totals[MOMENT] += n * min((on_curve / branches[0, 1]) ** branches[0, 3], 1e200)
        if on_curve >= limit_amplitude_mpa:
            totals[ABOVE_LIMIT] += n
        if abs(means[i]) + 0.5 * ranges[i] >= correction[2]:
            totals[OVERLOADS] += n
        # Overloads have the last level to themselves: their life is not on the curve.
        level = LEVELS - 1
        if lives[i] > 1.0:
            level = _log_bin(amplitudes[i], LOWEST_LEVEL_MPA, LEVELS_PER_DECADE, LEVELS - 1)
        spectrum[level, COUNT] += n
        spectrum[level, STRESS] += n * amplitudes[i]
        if damage > 0.0:
            spectrum[level, DAMAGE] += damage
            spectrum[level, DAMAGE_STRESS] += damage * amplitudes[i]
            spectrum[level, DAMAGE_LOG_LIFE] += damage * math.log(lives[i])


@njit(cache=True)
def levels(spectrum: Floats, blocks: Floats) -> int:
    """Fill three rows with the count, amplitude and life of one block per level. Return how many.

    Bin centres would be too coarse, so a block stands where its level's damage is.
    """
    counts, amplitudes, lives = blocks[0], blocks[1], blocks[2]
    i = 0
    for row in spectrum:
        if row[DAMAGE] > 0.0:
            amplitudes[i] = row[DAMAGE_STRESS] / row[DAMAGE]
            lives[i] = math.exp(row[DAMAGE_LOG_LIFE] / row[DAMAGE])
            counts[i] = row[DAMAGE] * lives[i]
            i += 1
        elif row[COUNT] > 0.0:
            counts[i], amplitudes[i], lives[i] = row[COUNT], row[STRESS] / row[COUNT], math.inf
            i += 1
    return i


@njit(cache=True)
def with_open_cycles(
    residue: Floats, gate_mpa: float, overload_mpa: float, totals: Floats
) -> tuple[float, float, float, float]:
    """Return the cycles, largest range, peak stress and overloads, with the residue's halves."""
    halves = max(len(residue) - 1, 0)
    if halves == 1 and abs(residue[1] - residue[0]) < gate_mpa:
        halves = 0
    max_range, peak, overloads = totals[MAX_RANGE], 0.0, totals[OVERLOADS]
    for i in range(halves):
        size = abs(residue[i + 1] - residue[i])
        max_range = max(max_range, size)
        if abs(0.5 * (residue[i] + residue[i + 1])) + 0.5 * size >= overload_mpa:
            overloads += 0.5
    for stress in residue:
        peak = max(peak, abs(stress))
    return totals[CYCLES] + 0.5 * halves, max_range, peak, overloads


@njit(cache=True)
def with_halves(
    ranges: Floats,
    means: Floats,
    correction: Correction,
    branches: Floats,
    ultimate_mpa: float,
    totals: Floats,
) -> tuple[float, float, float, float]:
    """Return Miner's sum, the cycles, the largest range and the overloads, with some halves."""
    miner, max_range, overloads = totals[MINER], totals[MAX_RANGE], totals[OVERLOADS]
    for i in range(len(ranges)):
        miner += (
            0.5 / amplitude_and_life(ranges[i], means[i], correction, branches, ultimate_mpa)[1]
        )
        max_range = max(max_range, ranges[i])
        if abs(means[i]) + 0.5 * ranges[i] >= correction[2]:
            overloads += 0.5
    return miner, totals[CYCLES] + 0.5 * len(ranges), max_range, overloads


@njit(cache=True)
def record(
    ranges: Floats,
    means: Floats,
    counts: Floats,
    amplitudes: Floats,
    lives: Floats,
    times: Ints,
    correction: Correction,
    branches: Floats,
    limit_amplitude_mpa: float,
    totals: Floats,
    spectrum: Floats,
    matrix: Floats,
    first_row: int,
    range_damage: Floats,
    worst: Floats,
    worst_times: Ints,
) -> bool:
    """Add cycles to every sum. If the matrix lacks a row for one, do nothing and return False."""
    for mean in means:
        if not 0 <= math.floor(mean / MEAN_BIN_MPA) - first_row < len(matrix):
            return False
    _add_to_sums(
        ranges, means, counts, amplitudes, lives,
        correction, branches, limit_amplitude_mpa, totals, spectrum,
    )  # fmt: skip
    for i in range(len(ranges)):
        column = _log_bin(ranges[i], LOWEST_RANGE_MPA, RANGE_BINS_PER_DECADE, RANGE_BINS)
        matrix[math.floor(means[i] / MEAN_BIN_MPA) - first_row, column] += counts[i]
        range_damage[column] += counts[i] / lives[i]
    _keep_worst(ranges, means, counts, lives, times, worst, worst_times)
    return True


@njit(cache=True)
def _keep_worst(
    ranges: Floats,
    means: Floats,
    counts: Floats,
    lives: Floats,
    times: Ints,
    worst: Floats,
    worst_times: Ints,
) -> None:
    """Keep the most damaging cycles, worst first, as rows of (n/N, range, mean, n)."""
    for i in range(len(ranges)):
        damage = counts[i] / lives[i]
        place = len(worst) - 1
        if damage <= worst[place, 0]:
            continue
        while place > 0 and damage > worst[place - 1, 0]:
            for column in range(4):
                worst[place, column] = worst[place - 1, column]
            worst_times[place] = worst_times[place - 1]
            place -= 1
        worst[place, 0], worst[place, 1] = damage, ranges[i]
        worst[place, 2], worst[place, 3] = means[i], counts[i]
        worst_times[place] = times[i]
