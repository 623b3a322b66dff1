"""The core's interface for the Strainwatch service. It is internal to the product.

Nothing here is promised to other programs, which use the names that `strainwatch_core` exports.
The service imports from those two modules alone, and touches no private attribute of the core.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core._arrays import Celsius, Floats, Ints, Mask, read_only
from strainwatch_core._copies import independent_copy
from strainwatch_core._counting import SHORT, Scale
from strainwatch_core._document import Document
from strainwatch_core._error_marks import usable_as_zero
from strainwatch_core._names import canonical, folded
from strainwatch_core._other_rules import OtherRules
from strainwatch_core._outlook import RareCycles, RecentLoading
from strainwatch_core._peaks import FIRST_US, PEAK_MPA, PEAK_US, PeakLog
from strainwatch_core._spikes import Despiker
from strainwatch_core._traffic_check import (
    HIGH_GATE_MPA,
    LOW_GATE_MPA,
    SHARE_ABOVE_LIMIT,
    TrafficCheck,
)
from strainwatch_core.catalogue.codes import CODES
from strainwatch_core.chain import Chain
from strainwatch_core.counting import Cycles
from strainwatch_core.curves import Curve
from strainwatch_core.damage_model import model_for
from strainwatch_core.derived import criteria
from strainwatch_core.derived.chain import DerivedChain, RosetteFigures
from strainwatch_core.derived.members import given_zeros, spike_jumps
from strainwatch_core.derived.settings import Combination, Rosette
from strainwatch_core.detail import FROM_MATERIAL, DetailSettings
from strainwatch_core.duty import design_limit
from strainwatch_core.gassner import HIGHEST_RANGE_MPA
from strainwatch_core.gauge_chain import GaugeChain, ThinningLimits
from strainwatch_core.plain_chain import PlainChain
from strainwatch_core.rules import AnyRule, choose_rule
from strainwatch_core.rules.base import Rule
from strainwatch_core.rules.power import RegePavlou
from strainwatch_core.sensors import MAX_SPIKE_SAMPLES
from strainwatch_core.settings import CALIBRATION, Settings
from strainwatch_core.units import MPA_PER_UNIT, conversion_factor

__all__ = [
    "CALIBRATION",
    "CODES",
    "FIRST_US",
    "FROM_MATERIAL",
    "HIGHEST_RANGE_MPA",
    "HIGH_GATE_MPA",
    "LOW_GATE_MPA",
    "MAX_SPIKE_SAMPLES",
    "MPA_PER_UNIT",
    "PEAK_MPA",
    "PEAK_US",
    "SHARE_ABOVE_LIMIT",
    "SHORT",
    "AnyRule",
    "Celsius",
    "Combination",
    "CycleRecorder",
    "DerivedChain",
    "Despiker",
    "DetailSettings",
    "Document",
    "Floats",
    "GaugeChain",
    "Ints",
    "Mask",
    "OtherRules",
    "PeakLog",
    "PlainChain",
    "RareCycles",
    "RecentLoading",
    "RegePavlou",
    "Rosette",
    "RosetteFigures",
    "Rule",
    "Scale",
    "ThinningLimits",
    "TrafficCheck",
    "canonical",
    "choose_rule",
    "conversion_factor",
    "criteria",
    "curve_lines",
    "curve_outline",
    "cycle_lives",
    "design_limit",
    "folded",
    "given_zeros",
    "independent_copy",
    "on_curve",
    "read_only",
    "spike_jumps",
    "strain_per_unit",
    "thickness_law",
    "usable_as_zero",
    "without_apparent_strain",
]

_Settings = TypeVar("_Settings", bound=DetailSettings)


def curve_lines(curve: Curve) -> Floats:
    """Return a row for each straight line, from the top.

    A row has the line's lowest amplitude, the amplitude and life of a point on it, and its slope.
    """
    return curve._compile()


def curve_outline(curve: Curve) -> list[tuple[float, float]]:
    """Return the corners of a curve as (cycles, range in MPa), for drawing it."""
    return curve._outline()


def cycle_lives(settings: Settings, range_mpa: Floats, mean_mpa: Floats) -> Floats:
    """Return the life of each cycle, with the settings' curve and mean-stress correction."""
    return model_for(settings).to_loading(range_mpa, mean_mpa, np.ones(len(range_mpa))).life


def on_curve(settings: _Settings, curve: Curve) -> _Settings:
    """Return the settings or, if their `sn_curve` is not the given one, a copy that has it."""
    return settings._on_curve(curve)


def thickness_law(settings: DetailSettings) -> list[float]:
    """Return the reference thickness in mm and the exponent: as given, or the curve's own."""
    return settings._thickness_law()


def strain_per_unit(settings: Settings) -> float:
    """Return the change in strain when the reading rises by 1."""
    return settings._strain_per_unit()


def without_apparent_strain(
    settings: Settings, readings: Floats, celsius: ArrayLike | None
) -> Floats:
    """Return readings without what their temperature adds to them."""
    return settings._compensated(readings, celsius)


class CycleRecorder:
    """Collects the cycles that a chain closes from now on, with their times and lives."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._closed: list[tuple[Cycles, Ints]] = []
        chain._on_cycles = lambda *found: self._closed.append(found)

    def newly_closed(self) -> Iterator[tuple[Cycles, Ints, Floats]]:
        """Yield the cycles that have closed since the last call."""
        closed, self._closed = self._closed, []
        return (self._with_lives(*found) for found in closed)

    def still_open(self) -> tuple[Cycles, Ints, Floats]:
        """Return the half cycles that are open now."""
        return self._with_lives(*self._chain._open_cycles())

    def _with_lives(self, cycles: Cycles, times_us: Ints) -> tuple[Cycles, Ints, Floats]:
        lives = self._chain._model.to_loading(cycles.range_mpa, cycles.mean_mpa, cycles.count).life
        return cycles, times_us, lives
