"""Numba kernels that add the damage of half cycles to a rule, in time order.

A "charge" is one such addition. The "paid" part of a half cycle is the damage that was added for it
before it grew, and "credit" is damage that was added in excess.

A half cycle is charged when it happens, not when its loop closes. One that grows past a closed
loop has been charged in part, and then owes only the difference, at its new level. So the charges
add up to Miner's sum with the open half cycles, at every reversal.
"""

import math

from numba import njit

from strainwatch_core._arrays import Floats
from strainwatch_core._cycle_damage import amplitude_and_life
from strainwatch_core.mean_stress import Correction

RANGE, MEAN, PAID_RANGE, PAID_MEAN = range(4)
"""Columns of a charge: the half cycle, and what it was when last charged (range 0 if never)."""

DAMAGE, DAMAGE_STRESS, DAMAGE_LOG_LIFE = range(3)
"""Columns of the charged spectrum: Σ n/N, Σ (n/N)·σ and Σ (n/N)·ln N of each level."""

MINER_SUM, NEXT_STAGE_SUM, TOP_LEVEL = range(3)
"""Places in the marks: Σ n/N so far, the sum that ends the stage, and the highest level."""

LEVELS = 176
"""Rows of the charged spectrum: 60 a decade down to σ_u/100, then 20 a decade; and overloads."""

FIRST_STAGE_SUM = 1e-6
"""Up to this Miner's sum there is no spectrum to speak of, and life used is that sum."""


@njit(cache=True)
def fill_lives(
    charges: Floats, correction: Correction, branches: Floats, ultimate_mpa: float, levels: Floats
) -> None:
    """Fill five rows: 0.5, then the amplitude and life of each half cycle and of its paid part."""
    for i in range(len(charges)):
        levels[0, i] = 0.5
        levels[1, i], levels[2, i] = amplitude_and_life(
            charges[i, RANGE], charges[i, MEAN], correction, branches, ultimate_mpa
        )
        levels[3, i], levels[4, i] = 0.0, math.inf
        if charges[i, PAID_RANGE] > 0.0:
            levels[3, i], levels[4, i] = amplitude_and_life(
                charges[i, PAID_RANGE], charges[i, PAID_MEAN], correction, branches, ultimate_mpa
            )


@njit(cache=True)
def net_of_credit(owed: float, credit: Floats) -> float:
    """Return what is left to charge after an earlier excess. A new excess goes into `credit[0]`.

    A half cycle of shear can do less damage as it grows, since its mean is another stress's.
    """
    net: float = owed - credit[0]
    credit[0] = max(-net, 0.0)
    return max(net, 0.0)


@njit(cache=True)
def add_unpaid(total: float, lives: Floats, paid_lives: Floats, credit: Floats) -> float:
    """Add to a linear sum the damage of each half cycle that has not been added before."""
    for i in range(len(lives)):
        total += net_of_credit(0.5 / lives[i] - 0.5 / paid_lives[i], credit)
    return total


@njit(cache=True)
def unpaid(
    amplitudes: Floats, lives: Floats, paid_lives: Floats, credit: Floats, blocks: Floats
) -> int:
    """Fill three rows with the count, amplitude and life of each charge above 0; say how many."""
    found = 0
    for i in range(len(lives)):
        ratio = net_of_credit(0.5 / lives[i] - 0.5 / paid_lives[i], credit)
        if ratio > 0.0:
            count = 0.5 if ratio == 0.5 / lives[i] else ratio * lives[i]
            blocks[0, found], blocks[1, found], blocks[2, found] = count, amplitudes[i], lives[i]
            found += 1
    return found


@njit(cache=True, inline="always")
def _level_of(amplitude_mpa: float, life: float, ultimate_mpa: float) -> int:
    """Return the row of the spectrum that a charge belongs to.

    The rows are narrow, since near a fatigue limit the exponent q can change fast.
    """
    if life <= 1.0:
        return LEVELS - 1
    decades = max(math.log10(ultimate_mpa / amplitude_mpa), 0.0)
    return max(LEVELS - 2 - int(min(60.0 * decades, 80.0 + 20.0 * decades)), 0)


@njit(cache=True)
def add_until_stage_ends(
    counts: Floats,
    amplitudes: Floats,
    lives: Floats,
    ultimate_mpa: float,
    start: int,
    spectrum: Floats,
    marks: Floats,
) -> tuple[int, bool]:
    """Add charges to the spectrum from `start` on. Return where it stopped, and if a stage ended.

    A stage ends when Miner's sum reaches its mark, or with a level above all earlier ones.
    """
    for i in range(start, len(counts)):
        damage, level = counts[i] / lives[i], _level_of(amplitudes[i], lives[i], ultimate_mpa)
        spectrum[level, DAMAGE] += damage
        spectrum[level, DAMAGE_STRESS] += damage * amplitudes[i]
        spectrum[level, DAMAGE_LOG_LIFE] += damage * math.log(lives[i])
        marks[MINER_SUM] += damage
        is_record = level > marks[TOP_LEVEL] and marks[MINER_SUM] >= FIRST_STAGE_SUM
        marks[TOP_LEVEL] = max(marks[TOP_LEVEL], level)
        if is_record or marks[MINER_SUM] >= marks[NEXT_STAGE_SUM]:
            return i + 1, True
    return len(counts), False


@njit(cache=True)
def levels(spectrum: Floats, ratios: Floats, blocks: Floats) -> int:
    """Fill three rows with a block of so much n/N at each level, placed where its damage is.

    Return how many there are.
    """
    found = 0
    for level in range(LEVELS):
        damage = spectrum[level, DAMAGE]
        if ratios[level] > 0.0:
            life = math.exp(spectrum[level, DAMAGE_LOG_LIFE] / damage)
            blocks[0, found], blocks[2, found] = ratios[level] * life, life
            blocks[1, found] = spectrum[level, DAMAGE_STRESS] / damage
            found += 1
    return found
