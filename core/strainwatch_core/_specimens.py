"""Validates the results of fatigue tests."""

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core._arrays import Floats, Mask


def positive(name: str, values: ArrayLike) -> Floats:
    """Return one number for each specimen, or raise a ValueError if any is not above 0."""
    numbers = np.asarray(values, dtype=np.float64)
    if numbers.ndim != 1:
        raise ValueError(f"{name} must be a list, with one value for each specimen")
    for index in np.flatnonzero(~(np.isfinite(numbers) & (numbers > 0))):
        raise ValueError(f"{name} must be above 0, but specimen {index + 1} has {numbers[index]:g}")
    return numbers


def run_outs(values: ArrayLike, specimens: int) -> Mask:
    """Return which specimens are run-outs, or raise a ValueError if the flags are invalid."""
    flags = np.asarray(values)
    if flags.shape != (specimens,) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"run_out must be True or False for each of the {specimens} specimens")
    return flags.astype(np.bool_)
