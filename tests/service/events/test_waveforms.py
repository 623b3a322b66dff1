"""Which events keep their full-rate readings, and what is left of those."""

import numpy as np
import pytest

from strainwatch.admin import gauge_changes
from strainwatch.archive import raw_limits
from strainwatch.maintenance.events import turns, waveforms
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import waveforms as stored
from strainwatch.times import SECOND
from tests.support.loads import configure, send, truck
from tests.support.site import T0

pytestmark = pytest.mark.usefixtures("thinning")

FS, DAY_S = 20, 86400
ALERT = {"alerts": [{"metric": "peak_stress_mpa", "threshold": 50}]}


def trucks(*peaks_mpa):
    """Return noisy readings with a truck at the start of each minute but the first and last two."""
    t = np.arange((len(peaks_mpa) + 3) * 60 * FS) / FS
    noise = np.random.default_rng(1).normal(0, 0.1, len(t))
    return (noise + sum(truck(t, 60 * (i + 1), mpa) for i, mpa in enumerate(peaks_mpa))).round(2)


def with_waveform(site):
    return [round(row.range_mpa / 5) * 5 for row in site.events() if row.waveform_bytes]


def assert_whole(site, row, name, sent, t0=T0):
    """Check that an event's waveform has every reading from 5 s before it until 5 s after."""
    times_us = t0 * SECOND + np.arange(len(sent)) * (SECOND // FS)
    within = (row.start_us - 5 * SECOND <= times_us) & (times_us <= row.end_us + 5 * SECOND)
    samples = site.read(stored.get, row.id, site.gauge(name).id).samples
    assert samples.values.tolist() == sent[within].tolist()
    assert samples.times_us().tolist() == times_us[within].tolist()
    assert site.gauge(name).status.raw_from_us > row.end_us


def test_an_alerts_event_and_the_days_largest_keep_all_gauges_at_full_rate(any_site):
    site, sent = any_site, {"a": trucks(20, 55, 30, 45, 25), "b": trucks(5, 5, 70, 80, 5)}
    site.put("a", **ALERT)
    site.put("b")
    send(site, sent, FS, seconds=30)
    assert with_waveform(site) == [55, 80]
    for row in site.events()[1:4:2]:
        for name, readings in sent.items():
            assert_whole(site, row, name, readings)
    site.now_us += 40 * DAY_S * SECOND
    send(site, {"a": np.zeros(100)}, FS, t0=T0 + 40 * DAY_S)
    assert (len(site.events()), with_waveform(site)) == (2, [55, 80]), "the others have aged"


def test_a_waveform_follows_a_recalibration(site):
    site.put()
    send(site, {"g": trucks(40)}, FS, seconds=60)
    site.find_events()
    site.put(stress_factor=1.5)
    [row] = site.events()
    assert_whole(site, row, "g", trucks(40))
    with site.database.read() as connection:
        segment = stored.get(connection, row.id, site.gauge().id)
        signal = StoredStress(lambda: connection, site.gauge()).of([segment])
    assert signal.stress_mpa == pytest.approx(1.5 * segment.samples.values)


def test_a_kill_after_one_gauges_waveform_loses_none_of_the_others(site):
    for name in "ab":
        site.put(name)
    send(site, {"a": trucks(40), "b": trucks(20)}, FS, seconds=60, settle=False)
    while not site.read(stored.kept, "s"):
        turns.run_due(site.live, 0.0)
    site.restart()
    site.live.queue.add(("s", "b"))
    site.settle()
    assert_whole(site, site.events()[0], "b", trucks(20))


def test_late_data_that_raises_an_alert_keeps_that_events_waveform(site, monkeypatch):
    monkeypatch.setattr(raw_limits, "RAW_SAMPLES_KEPT", 1000)
    site.put(**ALERT)
    site.put("h")
    send(site, {"g": trucks(20)}, FS, seconds=60, t0=T0 + DAY_S)
    site.find_events()
    send(site, {"g": trucks(20, 55), "h": trucks(90, 20)}, FS, seconds=60, settle=False)
    while turns.run_due(site.live, 1.0):
        pass
    assert with_waveform(site) == [90, 55, 20]
    assert_whole(site, site.events()[1], "g", trucks(20, 55))


def test_events_that_become_one_keep_the_waveform(site):
    site.put()
    send(site, {"g": trucks(20, 40)}, FS, seconds=60)
    kept = site.events()[1]
    configure(site, events={"quiet_s": 70})
    assert [(row.id, row.waveform_bytes) for row in site.events()] == [
        (kept.id, kept.waveform_bytes)
    ]


def test_a_deleted_gauges_readings_leave_the_waveforms(site):
    for name in "ab":
        site.put(name)
    send(site, {"a": trucks(40), "b": trucks(20)}, FS, seconds=60)
    [before], gone = site.events(), site.gauge("b").id
    gauge_changes.delete_gauge(site.live, ("s", "b"), "test")
    [after] = site.events()
    assert site.read(stored.get, after.id, gone) is None
    assert 0 < after.waveform_bytes < before.waveform_bytes


def test_the_budget_drops_the_oldest_first_then_those_with_alerts_then_the_largest(
    site, monkeypatch
):
    monkeypatch.setattr(waveforms, "_LARGEST_SPARED", 1)
    site.put(**ALERT)
    for day, mpa in enumerate((90, 60, 30, 70, 20)):
        send(site, {"g": trucks(mpa)}, FS, seconds=120, t0=T0 + day * DAY_S)
    left = with_waveform(site)
    assert left == [90, 60, 30, 70, 20]
    for next_to_go in (30, 20, 60, 70, 90):
        budget = sum(row.waveform_bytes for row in site.events()) - 1
        configure(site, events={"waveform_budget_mb": budget / 1e6})
        left.remove(next_to_go)
        assert with_waveform(site) == left


def test_an_event_too_long_for_its_share_of_the_budget_is_kept_around_its_peak(site):
    site.put()
    configure(site, events={"waveform_budget_mb": 0.004})
    send(site, {"g": trucks(40)}, FS, seconds=60)
    [row] = site.events()
    readings = site.read(stored.get, row.id, site.gauge().id).samples.values
    assert (len(readings), readings.argmax()) == (100, 50)
