"""Fatigue mathematics for strain records and streams, with no I/O and no clock.

The names exported here are the library's whole public surface.
"""

from strainwatch_core.blocks import Outcome, Programme
from strainwatch_core.catalogue import CURVES
from strainwatch_core.chain import Chain
from strainwatch_core.counting import Cycles, RainflowCounter, count_cycles
from strainwatch_core.cranes import StressHistory, stress_history
from strainwatch_core.curves import Curve
from strainwatch_core.duty import CraneDuty, crane_duty
from strainwatch_core.fatigue_limit import (
    FatigueLimit,
    estimate_fatigue_limit,
    modified_staircase,
    staircase,
)
from strainwatch_core.fitting import BasquinFit, fit_basquin
from strainwatch_core.gassner import GassnerCurve, gaussian_spectrum
from strainwatch_core.materials import MATERIALS
from strainwatch_core.multiaxial.loading import COMBINED_CRITERIA, CombinedLoading, CombinedOutcome
from strainwatch_core.results import DamagingCycle, Figures, Histogram, Outlook, Spectrum
from strainwatch_core.rules import RULES
from strainwatch_core.rules.two_step import beta_from_two_step_tests, fictitious_life
from strainwatch_core.settings import Settings

__all__ = [
    "COMBINED_CRITERIA",
    "CURVES",
    "MATERIALS",
    "RULES",
    "BasquinFit",
    "Chain",
    "CombinedLoading",
    "CombinedOutcome",
    "CraneDuty",
    "Curve",
    "Cycles",
    "DamagingCycle",
    "FatigueLimit",
    "Figures",
    "GassnerCurve",
    "Histogram",
    "Outcome",
    "Outlook",
    "Programme",
    "RainflowCounter",
    "Settings",
    "Spectrum",
    "StressHistory",
    "beta_from_two_step_tests",
    "count_cycles",
    "crane_duty",
    "estimate_fatigue_limit",
    "fictitious_life",
    "fit_basquin",
    "gaussian_spectrum",
    "modified_staircase",
    "staircase",
    "stress_history",
]
