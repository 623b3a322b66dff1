"""The routes of events, on a bridge of four girders that five trucks cross."""

import csv
import io
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from strainwatch.pipeline.writer import Writer
from tests.support.loads import send, truck
from tests.support.reading_api import reading_api
from tests.support.site import T0, Site

FS = 20
PEAKS_MPA = (30, 60, 20, 60, 45)
"""On gauge `a`. The trucks come 40 s apart, from 20 s on."""
SHARES = {"a": 1.0, "b": 0.5, "far": 0.1, "top": -0.4}
S = "/structures/s"
T = np.arange(220 * FS) / FS
STRESS = sum(truck(T, 20 + 40 * k, peak) for k, peak in enumerate(PEAKS_MPA))


@pytest.fixture(scope="module")
def _bridge(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("bridge")) as site:
        site.put("a", alerts=[{"metric": "peak_stress_mpa", "threshold": 50}])
        for name in ("b", "far", "top"):
            site.put(name)
        site.put("twice", combination={"gauges": ["a", "b"], "weights": [0.5, 0.5]})
        site.put("rose", rosette={"gauges": ["a", "b", "far"], "angles_deg": [0, 45, 90]})
        send(site, {name: share * STRESS for name, share in SHARES.items()}, FS)
        site.find_events()
        with closing(Writer(site.live)) as writer, reading_api(site, writer) as http:
            yield site, http


@pytest.fixture
def http(_bridge):
    site, http = _bridge
    yield http
    http.put(S, json={"weighing": None, "crane": None}).raise_for_status()
    site.find_events()


def listed(http, **params):
    """Return the items of every page."""
    items, cursor = [], ""
    while cursor is not None:
        page = http.get(f"{S}/events", params=params | {"cursor": cursor}).raise_for_status().json()
        items, cursor = items + page["items"], page["next"]
    return items


def column(items, name):
    return [item[name] for item in items]


def table(answer):
    return list(csv.DictReader(io.StringIO(answer.raise_for_status().text)))


def test_events_are_listed_by_time_with_their_figures(http):
    page = http.get(f"{S}/events").json()
    assert (page["next"], page["revising_from"], page["counts_only_before"]) == (None, None, None)
    items = page["items"]
    assert column(items, "range_mpa") == pytest.approx(PEAKS_MPA, abs=0.01)
    assert column(items, "miner_damage") == pytest.approx(
        [(peak / 71) ** 3 / 2e6 for peak in PEAKS_MPA], rel=1e-3
    )
    starts_s = [datetime.fromisoformat(item["start"]).timestamp() - T0 for item in items]
    assert starts_s == pytest.approx([20.2, 60.2, 100.2, 140.2, 180.2], abs=0.2)
    assert {(i["gauge"], i["load_tonnes"], i["is_cut"]) for i in items} == {("a", None, False)}


@pytest.mark.parametrize("order", ["time", "newest", "damage", "range"])
def test_pages_have_each_event_once_and_in_order_even_where_sizes_tie(http, order):
    items = listed(http, order=order, limit=1)
    expected = {"time": PEAKS_MPA, "newest": PEAKS_MPA[::-1]}.get(order, (60, 60, 45, 30, 20))
    assert column(items, "range_mpa") == pytest.approx(expected, abs=0.01)
    assert len(set(column(items, "id"))) == 5


