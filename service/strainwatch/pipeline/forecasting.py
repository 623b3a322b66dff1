"""Keeping the stored forecasts fresh and the signals watched, off the path of the messages."""

import time

from strainwatch.assessment.stored import forecast_for
from strainwatch.pipeline import alerting, signal_watch
from strainwatch.pipeline.pipeline import Pipeline
from strainwatch.store import forecasts
from strainwatch.times import SECOND

REFRESH_US = 10 * SECOND


def refresh(pipeline: Pipeline, slice_s: float) -> None:
    """Renew the oldest forecasts for a while. With many gauges, turns come less often."""
    deadline = time.monotonic() + slice_s
    with pipeline.transaction() as batch:
        connection = batch.connection
        own = pipeline.own_structures(batch)
        for key in forecasts.outdated(connection, batch.now_us - REFRESH_US, limit=200, among=own):
            live = pipeline.get(batch, *key)
            forecast = forecast_for(connection, live.gauge, live.ledger)
            forecasts.put(connection, live.gauge.id, batch.now_us, forecast.model_dump_json())
            if live.gauge.stale_from_us is None:
                batch.alert_events += alerting.check_forecast(
                    connection, live, forecast, batch.now_us
                )
            members = pipeline.members_of(batch, live)
            batch.alert_events += signal_watch.check(connection, live, members, batch.now_us)
            if time.monotonic() > deadline:
                break
