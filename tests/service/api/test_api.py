import re

import pytest
from standardwebhooks import Webhook

from tests.support.receiver import Receiver
from tests.support.service import Service
from tests.support.site import PLAIN, T0
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("api")) as running:
        yield running


def fed(service, structure, values, *, fs=1, **settings):
    """Return the path of a new gauge that has counted some values."""
    path = f"/api/v1/structures/{structure}/gauges/g"
    assert service.http.put(path, json=PLAIN | settings).status_code == 201
    service.publish(f"strainwatch/{structure}/g", {"t0": T0, "fs": fs, "values": values})
    wait_until(lambda: service.http.get(f"{path}/damage").json()["samples"])
    return path


def all_pages(service, path, **params):
    items = []
    while True:
        page = service.http.get(path, params=params).json()
        items += page["items"]
        if page["next"] is None:
            return items
        params["cursor"] = page["next"]


def test_a_new_gauge_shows_its_defaults_and_no_damage(service):
    path = "/api/v1/structures/new/gauges/g"
    assert service.http.put(path, json={"curve": "en1993:71"}).status_code == 201
    settings = service.http.get(path).json()
    defaults = {"rule": "rege-pavlou", "mean_stress": "none", "gate_mpa": 2, "unit": "microstrain"}
    assert settings.items() >= defaults.items()
    assert service.http.put(path, json=settings).status_code == 200
    damage = service.http.get(f"{path}/damage").json()
    assert (damage["life_used"], damage["samples"], damage["last_sample_at"]) == (0, 0, None)
    assert damage["settings"] == settings


def test_damage_and_histogram_are_those_of_the_astm_example(service):
    path = fed(service, "astm", [-2, 1, -3, 5, -1, None, 3, -4, 4, -2], gate_mpa=0)
    damage = service.http.get(f"{path}/damage").json()
    cubes = 0.5 * 3**3 + 1.5 * 4**3 + 0.5 * 6**3 + 8**3 + 0.5 * 9**3
    assert damage["miner_damage"] == pytest.approx(cubes / 71**3 / 2e6, rel=1e-12, abs=0)
    assert (damage["cycles"], damage["samples"], damage["invalid_samples"]) == (4, 9, 1)
    assert damage["last_sample_at"] == "2026-01-01T00:00:09Z"
    assert damage["availability_percent"] == pytest.approx(90)
    histogram = service.http.get(f"{path}/histogram").json()
    assert histogram["range_edges_mpa"] == pytest.approx(
        [2.51, 3.16, 3.98, 5.01, 6.31, 7.94, 10], 0.01
    )
    assert [sum(row) for row in histogram["counts"]] == [0.5, 0, 1.5, 0.5, 0, 1.5]


def test_history_has_a_point_a_minute_and_can_be_paged_and_bounded(service):
    path = fed(service, "history", [0, 71] * 150)
    points = all_pages(service, f"{path}/history", limit=2)
    assert [point["samples"] for point in points] == [60, 120, 180, 240, 300]
    assert points[1]["life_used"] == pytest.approx(59.5 / 2e6)
    bounded = all_pages(service, f"{path}/history", start="2026-01-01T00:01:00Z", end=T0 + 180)
    assert [point["at"] for point in bounded] == ["2026-01-01T00:01:59Z", "2026-01-01T00:02:59Z"]
    assert all_pages(service, f"{path}/history", resolution="day") == points[-1:]


def test_lists_are_paged(service):
    for name in "abcde":
        service.http.put(f"/api/v1/structures/paged/gauges/{name}", json=PLAIN)
    service.http.put("/api/v1/structures/paged", json={"title": "Brücke"})
    listed = all_pages(service, "/api/v1/structures/paged/gauges", limit=2)
    assert [gauge["gauge"] for gauge in listed] == list("abcde")
    structure = {"name": "paged", "title": "Brücke", "gauges": 5, "max_life_used": 0}
    assert structure in all_pages(service, "/api/v1/structures", limit=1)
    for kind, name in (("curves", "en1993:36"), ("materials", "s355"), ("rules", "manson-halford")):
        names = [entry["name"] for entry in all_pages(service, f"/api/v1/{kind}", limit=2)]
        assert names.count(name) == 1


