"""The alert on a gauge from which no samples arrive."""

from collections.abc import Mapping

import orjson
from sqlalchemy import Connection

from strainwatch.alerts import lifecycle
from strainwatch.alerts.lifecycle import Breach
from strainwatch.config.alert_metrics import SILENT
from strainwatch.state.cache import Key
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import sources
from strainwatch.times import BEGINNING, SECOND
from strainwatch_ingest.payloads.decoding import gauge_name
from strainwatch_ingest.payloads.sparkplug_sessions import offline_channels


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


def offline_gauges(connection: Connection) -> dict[Key, int]:
    """Return the gauges whose Sparkplug node or device is dead, with when that was heard."""
    found = {}
    for source in sources.by_name(connection).values():
        settings = source.settings
        if settings.format == "sparkplug":
            for channel, died_us in offline_channels(orjson.loads(source.memory)).items():
                names = settings.channels
                if gauge := names.get(channel) if names else gauge_name(channel):
                    found[settings.structure, gauge] = died_us
    return found


def quiet_until_us(live: LiveGauge, offline: Mapping[Key, int], now_us: int) -> int:
    """Return the time until which a gauge that sends on change needs no `silent` alert.

    While its logger is not known to be offline, that is no later than the next look at it.
    """
    gauge, settings = live.gauge, live.gauge.counting.settings
    if not (live.counter.progress.on_change or gauge.counting.on_change):
        return BEGINNING
    keys = [(gauge.structure, name) for name in settings.members or (gauge.name,)]
    heard_us = gauge.status.heard_us or gauge.created_us
    from_us = min((offline[key] for key in keys if key in offline), default=now_us)
    return min(
        from_us + round(settings.silent_after_s * SECOND),
        heard_us + round(settings.max_quiet_s * SECOND),
    )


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
