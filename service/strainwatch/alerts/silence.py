"""The alert on a gauge from which no samples arrive."""

from sqlalchemy import Connection

from strainwatch.alerts import lifecycle
from strainwatch.alerts.lifecycle import Breach
from strainwatch.config.alert_metrics import SILENT
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.times import SECOND


def expect_data(live: LiveGauge) -> None:
    """Set the time at which the gauge will count as silent."""
    gauge = live.gauge
    patience_us = round(gauge.counting.settings.silent_after_s * SECOND)
    watching = patience_us and SILENT not in live.holding
    since_us = gauge.status.heard_us or gauge.created_us
    gauge.status.silent_at_us = since_us + patience_us if watching else None


def heard(connection: Connection, live: LiveGauge, now_us: int) -> int:
    """Note that new samples have arrived. Return 1 if that cleared a `silent` alert."""
    cleared = (
        lifecycle.clear_conditions(connection, live, {SILENT}, now_us)
        if SILENT in live.holding
        else 0
    )
    live.gauge.status.heard_us = now_us
    expect_data(live)
    return cleared


def raise_alert(connection: Connection, live: LiveGauge, now_us: int) -> None:
    """Raise the `silent` alert, with the seconds since the last samples as its value."""
    gauge = live.gauge
    quiet_s = (now_us - (gauge.status.heard_us or gauge.created_us)) / SECOND
    patience_s = gauge.counting.settings.silent_after_s
    lifecycle.raise_alert(
        connection, gauge, Breach(SILENT, SILENT, patience_s, quiet_s, "warning"), now_us
    )
    live.holding.add(SILENT)
    expect_data(live)
