"""What makes one event, on simulated signals."""

import numpy as np
import pytest

from strainwatch.store import events
from tests.support.loads import configure, lift, periods_s, send, truck
from tests.support.site import T0, miner_by_peer

FS = 20


def times(seconds):
    return np.arange(round(seconds * FS)) / FS


def found(site, stress, **settings):
    site.put(**settings)
    send(site, {"g": stress}, FS, seconds=60)
    return site.events()


def weigh_lifts(site):
    site.put()
    configure(site, weighing={"gauges": ["g"], "mpa_per_tonne": 1}, crane={"rated_tonnes": 50})


def test_a_truck_is_one_event_from_crossing_the_threshold_to_falling_under_it(site):
    t = times(60)
    [event] = found(site, 55 + truck(t, 20, 40, lasts_s=6))
    beyond = t[truck(t, 20, 40, lasts_s=6) > 10]
    assert periods_s([event])[0] == pytest.approx([beyond[0], beyond[-1]], abs=0.051)
    assert (event.range_mpa, event.peak_mpa) == pytest.approx((40, 95), abs=0.05)
    assert not event.is_ongoing


def test_an_events_damage_is_that_of_its_own_cycles(site):
    t = times(60)
    stress = truck(t, 20, 60, 4) + 9 * np.sin(9 * (t - 20)) * ((t > 20) & (t < 24)) * truck(
        t, 20, 1, 4
    )
    [event] = found(site, stress)
    assert miner_by_peer(stress)[0] > 3
    assert event.miner_damage == pytest.approx(miner_by_peer(stress)[1], rel=2e-3)


def test_a_days_temperature_makes_no_event_and_hides_none(site):
    t = np.arange(86400 * 2) / 2
    site.put()
    stress = 60 * np.sin(2 * np.pi * t / 86400) + truck(t, 43200, 12, 4)
    send(site, {"g": stress}, 2, seconds=3600)
    assert periods_s(site.events())[:, 0] == pytest.approx([43201.5], abs=0.6)


@pytest.mark.parametrize(("apart_s", "count"), [(2, 1), (5, 2)])
def test_axles_are_one_event_unless_the_quiet_time_lies_between_them(site, apart_s, count):
    t = times(60)
    assert len(found(site, truck(t, 20, 30) + truck(t, 22 + apart_s, 30))) == count


def test_a_crawling_truck_is_one_event_while_its_stress_stays_over_half_the_threshold(site):
    t = times(90)
    stress = lift(t, 20, 7, 20, swing=0) + truck(t, 22, 17, 4) + truck(t, 38, 17, 4)
    assert len(found(site, stress)) == 1


def test_a_lift_held_for_ten_minutes_is_one_event_and_is_weighed_despite_drift(site):
    weigh_lifts(site)
    t = times(900)
    [event] = found(site, t / 200 + lift(t, 100, 30, 600))
    assert periods_s([event])[0] == pytest.approx([100.7, 703.3], abs=0.3)
    assert event.weighed_mpa == pytest.approx(30, rel=0.005)
    assert event.dynamic_factor == pytest.approx(1 + 0.15 * np.exp(-0.1), abs=0.01)


def test_a_load_held_for_an_hour_counts_once_and_the_next_lift_is_found(site):
    weigh_lifts(site)
    t = times(9000)
    held, next_one = found(site, lift(t, 4000, 40, 3600) + lift(t, 7700, 40, 30))
    assert (held.is_cut, next_one.is_cut) == (True, False)
    assert [held.weighed_mpa, next_one.weighed_mpa] == pytest.approx([40, 40], rel=0.01)


def test_a_light_lift_does_not_spoil_the_weight_of_the_next(site):
    weigh_lifts(site)
    t = times(400)
    [event] = found(site, lift(t, 60, 8, 120, swing=0) + lift(t, 200, 25, 30))
    assert event.weighed_mpa == pytest.approx(25, rel=0.01)


def test_a_record_that_begins_under_a_truck_still_finds_the_next(site):
    t = times(90)
    rows = found(site, truck(t, -1, 40) + truck(t, 30, 30) + truck(t, 60, 20))
    assert [row.range_mpa for row in rows] == pytest.approx([40, 30, 20], abs=0.2)


def test_drift_during_an_outage_makes_no_event(site):
    t = times(60)
    site.put()
    send(site, {"g": truck(t, 20, 30)}, FS)
    send(site, {"g": 25 + truck(t, 20, 50)}, FS, t0=T0 + 7200)
    assert [row.range_mpa for row in site.events()] == pytest.approx([30, 50], abs=0.1)


def test_a_lift_from_a_logger_that_sends_on_change_is_one_event(site):
    site.put(on_change=True)
    seconds, values = [0, 1, 2, 900, 901, 1200, 1201, 1900], [0, 0, 0, 30, 31, 29, 0, 0]
    site.send({"times": [T0 + s for s in seconds], "values": values})
    assert periods_s(site.events()).tolist() == [[900, 1200]]


def test_a_lift_is_weighed_though_its_logger_is_silent_until_it_begins(site):
    weigh_lifts(site)
    site.put(on_change=True)
    send(site, {"g": np.zeros(10 * FS)}, FS)
    send(site, {"g": lift(times(60), 0, 30, 30, ramp_s=6)}, FS, t0=T0 + 200)
    [event] = site.events()
    assert event.weighed_mpa == pytest.approx(30, rel=0.01)


