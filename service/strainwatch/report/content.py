"""What a report says, wherever its figures come from."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from strainwatch.alerts.alert import Alert
from strainwatch.assessment.duty_record import Duty
from strainwatch.assessment.forecast import Forecast
from strainwatch.assessment.response.summary import StructureResponse
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import Crane, Weighing
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.history import Point
from strainwatch.counting.timing import Gap
from strainwatch.report.worst_events import Events
from strainwatch.times import BEGINNING, END

WORST_SECTIONS = 8
MOST_SECTIONS = 20
"""A section costs three plots and up to two replays of the archive, and fills two pages or more."""

Clock = Literal["dates", "seconds", "samples"]
"""What the times mean. A file without dates has only its own seconds, or only its rows."""

GAPS_LISTED = 5


@dataclass(slots=True)
class Gaps:
    """The number of gaps in a record, and the longest few."""

    count: int = 0
    longest: list[Gap] = field(default_factory=list)

    def add(self, gaps: Sequence[Gap]) -> None:
        self.count += len(gaps)
        self.longest = heapq.nlargest(
            GAPS_LISTED, [*self.longest, *gaps], key=lambda gap: gap.end_us - gap.start_us
        )


@dataclass(frozen=True, slots=True)
class Row:
    """A line of the summary. A point is None where no sample came before it."""

    gauge: str
    settings: GaugeSettings
    before: Point | None
    after: Point | None
    forecast: Forecast | None
    recounting: bool = False
    on_change: bool = False

    @classmethod
    def between(
        cls,
        gauge: str,
        before: GaugeCounter,
        after: GaugeCounter,
        forecast: Forecast | None,
        *,
        recounting: bool = False,
    ) -> Self:
        points = last_point(before), last_point(after)
        on_change = after.progress.on_change
        return cls(gauge, after.counting.settings, *points, forecast, recounting, on_change)

    @property
    def measured(self) -> bool:
        return self.after is not None and self.after.samples > 0

    @property
    def life_used(self) -> float:
        return self.after.life_used if self.after else self.settings.initial_life_used

    @property
    def miner_damage(self) -> float:
        return self.after.miner_damage if self.after else self.settings.initial_life_used

    @property
    def miner_added(self) -> float:
        earlier = self.before.miner_damage if self.before else self.settings.initial_life_used
        return self.miner_damage - earlier

    @property
    def measured_us(self) -> int:
        earlier, later = (p.measured_us if p else 0 for p in (self.before, self.after))
        return later - earlier


@dataclass(frozen=True, slots=True)
class Section:
    """One gauge's full section, with its counter at the period's start and at its end."""

    row: Row
    before: GaugeCounter
    after: GaugeCounter
    history: Sequence[Point]
    gaps: Gaps
    duplicate_samples: int | None = None
    columns: Sequence[str] = ()
    """Those of the file that a derived gauge's members were read from."""


@dataclass(frozen=True, slots=True)
class SourceFile:
    name: str
    size_bytes: int
    sha256: str


@dataclass(frozen=True, slots=True)
class Logbook:
    """A crane's duty record, with the settings that it follows from."""

    crane: Crane
    weighing: Weighing | None
    duty: Duty


@dataclass(frozen=True, slots=True)
class Report:
    """Everything that the report's template shows."""

    title: str
    made_us: int
    rows: Sequence[Row]
    sections: Sequence[Section]
    structure: str | None = None
    start_us: int = BEGINNING
    end_us: int = END
    """The period holds the samples from `start_us` up to, and without, this time."""
    clock: Clock = "dates"
    files: Sequence[SourceFile] = ()
    notes: Sequence[str] = ()
    alerts: Mapping[str, Sequence[Alert]] = field(default_factory=dict)
    """By gauge, newest first."""
    events: Events | None = None
    response: StructureResponse | None = None
    logbook: Logbook | None = None
    """The response and the logbook are those of the whole record, whatever the period."""


def last_point(counter: GaugeCounter) -> Point | None:
    """Return a counter's figures at its last sample, or None if it has no samples."""
    last_us = counter.progress.last_us
    return None if last_us is None else Point.of(last_us, 0, counter.figures(), counter.progress)


def worst_first(rows: Iterable[Row]) -> list[Row]:
    """Sort rows by life used, highest first.

    Design codes check Miner's sum, so it counts where it is ahead of the gauge's own rule.
    """
    return sorted(rows, key=lambda row: (-max(row.life_used, row.miner_damage), row.gauge))
