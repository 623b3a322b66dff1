"""One update of a structure's events: the order of its steps, and running them in slices.

Each slice is a transaction that ends by saving the progress. So an update can be dropped at any
yield, and the next one goes on from what is stored.
"""

import time
from collections.abc import Generator

from sqlalchemy import Connection

from strainwatch.maintenance import duty_alerts, response
from strainwatch.maintenance.events import ageing, changes, progress, revising
from strainwatch.maintenance.events.progress import GaugeMark, SearchProgress
from strainwatch.maintenance.events.searching import Searches
from strainwatch.maintenance.events.waveforms import WaveformKeeper
from strainwatch.pipeline.batch import Batch
from strainwatch.state import row_repair
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import events, structures
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, DAY, END, HOUR

Steps = Generator[None, None, None]


class OvertakenError(Exception):
    """Since the update's last slice, another worker has run one, or the structure has changed."""


def is_searched(gauge: Gauge) -> bool:
    """Say whether a gauge has a part in events. A rosette has no one stress: its members do."""
    return gauge.counted.settings.rosette is None


class Update:
    """Brings one structure's events up to date with its samples and settings."""

    def __init__(self, batch: Batch, structure: str) -> None:
        self.batch, self.structure = batch, structure
        self.is_complete = True
        """False if the update has left some of the past for the next one to revise."""
        self.gauges: list[LiveGauge] = []
        self._progress: SearchProgress
        self._has_progress = False
        self._basis: tuple[object, ...] | None = None
        """What the stored progress, settings and gauges were at the end of the last slice."""
        self._remaining = self._steps()

    def run(self, batch: Batch, deadline: float) -> bool:
        """Go on until `time.monotonic()` passes the deadline. Return whether the update is over."""
        self.batch, connection = batch, batch.connection
        self._stored = progress.stored(connection, self.structure)
        self.settings = structures.settings(connection, self.structure)
        self._ids = structures.gauge_ids(connection, self.structure)
        if self._basis not in (None, (self._stored, self.settings, self._ids)):
            raise OvertakenError
        is_over = not any(time.monotonic() > deadline for _ in self._remaining)
        if self._has_progress:
            self._stored = self._progress.save(connection, self.structure)
        self._basis = self._stored, self.settings, self._ids
        return is_over

    def _connection(self) -> Connection:
        return self.batch.connection

    def _steps(self) -> Steps:
        if not self.settings.events.enabled:
            changes.merge_while_off(self._connection(), self.structure)
            return
        sources, marks = yield from self._load_gauges()
        newest_us = max((mark.newest_us for mark in marks.values()), default=BEGINNING)
        if newest_us == BEGINNING:
            if self._stored and not any(live.fault for live in self.gauges):
                events.remove_all(self._connection(), self.structure)
            return
        was = progress.parse(self._stored)
        self._progress = saved = changes.note(
            self._connection(), self.structure, self.settings, was, self.gauges, marks
        )
        self._has_progress = True
        changes.recalibrate_detectors(saved, was, sources, self.settings.events)
        is_hourly = abs(self.batch.now_us - saved.aged_us) >= HOUR
        if is_hourly:
            yield from revising.open_damaged_days(self._connection, self.structure)
        keeper = WaveformKeeper(
            self._connection, self.structure, self.settings, saved, sources, self._raw_from_us
        )
        yield from keeper.keep_due()
        searches = Searches(
            lambda: self.batch, self.structure, self.settings, saved, keeper, sources, newest_us
        )
        yield from searches.search_new_samples()
        saved.gauges |= marks
        kept_from_us = max(live.gauge.signal_from_us for live in self.gauges)
        self.is_complete = yield from searches.revise_the_past(kept_from_us)
        settled_us = saved.bookmark.after_us
        yield from duty_alerts.after_update(
            lambda: self.batch, self.structure, self.settings, settled_us
        )
        yield from keeper.keep_for_new_alerts()
        yield from response.follow(lambda: self.batch, self.structure, self.gauges, settled_us)
        if is_hourly:
            yield from self._age(BEGINNING, END, newest_us)
            keeper.restore_budget()
            saved.aged_us = self.batch.now_us
        elif revised := searches.revised_us:
            yield from self._age(revised[0] - DAY, revised[1], newest_us)

    def _load_gauges(
        self,
    ) -> Generator[None, None, tuple[list[StoredStress], dict[int, GaugeMark]]]:
        """Load the gauges, and return the stress and the present mark of those that can be read."""
        sources, marks = [], {}
        for name in self._ids:
            live = self.batch.gauges.get(self.structure, name)
            if is_searched(gauge := live.gauge):
                self.gauges.append(live)
                is_unreadable = live.fault and (
                    gauge.counted.members or row_repair.stands_in(gauge.counted)
                )
                if not is_unreadable:
                    chain = None if live.fault else live.counter.chain
                    sources.append(StoredStress(self._connection, gauge, chain))
                    marks[gauge.id] = GaugeMark.of(live)
            yield
        return sources, marks

    def _raw_from_us(self) -> int:
        gauges = (self.batch.gauges.get(self.structure, name).gauge for name in self._ids)
        return min(gauge.status.raw_from_us for gauge in gauges)

    def _age(self, from_us: int, until_us: int, newest_us: int) -> Steps:
        return ageing.age_days(
            self._connection, self.structure, self.settings,
            (from_us, until_us), newest_us, self.batch.now_us,
        )  # fmt: skip
