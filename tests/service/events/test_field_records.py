"""Measured crossings of single trucks."""

import csv

import numpy as np
import pytest

from tests.support.loads import periods_s, send
from tests.support.site import T0

CROSSINGS = {
    "5mph-03": ("B7039_18A", 24.40, 2.0, 5.5),
    "25mph-02": ("B5395_18A", 22.57, 3.8, 4.7),
    "50mph-01": ("B7039_18A", 27.41, 5.2, 5.7),
}
"""From the README of the field records: the worst gauge, its range, and when it is over 10 MPa."""


def test_three_measured_trucks_are_three_events(site, field_data):
    for i, name in enumerate(CROSSINGS):
        with (field_data / f"lincoln-truck-{name}.csv").open() as file:
            columns = zip(*csv.reader(file), strict=True)
        records = {c[0]: np.array(c[1:], float) for c in columns if c[0].startswith("B")}
        for gauge in records:
            site.put(gauge, unit="microstrain")
        send(site, records, 100, seconds=1, t0=T0 + 60 * i)
    rows = site.events()
    for i, (row, (gauge, range_mpa, *period_s)) in enumerate(
        zip(rows, CROSSINGS.values(), strict=True)
    ):
        assert row.gauge_id == site.gauge(gauge).id
        assert row.range_mpa == pytest.approx(range_mpa, abs=0.005)
        assert periods_s([row], T0 + 60 * i)[0] == pytest.approx(period_s, abs=0.15)
