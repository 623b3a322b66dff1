"""Recounts go a few at a time, save their work, and end as if they had never been interrupted."""

import numpy as np
import pytest
from sqlalchemy import delete, func, select, update

from strainwatch.admin import applying, corrections
from strainwatch.counting.counter import GaugeCounter
from strainwatch.maintenance import forecasting, scheduler, thinning_turn
from strainwatch.state import recount, replay
from strainwatch.store import schema
from strainwatch.times import SECOND
from tests.support.site import T0, keep_raw, miner_by_peer, signal, window

FS, SIZE, STEP = 1 / 400, 1200, 100
VALUES = signal(SIZE)
LATE = 300
OVER_55 = [{"metric": "peak_stress_mpa", "threshold": 55, "severity": "warning"}]
NEW = {"stress_factor": 1.25, "rule": "manson-halford", "alerts": OVER_55}
KEPT = schema.history, schema.gaps, schema.checkpoints, schema.exceedances


@pytest.fixture(autouse=True)
def no_recount_in_the_answer(monkeypatch):
    monkeypatch.setattr(applying, "_WAIT_S", 0.0)


@pytest.fixture
def counted(monkeypatch):
    """List the position of each segment that is counted with the new stress factor."""
    positions, add = [], GaugeCounter.add

    def listing(counter, segment):
        if counter.counting.settings.stress_factor == NEW["stress_factor"]:
            positions.append(segment.position_us)
        add(counter, segment)

    monkeypatch.setattr(GaugeCounter, "add", listing)
    return positions


def send(site, name, starts, settle=True):
    windows = (window(VALUES, at, at + STEP, fs=FS) for at in starts)
    site.send(*windows, topic=f"strainwatch/s/{name}", settle=settle)


def fill(site, *names):
    """Give gauges the same five days, with one gap."""
    for name in names:
        site.put(name, alerts=OVER_55)
        send(site, name, [at for at in range(0, SIZE, STEP) if at != LATE])


def slices(site, count):
    for _ in range(count):
        scheduler.run_slice(site.live, slice_s=0)


def shown(site, name):
    """Return all that is stored of a gauge's results."""
    gauge = site.gauge(name)
    queries = [select(*list(t.c)[1:]).where(t.c.gauge_id == gauge.id) for t in KEPT]
    rows = [sorted(site.read(lambda c, query=query: c.execute(query).all())) for query in queries]
    alerts = [(a.peak_us, a.value, a.cleared_us) for a in site.alerts() if a.gauge == name]
    return gauge.status.figures, gauge.status.progress, gauge.counted, rows, alerts


def saved_rows(site):
    tables = schema.recounts, schema.recount_parts
    return site.read(lambda c: sum(c.scalar(select(func.count()).select_from(t)) for t in tables))


def assert_by_peer(site, name, values, factor=NEW["stress_factor"]):
    figures, (cycles, damage) = site.figures(name), miner_by_peer(factor * values)
    assert (figures.samples, figures.cycles) == (len(values), cycles)
    assert figures.miner_damage == pytest.approx(damage, rel=1e-9)
    assert not site.gauge(name).is_recounting


def test_a_recount_killed_at_every_segment_repeats_none_and_equals_an_unbroken_one(
    any_site, counted, monkeypatch
):
    site = any_site
    monkeypatch.setattr(recount, "_GAPS_IN_STATE", 1)
    fill(site, "whole", "killed")
    for name in ("whole", "killed"):
        site.send({"t0": T0 + 1300 / FS, "fs": FS, "values": [0]}, topic=f"strainwatch/s/{name}")
    site.put("whole", **NEW)
    while scheduler.run_slice(site.live, slice_s=60):
        pass
    once, old = counted.copy(), shown(site, "killed")
    assert all(old[3]) and old[4]
    site.put("killed", **NEW)
    while site.gauge("killed").is_recounting:
        assert shown(site, "killed") == old
        site.restart()
        slices(site, 1)
    assert counted == 2 * once
    assert shown(site, "killed") == shown(site, "whole") != old
    assert_by_peer(site, "killed", np.append(np.delete(VALUES, slice(LATE, LATE + STEP)), 0))
    assert saved_rows(site) == 0


@pytest.mark.parametrize("restarts", [(), ("before",), ("after",)], ids=str)
def test_data_that_arrives_behind_a_saved_recount_is_counted(site, restarts):
    fill(site, "g")
    site.put(**NEW)
    slices(site, 9)
    if "before" in restarts:
        site.restart()
    send(site, "g", [LATE], settle=False)
    slices(site, 2)
    if "after" in restarts:
        site.restart()
    site.settle()
    assert_by_peer(site, "g", VALUES)
    assert site.gaps() == []


def test_new_settings_drop_what_a_recount_has_saved(site):
    fill(site, "g")
    site.put(stress_factor=2)
    slices(site, 6)
    site.restart()
    site.put(**NEW)
    assert (saved_rows(site), site.gauge().recount_progress) == (0, 0)
    site.settle()
    assert_by_peer(site, "g", np.delete(VALUES, slice(LATE, LATE + STEP)))


