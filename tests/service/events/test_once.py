"""Events are those of one clean pass, whatever has happened to the data and the service."""

import random

import numpy as np
import pytest

from strainwatch.admin import corrections, gauge_changes
from strainwatch.events import search
from strainwatch.events.earlier import Reason
from strainwatch.maintenance.events import saving, turns
from strainwatch.store import event_changes, events
from strainwatch.times import SECOND
from tests.support.loads import adjust, configure, details, frames, lift, periods_s, send, truck
from tests.support.site import SLOPE_3, T0, Site

FS, SECONDS, NAMES = 10, 2400, ("a", "b")
CRANE = {"weighing": {"gauges": ["a"], "mpa_per_tonne": 1}, "crane": {"rated_tonnes": 50}}


def traffic(seed):
    """Return records with drift, noise, trucks and lifts, and when each load begins."""
    chance, t = np.random.default_rng(seed), np.arange(SECONDS * FS) / FS
    load, at_s, starts = np.zeros(len(t)), 30.0, []
    while at_s < SECONDS - 200:
        size, hold_s = chance.uniform(16, 60), chance.choice([0, 0, 20, 100])
        load += lift(t, at_s, size, hold_s) if hold_s else truck(t, at_s, size)
        starts.append(at_s)
        at_s += hold_s + chance.uniform(10, 60)
    shares = zip(NAMES, (1, 0.4), strict=True)
    return {
        n: (k * load + t / 500 + chance.normal(0, 0.05, len(t))).round(2) for n, k in shares
    }, starts


def prepare(site):
    for name in NAMES:
        site.put(name)
    configure(site, **CRANE)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("clean")) as site:
        prepare(site)
        records, starts = traffic(1)
        send(site, records, FS, seconds=SECONDS)
        rows = site.events()
    assert periods_s(rows)[:, 0] == pytest.approx(np.add(starts, 0.7), abs=0.7)
    return records, rows


def assert_thinned(site):
    assert site.gauge("a").status.raw_from_us > (T0 + SECONDS - 400) * SECOND


@pytest.mark.usefixtures("thinning")
def test_cuts_restarts_and_thinning_change_no_event(any_site, clean):
    site, chance = any_site, random.Random(1)
    prepare(site)
    for frame in frames(clean[0], FS, seconds=37):
        site.send(frame, topic="strainwatch/s")
        if chance.random() < 0.3:
            turns.run_due(site.live, 0.0)
            site.restart()
    assert details(site.events()) == details(clean[1])
    assert_thinned(site)


def test_a_search_in_small_steps_finds_the_same(site, clean, monkeypatch):
    monkeypatch.setattr(search, "_SAMPLES_AT_A_TIME", 1000)
    prepare(site)
    send(site, clean[0], FS)
    assert details(site.events()) == details(clean[1])


@pytest.mark.parametrize("seed", range(2))
def test_late_and_repeated_messages_give_the_same_events(site, clean, seed):
    prepare(site)
    chance = random.Random(seed)
    timed = [
        (i + chance.choices([0, 3, 100], [6, 2, 1])[0] * chance.random(), chance.random(), frame)
        for name in NAMES
        for i, frame in enumerate(frames({name: clean[0][name]}, FS, seconds=15))
        for _ in range(chance.choice([1, 1, 2]))
    ]
    for *_, frame in sorted(timed):
        site.send(frame, topic="strainwatch/s", settle=False)
        if chance.random() < 0.1:
            site.find_events()
    assert details(site.events()) == details(clean[1])
    assert site.read(event_changes.of_structure, "s") == []


@pytest.mark.usefixtures("thinning")
def test_a_gauge_that_comes_after_the_other_is_thinned_joins_its_events(site, clean):
    prepare(site)
    send(site, {"a": clean[0]["a"]}, FS, seconds=60)
    ids = [row.id for row in site.events()]
    assert_thinned(site)
    send(site, {"b": clean[0]["b"]}, FS, seconds=60)
    assert details(site.events()) == details(clean[1])
    assert [row.id for row in site.events()] == ids


@pytest.fixture
def thinned(site, clean, thinning):
    prepare(site)
    send(site, clean[0], FS, seconds=60)
    site.find_events()
    assert_thinned(site)
    return site


def test_a_new_curve_changes_only_the_damage(thinned, clean):
    for name in NAMES:
        thinned.put(name, curve=SLOPE_3 | {"points": [[1e6, 71], [1e9, 7.1]]})
    for new, old in zip(thinned.events(), clean[1], strict=True):
        same = ("id", "start_us", "end_us", "range_mpa", "weighed_mpa")
        assert [getattr(new, key) for key in same] == [getattr(old, key) for key in same]
        assert new.miner_damage == pytest.approx(2 * old.miner_damage, rel=0.05)


def test_a_new_calibration_scales_the_events_of_the_thinned_record(thinned, clean):
    for name in NAMES:
        thinned.put(name, stress_factor=1.5)
    rows = thinned.events()
    assert periods_s(rows) == pytest.approx(periods_s(clean[1]), abs=0.6)
    assert [r.weighed_mpa for r in rows] == pytest.approx(
        [1.5 * r.weighed_mpa for r in clean[1]], rel=1e-9
    )


def test_a_higher_threshold_drops_the_smaller_events(thinned, clean):
    configure(thinned, **CRANE, events={"threshold_mpa": 22})
    responses = [events.event_of(row).parts["response_mpa"][0] for row in clean[1]]
    assert min(abs(np.array(responses) - 22)) > 1
    expected = [row.id for row, mpa in zip(clean[1], responses, strict=True) if mpa > 22]
    assert len(expected) < len(responses)
    assert [row.id for row in thinned.events()] == expected


