"""Raising and clearing each alert once, with its webhooks, in the transaction that caused it."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.alerts import events
from strainwatch.config.gauge import Severity
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import alerts, gauges
from strainwatch.store.database import AnyRow


class Breach(NamedTuple):
    """The reason for an alert: a metric's value beyond its threshold."""

    condition: str | None
    """None for a single exceedance, which is an event and not a state that holds."""
    metric: str
    threshold: float
    value: float
    severity: Severity


def raise_or_clear(
    connection: Connection, live: LiveGauge, condition: str, breach: Breach | None, now_us: int
) -> bool:
    """Raise a condition's alert unless it stands, or clear it. Return whether either happened."""
    if breach is None:
        return bool(clear_conditions(connection, live, live.holding & {condition}, now_us))
    if condition not in live.holding:
        raise_alert(connection, live.gauge, breach, now_us)
        live.holding.add(condition)
        return True
    return False


def raise_alert(
    connection: Connection,
    gauge: gauges.Gauge,
    breach: Breach,
    now_us: int,
    peak_us: int | None = None,
    message: str | None = None,
) -> None:
    """Store an alert and queue its webhooks. One on an exceedance has the time of its peak."""
    alert_id = alerts.add(
        connection,
        gauge_id=gauge.id,
        raised_us=now_us,
        sample_us=gauge.status.progress.last_us,
        peak_us=peak_us,
        message=message,
        baseline_mpa=None if peak_us is None else breach.value,
        **breach._asdict(),
    )
    events.announce(connection, alerts.get(connection, alert_id), gauge.counting.settings.title)


def clear_alerts(
    connection: Connection, live: LiveGauge, standing: Sequence[AnyRow], now_us: int
) -> int:
    """Clear some of a gauge's alerts, queue their webhooks, and return how many there were."""
    for alert in standing:
        alerts.change(connection, alert.id, condition=None, cleared_us=now_us)
        live.holding.discard(alert.condition)
        title = live.gauge.counting.settings.title
        events.announce(connection, alerts.get(connection, alert.id), title)
    return len(standing)


def clear_conditions(
    connection: Connection, live: LiveGauge, conditions: set[str], now_us: int
) -> int:
    """Clear the alerts on some conditions that hold, and return how many there were."""
    standing = [alerts.of_condition(connection, live.gauge.id, each) for each in sorted(conditions)]
    return clear_alerts(connection, live, standing, now_us)
