"""Tracking a structure's relative response, once for each finished day, and alerting on it."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
from sqlalchemy import Connection

from strainwatch.alerts import lifecycle
from strainwatch.alerts.lifecycle import Breach
from strainwatch.assessment.response import saved
from strainwatch.assessment.response.reference import LEAST_GAUGES
from strainwatch.assessment.response.saved import Progress
from strainwatch.assessment.response.tracker import EVENTS_A_DAY, Steps, Tracker, is_tracked
from strainwatch.config.alert_metrics import RESPONSE_CHANGE
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import audit, event_changes, event_days, event_samples, structures
from strainwatch.times import DAY

log = logging.getLogger(__name__)


def note_revised(connection: Connection, structure: str, from_us: int, until_us: int) -> None:
    """Have finished days taken again, if events have just been found again in them."""
    was = saved.progress(connection, structure)
    if from_us < was.next_day * DAY:
        revised = was._replace(
            revised_from_us=min(was.revised_from_us, from_us),
            revised_until_us=max(was.revised_until_us, min(until_us, was.next_day * DAY)),
        )
        saved.put_progress(connection, structure, revised)


def follow(
    batch: Callable[[], Batch], structure: str, gauges: Sequence[LiveGauge], settled_us: int
) -> Steps:
    """Take the days that end before `settled_us`, and then raise and clear the gauges' alerts.

    The transaction can change at each yield, so `batch` gives the present one.
    """
    connection = batch().connection
    alert_change = structures.settings(connection, structure).response.alert_change
    was, today = saved.progress(connection, structure), settled_us // DAY
    is_rearmed = alert_change != was.alert_change
    if not alert_change:
        if is_rearmed or any(RESPONSE_CHANGE in live.holding for live in gauges):
            saved.put_progress(connection, structure, was._replace(alert_change=0.0))
            clear_alerts(batch(), structure, [live.gauge.name for live in gauges])
        return
    # A trickle of late data waits for the next day, or each update would do a day's work.
    if today > was.next_day or is_rearmed or was.revised_until_us - was.revised_from_us > DAY:
        yield from _Run(batch, structure, gauges, was).catch_up(today, alert_change)


def clear_alerts(batch: Batch, structure: str, names: Sequence[str]) -> None:
    """Clear the alerts on the response of some gauges, where those have one."""
    for name in names:
        _raise_or_clear(batch, structure, name, None)


def load(batch: Batch, structure: str) -> tuple[Tracker, bytes | None]:
    """Return a structure's tracker and its stored form. A damaged one is replaced by a new one."""
    data = saved.stored(batch.connection, structure)
    tracker = saved.parse(data)
    if tracker is None and data is not None:
        log.warning("%s: the reference of its response is damaged, and is learned anew", structure)
        audit.add(batch.connection, batch.now_us, "recovery", "response.reference_lost", structure)
        data = saved.put(batch.connection, structure, Tracker.new())
        saved.put_progress(batch.connection, structure, Progress())
    return tracker or Tracker.new(), data


class _Run:
    """Works through a structure's finished days, and saves after each."""

    def __init__(
        self, batch: Callable[[], Batch], structure: str, gauges: Sequence[LiveGauge], was: Progress
    ) -> None:
        self._batch, self._structure, self._progress = batch, structure, was
        self._gauges = {live.gauge.id: live.gauge for live in gauges if is_tracked(live.gauge)}

    @property
    def _connection(self) -> Connection:
        return self._batch().connection

    def catch_up(self, today: int, alert_change: float) -> Steps:
        """Take all days that are due. Only the present is judged, and never a past on its way."""
        day, until = self._due_days(today)
        if until <= day < today:
            return
        self._tracker, self._stored = load(self._batch(), self._structure)
        self._progress = saved.progress(self._connection, self._structure)
        self._tracker.set_gauges({i: g.counted.mpa_per_unit for i, g in self._gauges.items()})
        day, until = self._due_days(today)
        while day < until:
            found = event_samples.next_day(self._connection, self._structure, day)
            if found is None or found > until or len(self._gauges) < LEAST_GAUGES:
                found = until
            self._forget_days_without_events(day, found)
            if found < until:
                yield from self._add_day(found)
            day = min(found + 1, until)
            if self._is_overtaken():
                return
            self._tracker.last_day = max(self._tracker.last_day, day - 1)
            if day < today:
                self._save(Progress(day, alert_change=self._progress.alert_change))
                yield
        if day >= today and not self._is_overtaken():
            self._judge(alert_change)
            self._save(Progress(day, alert_change=alert_change))

    def _due_days(self, today: int) -> tuple[int, int]:
        """Return the first day to take, and the first after it whose events are not final."""
        first = min(self._progress.next_day, self._progress.revised_from_us // DAY, today)
        changes = event_changes.of_structure(self._connection, self._structure)
        return first, min(
            [today, *(c.from_us // DAY for c in changes if c.until_us >= first * DAY)]
        )

    def _forget_days_without_events(self, from_day: int, until_day: int) -> None:
        """Drop the days that a correction has emptied. Those that have only aged stay."""
        if days := [day for day in self._tracker.days.tolist() if from_day <= day < until_day]:
            period = from_day * DAY, until_day * DAY
            aged = event_days.aged(self._connection, self._structure, *period)
            self._tracker.forget_days([day for day in days if day * DAY not in aged])

    def _add_day(self, day: int) -> Steps:
        starts_us = event_samples.starts_us(self._connection, self._structure, day, EVENTS_A_DAY)
        yield
        events = event_samples.parts(self._connection, self._structure, starts_us)
        yield
        yield from self._tracker.add_day(day, events)

    def _is_overtaken(self) -> bool:
        """Say whether the owner or another worker has changed the state, or the gauges are gone."""
        connection, structure = self._connection, self._structure
        return (
            saved.stored(connection, structure) != self._stored
            or saved.progress(connection, structure) != self._progress
            or not structures.gauge_ids(connection, structure)
        )

    def _save(self, progress: Progress) -> None:
        self._stored = saved.put(self._connection, self._structure, self._tracker)
        saved.put_progress(self._connection, self._structure, progress)
        self._progress = progress

    def _judge(self, alert_change: float) -> None:
        """Raise and clear alerts. One from before a reference that was lost waits for the owner."""
        tracker, was_changed = self._tracker, self._tracker.is_changed.copy()
        rearm = alert_change != self._progress.alert_change
        changes, limits = tracker.judge(alert_change, rearm=rearm)
        for at in np.flatnonzero((was_changed | tracker.is_changed) & ~np.isnan(changes)):
            name, change = self._gauges[tracker.gauge_ids[at]].name, round(float(changes[at]), 3)
            breach = Breach(RESPONSE_CHANGE, RESPONSE_CHANGE, float(limits[at]), change, "warning")
            holds = tracker.is_changed[at]
            _raise_or_clear(self._batch(), self._structure, name, breach if holds else None)


def _raise_or_clear(batch: Batch, structure: str, name: str, breach: Breach | None) -> None:
    live = batch.gauges.find(structure, name)
    if live and (RESPONSE_CHANGE in live.holding) != (breach is not None):
        batch.touch(live)
        batch.alert_events += lifecycle.raise_or_clear(
            batch.connection, live, RESPONSE_CHANGE, breach, batch.now_us
        )
