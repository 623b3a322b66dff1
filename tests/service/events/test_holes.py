"""Holes in the record that end under load, and searching again where samples are missing."""

import numpy as np
import pytest

from strainwatch.archive import raw_limits
from strainwatch.store import events
from tests.support.loads import frames, lift, periods_s, truck
from tests.support.site import T0, signal

FS = 10
T = np.arange(1800 * FS) / FS
TRUCKS_S = (60, 120, 900, 930, 960, 1100, 1160)
STRESS = lift(T, 780, 30, 100) + sum(truck(T, at_s, 40) for at_s in TRUCKS_S)
STRESS += signal(len(T), scale=0.05)
STARTS_S = sorted((780, *TRUCKS_S))


def send(site, *periods, gauge="g", stress=STRESS):
    """Send some periods of the record in one batch, and return the events after that."""
    pieces = (
        frames({gauge: stress[from_s * FS : until_s * FS]}, FS, seconds=20, t0=T0 + from_s)
        for from_s, until_s in periods
    )
    site.send(*(frame for piece in pieces for frame in piece), topic="strainwatch/s")
    return site.events()


def starts_s(rows, after_s=0):
    return [int(start_s) for start_s, _ in periods_s(rows) if start_s > after_s]


@pytest.fixture
def thinning(monkeypatch):
    monkeypatch.setattr(raw_limits, "RAW_SAMPLES_KEPT", 1000)


def test_the_trucks_after_a_hole_that_ends_in_a_lift_stay_apart(site):
    site.put()
    assert starts_s(send(site, (0, 600), (800, 1800)), 890) == STARTS_S[3:]


def test_they_also_do_if_a_revision_begins_in_the_hole(site):
    site.put()
    site.put("ahead")
    send(site, (0, 1800), gauge="ahead", stress=0 * T)
    send(site, (0, 200))
    assert starts_s(send(site, (800, 1800)), 890) == STARTS_S[3:]


@pytest.mark.usefixtures("thinning")
def test_a_lift_is_weighed_anew_when_its_first_part_comes_after_thinning(site):
    site.put()
    send(site, (0, 760), (800, 1800))
    rows = send(site, (760, 800))
    assert starts_s(rows) == STARTS_S
    assert events.event_of(rows[2]).worst["held_mpa"] == pytest.approx(30, rel=0.03)


@pytest.mark.usefixtures("thinning")
def test_a_hole_that_is_filled_after_a_new_calibration_leaves_each_load_one_event(site):
    site.put(stress_factor=0.8)
    send(site, (0, 600), (800, 1800))
    site.put()
    site.find_events()
    assert starts_s(send(site, (600, 800))) == STARTS_S


@pytest.mark.usefixtures("thinning")
def test_opposite_loads_stay_apart_when_the_thinned_record_is_recalibrated(site):
    site.put(stress_factor=0.8)
    send(site, (0, 600), stress=truck(T, 70, 40) - truck(T, 90, 40))
    site.put()
    assert starts_s(site.events()) == [70, 90]
