"""Judging a gauge's figures and forecast by the thresholds in its settings."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection

from strainwatch.alerts import lifecycle
from strainwatch.alerts.lifecycle import Breach
from strainwatch.config.alert_metrics import (
    ALWAYS_WATCHED,
    METRICS,
    OVERLOAD,
    SHARE_METRICS,
    FigureMetric,
    ForecastMetric,
)
from strainwatch.config.gauge import GaugeSettings
from strainwatch.counting.peaks import stress_limits
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import alerts, exceedances
from strainwatch_core import Figures


def judge_figures(connection: Connection, live: LiveGauge, now_us: int) -> int:
    """Raise the alerts that the gauge's figures newly call for, and return how many."""
    # Figures that wait for a recount may be wrong in either direction, but a recount can take
    # minutes and real damage must not wait for it.
    raised = 0
    for condition, breach in _breaches(live.gauge.counted.settings, live.gauge.status.figures):
        raised += lifecycle.raise_or_clear(connection, live, condition, breach, now_us)
    return raised


def judge_forecast(connection: Connection, live: LiveGauge, forecast: Any, now_us: int) -> int:
    """Raise and clear the alerts on a forecast, and return how many of either."""
    changed = 0
    for alert in live.gauge.counted.settings.alerts:
        metric, limit = METRICS[alert.metric], alert.threshold
        if not isinstance(metric, ForecastMetric) or (value := metric.read(forecast)) is None:
            continue
        holds = value <= limit if metric.alerts_when_low else value >= limit
        if holds or metric.has_recovered(value, limit):
            breach = Breach(alert.condition, alert.metric, limit, value, alert.severity)
            changed += lifecycle.raise_or_clear(
                connection, live, alert.condition, breach if holds else None, now_us
            )
    return changed


def rearm(connection: Connection, live: LiveGauge, now_us: int) -> int:
    """After a change of settings, clear the alerts that no longer hold, and return how many.

    They can then fire again. Whether an exceedance still holds is for the recount to say.
    """
    gauge, settings = live.gauge, live.gauge.counted.settings
    limits = stress_limits(settings)
    exceedances.keep_only(connection, gauge.id, [limit.condition for limit in limits])
    thresholds_mpa = {limit.mpa for limit in limits if limit.metric != OVERLOAD}
    withdrawn = [
        alert
        for alert in alerts.on_exceedances(connection, gauge.id)
        if alert.metric != OVERLOAD and alert.threshold not in thresholds_mpa
    ]
    kept = {*ALWAYS_WATCHED, *dict(_breaches(settings, live.counter.figures()))}
    kept |= {
        a.condition for a in settings.alerts if not isinstance(METRICS[a.metric], FigureMetric)
    }
    kept |= {condition for condition in live.holding if condition.startswith(SHARE_METRICS)}
    cleared = lifecycle.clear_alerts(connection, live, withdrawn, now_us)
    return cleared + lifecycle.clear_conditions(connection, live, live.holding - kept, now_us)


def _breaches(settings: GaugeSettings, figures: Figures) -> Iterator[tuple[str, Breach]]:
    """Yield the condition and the breach of each threshold that the figures have reached."""
    for alert in settings.alerts:
        metric = METRICS[alert.metric]
        if not isinstance(metric, FigureMetric) or metric.read(figures) < alert.threshold:
            continue
        for name in metric.reported_as or (alert.metric,):
            reported = METRICS[name]
            assert isinstance(reported, FigureMetric)
            if (value := reported.read(figures)) >= alert.threshold:
                condition = alert.condition
                yield condition, Breach(condition, name, alert.threshold, value, alert.severity)
                break