def test_an_acknowledged_alert_is_no_longer_open(service):
    fed(service, "alerting", [0, 50], alerts=[{"metric": "peak_stress_mpa", "threshold": 40}])
    [alert] = all_pages(service, "/api/v1/alerts", structure="alerting", open=True)
    assert (alert["gauge"], alert["value"], alert["acknowledged_at"]) == ("g", 50, None)
    seen = service.http.post(f"/api/v1/alerts/{alert['id']}/acknowledge").json()
    assert seen["acknowledged_at"]
    assert service.http.post(f"/api/v1/alerts/{alert['id']}/acknowledge").json() == seen
    assert all_pages(service, "/api/v1/alerts", structure="alerting", open=True) == []


def test_a_webhook_is_created_tested_and_deleted_and_its_secret_shown_once(service):
    with Receiver() as receiver:
        created = service.http.post("/api/v1/webhooks", json={"url": receiver.url}).json()
        path = f"/api/v1/webhooks/{created['id']}"
        assert service.http.post(f"{path}/test").status_code == 202
        [request] = wait_until(lambda: receiver.requests)
        assert (
            Webhook(created["secret"]).verify(request.body, request.headers)["type"]
            == "webhook.test"
        )
        listed = service.http.get("/api/v1/webhooks")
        assert [webhook["id"] for webhook in listed.json()["items"]] == [created["id"]]
        assert created["secret"] not in listed.text + service.log()
        assert service.http.delete(path).status_code == 204
        assert service.http.post(f"{path}/test").status_code == 404


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"gate": 1}, "gate: unknown key"),
        ({"gate_mpa": -1}, "gate_mpa: Input should be greater than or equal to 0"),
        ({"curve": "en1993:70"}, "curve: unknown curve 'en1993:70'"),
        ({"curve": {"points": [[1e4, 100], [1e6, 50]]}}, "curve.measure: Field required"),
        ({"rule": "pavlov"}, "rule: unknown rule 'pavlov'"),
        ({"alerts": [{"metric": "life_used"}]}, "alerts.0.threshold: Field required"),
    ],
)
def test_a_bad_setting_is_a_problem_that_names_the_field_and_changes_nothing(service, change, said):
    path = "/api/v1/structures/bad/gauges/g"
    before = service.http.put(path, json=PLAIN).json()
    answer = service.http.put(path, json=PLAIN | change)
    assert (answer.status_code, answer.headers["content-type"]) == (422, "application/problem+json")
    assert said in answer.json()["detail"]
    assert service.http.get(path).json() == before


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "said"),
    [
        ("GET", "/structures/none/gauges/g/damage", None, 404, "no gauge 'g' on 'none'"),
        ("GET", "/nothing", None, 404, "Not Found"),
        ("GET", "/alerts?cursor=x", None, 422, "cursor"),
        ("PUT", "/structures/s/gauges/a b", b"{}", 422, "gauge"),
        ("PUT", "/structures/s/gauges/g", b"{curve", 422, "not JSON"),
        ("POST", "/webhooks", b'{"url": "ftp://127.0.0.1/"}', 422, "url: must start with http"),
    ],
)
def test_every_error_is_a_problem_document(service, method, path, body, status, said):
    headers = {"content-type": "application/json"}
    answer = service.http.request(method, f"/api/v1{path}", content=body, headers=headers)
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.status_code == answer.json()["status"] == status
    assert said in answer.json()["detail"]


def test_the_api_docs_load_nothing_from_another_host(service):
    assets = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert len(assets) >= 2
    assert all(url.startswith("/") and service.http.get(url).is_success for url in assets)
    assert "/api/v1/alerts" in service.http.get("/openapi.json").json()["paths"]