def test_events_are_filtered_by_time_range_and_load(http):
    def ranges(**params):
        return [round(item["range_mpa"]) for item in listed(http, limit=1, **params)]

    assert ranges(start=T0 + 50, end=T0 + 130) == [60, 20]
    assert ranges(min_range_mpa=25, max_range_mpa=50) == [30, 45]
    http.put(S, json={"weighing": {"gauges": ["top"], "mpa_per_tonne": -0.8}})
    assert ranges(min_load_tonnes=12, max_load_tonnes=25) == [30, 45]
    assert ranges(max_load_tonnes=12) == [20]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        (f"{S}/events?min_range_mpa=9&max_range_mpa=8", 422, "min_range_mpa is above"),
        (f"{S}/events?min_range_mpa=nan", 422, "min_range_mpa"),
        (f"{S}/events?order=damage&cursor=time_5_1", 422, "same order"),
        (f"{S}/events?order=range&cursor=range_nan_1", 422, "cursor"),
        (f"{S}/events?cursor=time_{10**30}_1", 422, "cursor"),
        (f"{S}/events?min_load_tonnes=5", 409, "No scale is set"),
        (f"{S}/export/events.csv?min_load_tonnes=5", 409, "No scale is set"),
        (f"{S}/events/999", 404, "no event 999"),
        (f"{S}/events/999/waveform.csv", 404, "no event 999"),
        (f"{S}/events/1/waveform?points=2", 422, "points"),
        (f"{S}/events/1/waveform?gauge=rose", 422, "is a rosette"),
        (f"{S}/events/1/waveform?gauge=nil", 404, "no gauge 'nil'"),
        ("/structures/nil/events", 404, "no structure"),
        ("/structures/nil/events/summary", 404, "no structure"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(_bridge, path, status, cause):
    answer = _bridge[1].get(path)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def test_an_event_is_not_found_under_another_structure(http):
    http.put("/structures/other", json={}).raise_for_status()
    assert http.get(f"/structures/other/events/{listed(http)[0]['id']}").status_code == 404
    assert http.get("/structures/other/events/summary").json()["events"] == 0


def test_the_csv_has_the_lists_events_and_fields(http):
    params = {"order": "damage", "min_range_mpa": 25}
    rows, items = table(http.get(f"{S}/export/events.csv", params=params)), listed(http, **params)
    assert list(rows[0]) == list(items[0])
    assert column(rows, "start") == column(items, "start")
    assert [float(mpa) for mpa in column(rows, "range_mpa")] == column(items, "range_mpa")
    assert (rows[0]["load_tonnes"], rows[0]["is_cut"]) == ("", "false")


def test_a_peak_alert_links_to_its_event_which_has_each_gauges_part(http):
    [alert] = http.get("/alerts", params={"gauge": "a"}).json()["items"]
    assert alert["event_id"] == listed(http)[1]["id"]
    assert http.post(f"/alerts/{alert['id']}/acknowledge").json()["event_id"] == alert["event_id"]
    event = http.get(f"{S}/events/{alert['event_id']}").json()
    assert (column(event["alerts"], "id"), event["has_waveform"]) == ([alert["id"]], True)
    assert column(event["gauges"], "gauge") == ["a", "twice", "b", "top", "far"]
    assert column(event["gauges"], "peak_stress_mpa") == pytest.approx(
        [60, 45, 30, 24, 6], abs=0.01
    )
    share = 60**3 / sum(peak**3 for peak in PEAKS_MPA)
    assert column(event["gauges"], "damage_share")[:4] == pytest.approx([share] * 4, rel=0.01)
    assert "No scale is set" in event["load_problem"]
    assert http.get(f"{S}/events/{listed(http)[2]['id']}").json()["alerts"] == []


def test_a_waveform_has_every_gauges_samples_and_decimation_keeps_the_peak(http):
    path = f"{S}/events/{listed(http)[0]['id']}/waveform"
    gauges = http.get(path, params={"points": 0}).json()["gauges"]
    assert column(gauges, "gauge") == ["a", "b", "far", "top", "twice"]
    assert set(column(gauges, "resolution")) == {"full-rate"}
    times_s = np.array(gauges[3]["times"]) - T0
    assert times_s[[0, -1]] == pytest.approx([15.25, 26.75], abs=0.01)
    assert gauges[3]["stress_mpa"] == pytest.approx(-0.4 * truck(times_s, 20, 30), abs=1e-3)
    [few] = http.get(path, params={"points": 10, "gauge": "top"}).json()["gauges"]
    assert (len(few["times"]) <= 10, few["samples"]) == (True, len(times_s))
    assert min(few["stress_mpa"]) == pytest.approx(-12)
    rows = table(http.get(f"{path}.csv", params={"gauge": "top"}))
    assert [float(mpa) for mpa in column(rows, "stress_mpa")] == gauges[3]["stress_mpa"]
    assert (rows[0]["time"], rows[0]["is_full_rate"]) == ("2026-01-01T00:00:15.250000Z", "true")


def test_a_known_truck_weighs_the_others_by_the_girders_that_carried_it(http):
    event = http.put(f"{S}/events/{listed(http)[1]['id']}/known-load", json={"tonnes": 32}).json()
    assert (event["load_tonnes"], event["weighing_gauges"]) == (32, ["a", "b"])
    assert event["mpa_per_tonne"] == pytest.approx(90 / 32, rel=1e-3)
    for word in ("32 t", "Lane", "Axle spacing", "Dynamics"):
        assert word in " ".join(event["load_assumptions"])
    assert column(listed(http), "load_tonnes") == pytest.approx([16, 32, 32 / 3, 32, 24], rel=1e-3)
    assert event["id"] in column(listed(http, min_load_tonnes=32, max_load_tonnes=32), "id")
    [entry, *_] = http.get("/audit", params={"structure": "s"}).json()["items"]
    assert entry["details"]["event_id"] == event["id"]
    assert entry["details"]["weighing"]["to"] == http.get(S).json()["weighing"]


def test_a_new_known_load_keeps_the_weighing_gauges_unless_it_names_others(http):
    path = f"{S}/events/{listed(http)[0]['id']}/known-load"
    assert http.put(path, json={"tonnes": 6, "gauges": ["top"]}).json()["load_tonnes"] == 6
    event = http.put(path, json={"tonnes": 12}).json()
    assert event["weighing_gauges"] == ["top"]
    assert event["mpa_per_tonne"] == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"tonnes": 0}, "tonnes: "),
        ({"tonnes": 9, "gauges": []}, "gauges: "),
        ({"tonnes": 9, "gauges": ["a", "a"]}, "gauges: one of them is named twice"),
        ({"tonnes": 9, "gauges": ["nil"]}, "gauges: there is no gauge 'nil'"),
        ({"tonnes": 9, "gauges": ["rose"]}, "gauges: 'rose' is a rosette"),
    ],
)
def test_a_bad_known_load_names_its_field(_bridge, body, cause):
    http = _bridge[1]
    assert http.put(f"{S}/events/1/known-load", json=body).json()["detail"].startswith(cause)
    assert http.get(S).json()["weighing"] is None


