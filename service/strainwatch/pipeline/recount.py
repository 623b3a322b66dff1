"""Folding a gauge's archive again, a step at a time, while its live counting goes on."""

import time
from dataclasses import replace

from strainwatch.ledger import Ledger
from strainwatch.pipeline import alerting, exceedance_review
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live import LiveGauge
from strainwatch.store import entries, forecasts, gauges
from strainwatch.times import BEGINNING, END


def step(batch: Batch, live: LiveGauge, deadline: float) -> None:
    """Fold until `time.monotonic()` passes the deadline. At the end, replace the figures.

    Nothing of a recount is stored before its end, so a crash only makes it start again.
    """
    gauge, connection = live.gauge, batch.connection
    batch.touch(live)
    batch.write_segments()
    ledger = live.recount or _begin(batch, live)
    for segment in entries.still_to_fold(connection, gauge, ledger):
        ledger.add(segment)
        if time.monotonic() > deadline:
            first_us = max(live.recount_base.position_us, ledger.progress.first_us or BEGINNING)
            done = (segment.position_us - first_us) / max(ledger.newest_us - first_us, 1)
            gauge.recount_progress = min(max(done, 0.0), 0.99)
            break
    else:
        _finish(batch, live, ledger)
    gauges.save(connection, gauge)


def _begin(batch: Batch, live: LiveGauge) -> Ledger:
    gauge = live.gauge
    assert gauge.stale_from_us is not None
    checkpoint = entries.checkpoint_before(batch.connection, gauge.id, gauge.stale_from_us)
    live.recount = ledger = Ledger.resume(gauge.recipe, checkpoint)
    ledger.watch_peaks()
    live.recount_base = replace(ledger.progress)
    live.stale_again_us = END
    ledger.newest_us = live.ledger.progress.last_us or BEGINNING
    return ledger


def _finish(batch: Batch, live: LiveGauge, ledger: Ledger) -> None:
    gauge = live.gauge
    entries.remove_since(batch.connection, gauge.id, live.recount_base)
    live.ledger, live.recount = ledger, None
    gauge.status.progress = ledger.progress
    gauge.stale_from_us = None if live.stale_again_us == END else live.stale_again_us
    gauge.recount_progress = 0.0
    forecasts.outdate(batch.connection, gauge.id)
    if gauge.counted_recipe != ledger.recipe:
        forecasts.withdraw(batch.connection, gauge.id)
        upgraded = gauge.counted_recipe.replace(method=ledger.recipe.method)
        gauge.counted_recipe = ledger.recipe
        # An alert that an upgrade cleared would be raised again a little later.
        if upgraded != ledger.recipe:
            batch.alert_events += alerting.rearm(batch.connection, live, batch.now_us)
    batch.alert_events += exceedance_review.review(batch.connection, live, batch.now_us)
