"""Days of simulated loading on a `Site`, and the forecast that they give."""

from strainwatch.assessment.stored import forecast_for
from strainwatch.maintenance import forecasting
from strainwatch.state import replay
from strainwatch.times import SECOND
from tests.support.site import T0

PER_DAY = 1440
"""Samples, one a minute."""
YEAR_HOURS = 8766


def send_days(site, days, first=0, skip=(), gauge="g"):
    for number, values in enumerate(days, first):
        if number not in skip:
            payload = {"t0": T0 + 86400 * number, "fs": 1 / 60, "values": list(values)}
            site.send(payload, topic=f"strainwatch/s/{gauge}")


def steady(range_mpa):
    """A day of 720 equal cycles."""
    return [0.0, range_mpa] * (PER_DAY // 2)


def forecast(site, name="g"):
    gauge = site.gauge(name)
    return site.read(lambda c: forecast_for(c, gauge, replay.present_counter(c, gauge)))


def refreshed_alerts(site):
    site.now_us += 60 * SECOND
    forecasting.refresh(site.live, 60)
    return [(alert.metric, alert.cleared_us is None) for alert in site.alerts()]


def send_rosette_days(site, readings):
    """Send each member's readings, given by its name, a day at a time."""
    for day in range(min(map(len, readings.values())) // PER_DAY):
        for name, values in readings.items():
            send_days(site, [values[day * PER_DAY :][:PER_DAY]], first=day, gauge=name)