def test_an_excluded_event_goes_and_the_others_stay(thinned, clean):
    rows = clean[1]
    lone = next(
        row
        for before, row, after in zip(rows, rows[1:], rows[2:], strict=False)
        if before.end_us // 60_000_000 < row.start_us // 60_000_000
        and row.end_us // 60_000_000 < after.start_us // 60_000_000
    )
    period = {
        "start_us": lone.start_us // 60_000_000 * 60_000_000,
        "end_us": (lone.end_us // 60_000_000 + 1) * 60_000_000,
    }
    for name in NAMES:
        corrections.adjust(
            thinned.live, ("s", name), "test", kind="exclusion", reason="x", **period
        )
    assert [row.id for row in thinned.events()] == [row.id for row in rows if row is not lone]


def test_a_deleted_gauge_leaves_the_events(thinned, clean):
    gauge_changes.delete_gauge(thinned.live, ("s", "b"), "test")
    rows = thinned.events()
    assert [len(events.event_of(row).parts) for row in rows] == [1] * len(clean[1])
    configure(thinned)
    gauge_changes.delete_gauge(thinned.live, ("s", "a"), "test")
    assert thinned.events() == []


def test_a_rezero_is_no_event(site):
    t = np.arange(300 * FS) / FS
    site.put()
    send(site, {"g": 80 * (t >= 120) + truck(t, 60, 30) + truck(t, 200, 20)}, FS)
    assert len(site.events()) == 2, "the jump hides the second truck"
    at_us = (T0 + 120) * SECOND
    corrections.adjust(
        site.live, ("s", "g"), "test", kind="rezero", reason="x", start_us=at_us, end_us=at_us
    )
    assert [(r.range_mpa, r.peak_mpa) for r in site.events()] == [
        pytest.approx((30, 30), abs=0.1),
        pytest.approx((20, 20), abs=0.1),
    ]


@pytest.mark.usefixtures("thinning")
def test_a_rezero_in_the_thinned_record_brings_out_the_trucks_that_the_jump_hid(site):
    t = np.arange(1200 * FS) / FS
    site.put()
    send(site, {"g": 80 * (t >= 120) + truck(t, 200, 30) + truck(t, 700, 20)}, FS, seconds=60)
    assert len(site.events()) == 1
    adjust(site, "g", "rezero", 120)
    assert periods_s(site.events())[:, 0] == pytest.approx([201, 701], abs=0.2)


@pytest.mark.usefixtures("thinning")
def test_filling_a_gap_that_ended_under_load_mends_the_thinned_lifts_after_it(site):
    t = np.arange(2400 * FS) / FS
    prepare(site)
    load = sum(lift(t, at_s, mpa, 200) for at_s, mpa in ((200, 60), (600, 20), (1000, 30)))
    send(site, {"a": load[3000:]}, FS, seconds=60, t0=T0 + 300)
    assert [row.is_cut for row in site.events()] == [True]
    send(site, {"a": load[:3000]}, FS, seconds=60)
    assert [row.weighed_mpa for row in site.events()] == pytest.approx([60, 20, 30], rel=0.03)


def test_late_data_is_not_searched_from_the_resting_levels_of_an_old_zero(site, monkeypatch):
    """What such a search stores stays, if thinning comes before the new zero's own revision."""
    t = np.arange(1500 * FS) / FS
    load = lift(t, 600, 30, 320) + truck(t, 950, 30) + truck(t, 1000, 30)
    for name in NAMES:
        site.put(name)
    messages = frames({"a": load}, FS)
    late = messages.pop(100)
    site.send(*messages, *frames({"b": load}, FS), topic="strainwatch/s")
    site.find_events()
    site.put("b", static_stress_mpa=8)
    site.send(late, topic="strainwatch/s")
    searched = []
    columns = saving._columns
    monkeypatch.setattr(saving, "_columns", lambda e, w: searched.append(e) or columns(e, w))
    assert len(site.events()) == 3
    assert searched
    for event in searched:
        assert event.parts["rest_mpa"][1] == pytest.approx(8, abs=0.1)


@pytest.mark.usefixtures("thinning")
def test_late_data_and_a_new_calibration_together_keep_the_thinned_trucks_apart(site):
    """The search begins with a truck, of which the thinned record has only the peak."""
    t, starts_s = np.arange(SECONDS * FS) / FS, np.arange(30, SECONDS - 100, 47)
    site.put("a")
    messages = frames({"a": sum(truck(t, at_s, 40) for at_s in starts_s)}, FS)
    late = messages.pop(101)
    site.send(*messages, topic="strainwatch/s")
    site.find_events()
    assert_thinned(site)
    with site.live.transaction() as batch:
        period_us = T0 * SECOND, (T0 + SECONDS) * SECOND
        batch.outdate_events(batch.gauges.get("s", "a"), *period_us, Reason.STRESS)
    site.send(late, topic="strainwatch/s", settle=False)
    searched, columns = [], saving._columns
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(saving, "_columns", lambda e, w: searched.append(e) or columns(e, w))
        assert periods_s(site.events())[:, 0] == pytest.approx(starts_s + 0.2, abs=0.1)
    assert max(event.end_us - event.start_us for event in searched) < 2 * SECOND
