"""Root finding by bisection, for the code outside the numba kernels."""

from collections.abc import Callable


def bisect(
    is_below_root: Callable[[float], bool], low: float, high: float, *, steps: int
) -> tuple[float, float]:
    """Halve an interval `steps` times, and return the two ends that still enclose the root.

    The function may jump at the root, so the caller chooses the end that is on the safe side.

    >>> bisect(lambda x: x * x < 2.0, 0.0, 2.0, steps=4)
    (1.375, 1.5)
    """
    for _ in range(steps):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if is_below_root(middle) else (low, middle)
    return low, high
