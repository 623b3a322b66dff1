"""Messages that come, or come again, after their part of the record has been thinned."""

import random

import numpy as np
import pytest

from tests.support.site import keep_raw, miner_by_peer, signal, window


@pytest.fixture(autouse=True)
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 500)


def assert_counted_once(site, values):
    figures = site.figures()
    assert site.gauge().status.coarsest > 0
    assert figures.samples == len(values)
    assert (figures.cycles, figures.miner_damage) == pytest.approx(miner_by_peer(values), rel=1e-9)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("stride", [100, 50])
def test_jittering_windows_count_once(site, stride, shuffled):
    values, chance = signal(6000, 1), random.Random(1)
    messages = [
        window(values, at, at + 100, late=chance.uniform(-0.03, 0.03))
        for at in range(0, 5901, stride)
    ]
    if shuffled:
        chance.shuffle(messages)
    site.put()
    for at in range(0, len(messages), 5):
        site.send(*messages[at : at + 5])
    site.send(*messages)
    assert_counted_once(site, values)
    assert site.letters() == []


@pytest.mark.parametrize("late_s", [-0.02, 0.02])
def test_a_late_message_whose_jitter_is_a_whole_number_of_periods_loses_nothing(site, late_s):
    values = signal(3000)
    site.put()
    site.send(*(window(values, at, at + 100) for at in range(0, 3000, 100) if at != 500))
    site.send(window(values, 500, 600, late=late_s))
    assert_counted_once(site, values)


def test_other_values_for_a_thinned_time_are_kept_aside(site):
    values = signal(3000)
    site.put()
    site.send(*(window(values, at, at + 100) for at in range(0, 3000, 100)))
    site.send(window(np.negative(values), 200, 500))
    assert_counted_once(site, values)
    assert [letter.kind for letter in site.letters()] == ["conflict"]
