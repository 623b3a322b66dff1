"""Jitter is no gap, even by whole periods, and a sample that an exact logger lost is one."""

import random

import pytest

from strainwatch.admin import gauge_changes
from strainwatch.times import SECOND
from tests.support.site import T0, keep_raw, signal, window

VALUES = signal(4000)


@pytest.fixture(autouse=True)
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 500)


def at_us(sample):
    return T0 * SECOND + sample * 10_000


def assert_lasting_gaps(site, gaps, missing_us):
    for _ in ("as counted", "after a restart and a recount"):
        assert site.gaps() == gaps
        assert site.gauge().status.progress.missing_us == pytest.approx(missing_us, abs=1)
        site.restart()
        gauge_changes.recount(site.live, ("s", "g"), "test")
        site.settle()


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("late_ms", [(0, 10, 3), (-20, -10, 10, 20, -5), (0, 0, 30.4, 12)])
def test_jitter_of_whole_periods_is_no_gap_once_other_messages_jitter(site, late_ms, restarts):
    site.put()
    for number, late in enumerate(late_ms):
        site.send(window(VALUES, 100 * number, 100 * number + 100, late=late / 1000))
        if restarts:
            site.restart()
    assert_lasting_gaps(site, [], 0)


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_jittering_messages_that_come_late_into_the_thinned_record_leave_no_gap(
    site, seed, indexed
):
    chance = random.Random(seed)
    messages = [
        window(VALUES, at, at + 100, late=chance.randint(-20, 20) / 1000, indexed=indexed)
        for at in range(0, 4000, 100)
    ]
    late = chance.sample(messages[:25], 6)
    site.put()
    site.send(*(message for message in messages if message not in late))
    assert site.gauge().status.coarsest > 0
    for message in late:
        site.send(message)
    assert site.figures().samples == 4000
    assert_lasting_gaps(site, [], 0)


@pytest.mark.parametrize("drift_s", [0, 0.00005])
@pytest.mark.parametrize("lost", [1, 5, 100])
@pytest.mark.parametrize("first_lost", [100, 3900 - 100])
def test_samples_that_an_exact_logger_lost_are_a_gap(site, first_lost, lost, drift_s):
    spans = [(at, at + 100) for at in range(0, first_lost, 100)]
    spans += [(at, at + 100) for at in range(first_lost + lost, 4000, 100)]
    site.put()
    site.send(*(window(VALUES, a, b, late=drift_s * n) for n, (a, b) in enumerate(spans)))
    drift_us, before = round(drift_s * SECOND), first_lost // 100 - 1
    gap = (
        at_us(first_lost - 1) + before * drift_us,
        at_us(first_lost + lost) + (before + 1) * drift_us,
    )
    assert_lasting_gaps(site, [gap], lost * 10_000 + drift_us)


def test_a_clock_that_was_once_set_hides_no_later_loss(site):
    site.put()
    site.send(window(VALUES, 0, 100), window(VALUES, 100, 200, late=0.035))
    site.send(*(window(VALUES, a, a + 100, late=3600) for a in (200, 301)))
    assert [round((gap.end_us - gap.start_us) / 1e4) for gap in site.gaps()[1:]] == [2]


def test_a_change_of_rate_is_no_jitter(site):
    site.put()
    site.send(window(VALUES, 0, 100), window(VALUES, 1, 3, fs=1))
    site.send(window(VALUES, 300, 400), window(VALUES, 500, 600))
    assert_lasting_gaps(site, [(at_us(399), at_us(500))], SECOND)
