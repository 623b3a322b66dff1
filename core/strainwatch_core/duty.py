"""A crane's used design working period by ISO 12482, and a hoist's by FEM 9.755.

The formulas and classes come from secondary sources, and have not been checked against the
standards themselves.
"""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from strainwatch_core.cranes import checked_spectrum

_DESIGN_LIMITS = {
    # Full-load cycles.
    "A1": 8e3, "A2": 16e3, "A3": 32e3, "A4": 63e3, "A5": 125e3, "A6": 250e3, "A7": 500e3, "A8": 1e6,
    # Lifts.
    "U0": 16e3, "U1": 32e3, "U2": 63e3, "U3": 125e3, "U4": 250e3, "U5": 500e3, "U6": 1e6,
    "U7": 2e6, "U8": 4e6,
    # Full-load hours.
    "M3": 400.0, "M4": 800.0, "M5": 1600.0, "M6": 3200.0, "M7": 6300.0, "M8": 12500.0,
}  # fmt: skip
_CUBE_ROOTS = {0.63: 0.25, 0.8: 0.5}


@dataclass(frozen=True, slots=True)
class CraneDuty:
    """What some lifts have used of a crane's or a hoist's design working period."""

    lifts: float
    spectrum_factor: float | None
    """The mean of (load / rated capacity)³. None without lifts."""
    full_load_cycles: float
    """The sum of (load / rated capacity)³, without the safety factor."""
    full_load_hours: float | None
    """For an M class: safety factor · spectrum factor · running time."""
    share_used: float
    """1 means that the period is used up."""


def crane_duty(
    *,
    load_tonnes: ArrayLike,
    count: ArrayLike,
    rated_tonnes: float,
    duty_class: str,
    design_spectrum_factor: float | None = None,
    hours_per_lift: float | None = None,
    safety_factor: float = 1.0,
) -> CraneDuty:
    """Return the duty of some lifts: safety factor · Σ (load / rated)³, over the class's limit.

    The class is A1 to A8, or U0 to U8 with its `design_spectrum_factor` Kp, or a hoist's M3 to M8
    with the `hours_per_lift` that it runs. The safety factor, f1 or f, allows for how the lifts
    were recorded. A U class also limits the number of lifts, which this share leaves out.

    >>> duty = crane_duty(load_tonnes=[50, 35, 15], count=[6000, 18000, 36000],
    ...                   rated_tonnes=50, duty_class="A5", safety_factor=1.2)
    >>> round(duty.full_load_cycles), f"{duty.share_used:.2%}"
    (13146, '12.62%')
    """
    loads, counts = checked_spectrum("load_tonnes", load_tonnes, count)
    if not 0 < rated_tonnes < math.inf:
        raise ValueError("rated_tonnes must be above 0")
    if not 1 <= safety_factor < math.inf:
        raise ValueError("safety_factor must be 1 or more")
    limit = design_limit(duty_class, design_spectrum_factor)
    if duty_class.upper().startswith("M") != (hours_per_lift is not None):
        raise ValueError("hours_per_lift must be given with an M class, and with no other")
    if hours_per_lift is not None and not 0 < hours_per_lift < math.inf:
        raise ValueError("hours_per_lift must be above 0")
    lifts, cycles = float(counts.sum()), float((counts * (loads / rated_tonnes) ** 3).sum())
    used = safety_factor * cycles * (hours_per_lift or 1.0)
    hours = used if hours_per_lift else None
    return CraneDuty(lifts, cycles / lifts if lifts else None, cycles, hours, used / limit)


def design_limit(duty_class: str, design_spectrum_factor: float | None = None) -> float:
    """Return the full-load cycles of an A or U class, or the full-load hours of an M class."""
    name, factor = duty_class.upper(), design_spectrum_factor
    if name not in _DESIGN_LIMITS:
        raise ValueError(f"duty_class: {duty_class!r} is not A1 to A8, U0 to U8 or M3 to M8")
    if name.startswith("U") != (factor is not None):
        raise ValueError("design_spectrum_factor: give it with a U class, and with no other")
    if factor is None:
        return _DESIGN_LIMITS[name]
    if not 0 < factor <= 1:
        raise ValueError("design_spectrum_factor: it must be above 0, and at most 1")
    if factor in _CUBE_ROOTS:
        raise ValueError(
            f"design_spectrum_factor: {factor} is a cube root, as some tables print it; "
            f"give {_CUBE_ROOTS[factor]}"
        )
    return factor * _DESIGN_LIMITS[name]
