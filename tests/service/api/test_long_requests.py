"""Requests that replay a record: their progress, their turns, and what changes under them."""

import csv
import json
import socket
import sqlite3
import threading
from contextlib import ExitStack, closing

import httpx
import numpy as np
import pytest
import rainflow

from strainwatch.admin import gauge_changes
from strainwatch.api import long_requests
from strainwatch.archive import raw_limits
from strainwatch.assessment import long_replay
from strainwatch.assessment.comparison import compare
from strainwatch.assessment.stored import recount
from strainwatch.counting.counter import GaugeCounter
from strainwatch.errors import ConflictError
from strainwatch.report import csv_export
from strainwatch.report.stored import structure_report
from strainwatch.times import BEGINNING, DAY, END, SECOND, to_iso
from tests.support import derived
from tests.support.reading_api import reading_api
from tests.support.retention import apply, choose, stored
from tests.support.site import T0, Site, clean_pass, keep_raw, miner_by_peer, signal, window
from tests.support.waiting import wait_until

G = "/structures/s/gauges/g"
LINES = {"accept": "application/x-ndjson"}
RECORD = {day: signal(1500, day, 40.0) for day in (0, 40, 80, 200)}
WHOLE = np.concatenate(list(RECORD.values()))


@pytest.fixture(autouse=True)
def a_snapshot_for_each_day(monkeypatch):
    monkeypatch.setattr(long_replay, "_BYTES_AT_A_TIME", 0)


def at_us(day):
    return T0 * SECOND + day * DAY


def send_day(site, day, values):
    site.now_us = at_us(day + 1)
    site.send(*(window(values, at, at + 500, fs=10, t0=T0 + day * 86400) for at in (0, 500, 1000)))


def fill(site):
    site.now_us = at_us(0)
    site.put()
    for day, values in RECORD.items():
        send_day(site, day, values)


def thin(site, monkeypatch):
    """Have all but the newest samples thinned, which merges each day's segments."""
    keep_raw(monkeypatch, 300)
    monkeypatch.setattr(raw_limits, "RAW_SEGMENTS_KEPT", 1)
    site.live.queue.add(("s", "g"))
    site.settle()


def delete_all_but_the_last_day(site, monkeypatch):
    thin(site, monkeypatch)
    choose(site, half_gate_after_days="never", gate_after_days="never", delete_after_days=100)
    apply(site)
    assert site.gauge().signal_from_us == at_us(81)


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("long")) as site, reading_api(site) as client:
        fill(site)
        yield client


def recounted(site, at_segment, change):
    """Recount the record, and make a change just before one of its segments is counted."""
    gauge, seen = site.gauge(), []

    def on_progress(share):
        seen.append(share)
        if len(seen) == at_segment:
            change()

    return site.read(recount, gauge, GaugeCounter(gauge.counting), on_progress)


def test_each_rule_gives_what_a_count_under_it_alone_gives(api):
    results = api.get(f"{G}/rule-comparison").json()["items"]
    assert len(results) > 10
    for result in results:
        alone = clean_pass(WHOLE, rule=result["rule"])
        expected = pytest.approx((alone.life_used, alone.damage), rel=1e-9, abs=0)
        assert (result["life_used"], result["damage"]) == expected, result["rule"]


def test_a_rosette_is_compared_on_the_plane_that_is_critical_under_each_rule(site):
    derived.put_members(site)
    derived.put_rosette(site, "critical-plane-findley")
    derived.send(site, derived.apart(steps=(1500, 1500, 1500)))
    gauge = site.gauge("r")
    for result in site.read(compare, gauge, long_replay.ignore_progress):
        counting = gauge.counting.replace(
            settings=gauge.counting.settings.replace(rule=result.rule)
        )
        alone = site.read(recount, gauge, GaugeCounter(counting)).critical_chain.figures()
        expected = pytest.approx((alone.life_used, alone.damage), rel=1e-9, abs=0)
        assert (result.life_used, result.damage) == expected, result.rule


def test_progress_rises_and_ends_with_the_usual_answer(api):
    usual = api.post(f"{G}/what-if", json={"rule": "miner"}).json()
    assert usual["damage"] == pytest.approx(miner_by_peer(WHOLE)[1])
    answer = api.post(f"{G}/what-if", json={"rule": "miner"}, headers=LINES)
    assert answer.headers["content-type"] == LINES["accept"]
    assert [json.loads(line) for line in answer.text.splitlines()] == [
        *({"progress": day / 200} for day in RECORD),
        {"result": usual},
    ]


def test_a_refusal_keeps_its_status_when_progress_is_asked_for(api):
    assert api.post(f"{G}/what-if", json={"rule": "none"}, headers=LINES).status_code == 422
    assert api.get(f"{G}x/rule-comparison", headers=LINES).status_code == 404
    assert api.get(f"{G}x/export/cycles.csv").status_code == 404


