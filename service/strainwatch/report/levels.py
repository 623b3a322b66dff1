"""The table from which Miner's sum can be recomputed by hand."""

import math
from dataclasses import dataclass

from strainwatch_core import Curve, Spectrum

_LEVEL_WIDTH = 1.1
"""A level's largest range is under this many times its smallest."""


@dataclass(frozen=True, slots=True)
class Level:
    """One row of the table: a stress range with its cycles and its life."""

    range_mpa: float
    cycles: float
    life: float
    exact_damage: float
    """Σ n/N over the level's cycles, each at its own range."""
    at_cut_off: bool

    @property
    def damage(self) -> float:
        return self.cycles / self.life


def damaging_levels(spectrum: Spectrum, curve: Curve) -> list[Level]:
    """Return the levels that did damage, largest first."""
    columns = (c.tolist() for c in (spectrum.range_mpa, spectrum.count, spectrum.miner_damage))
    return [_level(curve, *level) for level in zip(*columns, strict=True) if level[2]]


def _level(curve: Curve, range_mpa: float, cycles: float, exact: float) -> Level:
    """Return a level whose n/N is close to the exact damage of its cycles."""

    def life(size_mpa: float) -> float:
        # The margin keeps a level that lies on the cut-off from being rounded to below it.
        return float(curve.cycles_to_failure(range_mpa=size_mpa * (1 + 1e-12)))

    if exact >= cycles:  # Overloads, which are not on the curve.
        return Level(range_mpa, cycles, 1.0, exact, at_cut_off=False)
    own = life(range_mpa)
    excess = cycles / own / exact
    if math.isinf(life(range_mpa / _LEVEL_WIDTH)):
        # The cut-off can split this level, whose harmless cycles are not counted apart.
        split = excess > 1.02
        return Level(range_mpa, exact * own if split else cycles, own, exact, split)
    # The spectrum's range is weighted by damage, and would overstate the sum by 1% at slope 5.
    slope = math.log(life(range_mpa / 1.001) / own) / math.log(1.001)
    equivalent_mpa = range_mpa / excess ** (1 / max(slope, 1.0))
    return Level(equivalent_mpa, cycles, life(equivalent_mpa), exact, at_cut_off=False)
