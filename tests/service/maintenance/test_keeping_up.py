"""Every sample is checked, and maintenance gets its share, however busy the writer is."""

import numpy as np
import pytest

from strainwatch.maintenance import forecasting, scheduler
from strainwatch.maintenance.loop import Turns
from strainwatch.pipeline import message_path
from strainwatch.store import forecasts
from strainwatch.times import SECOND
from strainwatch_ingest.samples import Channel, Samples
from tests.support.site import T0, keep_raw, signal, window

SIZE = 60_000
FAULTS = {
    "flat_line": np.full(2100, 12.5),
    "clipped": np.minimum(signal(15_500, 1) * np.repeat([0.1, 1, 0.1], [7000, 1500, 7000]), 40),
    "mostly_invalid": np.full(510, np.nan),
}


def with_fault(name):
    values = signal(SIZE)
    values[17_777 : 17_777 + len(FAULTS[name])] = FAULTS[name]
    return values


def send(site, values, first=0, stop=SIZE):
    samples = Samples(values, T0 * SECOND, 10_000.0)
    parts = [samples.cut(at, at + 1000) for at in range(first, stop, 1000)]
    message_path.ingest(site.live, [Channel("s", "g", part) for part in parts])


def refresh(site):
    site.now_us += 11 * SECOND
    forecasting.refresh(site.live, 60)


def episodes(site):
    return [(alert.metric, alert.cleared_us is not None) for alert in site.alerts()]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("way", ["backlog", "thinned at once", "in two halves", "late"])
def test_a_fault_that_is_over_before_the_next_check_alerts_once(site, monkeypatch, fault, way):
    values = with_fault(fault)
    site.put(signal={"flat_after_s": 20})
    if way == "thinned at once":
        keep_raw(monkeypatch, 5000)
    if way in ("in two halves", "late"):
        send(site, values, *((0, 18_000) if way == "in two halves" else (40_000, SIZE)))
        refresh(site)
        site.restart()
    send(site, values)
    site.settle()
    refresh(site)
    assert episodes(site) == [(fault, True)]
    site.restart()
    site.now_us += 7200 * SECOND
    site.send(window(signal(100), 0, 100, t0=T0 + 600))
    refresh(site)
    assert episodes(site) == [(fault, True)]


def test_many_past_faults_raise_one_alert_and_hide_no_present_one(any_site):
    any_site.put()
    send(any_site, np.where(np.arange(SIZE) % 10_000 < 9000, signal(SIZE), np.nan))
    refresh(any_site)
    assert episodes(any_site) == [("mostly_invalid", True), ("mostly_invalid", False)]
    any_site.send(window(signal(5000), 0, 5000, t0=T0 - 50))
    refresh(any_site)
    assert episodes(any_site) == [("mostly_invalid", True), ("mostly_invalid", False)]


def test_a_gauge_that_recounts_all_the_time_takes_no_other_gauges_forecast(site):
    def made_us():
        return site.read(forecasts.outdated, 2 * site.now_us, 9)

    values = signal(1000)
    for name in ("busy", "calm"):
        site.put(name)
    for at in range(0, 800, 200):
        site.now_us += 70 * SECOND
        for name, starts in (("busy", (at + 100, at)), ("calm", (at, at + 100))):
            windows = (window(values, start, start + 100) for start in starts)
            site.send(*windows, topic=f"strainwatch/s/{name}")
        is_overdue = forecasting.refresh(site.live, 0)
    assert is_overdue
    assert sorted(made_us().values()) == [site.now_us - 70 * SECOND, site.now_us]


def test_thinning_and_forecasts_keep_up_with_a_backlog_of_long_batches(site, monkeypatch):
    """On a simulated clock, a batch takes 0.5 s, and thinning what it brings takes 0.6 s."""
    keep_raw(monkeypatch, 40, with_events=True)
    now_s, run_slice = [0.0], scheduler.run_slice

    def one_gauge(live_site):
        now_s[0] += 0.1
        return run_slice(live_site, 0)

    monkeypatch.setattr(scheduler, "run_slice", one_gauge)
    turns, values, names = Turns(lambda: now_s[0]), signal(1200), "abcdef"
    for name in names:
        site.put(name)
    for at in range(0, 1200, 100):
        asked_at = now_s[0]
        channels = {name: list(values[at : at + 100]) for name in names}
        frame = {"t0": T0 + at, "fs": 1, "channels": channels}
        site.send(frame, topic="strainwatch/s", settle=False)
        now_s[0] += 0.5
        turns.run(site.live, asked_at, None)
        assert max(site.gauge(name).status.raw_samples for name in names) <= 200
    assert all(row.document for row in site.read(forecasts.overview, "s"))