def test_keys_that_a_put_leaves_out_stay_and_null_removes(http):
    path, crane = "/structures/hoist", {"rated_tonnes": 20}
    http.put(path, json={"title": "Hoist", "crane": crane, "events": {"keep_days": 400}})
    assert http.put(path, json={"events": {"quiet_s": 5}}).json()["title"] == "Hoist"
    answer = http.put(path, json={"title": "Hoist 2"}).json()
    assert answer == http.get(path).json()
    assert (answer["title"], answer["gauges"], answer["max_life_used"]) == ("Hoist 2", 0, None)
    assert (answer["events"]["keep_days"], answer["events"]["quiet_s"]) == (400, 5)
    assert answer["crane"]["rated_tonnes"] == 20
    assert http.put(path, json={"crane": None}).json()["crane"] is None


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"events": {"threshold_mpa": 0}}, "events.threshold_mpa: "),
        ({"events": {"treshold_mpa": 5}}, "events.treshold_mpa: unknown key"),
        ({"events": None}, "events: "),
        ({"weighing": {"gauges": ["a"]}}, "weighing: give either"),
        ({"weighing": {"gauges": ["nil"], "mpa_per_tonne": 1}}, "weighing.gauges: there is no"),
        ({"weighing": {"gauges": ["rose"], "mpa_per_tonne": 1}}, "weighing.gauges: 'rose' is a"),
        (
            {"weighing": {"gauges": ["a"], "known_load": {"at": 20260101140520, "tonnes": 3}}},
            "weighing.known_load.at: ",
        ),
    ],
)
def test_bad_settings_name_their_field_and_change_nothing(_bridge, body, cause):
    http = _bridge[1]
    before = http.get(S).json()
    assert http.put(S, json=body | {"title": "New"}).json()["detail"].startswith(cause)
    assert http.get(S).json() == before


def test_a_weighing_gauge_cannot_be_deleted(http):
    http.put(S, json={"weighing": {"gauges": ["top"], "mpa_per_tonne": -1}})
    answer = http.delete(f"{S}/gauges/top", params={"confirm": "top"})
    assert (answer.status_code, "weighing.gauges" in answer.text) == (409, True)
