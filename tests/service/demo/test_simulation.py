from dataclasses import replace

import numpy as np
import pytest

from strainwatch.archive.segment import stretches
from strainwatch.demo.bridge import bridge
from strainwatch.demo.crane import crane
from strainwatch.demo.simulation import DAY_S, ringing
from strainwatch_core import Chain, Settings

WEDNESDAY_S = 1_750_204_800  # 18 June 2025
SUNDAY_S = WEDNESDAY_S + 4 * DAY_S


@pytest.fixture(scope="module", params=[bridge, crane])
def structure(request):
    return request.param(WEDNESDAY_S)


def miner_sums(structure, readings):
    sums = []
    for name, gauge in structure.gauges.items():
        chain = Chain(Settings(curve=gauge.settings["curve"], rule="miner"))
        chain.feed(readings[name].values)
        sums.append(chain.figures().miner_damage)
    return np.array(sums)


def test_the_compressed_past_does_the_damage_of_the_live_signal(structure):
    hours = WEDNESDAY_S + 8 * 3600, WEDNESDAY_S + 14 * 3600
    live = miner_sums(structure, structure.live(*hours))
    assert live.min() > 0
    assert miner_sums(structure, structure.past(*hours)) == pytest.approx(live, rel=0.1)


def test_a_sunday_does_far_less_damage_than_a_working_day(structure):
    working, sunday = (
        miner_sums(structure, structure.past(day_s, day_s + DAY_S))
        for day_s in (WEDNESDAY_S, SUNDAY_S)
    )
    assert (sunday < working / 2).all()


def test_the_same_date_gives_the_same_readings():
    first, second = (crane(WEDNESDAY_S).past(WEDNESDAY_S, SUNDAY_S)["girder"] for _ in range(2))
    assert np.array_equal(first.values, second.values)


def test_the_busiest_past_is_stored_in_one_segment_a_day(structure):
    """With a segment for each pause, the demo would take many minutes to start."""
    busier = replace(structure, day_factors=(1.25,) * 7)
    for hours in (12, 17, 22):
        [samples, *_] = busier.past(WEDNESDAY_S, WEDNESDAY_S + hours * 3600).values()
        assert len(stretches(samples)) == 1


def test_a_sudden_load_overshoots_as_a_damped_oscillator_does():
    force = np.r_[0.0, np.ones(999)]
    added = ringing(force, rate_hz=200, natural_hz=1.0, damping=0.05)
    assert added.max() == pytest.approx(np.exp(-np.pi * 0.05 / np.sqrt(1 - 0.05**2)), rel=0.01)
