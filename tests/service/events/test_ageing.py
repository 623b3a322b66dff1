"""Old events become daily counts, which stay right when their days are corrected."""

import shutil

import numpy as np
import pytest
from sqlalchemy import func, select

from strainwatch.admin import corrections
from strainwatch.archive import raw_limits
from strainwatch.errors import ConflictError
from strainwatch.maintenance.events import turns
from strainwatch.store import event_changes, event_days, events, schema
from strainwatch.times import DAY, HOUR, SECOND, to_datetime
from tests.support import retention
from tests.support.loads import adjust, configure, execute, lift, send
from tests.support.site import SLOPE_3, T0, Site

pytestmark = pytest.mark.usefixtures("thinning")

FS, DAY_S, T0_US = 10, 86400, T0 * SECOND
START_S = DAY_S - 1320
LIFTS = (
    # The minute since the start, the load, and the hold. Midnight is at minute 22.
    *((1, 20, 20), (3, 70, 10), (5, 30, 30), (7, 55, 20), (9, 25, 10), (11, 35, 20)),
    *((14, 40, 570), (25, 45, 20), (27, 65, 40), (29, 22, 10), (31, 33, 20)),
)
LOADS = [[mpa for _, mpa, _ in LIFTS[:7]], [mpa for _, mpa, _ in LIFTS[7:]]]
KNOWN = {"at": to_datetime((T0 + START_S + 310) * SECOND), "tonnes": 3}


def weigh(site, gauge="a", **events_keys):
    weighing = {"gauges": [gauge], "known_load": KNOWN}
    configure(site, weighing=weighing, crane={"rated_tonnes": 9}, events=events_keys)


def send_lifts(site, lifts=LIFTS, start_s=START_S, minutes=34, **more):
    t = np.arange(minutes * 60 * FS) / FS
    load = sum(lift(t, 60 * minute + 5, mpa, hold_s) for minute, mpa, hold_s in lifts)
    load = load + np.random.default_rng(1).normal(0, 0.05, len(t))
    record = {"a": load.round(2), "b": (load / 2).round(2)}
    send(site, record, FS, seconds=120, t0=T0 + start_s, **more)


def go_on_to(site, day):
    """Let time pass, and send three quiet minutes."""
    site.now_us = T0_US + day * DAY + HOUR
    send_lifts(site, (), day * DAY_S, minutes=3)
    site.find_events()


def loads(site):
    """Return each day's loads, in order of size."""
    site.find_events()
    assert site.read(event_changes.of_structure, "s") == []
    days = site.read(event_days.counts, "s")
    return [sorted(mpa for mpa, count in day.weighed for _ in range(count)) for day in days]


def about(days, factor=1.0, rel=0.03):
    return [pytest.approx(factor * np.sort(each), rel=rel) for each in days]


