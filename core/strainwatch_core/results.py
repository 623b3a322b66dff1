"""Defines the results that a chain reports. Every figure includes the open half cycles."""

import math
from dataclasses import dataclass

from strainwatch_core._arrays import Floats


@dataclass(frozen=True)
class Figures:
    """A gauge's fatigue figures: life used, damage, and counts of cycles and samples."""

    life_used: float
    """1 - (life left)/(life of a new part), under the loading so far. Plan by this, not by D."""
    damage: float
    """The rule's own D. A nonlinear rule keeps it small until late in life."""
    miner_damage: float
    cycles: float
    max_range_mpa: float
    peak_stress_mpa: float
    """The largest magnitude of stress, tensile or compressive."""
    overloads: float
    """Cycles that reached the static strength. Each has N = 1."""
    samples: int
    invalid_samples: int
    residue_overflows: int
    """How often the residue outgrew its limit, and its older half was closed as half cycles."""
    spike_samples: int = 0
    """Removed by the spike filter. They are not among `samples`."""


@dataclass(frozen=True, slots=True)
class Histogram:
    """A rainflow matrix of cycles by range and mean. A bin includes only its lower edge."""

    range_edges_mpa: Floats
    mean_edges_mpa: Floats
    counts: Floats
    """One row for each range bin, one column for each mean bin."""
    miner_damage: Floats
    """Σ n/N of each range bin, from the cycles' exact values."""


@dataclass(frozen=True, slots=True)
class DamagingCycle:
    """One of the cycles that did the most damage."""

    miner_damage: float
    range_mpa: float
    mean_mpa: float
    count: float
    time_us: int
    """The time of its later turning point; 0 if the readings came without times."""


@dataclass(frozen=True, slots=True)
class Spectrum:
    """The loading by level, largest first. Ranges are corrected to the curve's own terms."""

    range_mpa: Floats
    count: Floats
    miner_damage: Floats
    slope: float
    """The curve's first slope, m."""
    single_cycle_range_mpa: float
    """(Σ n·S^m)^(1/m), from the cycles' exact values."""
    share_above_fatigue_limit: float | None
    most_damaging: tuple[DamagingCycle, ...]

    def equivalent_range_mpa(self, reference_cycles: float = 2e6) -> float:
        """Return the constant range that does the same damage in so many cycles, on one slope."""
        return self.single_cycle_range_mpa / math.pow(reference_cycles, 1.0 / self.slope)


@dataclass(frozen=True, slots=True)
class Outlook:
    """A projection of some loading: failure is (1 - life used)/(life per repeat) repeats away."""

    life_used: float
    """As in the figures, but judged under this loading."""
    life_per_repeat: float
    damaging_cycles: float
