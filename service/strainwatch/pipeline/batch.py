"""One transaction's worth of changes, written in bulk."""

from dataclasses import dataclass, field

from sqlalchemy import Connection

from strainwatch.archive.segment import Segment
from strainwatch.exceedances import stress_limits
from strainwatch.pipeline import alerting, exceedance_alerts
from strainwatch.pipeline.live import LiveGauge
from strainwatch.recipe import Recipe
from strainwatch.store import dead_letters, entries, forecasts, gauges, segments
from strainwatch.store.dead_letters import Letter
from strainwatch.times import BEGINNING


@dataclass(slots=True)
class Batch:
    connection: Connection
    now_us: int
    rows: list[segments.NewRow] = field(default_factory=list)
    letters: list[Letter] = field(default_factory=list)
    touched: dict[LiveGauge, int | None] = field(default_factory=dict)
    """The gauges that may have changed, each with its `stale_from_us` as it is stored."""
    alert_events: int = 0
    """How many alerts were raised or cleared: either may have put a delivery in the outbox."""

    def touch(self, live: LiveGauge) -> None:
        """Call this before changing a gauge."""
        if live not in self.touched:
            self.touched[live] = live.gauge.stale_from_us

    def set_recipe(self, live: LiveGauge, recipe: Recipe) -> None:
        """Begin a recount from where the figures differ under it, if they do."""
        gauge = live.gauge
        self.touch(live)
        gauge.recipe = recipe
        live.recount = None
        if _adds_an_exceeded_threshold(live, recipe):
            # Only a recount can tell when the exceedances were.
            live.mark_stale(BEGINNING)
        if (from_us := recipe.differs_from_us(gauge.counted_recipe)) is None:
            gauge.counted_recipe = live.ledger.recipe = recipe
            live.ledger.watch_peaks().set_limits(recipe.settings)
            self.alert_events += alerting.rearm(self.connection, live, self.now_us)
        else:
            live.mark_stale_since(self.connection, from_us)
        gauges.save(self.connection, gauge)
        forecasts.withdraw(self.connection, gauge.id)

    def store(self, live: LiveGauge, segment: Segment) -> None:
        self.rows.append(segments.row(live.gauge.id, segment))

    def write_segments(self) -> None:
        segments.add(self.connection, self.rows)
        self.rows.clear()

    def write(self) -> None:
        """Store the samples, and with them the figures, alerts and webhooks that they cause."""
        self.write_segments()
        dead_letters.add(self.connection, self.letters)
        for live, stale_from_us in self.touched.items():
            gauge, ledger = live.gauge, live.ledger
            gauge.status.figures, gauge.status.progress = ledger.figures(), ledger.progress
            self.alert_events += alerting.check(self.connection, live, self.now_us)
            self.alert_events += exceedance_alerts.check(self.connection, live, self.now_us)
            if gauge.stale_from_us != stale_from_us:
                gauges.save(self.connection, gauge)
        new = [
            (live.gauge.id, live.ledger.take_entries())
            for live in self.touched
            if live.ledger.has_entries
        ]
        entries.add(self.connection, new)
        gauges.save_status(self.connection, [live.gauge for live in self.touched])


def _adds_an_exceeded_threshold(live: LiveGauge, recipe: Recipe) -> bool:
    """Say whether a recipe has a new peak-stress threshold that the record has already reached."""
    had = {limit.condition for limit in stress_limits(live.gauge.counted_recipe.settings)}
    return any(
        limit.condition not in had and limit.mpa <= live.ledger.figures().peak_stress_mpa
        for limit in stress_limits(recipe.settings)
    )
