"""A message that is timed hours ahead is held, unless the logger's clock stays there."""

import numpy as np
import pytest

from strainwatch.files import import_plan
from strainwatch.maintenance import periodic
from strainwatch.pipeline import clock_jumps
from strainwatch.times import SECOND, to_datetime
from tests.support import derived
from tests.support.forecasts import forecast
from tests.support.site import T0, keep_raw, miner_by_peer, signal, window

VALUES = signal(3000)
HOUR_S = 3600


def at(site, second):
    site.now_us = (T0 + second) * SECOND


def stream(site, numbers, ahead_s=0, since_s=0, **sending):
    """Send some windows of 100 s, each as it ends, from a logger whose clock may be ahead."""
    for number in numbers:
        at(site, since_s + 100 * number + 100)
        site.send(windows([number], since_s + ahead_s)[0], **sending)


def windows(numbers, late_s=0):
    return [window(VALUES, 100 * n, 100 * n + 100, fs=1, late=late_s) for n in numbers]


def stray(second):
    return {"t0": T0 + second, "fs": 1, "values": [300, -300, 300]}


def assert_counted(site, size, gaps=0, letters=0):
    figures = site.figures()
    assert figures.samples == size
    expected = miner_by_peer(VALUES[:size])
    assert (figures.cycles, figures.miner_damage) == pytest.approx(expected, rel=1e-9)
    assert len(site.gaps()) == gaps
    assert [letter.kind for letter in site.letters()] == ["clock"] * letters


def test_a_stray_costs_no_recount_and_leaves_no_trace_when_its_time_comes(any_site, monkeypatch):
    site = any_site
    keep_raw(monkeypatch, 500)
    site.put()
    stream(site, range(3))
    site.send(stray(2050), stray(2050), settle=False)
    site.restart()
    site.send(stray(2050), settle=False)
    for number in range(3, 30):
        stream(site, [number], settle=False)
        assert not site.gauge().is_recounting
    site.settle()
    assert_counted(site, 3000, letters=1)
    assert site.gauge().status.progress.availability_percent == 100
    assert forecast(site).last_sample_at == to_datetime((T0 + 2999) * SECOND)
    assert "jumps ahead of the service's clock" in site.letters()[0].reason


@pytest.mark.parametrize("ahead_s", [0, 2 * HOUR_S])
def test_strays_among_good_messages_never_bear_each_other_out(site, ahead_s):
    site.put()
    for number in range(5):
        stream(site, [number], ahead_s)
        site.send(*(stray(ahead_s + 3 * HOUR_S + 100 * number + late) for late in (0, 3)))
    stream(site, range(5, 7), ahead_s, since_s=5 * HOUR_S)
    assert_counted(site, 700, gaps=1, letters=10)


def test_only_the_stray_sample_of_a_message_is_held(site):
    site.put()
    stream(site, [0])
    site.send({"times": [T0 + 100, T0 + 3 * HOUR_S], "values": [VALUES[100], 300]})
    site.send(window(VALUES, 101, 200, fs=1))
    assert_counted(site, 200, letters=1)
    assert site.gauge().status.progress.availability_percent == 100


def test_a_stray_that_is_a_gauges_first_message_is_taken_out_again(site):
    site.put(alerts=[{"metric": "peak_stress_mpa", "threshold": 250}])
    at(site, 0)
    site.send(stray(3 * HOUR_S))
    stream(site, [0], settle=False)
    site.restart()
    site.settle()
    stream(site, range(1, 3), settle=False)
    assert not site.gauge().is_recounting
    assert_counted(site, 300, letters=1)
    assert [alert.cleared_us is None for alert in site.alerts()] == [False]


def test_a_clock_that_is_stuck_ahead_does_not_hold_off_the_silent_alert(site):
    site.put(silent_after_s=600)
    stream(site, [0])
    for second in (200, 500, 790):
        at(site, second)
        site.send(stray(3 * HOUR_S) | {"values": [second / 10]})
    at(site, 801)
    periodic.run_checks(site.live, T0 * SECOND)
    assert [alert.metric for alert in site.alerts()] == ["silent"]


@pytest.mark.parametrize("ahead_s", [0, HOUR_S, 2 * HOUR_S])
def test_a_steady_clock_counts_at_once_through_a_gap_and_its_late_upload(site, ahead_s):
    site.put()
    stream(site, [0], ahead_s)
    assert_counted(site, 100)
    site.restart()
    stream(site, [29], ahead_s)
    assert (site.figures().samples, len(site.gaps())) == (200, 1)
    for first in range(1, 29, 7):
        site.send(*windows(range(first, first + 7), ahead_s))
    assert_counted(site, 3000)


@pytest.mark.parametrize("together", [False, True])
def test_a_clock_that_is_set_forward_loses_nothing(any_site, together):
    any_site.put()
    stream(any_site, range(2))
    if together:
        any_site.send(*windows([2, 2, 3, 4], HOUR_S))
    else:
        for number in (2, 3, 4):
            assert any_site.figures().samples == 200
            stream(any_site, [number], HOUR_S)
            any_site.restart()
    assert_counted(any_site, 500, gaps=1)


def test_the_wording_of_a_held_letter_decides_nothing(site, monkeypatch):
    monkeypatch.setattr(clock_jumps.Jump, "reason", "too early")
    site.put()
    stream(site, range(2))
    stream(site, [2, 3], HOUR_S)
    assert [letter.reason for letter in site.letters()] == ["too early"] * 2
    stream(site, [4], HOUR_S)
    assert_counted(site, 500, gaps=1)


def test_a_held_message_counts_if_the_next_ones_come_late(site):
    site.put()
    stream(site, range(2))
    stream(site, [2], HOUR_S)
    at(site, 5 * HOUR_S)
    site.send(*windows([3], HOUR_S))
    assert_counted(site, 400, gaps=1)


def test_a_logger_that_is_ahead_and_sends_its_backlog_second_loses_nothing(site):
    site.put()
    stream(site, [27], 1000)
    site.send(*windows(range(27), 1000))
    stream(site, [28, 29], 1000)
    assert_counted(site, 3000)


def test_an_imported_file_counts_at_the_times_that_it_has(site):
    site.put()
    stream(site, [0])
    start, end = (to_datetime((T0 + HOUR_S + second) * SECOND) for second in (100, 199))
    what = import_plan.Announcement(source="f", gauges=["g"], start=start, end=end, samples=100)
    import_plan.announce(site.live, "s", what, "test")
    site.send(*windows([1], HOUR_S))
    assert_counted(site, 200, gaps=1)


@pytest.mark.parametrize("stray_at", [0, 6])
def test_a_derived_gauge_leaves_out_a_stray_and_follows_a_clock_that_is_set(site, stray_at):
    derived.put_members(site)
    derived.put_rosette(site)
    at(site, 30)
    readings = {name: values[:800] for name, values in derived.READINGS.items()}
    messages = derived.apart(readings)[:12] + derived.apart(readings, late=HOUR_S)[12:]
    strays = derived.apart({name: np.full(100, 900.0) for name in readings}, late=3 * HOUR_S)
    derived.send(site, messages[:stray_at] + strays + messages[stray_at:], batch=4)
    derived.assert_counted(site, derived.TENSOR[:, :800])
    assert (len(site.gaps("r")), len(site.letters())) == (1, 3)