def test_invalid_readings_and_filtered_spikes_make_no_event(site):
    stress = np.zeros(60 * FS)
    stress[[200, 400]] = 7999, 80
    assert found(site, stress, spike_filter={"jump_mpa": 30}) == []


def test_gauges_under_the_threshold_have_their_part_too(site):
    t = times(60)
    for name in "abc":
        site.put(name)
    send(site, {"a": truck(t, 20, 4), "b": truck(t, 20, -25), "c": truck(t, 21, 15)}, FS)
    [row] = site.events()
    assert row.gauge_id == site.gauge("b").id
    assert events.event_of(row).parts["response_mpa"] == pytest.approx([4, -25, 15], abs=0.1)


def test_an_event_shows_while_it_goes_on_and_keeps_its_id(site):
    t = times(200)
    stress = lift(t, 30, 30, 100)
    [early] = found(site, stress[: 60 * FS])
    send(site, {"g": stress[60 * FS :]}, FS, t0=T0 + 60)
    [whole] = site.events()
    assert (early.is_ongoing, whole.is_ongoing, whole.id) == (True, False, early.id)


def test_endless_loading_is_cut_at_quarters_of_an_hour(site):
    t = times(3700)
    rows = found(site, 40 * np.sin(4 * t))
    assert periods_s(rows)[:, 0] == pytest.approx([0, 900, 1800, 2700, 3600], abs=0.5)
    assert [row.is_cut for row in rows] == [True] * 4 + [False]


@pytest.mark.parametrize(("held_mpa", "starts_s"), [(0, [10, 122, 242, 362]), (30, [10, 318])])
def test_dense_traffic_is_cut_at_even_minutes_but_not_under_a_held_load(site, held_mpa, starts_s):
    """The trucks take turns on two gauges, so each gauge rests and the structure never does."""
    t = times(480)
    for name in "abc":
        site.put(name)
    a, b = (sum(truck(t, at, 30, 3) for at in range(first, 400, 8)) for first in (10, 14))
    send(site, {"a": a, "b": b, "c": lift(t, 100, held_mpa, 210)}, FS)
    rows = site.events()
    assert periods_s(rows)[:, 0] == pytest.approx(starts_s, abs=0.5)
    assert [row.is_cut for row in rows] == [True] * (len(rows) - 1) + [False]


def test_events_can_be_turned_off_and_are_found_when_turned_on_again(site):
    site.put()
    configure(site, events={"enabled": False})
    assert found(site, truck(times(60), 20, 30)) == []
    configure(site)
    assert len(site.events()) == 1


def shower(t, at_s, mpa):
    """A drift that begins at 8 MPa a minute for each 30 MPa in all."""
    return mpa * (1 - np.exp(-np.clip(t - at_s, 0, None) / 225))


def test_a_sudden_shower_makes_no_event_and_hides_none(site):
    t = times(900)
    rows = found(site, shower(t, 100, -30) + truck(t, 300, 14) + truck(t, 400, 14))
    assert periods_s(rows)[:, 0] == pytest.approx([300.5, 400.5], abs=0.3)


@pytest.mark.parametrize("drift_mpa", [-30, 30])
def test_a_shower_during_a_hold_spoils_neither_that_lift_nor_the_next(site, drift_mpa):
    weigh_lifts(site)
    t = times(900)
    rows = found(site, shower(t, 200, drift_mpa) + lift(t, 100, 40, 600) + lift(t, 720, 20, 20))
    assert periods_s(rows)[:, 1] == pytest.approx([704, 743], abs=1.5)
    assert [row.weighed_mpa for row in rows] == pytest.approx([40, 20], rel=0.03)


def test_a_ladle_that_is_poured_slowly_is_weighed_full(site):
    weigh_lifts(site)
    t = times(900)
    full = np.interp(t, [160, 640], [1, 0.25])
    rows = found(site, full * lift(t, 100, 80, 600) + lift(t, 720, 20, 20))
    assert [row.weighed_mpa for row in rows] == pytest.approx([80, 20], rel=0.02)


def test_a_lift_that_is_held_for_three_seconds_is_weighed(site):
    weigh_lifts(site)
    [event] = found(site, lift(times(90), 30.4, 50, 3, ramp_s=1))
    assert event.weighed_mpa == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize("loads", [(90, 20, 60, 35, 75, 50, 25, 40), (90, 0, 0, 0, 0, 50, 25, 40)])
def test_a_record_that_begins_under_a_lift_is_right_from_the_first_cut_on(site, loads):
    weigh_lifts(site)
    t = times(1600)
    rows = found(site, sum(lift(t, 195 * i, mpa, 150) for i, mpa in enumerate(loads))[110 * FS :])
    assert [row.is_cut for row in rows] == [True, False, False, False]
    assert [row.weighed_mpa for row in rows[1:]] == pytest.approx([50, 25, 40], rel=0.02)


@pytest.mark.parametrize("outage_s", [600, 7200])
def test_an_outage_that_ends_under_a_lift_hides_none_of_the_next(site, outage_s):
    weigh_lifts(site)
    t = times(700)
    send(site, {"g": np.zeros(60 * FS)}, FS)
    send(site, {"g": lift(t, -50, 60, 550) + lift(t, 600, 30, 20)}, FS, 60, T0 + outage_s)
    *first, last = site.events()
    assert len(first) <= 1
    assert (last.weighed_mpa, last.is_cut) == (pytest.approx(30, rel=0.01), False)
