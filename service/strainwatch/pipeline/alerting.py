"""Raising and clearing each alert once, with its webhooks, in the transaction that caused it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.assessment.forecast import Forecast
from strainwatch.exceedances import OVERLOAD, PEAK_STRESS, stress_limits
from strainwatch.pipeline.live import LiveGauge
from strainwatch.settings import GaugeSettings, Severity
from strainwatch.store import alerts, exceedances, gauges
from strainwatch.store.database import AnyRow
from strainwatch.times import SECOND
from strainwatch.webhooks import events
from strainwatch_core import Figures

SILENT = "silent"
FLAT_LINE, CLIPPED, MOSTLY_INVALID = "flat_line", "clipped", "mostly_invalid"

_FROM_FORECAST = ("remaining_life_years", "damage_rate_ratio")


class Breach(NamedTuple):
    condition: str | None
    """None for a single exceedance, which is an event and not a state that holds."""
    metric: str
    threshold: float
    value: float
    severity: Severity


def _breaches(settings: GaugeSettings, figures: Figures) -> Iterator[Breach]:
    for alert in settings.alerts:
        metric: str = alert.metric
        if metric in _FROM_FORECAST or metric == PEAK_STRESS:
            continue
        if metric == "life_used_or_miner":
            metric = "life_used" if figures.life_used >= alert.threshold else "miner_damage"
        value = getattr(figures, metric)
        if value >= alert.threshold:
            yield Breach(alert.condition, metric, alert.threshold, value, alert.severity)


def check(connection: Connection, live: LiveGauge, now_us: int) -> int:
    """Raise the alerts that the gauge's figures newly call for, and return how many."""
    gauge = live.gauge
    # Figures that wait to be recounted under a corrected recipe may be wrong in either direction,
    # but a recount can take minutes and a real overload must not wait for it.
    breaches = _breaches(gauge.counted_recipe.settings, gauge.status.figures)
    raised = 0
    for breach in breaches:
        assert breach.condition
        raised += settle(connection, live, breach.condition, breach, now_us)
    return raised


def rearm(connection: Connection, live: LiveGauge, now_us: int) -> int:
    """After a change of recipe, clear the alerts that no longer hold, and return how many.

    They can then fire again. Whether an exceedance still holds is for the recount to say.
    """
    gauge, settings = live.gauge, live.gauge.counted_recipe.settings
    limits = stress_limits(settings)
    exceedances.keep_only(connection, gauge.id, [limit.condition for limit in limits])
    thresholds = {limit.mpa for limit in limits if limit.metric != OVERLOAD}
    withdrawn = [
        alert
        for alert in alerts.on_exceedances(connection, gauge.id)
        if alert.metric != OVERLOAD and alert.threshold not in thresholds
    ]
    kept: set[str | None] = {SILENT, FLAT_LINE, CLIPPED, MOSTLY_INVALID}
    kept |= {breach.condition for breach in _breaches(settings, live.ledger.figures())}
    kept |= {alert.condition for alert in settings.alerts if alert.metric in _FROM_FORECAST}
    kept |= {limit.condition for limit in limits}
    cleared = clear_alerts(connection, live, withdrawn, now_us)
    return cleared + _clear(connection, live, live.holding - kept, now_us)


def check_forecast(connection: Connection, live: LiveGauge, forecast: Forecast, now_us: int) -> int:
    """Raise and clear the alerts on a forecast, and return how many of either.

    A forecast wavers, so its alert clears only well back from the threshold.
    """
    changed = 0
    for alert in live.gauge.counted_recipe.settings.alerts:
        limit = alert.threshold
        if alert.metric == "remaining_life_years" and forecast.remaining:
            value = forecast.remaining.years
            holds, recovered = value <= limit, value > 2 * limit
        elif alert.metric == "damage_rate_ratio" and forecast.damage_rate_ratio is not None:
            value = forecast.damage_rate_ratio
            holds, recovered = value >= limit, value < min((1 + limit) / 2, limit)
        else:
            continue
        condition = alert.condition
        if holds or recovered:
            breach = Breach(condition, alert.metric, limit, value, alert.severity)
            changed += settle(connection, live, condition, breach if holds else None, now_us)
    return changed


def settle(
    connection: Connection, live: LiveGauge, condition: str, breach: Breach | None, now_us: int
) -> bool:
    """Raise a condition's alert unless it stands, or clear it. Return whether either happened."""
    if breach is None:
        return bool(_clear(connection, live, live.holding & {condition}, now_us))
    if condition not in live.holding:
        raise_alert(connection, live.gauge, breach, now_us)
        live.holding.add(condition)
        return True
    return False


def expect_data(live: LiveGauge) -> None:
    """Set the time at which the gauge will count as silent."""
    gauge = live.gauge
    patience_us = round(gauge.recipe.settings.silent_after_s * SECOND)
    watching = patience_us and SILENT not in live.holding
    since_us = gauge.status.heard_us or gauge.created_us
    gauge.status.silent_at_us = since_us + patience_us if watching else None


def heard(connection: Connection, live: LiveGauge, now_us: int) -> int:
    """Note that new samples have arrived. Return 1 if that cleared a `silent` alert."""
    cleared = _clear(connection, live, {SILENT}, now_us) if SILENT in live.holding else 0
    live.gauge.status.heard_us = now_us
    expect_data(live)
    return cleared


def silent(connection: Connection, live: LiveGauge, now_us: int) -> None:
    gauge = live.gauge
    quiet_s = (now_us - (gauge.status.heard_us or gauge.created_us)) / SECOND
    patience_s = gauge.recipe.settings.silent_after_s
    raise_alert(connection, gauge, Breach(SILENT, SILENT, patience_s, quiet_s, "warning"), now_us)
    live.holding.add(SILENT)
    expect_data(live)


def raise_alert(
    connection: Connection,
    gauge: gauges.Gauge,
    breach: Breach,
    now_us: int,
    peak_us: int | None = None,
) -> None:
    """Store an alert and queue its webhooks. One on an exceedance has the time of its peak."""
    alert_id = alerts.add(
        connection,
        gauge_id=gauge.id,
        raised_us=now_us,
        sample_us=gauge.status.progress.last_us,
        peak_us=peak_us,
        baseline_mpa=None if peak_us is None else breach.value,
        **breach._asdict(),
    )
    events.announce(connection, alerts.get(connection, alert_id), gauge.recipe.settings.title)


def clear_alerts(
    connection: Connection, live: LiveGauge, standing: Sequence[AnyRow], now_us: int
) -> int:
    """Clear some of a gauge's alerts, queue their webhooks, and return how many there were."""
    for alert in standing:
        alerts.change(connection, alert.id, condition=None, cleared_us=now_us)
        live.holding.discard(alert.condition)
        title = live.gauge.recipe.settings.title
        events.announce(connection, alerts.get(connection, alert.id), title)
    return len(standing)


def _clear(connection: Connection, live: LiveGauge, conditions: set[str], now_us: int) -> int:
    standing = [alerts.of_condition(connection, live.gauge.id, each) for each in sorted(conditions)]
    return clear_alerts(connection, live, standing, now_us)
