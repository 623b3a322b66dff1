"""What a report says about events, whether they come from the database or from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from strainwatch.assessment.event_list import EventFigures, GaugePart
from strainwatch.config.structure import EventSettings
from strainwatch.times import to_us

EVENTS_LISTED = 10


@dataclass(frozen=True, slots=True)
class WorstEvent:
    """A line of the list. Its range, damage and share are all of the gauge that it damaged most."""

    figures: EventFigures
    gauge: str | None
    range_mpa: float
    share: float | None
    has_gap: bool

    @classmethod
    def of(
        cls, figures: EventFigures, parts: Sequence[GaugePart], miner_added: Mapping[str, float]
    ) -> Self:
        """Build a line. `miner_added` has the period's Miner's sum of the gauges where it is known.

        An event is counted from rest to rest, so its damage can be a little more than that sum.
        """
        if not parts:
            return cls(figures, figures.gauge, figures.range_mpa, None, False)
        worst = max(parts, key=lambda part: (part.miner_damage, part.range_mpa))
        whole = miner_added.get(worst.gauge, 0.0)
        share = min(worst.miner_damage / whole, 1.0) if whole > 0 else None
        return cls(figures, worst.gauge, worst.range_mpa, share, any(p.has_gap for p in parts))

    @property
    def start_us(self) -> int:
        return to_us(self.figures.start)


@dataclass(frozen=True, slots=True)
class Heaviest:
    """The share of the damage that the most damaging 1% of some events did."""

    events: int
    among: int
    share: float


@dataclass(frozen=True, slots=True)
class Events:
    """The events of a report's period."""

    settings: EventSettings
    count: int
    cut: int
    worst: Sequence[WorstEvent]
    heaviest: Heaviest | None
    load_assumptions: Sequence[str] = ()
    """There are none unless the events are weighed."""
    why_no_loads: str | None = None
    revising_from: datetime | None = None
    counts_only_before: datetime | None = None
    """These two times are given only if they bear on the period."""
