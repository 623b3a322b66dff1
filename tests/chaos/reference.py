"""One clean pass over a record, with none of Strainwatch's code."""

import math

import numpy as np
import rainflow

from tests.support import time_order
from tests.support.rosettes import along

ULTIMATE_MPA = 510.0
MPA_PER_MICROSTRAIN = 0.21
GATE_MPA = 2.0
POISSON = 0.3

EXPONENTS = {
    "miner": lambda amplitude_mpa, life: 1.0,
    "rege-pavlou": lambda amplitude_mpa, life: (amplitude_mpa / ULTIMATE_MPA) ** -0.75,
    "manson-halford": lambda amplitude_mpa, life: (life / 1000) ** 0.4,
}


def _stress_and_amplitude(microstrain):
    """Return the valid stresses, and what gives the Goodman amplitude between two of them.

    If there are two rows, the second gives the means.
    """
    rows = np.atleast_2d(microstrain) * MPA_PER_MICROSTRAIN
    stress, means = (row.tolist() for row in rows[[0, -1]][:, ~np.isnan(rows[0])])

    def amplitude(i, j):
        return abs(stress[i] - stress[j]) / 2 / (1 - max(means[i] + means[j], 0) / 2 / ULTIMATE_MPA)

    return stress, amplitude


def count(microstrain):
    """Return the range, Goodman amplitude and count of each cycle."""
    stress, amplitude = _stress_and_amplitude(microstrain)
    return [
        (range_mpa, amplitude(i, j), n)
        for range_mpa, _, n, i, j in rainflow.extract_cycles(stress)
        if range_mpa >= GATE_MPA
    ]


def derived(readings, *, weights=None, angles_deg=None, criterion=None, planes=None):
    """Return the signal with the most damage, as the readings of a plain gauge."""
    if weights:
        return np.dot(weights, readings)
    seen = [[along(*unit, angle) for unit in np.eye(3)] for angle in angles_deg]
    ex, ey, exy = np.linalg.inv(seen) @ readings
    x, y = np.array([ex + POISSON * ey, ey + POISSON * ex]) / (1 - POISSON**2)
    xy = exy / (1 + POISSON)
    if criterion == "signed-von-mises":
        return np.sign(x + y) * np.sqrt(x * x - x * y + y * y + 3 * xy * xy)
    angles = np.arange(planes) * 180 / planes
    signals = [along(x, y, xy, angle) for angle in angles]
    if criterion == "critical-plane-shear":
        shears = [along(x, y, xy, a + 45) - along(x, y, xy, a - 45) for a in angles]
        signals += [np.array([shear, x + y]) for shear in shears]
    return max(signals, key=lambda signal: sum(n * size**3 for _, size, n in count(signal)))


def figures(microstrain, rule, miner_damage):
    """Return the figures, and the slope-3 curve under which Miner's sum is as asked."""
    invalid, cycles = np.isnan(np.atleast_2d(microstrain)[0]), count(microstrain)
    constant = math.fsum(n * amplitude**3 for _, amplitude, n in cycles) / miner_damage
    stress, amplitude = _stress_and_amplitude(microstrain)

    *_, (_, last_turn, _) = time_order.half_cycles(stress, GATE_MPA)

    def weigh(i, j):
        # The mean of a half cycle of shear is not known until it has ended.
        is_open_shear = np.ndim(microstrain) == 2 and j == last_turn
        size = abs(stress[i] - stress[j]) / 2 if is_open_shear else amplitude(i, j)
        return size, constant / size**3

    charged = list(time_order.charges(stress, GATE_MPA, weigh))
    points = [[life, (constant / life) ** (1 / 3)] for life in (1e3, 1e6)]
    return {
        "samples": int((~invalid).sum()),
        "invalid_samples": int(invalid.sum()),
        "cycles": sum(n for _, _, n in cycles),
        "max_range_mpa": max(range_mpa for range_mpa, _, _ in cycles),
        "miner_damage": miner_damage,
        "damage": time_order.power_rule_damage(charged, EXPONENTS[rule]),
    }, {"measure": "amplitude", "points": points}
