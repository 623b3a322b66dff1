import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.receiver import Receiver
from tests.support.service import Service
from tests.support.site import PLAIN, T0, miner_by_peer, signal, window
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("corrections")) as running:
        yield running


def fed(service, name, values):
    path = f"/api/v1/structures/s/gauges/{name}"
    service.http.put(path, json=PLAIN).raise_for_status()
    service.publish(f"strainwatch/s/{name}", window(values, 0, len(values)))
    wait_until(lambda: damage(service, path)["samples"])
    return path


def damage(service, path):
    def final():
        answer = service.http.get(f"{path}/damage").json()
        return not answer["recomputing"] and answer

    return wait_until(final)


def items(service, path, **params):
    return service.http.get(path, params=params).json()["items"]


def test_what_if_answers_under_other_settings_and_stores_nothing(service):
    values = signal(1000)
    path = fed(service, "what-if", values)
    before = damage(service, path)
    answer = service.http.post(f"{path}/what-if", json={"stress_factor": 2, "rule": "miner"}).json()
    assert answer["life_used"] == pytest.approx(miner_by_peer(2 * values)[1], rel=1e-9)
    assert damage(service, path) == before
    refused = service.http.post(f"{path}/what-if", json={"factor": 2})
    assert (refused.status_code, refused.json()["detail"]) == (422, "factor: unknown key")


def test_an_exclusion_shows_as_a_gap_and_can_be_withdrawn(service):
    values = signal(1000)
    path = fed(service, "excluded", values)
    asked = {
        "start": "2026-01-01T00:00:02Z",
        "end": "2026-01-01T01:00:05+01:00",
        "reason": "welding",
    }
    made = service.http.post(f"{path}/exclusions", json=asked).json()
    now = damage(service, path)
    assert now["miner_damage"] == pytest.approx(
        miner_by_peer(np.delete(values, slice(200, 500)))[1]
    )
    assert (now["excluded_samples"], now["availability_percent"]) == (300, pytest.approx(70))
    assert items(service, f"{path}/gaps") == [
        {"start": "2026-01-01T00:00:01.990000Z", "end": "2026-01-01T00:00:05Z"}
    ]
    assert items(service, f"{path}/adjustments") == [made]
    assert items(service, "/api/v1/audit", gauge="excluded")[0]["details"]["reason"] == "welding"
    assert service.http.delete(f"{path}/adjustments/{made['id']}").status_code == 204
    assert damage(service, path)["samples"] == 1000


def test_a_replaced_gauge_starts_from_its_first_reading(service):
    path = fed(service, "replaced", [0, 50, 0, 333, 900, 950, 900])
    refused = service.http.post(f"{path}/rezeros", json={"at": T0, "stress_factor": 0})
    assert (refused.status_code, refused.json()["detail"][:13]) == (422, "stress_factor")
    service.http.post(f"{path}/rezeros", json={"at": T0 + 0.025, "until": T0 + 0.035})
    now = damage(service, path)
    assert (now["cycles"], now["max_range_mpa"], now["peak_stress_mpa"]) == (2, 50, 50)


def test_deleting_a_gauge_needs_its_name_again_and_leaves_its_figures_in_the_audit_log(service):
    path = fed(service, "doomed", [0, 71, 0])
    assert service.http.delete(path).status_code == 409
    assert damage(service, path)["cycles"] == 1
    assert service.http.delete(path, params={"confirm": "doomed"}).status_code == 204
    assert service.http.get(path).status_code == 404
    entry = items(service, "/api/v1/audit", gauge="doomed")[0]
    assert entry["action"] == "gauge.deleted"
    assert entry["details"]["figures"]["miner_damage"] == pytest.approx(1 / 2e6)
    service.http.put(path, json=PLAIN)
    assert damage(service, path)["samples"] == 0


def metrics(service):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_a_dead_letter_is_shown_whole_and_counted_in_the_metrics(service):
    service.publish("strainwatch/s/g", payload := b"\xff" + b"<b>" * 100)
    [letter] = wait_until(lambda: items(service, "/api/v1/dead-letters", kind="undecodable"))
    assert (letter["topic"], letter["size"]) == ("strainwatch/s/g", 301)
    assert service.http.get(f"/api/v1/dead-letters/{letter['id']}/payload").content == payload
    wait_until(lambda: metrics(service)["strainwatch_rejects_total", "undecodable"] == 1)


def test_a_hanging_or_redirecting_receiver_delays_nobody_and_a_delivery_can_be_resent(service):
    with (
        Receiver(delay=600) as hanging,
        Receiver() as healthy,
        Receiver(status=307, headers={"location": healthy.url + "/moved"}) as redirecting,
    ):
        paths = []
        for receiver in (hanging, redirecting, healthy):
            made = service.http.post("/api/v1/webhooks", json={"url": receiver.url}).json()
            paths.append(f"/api/v1/webhooks/{made['id']}")
            service.http.post(f"{paths[-1]}/test")

        def delivery(number):
            return items(service, f"{paths[number]}/deliveries")[0]

        wait_until(lambda: delivery(2)["state"] == "delivered" and delivery(1)["last_error"])
        assert (len(hanging.requests), delivery(0)["attempts"]) == (1, 0)
        assert "redirects are not followed" in delivery(1)["last_error"]
        assert metrics(service)[("strainwatch_outbox_pending",)] == 2
        service.http.post(f"{paths[2]}/deliveries/{delivery(2)['id']}/resend").raise_for_status()
        wait_until(lambda: len(healthy.requests) == 2)
        assert {(r.path, r.headers["webhook-id"]) for r in healthy.requests} == {
            ("/hook", delivery(2)["message_id"])
        }
        for path in paths:
            service.http.delete(path)
