"""One transaction's worth of changes, written in bulk."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from strainwatch.alerts import damaged_record, exceedance_alerts, thresholds
from strainwatch.archive.segment import Segment
from strainwatch.counting.peaks import stress_limits
from strainwatch.counting.settings import CountingSettings
from strainwatch.events.earlier import Change, Reason
from strainwatch.state.cache import GaugeLookup
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import (
    dead_letters,
    entries,
    event_changes,
    forecasts,
    gauges,
    recounts,
    segments,
    signal_checks,
)
from strainwatch.store.dead_letters import Letter
from strainwatch.times import BEGINNING, DAY, END
from strainwatch_ingest.samples import Outage


@dataclass(slots=True)
class Batch:
    """Collects the changes of one transaction, so that they are judged and written together."""

    connection: Connection
    now_us: int
    gauges: GaugeLookup
    rows: list[segments.NewRow] = field(default_factory=list)
    letters: list[Letter] = field(default_factory=list)
    touched: dict[LiveGauge, int | None] = field(default_factory=dict)
    """The gauges that may have changed, each with its `stale_from_us` as it is stored."""
    downtime: Sequence[Outage] = ()
    """When the service did not listen, if the batch's samples come from the broker."""
    alert_events: int = 0
    """How many alerts were raised or cleared: either may have put a delivery in the outbox."""
    _late_us: dict[tuple[LiveGauge, int], tuple[int, int, int]] = field(default_factory=dict)
    """Of the late segments in `rows`, by gauge and day: first and last position, and the end."""

    def touch(self, live: LiveGauge) -> None:
        """Note that a gauge must be judged and stored. Call this before changing it."""
        if live not in self.touched:
            self.touched[live] = live.gauge.stale_from_us

    def set_counting(self, live: LiveGauge, counting: CountingSettings) -> None:
        """Change a gauge's counting settings, and mark it for a recount if its figures change."""
        gauge = live.gauge
        self.touch(live)
        gauge.counting = counting
        self.drop_recount(live)
        if live.fault is not None:
            # The settings take effect with the recount that ends the quarantine.
            if counting.differs_from_us(gauge.counted) is not None:
                live.mark_stale(BEGINNING)
            gauges.save(self.connection, gauge)
            return
        if _adds_an_exceeded_threshold(live, counting):
            # Only a recount can tell when the exceedances were.
            live.mark_stale(BEGINNING)
        if (from_us := counting.differs_from_us(gauge.counted)) is None:
            gauge.counted = live.counter.counting = counting
            live.counter.watch_peaks().set_limits(counting.settings)
            self.alert_events += thresholds.rearm(self.connection, live, self.now_us)
        else:
            live.mark_stale_since(self.connection, from_us)
        gauges.save(self.connection, gauge)
        forecasts.withdraw(self.connection, gauge.id)

    def drop_recount(self, live: LiveGauge) -> None:
        """Forget a gauge's recount, and all that it has saved. The caller saves the gauge."""
        live.recount = None
        if live.gauge.recount_progress:
            recounts.remove(self.connection, live.gauge.id)
            live.gauge.recount_progress = 0.0

    def drop_outdated_recount(self, live: LiveGauge) -> None:
        """Keep a saved recount from resuming, if the record has changed behind it."""
        if live.changed_from_us != END and live.gauge.recount_progress:
            recounts.remove_state(self.connection, live.gauge.id, live.changed_from_us)
        live.changed_from_us = END

    def add_segment(self, live: LiveGauge, segment: Segment) -> None:
        """Queue a segment to be written with the batch."""
        self.rows.append(segments.row(live.gauge.id, segment))
        at_us = segment.position_us
        if at_us < live.counter.progress.position_us and segment.thinning is None:
            key = live, at_us // DAY
            first_us, last_us, end_us = self._late_us.get(key, (at_us, at_us, at_us))
            end_us = max(end_us, segment.samples.end_us)
            self._late_us[key] = min(first_us, at_us), max(last_us, at_us), end_us

    def write_segments(self) -> None:
        """Write the queued segments now, so that queries in this transaction see them."""
        segments.add(self.connection, self.rows)
        self.rows.clear()
        while self._late_us:
            (live, _), (first_us, last_us, end_us) = self._late_us.popitem()
            signal_checks.note_late(self.connection, live.gauge.id, first_us, last_us)
            self.outdate_events(live, first_us, end_us, Reason.NEW_SAMPLES)

    def outdate_events(self, live: LiveGauge, from_us: int, until_us: int, reason: Reason) -> None:
        """Have a past period searched for events again, since a gauge's stress there is new."""
        change = Change(live.gauge.id, from_us, until_us, reason)
        event_changes.add(self.connection, live.gauge.structure, [change])

    def record_damage(self, live: LiveGauge) -> None:
        """Deal with any damage that has been found in a gauge's checkpoints or archive."""
        if live.fault or live.damaged_checkpoints:
            self.touch(live)
            self.alert_events += damaged_record.record(self.connection, live, self.now_us)

    def judge(self) -> None:
        """Renew the figures of the touched gauges, and raise the alerts that they call for."""
        for live in self.gauges.take_damaged():
            self.record_damage(live)
        for live in self.touched:
            if live.fault is not None:
                continue
            status, counter = live.gauge.status, live.counter
            status.figures, status.progress = counter.figures(), counter.progress
            self.alert_events += thresholds.judge_figures(self.connection, live, self.now_us)
            self.alert_events += exceedance_alerts.judge_new_peaks(
                self.connection, live, self.now_us
            )

    def store(self) -> None:
        """Write the samples and dead letters, and the touched gauges' figures and history."""
        self.write_segments()
        dead_letters.add(self.connection, self.letters)
        for live, stale_from_us in self.touched.items():
            if live.changed_from_us != END:
                self.drop_outdated_recount(live)
            if live.gauge.stale_from_us != stale_from_us:
                gauges.save(self.connection, live.gauge)
        new = [
            (live.gauge.id, live.counter.history.take_entries())
            for live in self.touched
            if live.counter.history.has_entries
        ]
        entries.add(self.connection, new)
        gauges.save_status(self.connection, [live.gauge for live in self.touched])


def _adds_an_exceeded_threshold(live: LiveGauge, counting: CountingSettings) -> bool:
    """Say whether new settings add a peak-stress threshold that the record has already reached."""
    had = {limit.condition for limit in stress_limits(live.gauge.counted.settings)}
    return any(
        limit.condition not in had and limit.mpa <= live.counter.figures().peak_stress_mpa
        for limit in stress_limits(counting.settings)
    )
