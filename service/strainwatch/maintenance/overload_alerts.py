"""Raising one alert for each lift above a crane's rated capacity, without a flood of them."""

from collections import defaultdict
from collections.abc import Sequence

from strainwatch.alerts import lifecycle
from strainwatch.alerts.exceedance_alerts import CLEARLY_HIGHER
from strainwatch.assessment.overloads import Capacity
from strainwatch.config.alert_metrics import LIFT_OVERLOAD
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import alerts, events
from strainwatch.store.database import AnyRow
from strainwatch.store.lifts import Lift
from strainwatch.times import DAY, HOUR, SECOND, to_datetime

_MANY = 10
"""So many alerts are enough for one day's lifts, and for the old data of one calendar year."""
_HEAVIER = 1.05
"""A lift that is this many times as heavy as all of those has an alert all the same."""
_HUNG_US = 30 * SECOND
"""A lift that is still going on is judged after this, when its swinging has died down."""


def judge(batch: Batch, live: LiveGauge, capacity: Capacity, from_us: int, until_us: int) -> None:
    """Raise, correct and clear the alerts on the lifts that begin in a period."""
    connection, structure, crane = batch.connection, capacity.structure, capacity.crane
    # An alert's time is within its lift, which can begin before the period or end after it.
    around_us = from_us - HOUR, until_us + HOUR
    heavy = capacity.heavy_lifts(connection, *around_us)
    rows, reported = {row.id: row for row in heavy.overloads}, set[int]()
    for alert in alerts.standing(connection, structure, [LIFT_OVERLOAD], *around_us):
        event = events.at(connection, structure, alert.peak_us)
        if event and event.id in rows:
            reported.add(event.id)
        if not from_us <= alert.peak_us < until_us:
            continue
        if event and event.id in rows:
            _correct(batch, alert, capacity, rows[event.id])
        elif (
            event is None
            or event.weighed_mpa is not None
            or capacity.recorded_load(event) is not None
        ):
            # If a weighing gauge has nothing of the lift, nothing shows that the alert was wrong.
            clear(batch, [alert])
    new = [
        row
        for row in heavy.overloads
        if from_us <= row.start_us < until_us
        and row.id not in reported
        and (not row.is_ongoing or row.end_us - row.start_us >= _HUNG_US)
    ]
    if new and crane.overload_severity != "off":
        for row in sorted(_within_flood_limits(batch, capacity, new), key=lambda r: r.start_us):
            tonnes, severity = row.load * crane.rated_tonnes, crane.overload_severity
            breach = lifecycle.Breach(None, LIFT_OVERLOAD, capacity.limit_tonnes, tonnes, severity)
            middle_us, message = (row.start_us + row.end_us) // 2, _message(capacity, row)
            lifecycle.raise_alert(connection, live.gauge, breach, batch.now_us, middle_us, message)
            batch.alert_events += 1


def clear(batch: Batch, standing: Sequence[AnyRow]) -> None:
    """Clear some of a structure's alerts, whichever gauges they are on."""
    for alert in standing:
        live = batch.gauges.get(alert.structure, alert.gauge)
        batch.alert_events += lifecycle.clear_alerts(batch.connection, live, [alert], batch.now_us)


def _message(capacity: Capacity, lift: Lift) -> str:
    """Return what an alert says besides the load and the limit."""
    gap = " Samples of the lift are missing, so it is weighed by the rest." if lift.has_gap else ""
    return f"The rated capacity is {capacity.crane.rated_tonnes:g} t.{gap}"


def _correct(batch: Batch, alert: AnyRow, capacity: Capacity, lift: Lift) -> None:
    """Give an alert its lift's present load, without a new notification."""
    tonnes, limit = lift.load * capacity.crane.rated_tonnes, capacity.limit_tonnes
    message = _message(capacity, lift)
    if (tonnes, limit, message) != (alert.value, alert.threshold, alert.message):
        alerts.change(batch.connection, alert.id, value=tonnes, threshold=limit, message=message)
    if tonnes >= CLEARLY_HIGHER * alert.value:
        # Whoever acknowledged it saw a lighter load.
        alerts.change(batch.connection, alert.id, acknowledged_us=None)


def _within_flood_limits(batch: Batch, capacity: Capacity, new: Sequence[Lift]) -> list[Lift]:
    """Choose which of some overloads, given heaviest first, get an alert."""
    times_us, chosen = [row.start_us for row in new], []
    near = min(times_us) - 366 * DAY, max(times_us) + 366 * DAY
    loads = defaultdict[tuple[str, int], list[float]](list)
    for alert in alerts.standing(batch.connection, capacity.structure, [LIFT_OVERLOAD], *near):
        for group in _groups(alert.peak_us, alert.raised_us):
            loads[group].append(alert.value / capacity.crane.rated_tonnes)
    for row in new:
        own = [loads[group] for group in _groups(row.start_us, batch.now_us)]
        if all(len(others) < _MANY or row.load >= _HEAVIER * max(others) for others in own):
            chosen.append(row)
            for others in own:
                others.append(row.load)
    return chosen


def _groups(lift_us: int, now_us: int) -> list[tuple[str, int]]:
    """Return the groups whose limits hold for a lift: its day and, if it is old, its year."""
    day = "day", lift_us // DAY
    return [day, ("year", to_datetime(lift_us).year)] if now_us - lift_us > DAY else [day]
