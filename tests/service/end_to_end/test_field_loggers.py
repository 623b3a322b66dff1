"""Simulated loggers that report by exception, lose a temperature or jitter, through a broker."""

import json
import random

import pytest

from strainwatch_ingest.mqtt import BrokerAddress, Publisher
from tests.support.derived import SIZE, TENSOR, apart, worst_by_peer
from tests.support.rosettes import NAMES, rosette
from tests.support.service import Service
from tests.support.site import PLAIN, T0
from tests.support.trains import EdgeNode, changes, life_years, trains
from tests.support.waiting import wait_until

GAUGES = "/api/v1/structures/s/gauges"
STRAIN = PLAIN | {"unit": "microstrain"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("field")) as running:
        yield running


def put(service, name, settings):
    service.http.put(f"{GAUGES}/{name}", json=settings).raise_for_status()


def counted(service, name, samples):
    def damage():
        found = service.http.get(f"{GAUGES}/{name}/damage").json()
        return found["samples"] >= samples and not found["recomputing"] and found

    return wait_until(damage)


def test_sparkplug_on_change_has_the_life_of_the_continuous_signal(service):
    put(service, "n_g", PLAIN | {"rule": "miner", "forecast": {"min_hours": 0}})
    source = {"topic": "spBv1.0/h/#", "format": "sparkplug", "structure": "s"}
    service.http.put("/api/v1/sources/edge", json=source).raise_for_status()
    stress = trains(7)
    with Publisher(BrokerAddress.parse(service.broker_url)) as publisher:
        node = EdgeNode(publisher.publish)
        node.birth(0, g=0.0)
        for second, value in changes(stress)[1:]:
            node.data(second, g=value)
    damage = counted(service, "n_g", len(changes(stress)))
    assert (damage["availability_percent"], damage["warnings"]) == (100, [])
    forecast = service.http.get(f"{GAUGES}/n_g/forecast").json()
    assert forecast["remaining"]["years"] == pytest.approx(life_years(stress), rel=1e-3)


def test_a_stopped_temperature_alerts_until_it_returns_and_keeps_its_name(service):
    def send(minute, **channels):
        service.publish("strainwatch/s", {"t0": T0 + 60 * minute, "fs": 0.1, "channels": channels})

    def alerts():
        found = service.http.get("/api/v1/alerts").json()["items"]
        return [alert for alert in found if alert["metric"] == "no_temperature"]

    put(service, "warm", STRAIN | {"temperature": {"channel": "t", "microstrain_per_c": [11.5]}})
    refusal = service.http.put(f"{GAUGES}/t", json=PLAIN)
    assert refusal.status_code == 409
    assert "temperature channel of warm" in refusal.text
    send(0, warm=list(range(360)), t=[20] * 6)
    [alert] = wait_until(alerts)
    assert (alert["gauge"], alert["value"], alert["cleared_at"]) == ("warm", 3540, None)
    send(60, warm=[360], t=[50])
    assert wait_until(lambda: alerts()[0]["cleared_at"])


def test_members_that_jitter_apart_lose_no_damage(service):
    for name in NAMES:
        put(service, name, STRAIN)
    put(service, "r", STRAIN | {"rosette": rosette(planes=6)})
    chance = random.Random(9)
    with Publisher(BrokerAddress.parse(service.broker_url)) as publisher:
        for name, payload in apart(indexed=True):
            payload["t0"] += chance.uniform(-0.05, 0.05)
            publisher.publish(f"strainwatch/s/{name}", json.dumps(payload).encode())
    damage = counted(service, "r", SIZE)
    assert damage["samples"] == SIZE
    assert damage["miner_damage"] == pytest.approx(worst_by_peer(TENSOR), rel=1e-9)
