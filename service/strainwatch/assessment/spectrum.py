"""A gauge's loading, set against its S-N curve."""

from datetime import datetime
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from strainwatch.times import to_datetime
from strainwatch_core import Chain, StressHistory, stress_history
from strainwatch_core.internal import curve_outline


class Level(BaseModel):
    """The cycles and damage at one level of stress range."""

    range_mpa: float = Field(
        description="The range is on the curve's own terms, after the mean-stress correction."
    )
    cycles: float
    miner_damage: float


class DamagingCycle(BaseModel):
    """One of the cycles that did the most damage."""

    at: datetime | None = Field(description="The time of the cycle's later turning point.")
    range_mpa: float
    mean_mpa: float
    count: float
    miner_damage: float


def _history(chain: Chain, single_cycle_range_mpa: float, slope: float) -> StressHistory | None:
    """Return EN 13001's stress history, or None if the measured ranges were altered.

    The exact sum is of measured ranges only while no correction or overload has altered one.
    """
    figures = chain.figures()
    if chain.settings.mean_stress.name != "none" or figures.overloads:
        return None
    largest = figures.max_range_mpa
    as_damaging = (single_cycle_range_mpa / largest) ** slope if largest else 0.0
    return stress_history(range_mpa=[largest], count=[as_damaging], slope=slope)


class Spectrum(BaseModel):
    """A gauge's stress spectrum, with its S-N curve."""

    equivalent_range_mpa: float = Field(
        description="(Σ n·S^m / `reference_cycles`)^(1/m) over all cycles, with m = `slope`."
    )
    slope: float
    reference_cycles: float
    fatigue_limit_range_mpa: float | None = Field(description="The curve's knee, if it has one.")
    share_above_fatigue_limit: float | None = Field(
        description="The share is taken of the cycles that pass the gate."
    )
    stress_history_parameter: float | None = Field(
        description="This is EN 13001's s so far. "
        "It is null under a mean-stress correction or after an overload."
    )
    stress_history_class: str | None = Field(
        description='The class is S02 to S9, or "above S9". '
        "It is also null without cycles, or unless `slope` is 3."
    )
    levels: list[Level] = Field(description="The largest range comes first.")
    most_damaging: list[DamagingCycle]
    curve: list[tuple[float, float]] = Field(
        description="The S-N curve as points of [cycles, range in MPa], for drawing."
    )

    @classmethod
    def of(cls, chain: Chain, *, reference_cycles: float = 2e6) -> Self:
        spectrum, curve = chain.spectrum(), chain.settings.sn_curve
        columns = spectrum.range_mpa, spectrum.count, spectrum.miner_damage
        history = _history(chain, spectrum.single_cycle_range_mpa, spectrum.slope)
        return cls(
            equivalent_range_mpa=spectrum.equivalent_range_mpa(reference_cycles),
            slope=spectrum.slope,
            reference_cycles=reference_cycles,
            fatigue_limit_range_mpa=curve.fatigue_limit_range_mpa,
            share_above_fatigue_limit=spectrum.share_above_fatigue_limit,
            stress_history_parameter=history.parameter if history else None,
            stress_history_class=history.s_class if history else None,
            levels=[
                Level(range_mpa=size, cycles=count, miner_damage=damage)
                for size, count, damage in np.column_stack(columns).tolist()
            ],
            most_damaging=[
                DamagingCycle(
                    at=to_datetime(cycle.time_us) if cycle.time_us else None,
                    range_mpa=cycle.range_mpa,
                    mean_mpa=cycle.mean_mpa,
                    count=cycle.count,
                    miner_damage=cycle.miner_damage,
                )
                for cycle in spectrum.most_damaging
            ],
            curve=curve_outline(curve),
        )
