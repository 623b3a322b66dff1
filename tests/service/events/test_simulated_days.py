"""The short form of `make bench-events`."""

import numpy as np
import pytest

from benchmarks.events import scoring, simulation
from benchmarks.events.simulation import Load
from strainwatch.events.event import EXCURSION, PART, Event
from strainwatch.times import SECOND


def test_the_trucks_of_a_day_with_a_shower_are_found():
    for record, score in scoring.run(simulation.bridge(1, seed=1)).items():
        assert score.loads > 900
        # At the gate, too few samples are left between trucks to follow this day's shower.
        assert score.found >= (0.95 if record == "the gate" else 0.99)
        assert score.false < 0.01


def test_four_days_lifts_are_found_and_weighed_and_thinning_adds_no_bias():
    scores = scoring.run(simulation.crane(4, seed=1))
    assert np.mean(np.abs(scores["full rate"].errors) <= 0.03) >= 0.99
    for score in scores.values():
        assert score.loads > 700
        assert score.found >= 0.99
        assert score.false < 0.01
        assert abs(np.mean(score.errors)) < 0.01
        assert score.cubes == pytest.approx(1, abs=0.03)


def test_the_score_counts_missed_joined_split_and_false_events():
    loads = [Load(100 * k, 100 * k + 10, 50, 50) for k in range(5)]
    loading_mpa = np.where(np.arange(700) % 100 <= 10, 50.0, 0.0)
    periods_s = (1, 9), (101, 209), (301, 302), (308, 309), (550, 551)
    parts, excursions = np.ones(1, PART), np.empty(0, EXCURSION)
    events = [
        Event(scoring.START_US + a * SECOND, scoring.START_US + b * SECOND, parts, excursions)
        for a, b in periods_s
    ]
    assert scoring.score(events, loads, loading_mpa)[:4] == (5, 1 / 5, 5, 2 / 5)
