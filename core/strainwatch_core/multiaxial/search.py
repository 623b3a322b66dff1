"""Maximises over one angle or two: a grid finds each local maximum, finer grids refine it."""

from collections.abc import Callable
from itertools import product

import numpy as np

from strainwatch_core._arrays import Floats

TIE = 1e-6
"""Values that differ by less than this share are equal."""

_STEP = np.pi / 180.0
_TURN: Floats = np.arange(360, dtype=np.float64) * _STEP
_HALVINGS = 26
_MOST_MAXIMA = 16


def is_constant(height: Callable[[Floats], Floats]) -> bool:
    """Return whether a function of an angle is the same all round."""
    values = height(_TURN)
    return bool(np.ptp(values) <= TIE * np.abs(values).max())


def peaks(height: Callable[[Floats], Floats]) -> Floats:
    """Return the angles of a periodic function's local maxima, in radians, the highest first."""
    values = height(_TURN)
    angles = _TURN[(values >= np.roll(values, 1)) & (values >= np.roll(values, -1))]
    for halving in range(_HALVINGS):
        tried = angles[:, None] + np.array([0.0, -0.5, 0.5]) * _STEP / 2**halving
        angles = tried[np.arange(len(tried)), height(tried).argmax(axis=1)]
    return angles[np.argsort(-height(angles), kind="stable")]


def highest(height: Callable[[Floats], Floats]) -> float:
    """Return a periodic function's largest value.

    >>> round(highest(lambda angle: 3 * np.sin(angle) + 4 * np.cos(angle)), 9)
    5.0
    """
    return float(height(peaks(height)).max())


def highest_plane(height: Callable[[Floats, Floats], Floats]) -> tuple[float, float]:
    """Return the angle and tilt of the highest plane. Under plane stress a quadrant holds all."""
    angle, tilt = np.meshgrid(_TURN[:180], _TURN[:91])
    moves = np.array(list(product((0, -1, 1), repeat=2)))
    values = height(angle, tilt)
    around = np.pad(values, ((1, 1), (0, 0)), "reflect")
    is_maximum = np.all([values >= np.roll(around, move, (0, 1))[1:-1] for move in moves], axis=0)
    best = np.argsort(-values[is_maximum], kind="stable")[:_MOST_MAXIMA]
    points = np.column_stack([angle[is_maximum], tilt[is_maximum]])[best]
    # Several moves at each size let a point follow a ridge that runs across the grid.
    for size in np.repeat(_STEP / 2.0 ** np.arange(1, _HALVINGS), 3):
        tried = points[:, None] + moves * size
        points = tried[np.arange(len(tried)), height(tried[..., 0], tried[..., 1]).argmax(axis=1)]
    top = points[height(points[:, 0], points[:, 1]).argmax()]
    return float(top[0]), float(top[1])
