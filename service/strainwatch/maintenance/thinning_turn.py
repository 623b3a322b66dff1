"""Deciding whether a gauge's raw signal is thinned now, also while it waits for a recount."""

from strainwatch.alerts import signal_alerts
from strainwatch.archive.placement import MAX_CLOCK_STEP_US
from strainwatch.maintenance import compaction
from strainwatch.maintenance.events.holding_back import may_thin_before_us
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.work_queue import SHORT_RECOUNT_SAMPLES, WorkQueue, samples_to_recount
from strainwatch.store.gauges import Gauge
from strainwatch_core import Settings

_AFTER_COUNTING = (
    *("curve", "rule", "mean_stress", "initial_life_used"),
    *("partial_factor_strength", "partial_factor_load"),
    *("thickness_mm", "reference_thickness_mm", "thickness_exponent"),
)
"""These settings only weigh the cycles, so thinning keeps the same samples whatever they are."""
_BEFORE_COUNTING = (
    *(key for key in Settings.model_fields if key not in _AFTER_COUNTING),
    *("derivation", "on_change", "max_quiet_s"),
)


def thin_if_due(queue: WorkQueue, batch: Batch, live: LiveGauge) -> None:
    """Check a gauge's signal and thin the oldest of it, if it has too much that is raw.

    Thinning follows the settings of the stored figures. So it waits for a short recount, or for
    one to settings that would keep other samples, until the gauge has as much raw as a member may.
    """
    gauge = live.gauge
    key = gauge.structure, gauge.name
    keeps_more = bool(batch.gauges.derived_from(*key))
    if not gauge.status.needs_thinning(keeps_more):
        return
    if gauge.stale_from_us is not None:
        is_short = samples_to_recount(gauge) <= SHORT_RECOUNT_SAMPLES
        must_wait = _recount_needs_raw(live)
        if must_wait or is_short or not _thins_alike(gauge):
            queue.pressing[key], keeps_more = None, True
            if must_wait or not gauge.status.needs_thinning(keeps_more):
                return
    batch.write_segments()
    if (before_us := may_thin_before_us(queue, batch, live)) is None:
        return
    if gauge.stale_from_us is not None:
        live.changed_from_us = min(live.changed_from_us, gauge.status.raw_from_us)
    batch.touch(live)
    # Thinning drops the samples that show a fault, so the checks go first.
    checked = signal_alerts.check(batch.connection, live, batch.now_us)
    batch.alert_events += checked.events
    if checked.is_complete:
        compaction.thin_oldest(batch, live, keeps_more, before_us)


def _recount_needs_raw(live: LiveGauge) -> bool:
    """Say whether a recount has reached the raw signal, or is to cut it at a new adjustment."""
    gauge = live.gauge
    raw_from_us = gauge.status.raw_from_us
    if live.recount and live.recount.counter.progress.position_us >= raw_from_us:
        return True
    new_cuts_us = set(gauge.counting.cuts_us).difference(gauge.counted.cuts_us)
    return any(raw_from_us - MAX_CLOCK_STEP_US <= at_us <= live.newest_us for at_us in new_cuts_us)


def _thins_alike(gauge: Gauge) -> bool:
    """Say whether the settings that a gauge waits for keep the same samples as the counted ones."""
    old, new = gauge.counted, gauge.counting
    return (old.in_force, old.fingerprint) == (new.in_force, new.fingerprint) and all(
        getattr(before, key) == getattr(after, key)
        for before, after in zip(
            (old.settings, *old.sensors), (new.settings, *new.sensors), strict=True
        )
        for key in _BEFORE_COUNTING
    )
