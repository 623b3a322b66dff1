"""The array types that the core passes around."""

from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Celsius: TypeAlias = Sequence[Floats | None]
"""Each sensor's temperature at each sample, or None for a sensor that is not compensated."""

_Number = TypeVar("_Number", np.float64, np.int64)


def as_signal(values: ArrayLike) -> Floats:
    """Return one channel as contiguous float64, so that integer readings cannot overflow."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    signal = np.ascontiguousarray(values, dtype=np.float64)
    if signal.ndim != 1:
        raise ValueError(f"a signal has one dimension, not the shape {signal.shape}")
    return read_only(signal)


def read_only(array: NDArray[_Number]) -> NDArray[_Number]:
    """Return a read-only view. Numba would compile a kernel again for each kind of array."""
    view = array.view()
    view.setflags(write=False)
    return view
