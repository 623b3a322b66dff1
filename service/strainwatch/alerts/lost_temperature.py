"""The alert on a compensated gauge whose strain goes on after its temperature has stopped."""

import numpy as np
from sqlalchemy import Connection

from strainwatch.alerts.lifecycle import Breach
from strainwatch.config.alert_metrics import NO_TEMPERATURE
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import temperatures
from strainwatch.times import SECOND

_READINGS = 6
_MISSED_READINGS = 3
_ON_CHANGE_FACTOR = 12
"""A logger that sends on change is silent about a steady temperature too, but not for a day."""


def breach(connection: Connection, live: LiveGauge) -> Breach | None:
    """Return a breach if the strain has run on too far past the newest valid temperature."""
    settings, progress = live.gauge.counted.settings, live.counter.progress
    if settings.temperature is None or progress.first_us is None or progress.last_us is None:
        return None
    times_us = temperatures.newest_times_us(
        connection, live.gauge.structure, settings.temperature.channel, _READINGS
    )
    limit_s = settings.signal.no_temperature_after_s
    if progress.on_change:
        limit_s *= _ON_CHANGE_FACTOR
    if len(times_us) > 1:
        limit_s = max(limit_s, _MISSED_READINGS * float(np.median(np.diff(times_us))) / SECOND)
    without_s = (progress.last_us - max(progress.first_us, *times_us[-1:], 0)) / SECOND
    if without_s < limit_s:
        return None
    return Breach(NO_TEMPERATURE, NO_TEMPERATURE, limit_s, without_s, "warning")
