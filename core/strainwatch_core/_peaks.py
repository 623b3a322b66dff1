"""Records when the counted stress was high, for alerts on single peaks."""

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats, Ints
from strainwatch_core._counting import Scale

FIRST_US, PEAK_US, PEAK_MPA = range(3)
"""The columns of a table of peaks: when the stress was first high in a minute, when it was
highest, and its magnitude then. A float holds a time in microseconds exactly."""

_MINUTE_US = 60_000_000


@njit(cache=True)
def _minute_peaks(readings: Floats, times_us: Ints, scale: Scale, floor_mpa: float) -> Floats:
    """Return a row for each minute in which a valid stress reaches the floor in magnitude."""
    zero, mpa_per_unit, static_mpa, valid_mpa = scale
    high = 0
    for i in range(len(readings)):
        high += abs(static_mpa + mpa_per_unit * (readings[i] - zero)) >= floor_mpa
    rows, last = np.empty((high, 3)), -1
    for i in range(len(readings) if high else 0):
        stress_mpa = abs(static_mpa + mpa_per_unit * (readings[i] - zero))
        if not floor_mpa <= stress_mpa <= valid_mpa:
            continue
        if last < 0 or times_us[i] // _MINUTE_US != int(rows[last, FIRST_US]) // _MINUTE_US:
            last += 1
            rows[last, FIRST_US], rows[last, PEAK_MPA] = times_us[i], 0.0
        if stress_mpa > rows[last, PEAK_MPA]:
            rows[last, PEAK_US], rows[last, PEAK_MPA] = times_us[i], stress_mpa
    return rows[: last + 1].copy() if high else rows


class PeakLog:
    """Collects each minute's peak from the chains that are given it, if that reaches a floor.

    Thinning keeps every minute's extremes, so a thinned record gives the same peaks as a raw one.
    """

    __slots__ = ("floor_mpa", "shear_tables", "tables")

    def __init__(self, floor_mpa: float) -> None:
        self.floor_mpa = floor_mpa
        self.tables: list[Floats] = []
        self.shear_tables: list[Floats] = []
        """Overloads on shear planes, whose equivalent peak is no stress on any plane."""

    def scan(self, readings: Floats, times_us: Ints, scale: Scale) -> None:
        """Record the peak of each minute in which these readings reach the floor."""
        rows = _minute_peaks(readings, times_us, scale, self.floor_mpa)
        if len(rows):
            self.tables.append(rows)

    def is_near(self, stress_mpa: float, gate_mpa: float) -> bool:
        """Say whether a signal that rests within the gate of a stress can reach the floor."""
        return abs(stress_mpa) + gate_mpa >= self.floor_mpa
