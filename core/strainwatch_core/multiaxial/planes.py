"""Critical planes in three dimensions, each given by its unit normal. The surface is z = 0."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core.multiaxial.cycle import StressCycle
from strainwatch_core.multiaxial.search import TIE, highest_plane, is_constant, peaks

_EIGHTH_TURN = math.pi / 4.0


def angle_and_tilt_deg(normal: Floats) -> tuple[float, float]:
    """Return the normal's direction in the surface, from x towards y, and its rise out of it."""
    x, y, z = normal
    angle, tilt = math.atan2(y, x), math.atan2(abs(z), math.hypot(x, y))
    return round(math.degrees(angle), 1) % 180.0, round(math.degrees(tilt), 1)


def findley_plane(cycle: StressCycle, k: float) -> Floats:
    """Return a plane on which τa + k·σmax is largest."""

    def parameter(angle: Floats, tilt: Floats) -> Floats:
        normals = _normals(angle, tilt)
        return cycle.shear_amplitude_mpa(normals) + k * cycle.peak_normal_mpa(normals)

    return _normals(*highest_plane(parameter))


def largest_shear_plane(cycle: StressCycle) -> tuple[Floats, bool]:
    """Return the plane of largest shear amplitude, and whether only inward cracks reach it.

    Such planes are square to the surface (case A) or at 45° to it (case B). Where the stress is
    uniaxial at its peak, a whole cone joins the two. Of equals, the most opened one is critical.
    """
    along = _candidates(cycle, partial(_normals, tilt=0.0))
    inwards = _candidates(cycle, partial(_normals, tilt=_EIGHTH_TURN))
    angle = math.atan2(along[0, 1], along[0, 0])
    cones = [_candidates(cycle, partial(_cone, angle + s * _EIGHTH_TURN)) for s in (-1, 1)]
    normals = np.concatenate([along, inwards, *cones])
    shear = cycle.shear_amplitude_mpa(normals)
    is_largest = shear >= (1.0 - TIE) * shear.max()
    equals = normals[is_largest]
    opening = cycle.peak_normal_mpa(equals)
    # The first of the most opened, so that rounding does not choose the plane that is reported.
    first = np.argmax(opening >= opening.max() - TIE * shear.max())
    return equals[first], not is_largest[: len(along)].any()


def _candidates(cycle: StressCycle, family: Callable[[Floats], Floats]) -> Floats:
    """Return the planes of a family at which the shear amplitude has a local maximum.

    If the shear is the same on all, the peak normal stress decides.
    """

    def shear(angle: Floats) -> Floats:
        return cycle.shear_amplitude_mpa(family(angle))

    def opening(angle: Floats) -> Floats:
        return cycle.peak_normal_mpa(family(angle))

    return family(peaks(opening if is_constant(shear) else shear))


def _normals(angle: Floats | float, tilt: Floats | float) -> Floats:
    parts = np.cos(tilt) * np.cos(angle), np.cos(tilt) * np.sin(angle), np.sin(tilt)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _cone(axis_angle: float, turn: Floats) -> Floats:
    """Return normals at 45° to a direction in the surface."""
    across = _normals(axis_angle + 0.5 * math.pi, turn)
    return (_normals(axis_angle, 0.0) + across) / math.sqrt(2.0)