def aged_days(site):
    return sorted((at - T0_US) // DAY for at in site.read(event_days.aged, "s", 0, 2 * T0_US))


def stored_days(site):
    return site.read(lambda connection: connection.execute(select(schema.event_days)).all())


def prepare(site):
    site.now_us = T0_US + 2 * DAY
    site.put("a")
    site.put("b")
    weigh(site)


@pytest.fixture(scope="module")
def _aged(tmp_path_factory):
    """The database of a crane with two aged days, and their events before that."""
    with pytest.MonkeyPatch.context() as patch, Site(tmp_path_factory.mktemp("aged")) as site:
        patch.setattr(raw_limits, "RAW_SAMPLES_KEPT", 300)
        prepare(site)
        send_lifts(site)
        rows = site.events()
        go_on_to(site, 40)
        return site.database.file, rows


@pytest.fixture
def aged(_aged, tmp_path):
    shutil.copy(_aged[0], tmp_path)
    with Site(tmp_path) as site:
        site.now_us = T0_US + 40 * DAY + HOUR
        yield site


def test_an_aged_days_counts_are_those_of_its_events(aged, _aged):
    assert aged_days(aged) == [0, 1]
    assert loads(aged) == about(LOADS, rel=0.01)
    first, second = aged.read(event_days.counts, "s")
    assert (first.by_hour, second.by_hour) == ([0] * 23 + [7], [4] + [0] * 23)
    # The peaks are 13.6% over the loads, and the classes begin at 20, 25.1, 31.6, 39.8, 50.1, 63.1.
    assert second.by_size == [(13, 1), (15, 1), (17, 1), (18, 1)]
    assert second.dynamic_factors == pytest.approx((4, 4 * 1.136, 1.136), rel=0.01)
    cubes = sum(count * mpa**3 for day in (first, second) for mpa, count in day.weighed)
    assert cubes == pytest.approx(sum(row.weighed_mpa**3 for row in _aged[1]), rel=1e-12)


def test_each_days_worst_the_known_load_and_one_over_midnight_last(aged, _aged):
    lasting = [_aged[1][i] for i in (1, 2, 6, 8)]
    assert [(r.id, r.details) for r in aged.events()] == [(r.id, r.details) for r in lasting]


def test_late_data_for_an_aged_day_adds_its_events_and_no_others(aged):
    send_lifts(aged, [(1, 50, 10)], DAY_S + 7200, minutes=3)
    assert loads(aged) == about([LOADS[0], [*LOADS[1], 50]])
    assert aged_days(aged) == [0]
    go_on_to(aged, 80)
    assert loads(aged) == about([LOADS[0], [*LOADS[1], 50]])
    assert aged_days(aged) == [0, 1]


def test_an_exclusion_takes_an_event_from_an_aged_day_and_its_withdrawal_returns_it(aged):
    period_s = START_S + 25 * 60, START_S + 26 * 60
    added = {name: adjust(aged, name, "exclusion", *period_s) for name in "ab"}
    assert loads(aged) == about([LOADS[0], LOADS[1][1:]])
    for name, exclusion in added.items():
        corrections.withdraw(aged.live, ("s", name), exclusion.id, "test")
    assert loads(aged) == about(LOADS)
    assert aged_days(aged) == [0, 1]


def test_an_exclusion_that_ends_just_after_midnight_opens_both_days(site):
    prepare(site)
    send_lifts(site, [(1, 20, 10), (4, 30, 10), (5, 40, 10), (8, 50, 10)], DAY_S - 300, minutes=11)
    go_on_to(site, 40)
    for name in "ab":
        adjust(site, name, "exclusion", DAY_S - 60, DAY_S + 60)
    assert loads(site) == about([[20], [50]])


def test_a_recalibration_scales_aged_days_through_kills_at_any_step(aged):
    aged.put("a", stress_factor=1.5)
    aged.settle()
    for steps in range(1, 1000):
        aged.restart()
        aged.live.queue.events_due["s"] = None
        if not all(turns.run_due(aged.live, 0.0) for _ in range(steps)):
            break
    assert loads(aged) == about(LOADS, 1.5)
    assert aged_days(aged) == [0, 1]


def test_new_weighing_gauges_weigh_aged_days_anew(aged):
    weigh(aged, "b")
    assert [day.weighed for day in aged.read(event_days.counts, "s")] == [[], []]
    assert loads(aged) == about(LOADS, 0.5)


def test_a_weighing_gauge_without_a_past_leaves_the_old_weights_for_a_change_back(aged):
    before = stored_days(aged)
    aged.put("c")
    send(aged, {"c": np.zeros(100)}, FS, t0=T0 + 40 * DAY_S)
    weigh(aged, "c")
    assert loads(aged) == [[], []]
    weigh(aged, "a")
    assert loads(aged) == about(LOADS, rel=0.01)
    assert stored_days(aged) == before


def test_a_new_curve_or_zero_corrects_the_lasting_events_and_leaves_the_counts(aged):
    days, old = stored_days(aged), aged.events()
    for name in "ab":
        aged.put(name, zero=-100, curve=SLOPE_3 | {"points": [[1e6, 71], [1e9, 7.1]]})
    new = aged.events()
    assert stored_days(aged) == days
    assert [(r.id, r.start_us, r.end_us, r.weighed_mpa) for r in new] == [
        (r.id, r.start_us, r.end_us, r.weighed_mpa) for r in old
    ]
    assert [r.peak_mpa - 100 for r in new] == pytest.approx([r.peak_mpa for r in old])
    assert [r.miner_damage / 2 for r in new] == pytest.approx([r.miner_damage for r in old], 0.05)


def test_damaged_counts_are_refused_and_made_again(aged):
    execute(aged, "UPDATE event_days SET counts = replace(counts, '[4,0,', '[5,0,')")
    with pytest.raises(ConflictError, match=r"from 2026-01-02T00:00:00.*are damaged"):
        aged.read(event_days.counts, "s")
    aged.now_us += HOUR
    assert loads(aged) == about(LOADS)


def test_events_outlast_their_deleted_signal_and_are_never_put_on_a_wrong_scale(aged):
    for day in (80, 120, 160):
        go_on_to(aged, day)
    retention.choose(aged, delete_after_days=90)
    retention.apply(aged)
    assert aged.gauge("a").signal_from_us > T0_US + DAY
    weigh(aged, threshold_mpa=50)
    assert loads(aged) == about(LOADS, rel=0.01)
    weigh(aged, "b")
    assert loads(aged) == [[], []]
    assert [r.weighed_mpa for r in aged.events()] == pytest.approx([35, 15, 20, 32.5], 0.01)


def test_deleting_waits_for_a_day_that_is_being_found_again(aged):
    for day in (80, 120, 160):
        go_on_to(aged, day)
    weigh(aged, "b")
    while aged_days(aged) == [0, 1]:
        turns.run_due(aged.live, 0.0)
    aged.restart()
    retention.choose(aged, delete_after_days=90)
    retention.apply(aged)
    assert loads(aged) == about(LOADS, 0.5)
    retention.apply(aged)
    assert aged.gauge("a").signal_from_us > T0_US + DAY


def test_imported_events_stay_for_keep_days_and_then_age_though_nothing_more_comes(any_site):
    site = any_site
    prepare(site)
    go_on_to(site, 1000)
    send_lifts(site)
    for days, aged in ((34, []), (2, [0, 1])):
        site.now_us += days * DAY
        retention.apply(site)
        assert loads(site) == about(LOADS, rel=0.01)
        assert aged_days(site) == aged


def test_a_site_from_before_events_gets_those_of_its_thinned_past_in_one_pass(site, monkeypatch):
    prepare(site)
    weigh(site, enabled=False)
    send(site, {"a": np.zeros(50)}, FS, t0=T0 - 3 * DAY_S)
    send_lifts(site)
    go_on_to(site, 40)
    assert site.events() == []
    added, add = [], events.add
    monkeypatch.setattr(events, "add", lambda c, rows: (added.extend(rows), add(c, rows)))
    weigh(site)
    assert loads(site) == about(LOADS)
    assert aged_days(site) == [0, 1]
    assert [row["start_us"] for row in added] == sorted(row["start_us"] for row in added)
    assert len(added) == len(LIFTS)


def test_what_is_stored_of_an_aged_day_does_not_grow_with_its_events(site):
    site.now_us = T0_US
    site.put("a")
    site.put("b")
    configure(site, weighing={"gauges": ["a"], "mpa_per_tonne": 1})
    peaks_mpa = np.random.default_rng(1).uniform(20, 80, 2000)
    send(site, {"a": np.outer(peaks_mpa, np.arange(8) == 4).ravel()}, 1, seconds=4000)
    assert len(site.events()) == 2000
    go_on_to(site, 40)
    [day] = site.read(event_days.counts, "s")
    assert sum(count * mpa**3 for mpa, count in day.weighed) == pytest.approx(
        sum(peaks_mpa**3), 0.01
    )
    assert (day.events, len(site.events())) == (2000, 1)
    assert site.read(lambda c: c.scalar(select(func.length(schema.event_days.c.counts)))) < 2500
