"""Simulated rosette readings, from Hooke's law and the tensor's own rotation."""

import numpy as np

E_MPA = 210_000.0
NAMES = ("a", "b", "c")


def uniaxial(stress_mpa, angle_deg):
    """Return σx, σy and τxy of a stress that acts along one direction."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.outer([cos * cos, sin * sin, cos * sin], stress_mpa)


def along(x, y, xy, angle_deg):
    """Return n·T·n of a symmetric tensor T."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return x * cos * cos + y * sin * sin + 2 * xy * sin * cos


def microstrain(tensor, angles_deg=(0, 45, 90), poisson=0.3):
    """Return each gauge's readings under σx, σy and τxy."""
    x, y, xy = tensor
    strains = x - poisson * y, y - poisson * x, (1 + poisson) * xy
    return [1e6 / E_MPA * along(*strains, angle) for angle in angles_deg]


def rosette(criterion="critical-plane-normal", angles_deg=(0, 45, 90), **more):
    return {"gauges": NAMES, "angles_deg": angles_deg, "criterion": criterion, **more}
