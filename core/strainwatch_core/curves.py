"""Defines S-N curves, which are made of straight lines on log-log axes."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from strainwatch_core._arrays import Floats
from strainwatch_core._document import Document

Positive = Annotated[float, Field(ge=1e-6, le=1e30)]

_SLOPES = (1.0, 200.0)


class Basquin(Document):
    """Basquin's law: stress = `coefficient_mpa` × N^`exponent`, in the curve's measure."""

    coefficient_mpa: float = Field(ge=1, le=1e9)
    exponent: float = Field(ge=-1 / _SLOPES[0], le=-1 / _SLOPES[1])
    life: Literal["cycles", "reversals"] = Field(
        "cycles", description="Handbooks that give σ'f count reversals, 2N."
    )
    knee_cycles: float | None = Field(
        None, gt=1, le=1e12, description="Where `below_last_point` begins."
    )

    def _points(self) -> tuple[tuple[float, float], ...]:
        per_cycle = 2.0 if self.life == "reversals" else 1.0
        return tuple(
            (cycles, self.coefficient_mpa * (per_cycle * cycles) ** self.exponent)
            for cycles in (1.0, self.knee_cycles or 1e7)
        )


class Curve(Document):
    """An S-N curve from points or Basquin constants. Above its first point it is extended.

    It always says whether it is in range or amplitude: at slope 3 they differ by a factor of 8.

    >>> curve = Curve(measure="range", points=[(2e4, 1000), (2e7, 100)])
    >>> round(float(curve.cycles_to_failure(range_mpa=200)))
    2500000
    """

    measure: Literal["range", "amplitude"]
    points: tuple[tuple[Positive, Positive], ...] | None = Field(
        None, min_length=2, max_length=64, description="[cycles, MPa], with cycles rising."
    )
    basquin: Basquin | None = None
    stress_ratio: float = Field(
        -1.0, ge=-100, le=0.99, description="Minimum over maximum stress in the curve's tests."
    )
    below_last_point: Literal["extend", "haibach", "no-damage"] = "extend"
    fatigue_limit_mpa: Positive | None = Field(
        None,
        description="In the curve's measure. By default the last point, unless it is extended.",
    )
    survival_probability: float | None = Field(
        None, ge=0.01, le=0.9999, description="The share of details that reach the curve's life."
    )
    log10_life_sd: float | None = Field(
        None, gt=0, le=2, description="The scatter: the standard deviation of log10 N."
    )

    @model_validator(mode="after")
    def _is_a_falling_line(self) -> Self:
        if (self.points is None) == (self.basquin is None):
            raise ValueError("give either points or basquin")
        if self.basquin and self.below_last_point != "extend" and not self.basquin.knee_cycles:
            raise ValueError(f"{self.below_last_point} needs basquin.knee_cycles")
        if self.log10_life_sd is not None and self.survival_probability is None:
            raise ValueError("log10_life_sd needs survival_probability: 0.5 for a mean curve")
        for (n1, s1), (n2, s2) in pairwise(self.points or ()):
            pair = f"[{n1:g}, {s1:g}] and [{n2:g}, {s2:g}]"
            if n2 <= n1 or s2 >= s1:
                raise ValueError(
                    f"points are [cycles, MPa] with cycles rising and stress falling, unlike {pair}"
                )
            slope = math.log(n2 / n1) / math.log(s1 / s2)
            if not _SLOPES[0] <= slope <= _SLOPES[1]:
                raise ValueError(
                    f"the slope between {pair} is {slope:.3g}, outside {_SLOPES[0]:g} to "
                    f"{_SLOPES[1]:g}. Points are [cycles, MPa]; for a fatigue limit, end the curve "
                    'there with below_last_point = "no-damage"'
                )
        return self

    @cached_property
    def _branches(self) -> tuple[tuple[float, float, float, float], ...]:
        """The curve's lines from the top: each one's lowest amplitude, a point, and its slope."""
        points = self.basquin._points() if self.basquin else self.points or ()
        to_amplitude = 0.5 if self.measure == "range" else 1.0
        rows = [
            (s2 * to_amplitude, s2 * to_amplitude, n2, math.log(n2 / n1) / math.log(s1 / s2))
            for (n1, s1), (n2, s2) in pairwise(points)
        ]
        _, amplitude, cycles, slope = rows[-1]
        if self.below_last_point != "no-damage":
            haibach = self.below_last_point == "haibach"
            rows.append((0.0, amplitude, cycles, 2.0 * slope - 1.0 if haibach else slope))
        return tuple(rows)

    @property
    def fatigue_limit_range_mpa(self) -> float | None:
        """The constant-amplitude fatigue limit as a range, if the curve has one."""
        if self.fatigue_limit_mpa is not None:
            return self.fatigue_limit_mpa * (1.0 if self.measure == "range" else 2.0)
        return None if self.below_last_point == "extend" else 2.0 * self._branches[-1][1]

    def _outline(self) -> list[tuple[float, float]]:
        """Return the corners as (cycles, range), drawn out to at least 1e3 and 1e10 cycles."""

        def on(branch: tuple[float, float, float, float], cycles: float) -> tuple[float, float]:
            return cycles, 2.0 * branch[1] * (branch[2] / cycles) ** (1.0 / branch[3])

        first, last = self._branches[0], self._branches[-1]
        corners = list(dict.fromkeys(on(branch, branch[2]) for branch in self._branches))
        far = max(1e10, 10 * last[2])
        end = (far, corners[-1][1]) if self.below_last_point == "no-damage" else on(last, far)
        return [on(first, min(1e3, first[2] / 10)), *corners, end]

    def _lowered(self, divisor: float) -> Self:
        """Return this curve with every stress divided, and its knees at the same lives."""
        basquin, limit = self.basquin, self.fatigue_limit_mpa
        return self.replace(
            points=self.points and [(cycles, mpa / divisor) for cycles, mpa in self.points],
            basquin=basquin and basquin.replace(coefficient_mpa=basquin.coefficient_mpa / divisor),
            fatigue_limit_mpa=limit and limit / divisor,
        )

    def _gives_the_lives_of(self, other: "Curve") -> bool:
        """Say whether two curves are equal but for rounding, which differs between machines."""
        ours, theirs = (
            [*curve._compile().flat, curve.stress_ratio, curve.fatigue_limit_range_mpa or 0.0]
            for curve in (self, other)
        )
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-9, atol=0.0)

    def _compile(self) -> Floats:
        """Return `_branches` as an array, which the numba kernels can read."""
        return np.array(self._branches)

    def cycles_to_failure(self, *, range_mpa: ArrayLike) -> Floats:
        """Return N at the curve's own stress ratio: infinite where a cycle does no damage."""
        ranges = np.asarray(range_mpa, dtype=np.float64)
        if not np.all(ranges >= 0):
            raise ValueError("range_mpa must be 0 or more")
        return _lives(0.5 * ranges.ravel(), self._compile()).reshape(ranges.shape)


@njit(cache=True, nogil=True, error_model="numpy")
def life(amplitude_mpa: float, branches: Floats) -> float:
    """Return the cycles to failure: at least 1, and infinite where there is no damage."""
    for i in range(len(branches)):
        if amplitude_mpa >= branches[i, 0]:
            cycles: float = branches[i, 2] * (branches[i, 1] / amplitude_mpa) ** branches[i, 3]
            # Beyond this, a cycle's damage would underflow in the sums.
            return max(cycles, 1.0) if cycles < 1e200 else math.inf
    return math.inf


@njit(cache=True, nogil=True)
def _lives(amplitudes_mpa: Floats, branches: Floats) -> Floats:
    lives = np.empty(len(amplitudes_mpa))
    for i in range(len(lives)):
        lives[i] = life(amplitudes_mpa[i], branches)
    return lives
