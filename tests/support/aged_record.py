"""A gauge with six days of traffic, spread over 400 days, for retention to work on."""

import numpy as np
import pytest

from strainwatch.admin import gauge_changes
from strainwatch.times import DAY, MINUTE, SECOND
from tests.support.retention import stored
from tests.support.site import T0, miner_by_peer, signal, window

KEY = ("s", "g")
SIZE, FS = 3000, 10
DAYS = (0, 40, 100, 200, 380, 400)
"""The days with data. Counted back from the last, 0 and 40 are over 300 days old."""


def traffic(seed):
    """Return readings in steps of 0.1 MPa, with many cycles near the gate and exactly on it."""
    noise = np.random.default_rng(seed).normal(0, 0.6, SIZE)
    return np.round(signal(SIZE, seed, 8.0) * (np.arange(SIZE) % 900 < 200) + noise, 1)


RECORD = {day: traffic(day) for day in DAYS}
WHOLE = np.concatenate(list(RECORD.values()))


def at_us(day, minutes=0):
    return (T0 + day * 86400) * SECOND + minutes * MINUTE


def send_day(site, day, values, name="g"):
    site.now_us = max(site.now_us, at_us(day + 1))
    for first in range(0, len(values), 500):
        payload = window(values, first, first + 500, fs=FS, t0=T0 + day * 86400)
        site.send(payload, topic=f"strainwatch/s/{name}")


def fill(site, record=RECORD, **settings):
    site.now_us = at_us(0)
    site.put(**settings)
    for day, values in record.items():
        send_day(site, day, values)


def resolutions(site, name="g"):
    found = {}
    for segment in stored(site, name):
        if segment.thinning:
            day = (segment.position_us - at_us(0)) // DAY
            found.setdefault(day, set()).add(round(segment.thinning.resolution, 4))
    return found


def assert_as_the_peer_counts(site, values, gate=2.0):
    figures = site.figures()
    assert figures.samples == len(values)
    expected = miner_by_peer(values, gate)
    assert (figures.cycles, figures.miner_damage) == pytest.approx(expected, rel=1e-9)


def recount(site, name="g"):
    gauge_changes.recount(site.live, ("s", name), "test")
    site.settle()
