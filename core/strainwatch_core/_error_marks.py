"""Recognises the values that data loggers write in place of a failed reading."""

import numpy as np

from strainwatch_core._arrays import Floats, Mask

_ERROR_MARKS = (6999.0, 7999.0, 9999.0, 99999.0, 999999.0)
_LARGEST_IN_SMALL_UNITS = {"pa": 1e10, "psf": 1e8, "kpa": 1e7, "nanostrain": 1e8}


def usable_as_zero(readings: Floats, unit: str) -> Mask:
    """Mark the readings that can be a zero: neither missing, nor a logger's error mark."""
    if unit == "counts":  # an ADC's own scale, on which those marks are ordinary readings
        return np.isfinite(readings)
    magnitudes = np.abs(readings)
    largest = _LARGEST_IN_SMALL_UNITS.get(unit, 1e6)
    return (magnitudes < largest) & ~np.isin(magnitudes, _ERROR_MARKS)