def test_a_few_run_at_a_time_beside_other_routes_and_stop_when_their_clients_leave(
    api, monkeypatch
):
    begun, ended, finish = [], [], threading.Event()

    def endless(connection, gauge, on_progress):
        begun.append(gauge)
        try:
            while not finish.wait(0.01):
                on_progress(0.0)
        finally:
            ended.append(gauge)

    monkeypatch.setattr("strainwatch.api.assessments.compare", endless)
    with ExitStack() as stack:
        stack.callback(finish.set)
        with ExitStack() as clients:
            # That is more than the threads and the connections that the other routes have.
            for _ in range(45):
                client = socket.create_connection((api.base_url.host, api.base_url.port))
                clients.enter_context(client).sendall(
                    f"GET /api/v1{G}/rule-comparison HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
                )
            wait_until(lambda: len(begun) >= long_requests.AT_A_TIME)
            assert api.get(f"{G}/damage").json()["samples"] == len(WHOLE)
            assert len(begun) == long_requests.AT_A_TIME
        assert api.post(f"{G}/what-if", json={}).json()["samples"] == len(WHOLE)
        wait_until(lambda: len(ended) == len(begun))


@pytest.mark.parametrize("at_segment", [2, 3, 4])
def test_segments_that_are_merged_during_a_replay_are_counted_once(site, monkeypatch, at_segment):
    fill(site)
    counter = recounted(site, at_segment, lambda: thin(site, monkeypatch))
    assert len(stored(site)) < 3 * len(RECORD)
    figures = counter.figures()
    assert figures.samples == len(WHOLE)
    assert (figures.cycles, figures.miner_damage) == pytest.approx(miner_by_peer(WHOLE))


def test_the_log_can_be_emptied_during_a_replay(site):
    fill(site)
    busy = []

    def empty_the_log():
        with closing(sqlite3.connect(site.database.file, timeout=0)) as other:
            busy.append(other.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0])

    recounted(site, 5, empty_the_log)
    assert busy == [0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (delete_all_but_the_last_day, "retention has deleted"),
        (lambda site, _: gauge_changes.delete_gauge(site.live, ("s", "g"), "test"), "was deleted"),
        (lambda site, _: site.put(gate_mpa=20), "settings of 'g' changed"),
    ],
)
def test_a_replay_that_cannot_be_whole_is_refused(any_site, monkeypatch, change, cause):
    fill(any_site)
    with pytest.raises(ConflictError, match=cause):
        recounted(any_site, 2, lambda: change(any_site, monkeypatch))


def test_an_answer_that_fails_part_way_cannot_pass_for_the_whole(api, monkeypatch):
    def deleted(*_):
        raise ConflictError("it is gone")

    monkeypatch.setattr(long_replay, "in_new_snapshot", deleted)
    monkeypatch.setattr(csv_export, "_ROWS_AT_A_TIME", 10)
    last = json.loads(api.get(f"{G}/rule-comparison", headers=LINES).text.splitlines()[-1])
    assert (last["error"]["status"], last["error"]["detail"]) == (409, "it is gone")
    lines = []
    with api.stream("GET", f"{G}/export/cycles.csv") as answer, pytest.raises(httpx.HTTPError):
        lines.extend(answer.iter_lines())
    assert lines[-1] == "INCOMPLETE: it is gone"


def test_deleted_signal_is_refused_at_once_and_the_rest_still_works(site, monkeypatch):
    fill(site)
    delete_all_but_the_last_day(site, monkeypatch)
    with reading_api(site) as api:
        for refused in (
            api.get(f"{G}/rule-comparison", headers=LINES),
            api.post(f"{G}/what-if", json={}),
            api.get(f"{G}/export/cycles.csv"),
            api.get(f"{G}/export/cycles.csv", params={"start": to_iso(at_us(80))}),
            api.get("/structures/s/report", params={"start": to_iso(at_us(40))}, headers=LINES),
            api.get("/structures/s/report", params={"end": to_iso(at_us(41))}),
        ):
            assert refused.status_code == 409
            assert "before 2026-03-23T00:00:00Z, which retention has" in refused.json()["detail"]
        cycles, miner = miner_by_peer(WHOLE)
        assert sum(each["cycles"] for each in api.get(f"{G}/spectrum").json()["levels"]) == cycles
        kept = api.get(f"{G}/export/cycles.csv", params={"start": to_iso(at_us(81))}).text
    found = [float(row["range_mpa"]) for row in csv.DictReader(kept.splitlines())]
    counted = rainflow.extract_cycles(WHOLE)
    expected = [size for size, _, _, _, end in counted if end >= 4500 and size >= 2]
    assert sorted(found) == pytest.approx(sorted(expected))
    earlier = miner_by_peer(WHOLE[:4500])[1]
    for start_us, added in ((BEGINNING, miner), (at_us(-9), miner), (at_us(81), miner - earlier)):
        [section] = site.read(structure_report, "s", (start_us, END), (), site.now_us).sections
        assert section.row.miner_added == pytest.approx(added)
