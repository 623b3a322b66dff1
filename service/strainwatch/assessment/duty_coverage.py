"""How much of a crane's time its weighing gauges have measured."""

from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.config.structure import StructureSettings
from strainwatch.store import entries, events, gauges
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING


class Covered(NamedTuple):
    """The length of a period, and the time in it that the worst weighing gauge has measured."""

    span_us: float
    measured_us: float | None

    @property
    def percent(self) -> float | None:
        if self.measured_us is None or not self.span_us:
            return None
        return 100 * self.measured_us / self.span_us


class Coverage:
    """The time of a structure's record, which lasts from any gauge's first sample to the last."""

    def __init__(self, connection: Connection, structure: str, settings: StructureSettings) -> None:
        self._connection = connection
        own = gauges.of_structure(connection, structure)
        names = settings.weighing.gauges if settings.weighing else ()
        self.weighing = [gauge for gauge in own if gauge.name in names]
        records = [gauge.status.progress for gauge in own]
        self.first_us = min((r.first_us for r in records if r.first_us is not None), default=None)
        self.last_us = max((r.last_us for r in records if r.last_us is not None), default=None)
        self.signal_from_us = max((gauge.signal_from_us for gauge in own), default=BEGINNING)
        """Before this, retention has deleted the signal."""
        # Signal that was deleted before it was searched has been measured, but shows no lifts.
        was_searched = events.last_before(connection, structure, self.signal_from_us) is not None
        self._searched_from_us = BEGINNING if was_searched else self.signal_from_us
        self.gaps_have_lifts = any(
            gauge.counting.settings.forecast.estimate_gaps for gauge in self.weighing
        )

    def start_us(self, counted_from_us: int) -> int | None:
        """Return when a count begins: at the time that the owner gives, or the first sample."""
        return self.first_us if counted_from_us == BEGINNING else counted_from_us

    def between(self, counted_from_us: int, until_us: int) -> Covered:
        """Return what is measured from the start of a count to a midnight, or the last sample."""
        if self.last_us is None or (from_us := self.start_us(counted_from_us)) is None:
            return Covered(0.0, None)
        span_us = max(min(until_us, self.last_us) - from_us, 0)
        measured_us = [
            min(self._before_us(gauge, until_us) - self._before_us(gauge, from_us), span_us)
            for gauge in self.weighing
        ]
        return Covered(span_us, max(min(measured_us), 0.0) if measured_us else None)

    def _before_us(self, gauge: Gauge, time_us: int) -> float:
        """Return the time that a gauge had measured by a midnight, where history has a point."""
        progress, time_us = gauge.status.progress, max(time_us, self._searched_from_us)
        if progress.last_us is None or progress.last_us < time_us:
            return progress.measured_us
        point = entries.point_before(self._connection, gauge.id, time_us)
        return point.measured_us if point else 0.0
