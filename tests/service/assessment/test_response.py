"""The method of the relative response, on simulated parts. `benchmarks.response` has more seeds."""

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.girders import Bridge, Crane, weakened
from benchmarks.response import alerts, healthy_year, loss, moved_traffic, new_tracker
from strainwatch.config.structure import StructureSettings
from strainwatch.events.event import PART


def days(structure, first, stop, change=lambda responses: responses):
    return [(number, change(structure.day(number))) for number in range(first, stop)]


def learned(structure):
    tracker = new_tracker(structure.gauges)
    assert alerts(tracker, days(structure, 0, 14)) == {}
    return tracker


def ratios(tracker):
    return np.exp(tracker.ratios()[0])


def add_parts(tracker, numbered, mpa_per_unit=1.0, has_gap=False):
    for number, responses in numbered:
        parts = np.zeros(responses.shape, PART)
        parts["gauge_id"], parts["response_mpa"] = np.arange(responses.shape[1]), responses
        parts["mpa_per_unit"], parts["has_gap"] = mpa_per_unit, has_gap
        list(tracker.add_day(number, list(parts)))
        tracker.last_day = number


@pytest.mark.parametrize("girder", range(5))
@pytest.mark.parametrize("sheds", [True, False])
def test_a_loss_of_15_percent_in_one_of_five_girders_is_flagged_on_it_within_a_week(girder, sheds):
    days_taken, others = loss(Bridge(seed=girder), 0.15, sheds=sheds, days=7)
    assert 3 <= days_taken <= 7 and others == 0


def test_a_healthy_year_with_closed_lanes_and_troubled_gauges_raises_nothing():
    tracker = new_tracker(5)
    assert alerts(tracker, healthy_year(Bridge(seed=2))) == {}
    assert ratios(tracker) == pytest.approx(np.ones(5), abs=0.05)


def test_a_fractured_girder_is_flagged_though_no_event_is_like_those_before():
    assert loss(Bridge(seed=2), 0.9, sheds=True, days=7)[0] <= 7


def test_a_new_lane_down_the_middle_raises_nothing():
    assert not moved_traffic(Bridge(seed=1), lane=0, shift=0.23)


def test_a_trolley_that_stays_at_one_place_raises_nothing_and_a_weak_gauge_does():
    assert not moved_traffic(Crane(3, 2, 3, 40), lane=0, shift=0.0)
    assert loss(Crane(3, 2, 3, 40), 0.15, sheds=False, days=7) == (4, 0)


def test_a_slow_loss_does_not_pass_into_the_reference():
    bridge = Bridge(seed=4, sections=2)
    tracker = learned(bridge)
    year = [(n, weakened(bridge.day(n), 1, 0.2 * n / 365)) for n in range(14, 380, 5)]
    assert alerts(tracker, year).keys() == {1}
    assert ratios(tracker)[1] == pytest.approx(0.8, abs=0.03)


def test_a_rise_that_no_loss_accounts_for_is_flagged():
    assert loss(Bridge(seed=3), -0.25, sheds=False, days=7) == (4, 0)


def test_two_odd_days_are_no_lasting_change():
    bridge = Bridge(seed=5)
    odd = days(bridge, 14, 16, lambda responses: weakened(responses, 2, 0.5))
    assert alerts(learned(bridge), odd + days(bridge, 16, 22)) == {}


def test_a_gauge_that_reads_only_noise_is_named_and_hides_no_later_crack():
    bridge, chance = Bridge(seed=6, sections=2), np.random.default_rng(0)

    def debonded(responses):
        responses[:, 7] = chance.uniform(0.1, 0.5, len(responses))
        return responses

    tracker = learned(bridge)
    assert alerts(tracker, days(bridge, 14, 21, debonded)).keys() == {7}
    cracked = days(bridge, 21, 28, lambda responses: debonded(weakened(responses, 1, 0.15, 5)))
    assert alerts(tracker, cracked).keys() == {1, 7}


def test_a_flat_reading_and_a_gap_count_as_no_signal():
    bridge = Bridge(seed=7, sections=2)
    tracker, left = learned(bridge), np.array([1, 0, 1, 1, 1, 1, 0.5, 1, 1, 1])
    add_parts(tracker, days(bridge, 14, 29, lambda r: r * left), has_gap=left == 0.5)
    assert ratios(tracker) == pytest.approx(np.where(left < 1, np.nan, 1), abs=0.03, nan_ok=True)


@pytest.mark.parametrize(
    ("in_settings", "factor", "stress"),
    [(1000, 1000, 1000), (-0.7, -0.7, -0.7), (1, 1.3, 1.3), (1, 1.3, 1)],
    ids=["unit mended", "sign and factor", "calibrated anew from a date", "another sensor"],
)
def test_a_recalibration_is_no_change_and_keeps_a_loss_in_sight(in_settings, factor, stress):
    bridge, at = Bridge(seed=9, sections=2), np.arange(10) == 2
    tracker = learned(bridge)
    add_parts(tracker, days(bridge, 14, 21, lambda r: weakened(r, 2, 0.08)))
    tracker.set_gauges(dict(enumerate(np.where(at, in_settings, 1.0))))
    after = days(bridge, 21, 28, lambda r: weakened(r, 2, 0.08) * np.where(at, stress, 1))
    add_parts(tracker, after, np.where(at, factor, 1))
    assert ratios(tracker) == pytest.approx(np.where(at, 0.92, 1), abs=0.025)


def test_accepting_one_gauge_keeps_the_reference_of_the_others():
    bridge = Bridge(seed=10, sections=2)
    tracker = learned(bridge)
    assert tracker.accept([1], 14).tolist() == [1]
    both = days(bridge, 14, 29, lambda r: weakened(weakened(r, 1, 0.3), 7, 0.2))
    assert alerts(tracker, both).keys() == {7}
    assert ratios(tracker)[[1, 7]] == pytest.approx([1, 0.8], abs=0.025)


def test_two_gauges_cannot_keep_a_reference_by_themselves():
    assert learned(Bridge(seed=0, girders=3)).accept([1], 14).tolist() == [0, 1, 2]


def test_loads_that_never_vary_can_be_learned():
    same = np.tile([30.0, 20, 25, 15], (40, 1))
    found = alerts(new_tracker(4), [(n, weakened(same, 1, 0.2 * (n > 13))) for n in range(21)])
    assert found == {1: 17}


@pytest.mark.parametrize("change", [-0.1, 0.01, 15])
def test_a_bad_setting_is_refused_by_its_name(change):
    with pytest.raises(ValidationError, match=r"response\.alert_change"):
        StructureSettings(response={"alert_change": change})
