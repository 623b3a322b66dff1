"""What a report says of a derived gauge: its planes, and the shape of its loading."""

from dataclasses import dataclass
from typing import Self

from strainwatch.assessment.planes import PlaneDamage, planes_of
from strainwatch.assessment.proportionality import band_of
from strainwatch.counting.counter import GaugeCounter
from strainwatch_core.internal import RosetteFigures


@dataclass(frozen=True, slots=True)
class StressState:
    """A rosette's results. A signed criterion has no planes."""

    figures: RosetteFigures
    planes: list[PlaneDamage]
    initial_life_used: float

    @classmethod
    def of(cls, counter: GaugeCounter) -> Self | None:
        figures = counter.figures()
        if not isinstance(figures, RosetteFigures):
            return None
        return cls(figures, planes_of(counter), counter.counting.settings.initial_life_used)

    @property
    def critical(self) -> PlaneDamage | None:
        return next((plane for plane in self.planes if plane.critical), None)

    @property
    def is_damaged(self) -> bool:
        return self.figures.miner_damage > self.initial_life_used

    def added(self, share: float) -> float:
        """Return the life used since monitoring began.

        Life used before that is the same on all planes, and would hide their differences.
        """
        return max(share - self.initial_life_used, 0.0)

    @property
    def verdict(self) -> str:
        """Say how proportional the loading is, and what to do about it."""
        if (value := self.figures.non_proportionality) is None:
            return "The stress has not moved enough to tell how proportional it is."
        band = band_of(value)
        advice = band.advice.format(another="another" if self.planes else "a")
        return f"{band.title}: {advice[0].lower()}{advice[1:]}"
