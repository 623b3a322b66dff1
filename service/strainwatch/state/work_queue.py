"""The maintenance that is waiting. Transactions add to it, and `maintenance` works it off."""

from collections import deque
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from strainwatch.archive import raw_limits
from strainwatch.state.cache import Key
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store.dead_letters import Kind
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING

SHORT_RECOUNT_SAMPLES = 2_000_000


class Job(StrEnum):
    """A kind of maintenance, as a message names it."""

    RECOUNTS = "Recounting and thinning"
    FORECASTS = "Forecasts"
    SIGNAL_CHECKS = "Signal checks"
    SILENCE_CHECKS = "Checks for silence"
    RETENTION = "Retention steps"
    EVENTS = "Searches for events"


class Suspension(NamedTuple):
    """Why a job last failed, and when."""

    cause: str
    failed_us: int


@dataclass(slots=True)
class WorkQueue:
    """Lists the gauges and dead letters that need maintenance."""

    gauges: dict[Key, None] = field(default_factory=dict)
    """The gauges that may have any kind of work, in order of turn. Recounts wait apart."""
    overgrown: set[Key] = field(default_factory=set)
    """Those of them with twice the raw signal at which thinning is due."""
    recounts: dict[Key, float] = field(default_factory=dict)
    """The gauges that need a recount, in order of arrival, each with `samples_to_recount`."""
    pressing: dict[Key, None] = field(default_factory=dict)
    """Those of them whose raw signal grows until the recount ends. They count as the oldest."""
    in_memory: list[LiveGauge] = field(default_factory=list)
    """The gauges whose unfinished recounts had the last turns, the latest last."""
    oldest_is_next: bool = False
    """Slices go in turn to the shortest recounts and to the oldest."""
    upgrades: deque[Key] = field(default_factory=deque)
    """The gauges that were counted by an earlier version of the method."""
    retention: deque[Key] = field(default_factory=deque)
    """The gauges that the present round of retention has yet to see."""
    retention_round_us: int = BEGINNING
    """When that round began."""
    events_due: dict[str, None] = field(default_factory=dict)
    """The structures whose events may be out of date, in order of turn."""
    events_pressing: dict[str, set[str]] = field(default_factory=dict)
    """Those that cannot wait, each with the gauges whose thinning waits for it."""
    event_updates: dict[str, object] = field(default_factory=dict)
    """The updates of events that are under way, by structure."""
    needs_survey: bool = True
    """The database may hold such work that this queue lacks."""
    failed: set[Key] = field(default_factory=set)
    """The gauges that get no more turns until a restart, or a change to them."""
    suspended: dict[tuple[Job, Key | None], Suspension] = field(default_factory=dict)
    """The jobs that an error has stopped, each for one gauge, or with None for all.
    A structure's job has an empty gauge name."""
    letters_to_trim: set[Kind] = field(default_factory=set)
    """The kinds of dead letter that may have outgrown their room."""

    def add(self, key: Key) -> None:
        self.gauges[key] = None

    def add_if_due(
        self, gauge: Gauge, *, is_member: bool = False, is_quarantined: bool = False
    ) -> None:
        """Queue a gauge if it needs a recount or thinning, and its structure for events."""
        key = gauge.structure, gauge.name
        self.events_due[gauge.structure] = None
        if gauge.stale_from_us is not None:
            if key not in self.recounts:
                self.add(key)
            self.add_recount(gauge, is_quarantined=is_quarantined)
        if (status := gauge.status).needs_thinning(is_member):
            self.add(key)
            if raw_limits.is_exceeded(status.raw_samples // 2, status.raw_segments // 2, is_member):
                self.overgrown.add(key)

    def add_recount(self, gauge: Gauge, *, is_quarantined: bool) -> None:
        """Put a gauge in line for a recount, or renew its estimate if it is there."""
        samples = samples_to_recount(gauge, is_quarantined=is_quarantined)
        self.recounts[gauge.structure, gauge.name] = samples

    def remove_recount(self, key: Key) -> None:
        self.recounts.pop(key, None)
        self.pressing.pop(key, None)


def samples_to_recount(gauge: Gauge, *, is_quarantined: bool = False) -> float:
    """Estimate how many samples a gauge's recount has yet to count."""
    progress, figures = gauge.status.progress, gauge.status.figures
    if gauge.stale_from_us is None or progress.first_us is None or progress.last_us is None:
        return 0.0
    from_us = BEGINNING if is_quarantined else gauge.stale_from_us
    share = (progress.last_us - from_us) / max(progress.last_us - progress.first_us, 1)
    samples = figures.samples + figures.invalid_samples
    return samples * min(max(share, 0.0), 1.0) * (1 - gauge.recount_progress)
