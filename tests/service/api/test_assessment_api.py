import csv
import time
from collections import Counter

import pytest
import rainflow

from tests.support.service import Service
from tests.support.site import PLAIN, T0, miner_by_peer, signal, window
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("assessment")) as running:
        yield running


def fed(service, structure, gauge, values, *, t0=T0, fs=100, **settings):
    path = f"/api/v1/structures/{structure}/gauges/{gauge}"
    service.http.put(path, json=PLAIN | settings).raise_for_status()
    payload = {"t0": t0, "fs": fs, "channels": {gauge: list(values)}}
    service.http.post(f"/api/v1/structures/{structure}/samples", json=payload).raise_for_status()
    return path


def table(service, path, **params):
    answer = service.http.get(path, params=params)
    assert answer.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(answer.text.splitlines()))


def test_the_exports_hold_the_cycles_that_a_peer_counts(service):
    values = signal(20_000)
    path = fed(service, "export", "g", values, title="=1+1")
    expected, found = Counter(), Counter()
    for size, mean, count, _, _ in rainflow.extract_cycles(values):
        expected[round(size, 9), round(mean, 9)] += count * (size >= 2)
    rows = table(service, f"{path}/export/cycles.csv")
    for row in rows:
        found[round(float(row["range_mpa"]), 9), round(float(row["mean_mpa"]), 9)] += float(
            row["count"]
        )
    assert found == +expected
    cycles, miner = miner_by_peer(values)
    assert sum(float(r["count"]) / float(r["cycles_to_failure"]) for r in rows) == pytest.approx(
        miner
    )
    assert sum(float(r["cycles"]) for r in table(service, f"{path}/export/histogram.csv")) == cycles
    history = table(service, f"{path}/export/history.csv")
    assert [row["samples"] for row in history] == ["6000", "12000", "18000", "20000"]
    minute = table(service, f"{path}/export/cycles.csv", start=T0 + 60, end=T0 + 119.999)
    assert minute == [row for row in rows if row["time"].startswith("2026-01-01T00:01:")] != []


def test_the_rules_are_compared_on_the_gauges_own_sequence(service):
    path = fed(service, "compare", "g", [0, 400] * 2000 + [0, 200] * 2000 + [0], rule="miner")
    results = {r["rule"]: r for r in service.http.get(f"{path}/rule-comparison").json()["items"]}
    high, low = (2000 / 2e6 * (size / 71) ** 3 for size in (400, 200))
    assert (results["miner"]["selected"], results["miner"]["damage"]) == (
        True,
        pytest.approx(high + low),
    )
    q_high, q_low = (200 / 510) ** -0.75, (100 / 510) ** -0.75
    assert results["rege-pavlou"]["damage"] == pytest.approx(
        (high ** (q_high / q_low) + low) ** q_low, rel=1e-3
    )


def test_the_trace_is_the_latest_stress_and_keeps_its_peaks_when_thinned_for_drawing(service):
    values = [0.0] * 9000
    values[10], values[5001], values[-1] = 900, 200, None
    path = fed(service, "trace", "g", values, unit="microstrain")
    trace = service.http.get(f"{path}/trace").json()
    assert len(trace["times"]) <= 2000
    assert max(trace["stress_mpa"]) == pytest.approx(42)
    short = service.http.get(f"{path}/trace", params={"seconds": 0.01}).json()
    assert short == {"times": [T0 + 89.98, T0 + 89.99], "stress_mpa": [0, None]}


def test_the_overview_is_worst_first_and_an_old_record_never_looks_healthy(service):
    now = time.time()
    fed(service, "ranked", "fine", [0, 50], t0=now)
    fed(service, "ranked", "worn", [0, 50], t0=now, initial_life_used=0.3)
    fed(service, "ranked", "short", [0, 71] * 900, t0=now - 1800 * 60, fs=1 / 60)
    fed(service, "ranked", "old", [0, 50])
    fed(service, "ranked", "bad", [0, 50], initial_life_used=0.9)
    fed(service, "ranked", "empty", [])

    def overview():
        page = service.http.get("/api/v1/overview", params={"structure": "ranked"}).json()
        return any(g["forecast"] and g["forecast"]["remaining"] for g in page["items"]) and page

    page = wait_until(overview, timeout=60)
    assert [(g["gauge"], g["state"], g["silent"], g["open_alerts"]) for g in page["items"]] == [
        ("bad", "critical", True, 2),
        ("old", "silent", True, 0),
        ("empty", "no-data", True, 0),
        ("short", "ok", False, 0),
        ("worn", "ok", False, 0),
        ("fine", "ok", False, 0),
    ]
    assert page["states"] == {"critical": 1, "warning": 0, "silent": 1, "no-data": 1, "ok": 3}


def test_a_channel_without_a_gauge_is_listed_until_it_has_one(service):
    for at in (0, 2):
        service.publish("strainwatch/new/channel", window([0, 9, 0, 9], at, at + 2))

    def listed():
        channels = service.http.get("/api/v1/unknown-channels").json()["items"]
        return [(c["structure"], c["gauge"], c["messages"]) for c in channels]

    wait_until(lambda: listed() == [("new", "channel", 2)])
    service.http.put("/api/v1/structures/new/gauges/channel", json=PLAIN)
    wait_until(lambda: listed() == [])