def test_a_recount_whose_saved_work_is_damaged_starts_again(site):
    parts = schema.recount_parts
    fill(site, "whole", "g")
    site.put("whole", **NEW)
    site.settle()
    for damage in (
        update(schema.recounts).values(state=func.substr(schema.recounts.c.state, 1, 900)),
        update(parts).where(parts.c.number == 1).values(data=b"text"),
        delete(parts).where(parts.c.number == 2),
    ):
        site.put(stress_factor=2, alerts=OVER_55)
        site.put(**NEW)
        slices(site, 6)
        with site.database.write() as connection:
            assert connection.execute(damage).rowcount == 1
        site.restart()
        site.settle()
        assert shown(site, "g") == shown(site, "whole")


def test_late_data_waits_for_no_long_recount_and_a_failure_elsewhere_costs_them_nothing(
    site, counted
):
    names = [f"g{number}" for number in range(4)]
    fill(site, *names, "late")
    segments = site.read(lambda c: c.scalar(select(func.count()).select_from(schema.segments)))
    for name in names:
        site.put(name, **NEW)
    slices(site, 8)
    with pytest.raises(ZeroDivisionError), site.live.transaction():
        raise ZeroDivisionError
    newest = [{"t0": T0 + (SIZE + at) / FS, "fs": FS, "values": [at]} for at in (1, 0)]
    site.send(*newest, topic="strainwatch/s/late", settle=False)
    assert site.gauge("late").is_recounting
    slices(site, 20)
    assert not site.gauge("late").is_recounting
    assert sum(site.gauge(name).recount_progress > 0 for name in names) <= 2
    assert sum(site.gauge(name).is_recounting for name in names) >= 3
    site.settle()
    assert len(counted) == segments * 4 // 5


def test_only_a_few_recounts_stay_in_memory(site, monkeypatch):
    monkeypatch.setattr(scheduler, "RECOUNTS_IN_MEMORY", 1)
    fill(site, "long", "short")
    site.put("long", **NEW)
    start_us, end_us = ((T0 + round(at / FS)) * SECOND for at in (900, 950))
    corrections.adjust(
        site.live,
        ("s", "short"),
        "t",
        kind="exclusion",
        start_us=start_us,
        end_us=end_us,
        reason="",
    )
    slices(site, 4)
    with site.live.transaction() as batch:
        both = [batch.gauges.get("s", name) for name in ("long", "short")]
    assert all(live.gauge.recount_progress for live in both)
    [held] = [live.recount for live in both if live.recount]
    rows = held.counter.history.entries
    assert not (rows.history or rows.checkpoints or held.counter.watch_peaks().has_peaks)
    site.settle()
    assert_by_peer(site, "short", np.delete(VALUES, np.r_[LATE : LATE + STEP, 900:950]), 1)


@pytest.mark.parametrize(("new", "most_raw"), [({"rule": "miner"}, 200), (NEW, 1100)])
def test_a_gauge_that_waits_for_its_recount_is_still_thinned(site, monkeypatch, new, most_raw):
    keep_raw(monkeypatch, 50, with_events=True)
    monkeypatch.setattr(thinning_turn, "SHORT_RECOUNT_SAMPLES", 100)
    values = signal(3000)
    site.put()
    site.send(*(window(values, at, at + 100) for at in range(0, 500, 100)))
    site.put(**new)
    with monkeypatch.context() as others_go_first:
        others_go_first.setattr(scheduler, "_next_recounts", lambda _: [])
        for at in range(500, 3000, 100):
            site.send(window(values, at, at + 100), settle=False)
            slices(site, 1)
            assert site.gauge().status.raw_samples <= most_raw
    site.restart()
    site.settle()
    assert_by_peer(site, "g", values, new.get("stress_factor", 1))
    assert site.gaps() == []


def test_a_gauge_that_waits_for_its_recount_still_raises_alerts(site):
    fill(site, "g")
    site.put(rule="miner", alerts=OVER_55)
    before = len(site.alerts())
    site.send({"t0": T0 + SIZE / FS, "fs": 1, "values": [0, 400, *[None] * 1000]}, settle=False)
    forecasting.refresh(site.live, 60)
    assert site.gauge().is_recounting
    assert [a.metric for a in site.alerts()[before:]] == ["peak_stress_mpa", "mostly_invalid"]


def test_a_long_record_with_no_sound_checkpoint_is_rebuilt_in_slices(site, monkeypatch):
    monkeypatch.setattr(replay, "_MOST_REPLAYED", 2000)
    fill(site, "g")
    with site.database.write() as connection:
        connection.execute(update(schema.checkpoints).values(chain=b"SWS"))
    site.restart()
    send(site, "g", [LATE], settle=False)
    slices(site, 5)
    site.restart()
    progress = site.gauge().recount_progress
    slices(site, 1)
    assert 0 < progress < site.gauge().recount_progress < 1
    site.settle()
    assert_by_peer(site, "g", VALUES, 1)
    assert [bool(a.cleared_us) for a in site.alerts() if a.metric == "damaged_record"] == [True]
