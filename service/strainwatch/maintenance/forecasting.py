"""Keeping the stored forecasts fresh and the signals watched, off the path of the messages."""

import time

from strainwatch.alerts import signal_alerts, thresholds
from strainwatch.assessment.stored import forecast_for
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import forecasts
from strainwatch.times import SECOND

REFRESH_US = 10 * SECOND


def refresh(site: LiveSite, slice_s: float) -> None:
    """Renew the oldest forecasts for a while. With many gauges, turns come less often."""
    site.despite_damage(lambda: _refresh(site, slice_s))


def _refresh(site: LiveSite, slice_s: float) -> None:
    deadline = time.monotonic() + slice_s
    with site.transaction() as batch:
        connection = batch.connection
        own = site.ownership.structures(batch.connection)
        for key in forecasts.outdated(connection, batch.now_us - REFRESH_US, limit=200, among=own):
            live = batch.gauges.get(*key)
            if live.fault is not None:
                continue
            forecast = forecast_for(
                connection, live.gauge, live.counter, damaged=live.damaged_checkpoints
            )
            batch.record_damage(live)
            forecasts.put(connection, live.gauge.id, batch.now_us, forecast.model_dump_json())
            if live.gauge.stale_from_us is None:
                batch.alert_events += thresholds.judge_forecast(
                    connection, live, forecast, batch.now_us
                )
            members = batch.gauges.members_of(live)
            batch.alert_events += signal_alerts.judge_signal(
                connection, live, members, batch.now_us
            )
            if time.monotonic() > deadline:
                break
