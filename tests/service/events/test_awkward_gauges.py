"""Events from compensated, derived, re-zeroed, jittering, slow and fast gauges."""

import numpy as np
import pytest

from strainwatch.archive import raw_limits
from strainwatch.maintenance import scheduler
from strainwatch.maintenance.events import turns
from strainwatch.store import event_changes, events
from strainwatch.times import DAY, SECOND
from tests.support import retention
from tests.support.loads import adjust, configure, details, frames, lift, periods_s, send, truck
from tests.support.site import T0, Site

FS = 10
COMPENSATED = {"temperature": {"channel": "t", "reference_c": 0, "microstrain_per_c": [10]}}


def times(seconds, fs=FS):
    return np.arange(seconds * fs) / fs


def weigh_lifts(site, gauge="g"):
    configure(site, weighing={"gauges": [gauge], "mpa_per_tonne": 1}, crane={"rated_tonnes": 50})


def peaks(site):
    return [row.peak_mpa for row in site.events()]


@pytest.mark.parametrize("late_s", [0, 300, 900])
def test_temperatures_give_the_same_events_however_late_they_come(site, late_s):
    t, at_s = times(900), np.arange(0, 901, 90)
    celsius = 12.0 * np.sin(at_s / 100)
    site.put(unit="microstrain", youngs_modulus_mpa=200_000, **COMPENSATED)
    strain = 10 * np.interp(t, at_s, celsius) + sum(truck(t, s, 150) for s in (100, 330, 640))
    timed = [(30 * (i + 1), frame) for i, frame in enumerate(frames({"g": strain}, FS, 30))]
    timed += [
        (s + late_s + 1, frames({"t": celsius[i : i + 1]}, 1, 1, T0 + s)[0])
        for i, s in enumerate(at_s.tolist())
    ]
    for _, frame in sorted(timed, key=lambda each: each[0]):
        site.send(frame, topic="strainwatch/s")
        site.find_events()
    rows = site.events()
    assert [(r.range_mpa, r.peak_mpa) for r in rows] == [pytest.approx((30, 30), abs=1e-6)] * 3


@pytest.mark.usefixtures("thinning")
def test_a_combination_has_events_of_its_own_under_the_factor_of_their_time(site):
    t = times(900)
    for name in "ab":
        site.put(name)
    site.put("sum", combination={"gauges": ["a", "b"], "weights": [1, 1]})
    load = truck(t, 60, 8) + truck(t, 200, 9)
    send(site, {"a": load, "b": load}, FS, seconds=60)
    assert peaks(site) == pytest.approx([16, 18])
    adjust(site, "sum", "rezero", 120, stress_factor=2)
    assert peaks(site) == pytest.approx([16, 36])
    configure(site, events={"threshold_mpa": 12})
    assert peaks(site) == pytest.approx([16, 36])


@pytest.mark.usefixtures("thinning")
def test_a_zero_of_first_follows_earlier_data_and_a_rezeros_follows_an_exclusion(site):
    t = times(420)
    site.put(zero="first")
    readings = 100 + t / 100 + truck(t, 90, 30) + truck(t, 300, 30)
    send(site, {"g": readings[600:]}, FS, seconds=60, t0=T0 + 60)
    assert peaks(site) == pytest.approx([30.31, 32.41])
    send(site, {"g": readings[:600]}, FS, seconds=60)
    assert peaks(site) == pytest.approx([30.91, 33.01])
    adjust(site, "g", "rezero", 120, stress_factor=2)
    assert peaks(site) == pytest.approx([30.91, 2 * 31.81])
    adjust(site, "g", "exclusion", 120, 180)
    assert peaks(site) == pytest.approx([30.91, 2 * 31.21])
    assert site.figures().peak_stress_mpa == pytest.approx(2 * 31.21)


@pytest.mark.usefixtures("thinning")
def test_a_rezeros_zero_outlasts_the_deleting_of_its_signal(site):
    t, site.now_us = times(180), T0 * SECOND
    site.put()
    adjust(site, "g", "rezero", 60)
    for day in (0, 40, 80, 120, 160, 200):
        site.now_us = T0 * SECOND + (day + 1) * DAY
        send(site, {"g": 100 + day / 10 + truck(t, 90, 30)}, FS, seconds=60, t0=T0 + day * 86400)
        site.find_events()
        retention.choose(site, delete_after_days=90)
        retention.apply(site)
    assert site.gauge().deleted_until_us
    assert peaks(site) == pytest.approx([30, 34, 38, 42, 46, 50])
    adjust(site, "g", "rezero", 200 * 86400 + 120)
    adjust(site, "g", "exclusion", 160 * 86400, 160 * 86400 + 60)
    assert peaks(site) == pytest.approx([30, 34, 38, 42, 46, 50])


