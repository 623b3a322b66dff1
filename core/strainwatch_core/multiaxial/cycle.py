"""One cycle of plane stress whose components are sine waves of one frequency.

Every path is then an ellipse about the mean, so the smallest circle that encloses it has the
ellipse's longer half axis as its radius.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core.multiaxial.search import highest

# From (σx, σy, τxy) to coordinates in which length is √J₂.
_DEVIATOR = np.array([[0.5, -0.5, 0.0], [12**-0.5, 12**-0.5, 0.0], [0.0, 0.0, 1.0]])


def largest_principal(stress: Floats) -> Floats:
    """Return the size of the principal stress that is farthest from zero."""
    x, y, shear = np.moveaxis(stress, -1, 0)
    return np.asarray(0.5 * np.abs(x + y) + np.hypot(0.5 * (x - y), shear))


def largest_shear(stress: Floats) -> Floats:
    """Return (σ₁ − σ₃)/2, where the zero stress normal to the surface may be either of them."""
    x, y, shear = np.moveaxis(stress, -1, 0)
    return np.asarray(np.maximum(np.hypot(0.5 * (x - y), shear), 0.5 * largest_principal(stress)))


def hydrostatic(stress: Floats) -> Floats:
    return (stress[..., 0] + stress[..., 1]) / 3.0


@dataclass(frozen=True, slots=True)
class StressCycle:
    """One cycle of plane stress.

    Stress = `mean` + `sine` × sin ωt + `cosine` × cos ωt, each as (σx, σy, τxy) in MPa.
    """

    mean: Floats
    sine: Floats
    cosine: Floats

    @classmethod
    def in_phase(cls, *, normal_mpa: float = 0, shear_mpa: float = 0, mean_mpa: float = 0) -> Self:
        """Return the cycle of a calibration test. The mean belongs to the normal stress."""
        return cls(
            np.array([mean_mpa, 0.0, 0.0]), np.array([normal_mpa, 0.0, shear_mpa]), np.zeros(3)
        )

    def without_mean(self) -> "StressCycle":
        return StressCycle(np.zeros(3), self.sine, self.cosine)

    def alternating(self, phase: Floats) -> Floats:
        """Return the stress without its mean at each phase angle, in radians."""
        return np.sin(phase)[..., None] * self.sine + np.cos(phase)[..., None] * self.cosine

    def deviatoric_half_axes_mpa(self) -> tuple[float, float]:
        """Return the half axes of the deviatoric path, first the longer: the amplitude of √J₂."""
        path = _DEVIATOR @ np.column_stack([self.sine, self.cosine])
        longer, shorter = np.linalg.svd(path, compute_uv=False)
        return float(longer), float(shorter)

    def peak_hydrostatic_mpa(self) -> float:
        amplitude = np.hypot(hydrostatic(self.sine), hydrostatic(self.cosine))
        return float(hydrostatic(self.mean) + amplitude)

    def peak_von_mises_mpa(self) -> float:
        return math.sqrt(3.0) * highest(
            lambda phase: np.linalg.norm(
                (self.mean + self.alternating(phase)) @ _DEVIATOR.T, axis=-1
            )
        )

    def shear_amplitude_mpa(self, normals: Floats) -> Floats:
        """Return the shear amplitude on the planes with these unit normals."""
        sine, cosine = (_resolve(part, normals)[1] for part in (self.sine, self.cosine))
        a, b, ab = (sine * sine).sum(-1), (cosine * cosine).sum(-1), (sine * cosine).sum(-1)
        return np.asarray(np.sqrt(0.5 * (a + b) + np.hypot(0.5 * (a - b), ab)))

    def peak_normal_mpa(self, normals: Floats) -> Floats:
        """Return the largest normal stress on the planes with these unit normals."""
        mean, sine, cosine = (_resolve(p, normals)[0] for p in (self.mean, self.sine, self.cosine))
        return np.asarray(mean + np.hypot(sine, cosine))


def _resolve(stress: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Return the normal stress and the shear vector on each plane."""
    x, y, shear = stress
    traction = normals @ np.array([[x, shear, 0.0], [shear, y, 0.0], [0.0, 0.0, 0.0]])
    normal = (traction * normals).sum(-1)
    return normal, traction - normal[..., None] * normals
