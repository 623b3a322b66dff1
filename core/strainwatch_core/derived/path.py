"""Measures a rosette's stress path: how far it is from proportional, and its direction."""

import math
from typing import NamedTuple

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core.derived import _kernels

_STEP_GATES = 2.5
_SHORTEST_STEP_MPA = 1.0


class Shape(NamedTuple):
    """Describes the shape and the main direction of a stress path."""

    non_proportionality: float
    """0 on a straight path, and 1 on a circle in von Mises' measure."""
    principal_angle_deg: float
    """The angle of the larger principal stress, in the path's main direction."""
    biaxiality: float
    """The smaller principal stress over the larger, there: 0 is uniaxial, -1 pure shear."""


class Path:
    """Sums the steps of a stress path as second moments, from which its shape follows."""

    def __init__(self, gate_mpa: float, stress_factor: float) -> None:
        self._step_mpa = max(_STEP_GATES * gate_mpa, _SHORTEST_STEP_MPA) / abs(stress_factor)
        self.anchor: Floats = np.full(3, np.nan)
        self.moments: Floats = np.zeros((3, 3))
        self._shape: tuple[float, Shape | None] = 0.0, None

    def follow(self, mohr: Floats) -> None:
        """Add samples of (σx + σy)/2, (σx − σy)/2 and τxy to the path."""
        _kernels.follow_path(mohr, self._step_mpa, self.anchor, self.moments)

    def interrupt(self) -> None:
        """Break the path, so that the move to the next sample does not count as a step."""
        self.anchor[:] = np.nan

    def shape(self) -> Shape | None:
        """Return the path's shape, or None until the stress has moved by a step."""
        if (length := float(self.moments.trace())) != self._shape[0]:
            sizes, directions = np.linalg.eigh(self.moments)
            main = directions[:, 2] * math.copysign(1.0, directions[0, 2])
            centre, radius = main[0], math.hypot(main[1], main[2]) / math.sqrt(3.0)
            self._shape = (
                length,
                Shape(
                    math.sqrt(max(sizes[1], 0.0) / sizes[2]),
                    round(math.degrees(math.atan2(main[2], main[1])) / 2, 6) % 180,
                    float((centre - radius) / (centre + radius)),
                ),
            )
        return self._shape[1]