def test_a_new_zero_makes_no_event_even_before_the_past_is_revised(site):
    t = times(240)
    site.put()
    send(site, {"g": truck(t, 60, 30)}, FS)
    site.find_events()
    site.put(zero=-50)
    send(site, {"g": truck(t, 60, 20)}, FS, t0=T0 + 240)
    while turns.run_due(site.live, 0.0):
        ranges = [round(r.range_mpa) for r in site.read(events.between, "s", 0, 2 * T0 * SECOND)]
        assert ranges in ([30], [30, 20])
    assert peaks(site) == pytest.approx([80, 70])


def test_lifts_are_weighed_though_their_messages_jitter(site):
    t, chance = times(200), np.random.default_rng(1)
    site.put()
    weigh_lifts(site)
    stress = lift(t, 40, 30, 20) + lift(t, 100, 50, 40) + chance.normal(0, 0.05, len(t))
    sent = frames({"g": stress}, FS, seconds=2)
    for frame in sent:
        frame["t0"] += chance.uniform(-0.25, 0.25)
    site.send(*sent, topic="strainwatch/s")
    assert [row.weighed_mpa for row in site.events()] == pytest.approx([30, 50], rel=0.01)


def test_messages_of_one_sample_give_the_events_of_one_message(site, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(raw_limits, "RAW_SEGMENTS_KEPT", 30)
    t = times(400, 2)
    stress = (lift(t, 40, 30, 100, swing=0) + truck(t, 200, 20)).round(2)
    with Site(tmp_path_factory.mktemp("whole")) as whole:
        for each in (site, whole):
            each.put()
        send(whole, {"g": stress}, 2, seconds=400)
        sent = [{"times": [T0 + s], "values": [v]} for s, v in zip(t, stress, strict=True)]
        for first in range(0, len(sent), 40):
            site.send(*sent[first : first + 40])
        assert details(site.events()) == details(whole.events())
    assert len(site.events()) == 2
    assert site.gauge().status.raw_segments <= 120


def test_a_lift_that_outgrows_the_raw_signal_of_a_fast_gauge_stays_one_event(site, monkeypatch):
    monkeypatch.setattr(raw_limits, "RAW_SAMPLES_KEPT", 10_000)
    t, most_raw = times(300, 2000), 0
    site.put()
    weigh_lifts(site)
    stress = lift(t, 30, 40, 160) + lift(t, 230, 20, 10)
    stress = (stress + np.random.default_rng(1).normal(0, 0.05, len(t))).round(2)
    for frame in frames({"g": stress}, 2000, seconds=10):
        site.send(frame, topic="strainwatch/s")
        most_raw = max(most_raw, site.gauge().status.raw_samples)
    rows = site.events()
    assert periods_s(rows).ravel() == pytest.approx([30.5, 193.5, 231, 243], abs=0.1)
    assert [row.weighed_mpa for row in rows] == pytest.approx([40, 20], rel=0.01)
    assert most_raw <= 240_000


@pytest.mark.usefixtures("thinning")
def test_an_import_into_the_past_is_thinned_as_it_goes_and_its_lifts_are_weighed(site):
    t = times(1800)
    site.put()
    weigh_lifts(site)
    send(site, {"g": np.zeros(1000)}, FS, seconds=100, t0=T0 + 86400)
    stress = lift(t, 298.5, 30, 40) + lift(t, 500, 50, 200) + lift(t, 1190, 20, 30)
    for first in range(0, len(t), 3000):
        send(site, {"g": stress[first : first + 3000]}, FS, 60, T0 + first / FS, settle=False)
        while site.live.queue.gauges:
            scheduler._run_slice(site.live, 1.0)
        while turns.run_pressing(site.live, 1.0):
            pass
        assert site.gauge().status.raw_samples <= 8000
    assert [row.weighed_mpa for row in site.events()] == pytest.approx([30, 50, 20], rel=0.02)
    assert site.read(event_changes.of_structure, "s") == []


@pytest.mark.usefixtures("thinning")
def test_a_recalibration_keeps_the_weight_of_a_lift_that_followed_a_light_one(site):
    t = times(600)
    site.put()
    weigh_lifts(site)
    send(site, {"g": lift(t, 60, 6, 200, swing=0) + lift(t, 280, 30, 30)}, FS, seconds=60)
    site.find_events()
    site.put(stress_factor=1.5)
    assert [row.weighed_mpa for row in site.events()] == pytest.approx([45], rel=0.002)
