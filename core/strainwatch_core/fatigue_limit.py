"""Finds the fatigue limit from staircase tests, or roughly from static ones (Kaľavský et al.)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core._arrays import Floats, Mask
from strainwatch_core._specimens import positive, run_outs
from strainwatch_core._tolerance import tolerance_factor

_MPA_PER_KGF_MM2 = 9.80665


@dataclass(frozen=True, slots=True)
class FatigueLimit:
    """The strength at the tests' run-out life, in the measure of their stresses."""

    mean_mpa: float
    sd_mpa: float | None
    step_mpa: float
    specimens_counted: int

    def lower_bound_mpa(self, *, survival: float = 0.9, confidence: float = 0.95) -> float:
        """Return the stress that the share `survival` of specimens bear, with that confidence."""
        if self.sd_mpa is None:
            raise ValueError("a lower bound needs the standard deviation of the strength")
        size = self.specimens_counted
        bound = self.mean_mpa - self.sd_mpa * tolerance_factor(survival, confidence, size, size - 1)
        if bound <= 0:
            raise ValueError("the results are too few or too scattered for that bound: test more")
        return bound


def staircase(stress_mpa: ArrayLike, run_out: ArrayLike) -> FatigueLimit:
    """Evaluate a staircase, given in test order, on its rarer outcome (Dixon and Mood)."""
    stresses, survived, step = _steps(stress_mpa, run_out)
    # Specimens that only led up to the first change of outcome say nothing about the scatter.
    start = int(np.argmax(survived != survived[0])) - 1
    stresses, survived = stresses[start:], survived[start:]
    on_run_outs = bool(survived.sum() < (~survived).sum())
    counted = stresses[survived == on_run_outs]
    if len(counted) < 3:
        raise ValueError(
            "a staircase needs at least 3 failures and 3 run-outs from its first reversal on. "
            "Test more, or use the modified staircase"
        )
    spread = float(np.var(counted / step))
    return FatigueLimit(
        mean_mpa=float(counted.mean()) + step * (0.5 if on_run_outs else -0.5),
        # The formula holds from a spread of 0.3, where it gives 0.53 steps.
        sd_mpa=1.62 * step * (max(spread, 0.3) + 0.029),
        step_mpa=step,
        specimens_counted=len(counted),
    )


def modified_staircase(
    stress_mpa: ArrayLike, run_out: ArrayLike, *, sd_mpa: float | None = None
) -> FatigueLimit:
    """Average the levels from the second to the one that would come next.

    The method finds no scatter: `sd_mpa` must be known from elsewhere.
    """
    stresses, survived, step = _steps(stress_mpa, run_out)
    if sd_mpa is not None and not 0 < sd_mpa < math.inf:
        raise ValueError(f"the standard deviation must be above 0, not {sd_mpa:g}")
    if survived[0] == survived[1]:
        first = int(np.argmax(survived != survived[0]))
        raise ValueError(
            "a modified staircase starts with two opposite outcomes, or the approach biases its "
            f"mean: leave out the specimens before number {first}"
        )
    following = stresses[-1] + (step if survived[-1] else -step)
    return FatigueLimit(float(np.mean([*stresses[1:], following])), sd_mpa, step, len(stresses))


def _steps(stress_mpa: ArrayLike, run_out: ArrayLike) -> tuple[Floats, Mask, float]:
    """Validate a staircase, and return its stresses, its run-out flags and its step in MPa."""
    stresses = positive("stress", stress_mpa)
    survived = run_outs(run_out, len(stresses))
    if len(stresses) < 6:
        raise ValueError(f"a staircase needs at least 6 specimens, not {len(stresses)}")
    if survived.all() or not survived.any():
        raise ValueError("a staircase needs both failures and run-outs: test on until it turns")
    moves = np.diff(stresses)
    step = float(np.median(np.abs(moves)))
    wrong = np.abs(moves - np.where(survived[:-1], step, -step)) >= 0.1 * step
    for i in np.flatnonzero(wrong):
        raise ValueError(
            f"specimen {i + 2} is at {stresses[i + 1]:g} MPa after a "
            f"{'run-out' if survived[i] else 'failure'} at {stresses[i]:g}. A staircase goes one "
            "equal step up after a run-out and down after a failure: list it in test order"
        )
    return stresses, survived, step


def estimate_fatigue_limit(
    *,
    yield_strength_mpa: float | None = None,
    ultimate_strength_mpa: float | None = None,
    fracture_strength_mpa: float | None = None,
    hardness_hb: float | None = None,
) -> dict[str, float]:
    """Return by formula the median fully reversed amplitude in MPa of smooth steel, not of welds.

    >>> estimate_fatigue_limit(yield_strength_mpa=460)
    {'zukov-yield': 329.0}
    """
    yield_mpa, ultimate_mpa = yield_strength_mpa, ultimate_strength_mpa
    for strength in (yield_mpa, ultimate_mpa, fracture_strength_mpa):
        if strength is not None and not 150 <= strength <= 3000:
            raise ValueError(f"a steel's strength is from 150 to 3000 MPa, not {strength:g}")
    if hardness_hb is not None and not 50 <= hardness_hb <= 700:
        raise ValueError(f"a steel's Brinell hardness is from 50 to 700, not {hardness_hb:g}")
    estimates = {}
    if yield_mpa:
        estimates["zukov-yield"] = 0.45 * yield_mpa + 122
    if yield_mpa and ultimate_mpa:
        if yield_mpa > ultimate_mpa:
            raise ValueError("the yield strength is above the ultimate strength: are they swapped?")
        estimates["saposnikov"] = 0.285 * (yield_mpa + ultimate_mpa)
    if ultimate_mpa and ultimate_mpa >= 1200:
        estimates["zukov-ultimate"] = 0.46 * ultimate_mpa
    if fracture_strength_mpa:
        estimates["zukov-fracture"] = 0.35 * fracture_strength_mpa - 10
    if hardness_hb:
        estimates["grebenik-low"] = 0.128 * hardness_hb * _MPA_PER_KGF_MM2
        estimates["grebenik-high"] = 0.156 * hardness_hb * _MPA_PER_KGF_MM2
    if not estimates:
        raise ValueError(
            "give the yield strength, the true fracture strength or the hardness. "
            "The ultimate strength alone serves only from 1200 MPa"
        )
    return estimates
