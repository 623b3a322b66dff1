"""Single peaks on a `Site`, and the alerts that they raise."""

from strainwatch.store import alerts
from strainwatch.times import SECOND
from tests.support.site import T0

HOUR_S, DAY_S, MONTH_S = 3600, 86400, 30 * 86400
OVER_160 = [{"metric": "peak_stress_mpa", "threshold": 160, "severity": "critical"}]
THREE_PEAKS = [(0, 170), (MONTH_S, 260), (2 * MONTH_S, 340)]
"""Seconds after T0, and MPa."""


def peak(at_s, mpa):
    return {"t0": T0 + at_s - 1, "fs": 1, "values": [0, mpa, 0]}


def send_live(site, peaks, *, acknowledging=False):
    """Send each peak by itself, with the service's clock just after it."""
    for at_s, mpa in peaks:
        site.now_us = (T0 + at_s + 2) * SECOND
        site.send(peak(at_s, mpa))
        if acknowledging:
            acknowledge_all(site)


def acknowledge_all(site):
    raised = site.alerts()
    with site.database.write() as connection:
        for alert in raised:
            alerts.acknowledge(connection, alert.id, site.now_us)


def reported(site, gauge="g", *, cleared=False):
    """Return the time and peak of each alert on an exceedance that stands, or that has cleared."""
    return sorted(
        (alert.peak_us / SECOND - T0, round(alert.value, 6))
        for alert in site.alerts()
        if alert.gauge == gauge and alert.peak_us and bool(alert.cleared_us) == cleared
    )
