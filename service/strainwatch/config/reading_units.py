"""Decides how readings in a stated unit become readings in their gauge's unit."""

import math
from dataclasses import replace

from strainwatch_core import Settings
from strainwatch_core.internal import conversion_factor
from strainwatch_ingest.files.units import gauge_unit, is_load_unit, is_unit
from strainwatch_ingest.samples import Samples


class UnitMismatchError(ValueError):
    """Readings cannot feed a gauge. The text says why, as a clause that follows their unit."""


def factor_to_gauge(stated: str | None, settings: Settings) -> float:
    """Return what turns readings in a stated unit into the gauge's, or raise `UnitMismatchError`.

    Stress and strain are not converted into each other: the sender's modulus is unknown, and
    such a mismatch is more often a wrong channel.
    """
    if stated is None or (unit := gauge_unit(stated)) == settings.unit:
        return 1.0
    if unit is None:
        why = "is no unit that a gauge reads" if is_unit(stated) else "is not understood"
        raise UnitMismatchError(f"which {why}")
    factor = conversion_factor(unit, settings.unit)
    if factor is None:
        both = is_load_unit(stated) and is_load_unit(settings.unit)
        why = ", and stress and strain are not converted into each other" if both else ""
        raise UnitMismatchError(f"but the gauge reads {settings.unit}{why}")
    by_hand = math.isclose(abs(settings.stress_factor), factor, rel_tol=0.02)
    if by_hand and settings.unit in ("mpa", "microstrain", "strain"):
        raise UnitMismatchError(
            f"and the gauge's stress_factor of {settings.stress_factor:g} seems to convert that "
            f"to {settings.unit} already, so it would be converted twice (set it to 1)"
        )
    return factor


def scaled(samples: Samples, factor: float) -> Samples:
    """Return the samples with each reading multiplied by a factor."""
    return samples if factor == 1 else replace(samples, values=samples.values * factor, packed=None)
