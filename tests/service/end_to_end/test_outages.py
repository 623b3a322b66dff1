"""The running service, with its database away, its disk full, or a hard signal to store."""

import json
import resource
import sqlite3
from contextlib import closing

import numpy as np
import psutil
import pytest
from paho.mqtt.publish import single

from strainwatch_ingest.mqtt import BrokerAddress, Publisher
from tests.support.servers import Postgres
from tests.support.service import Service
from tests.support.site import PLAIN, miner_by_peer, signal, window
from tests.support.waiting import wait_until

GAUGE = "/api/v1/structures/s/gauges/g"
TOPIC = "strainwatch/s/g"
MIB = 1 << 20


def send(service, values, first, stop, *, size=100, padded_to=0):
    with Publisher(BrokerAddress.parse(service.broker_url)) as publisher:
        for at in range(first, stop, size):
            payload = json.dumps(window(values, at, at + size)).encode()
            publisher.publish(TOPIC, payload.ljust(padded_to))


def damage_when(service, key, least):
    def reached():
        damage = service.http.get(f"{GAUGE}/damage").json()
        return damage.get(key, 0) >= least and not damage["recomputing"] and damage

    return wait_until(reached, timeout=60)


def assert_catches_up(service, values):
    damage = damage_when(service, "samples", len(values))
    assert damage["samples"] == len(values)
    assert (damage["cycles"], damage["miner_damage"]) == pytest.approx(
        miner_by_peer(values), rel=1e-9, abs=0
    )
    wait_until(service.is_ready)


def assert_unavailable(answer):
    assert (answer.status_code, answer.headers["content-type"]) == (503, "application/problem+json")
    assert "database is not available" in answer.json()["detail"]


def ride_out(service, begin, end, *, cause, can_read):
    """One outage that ends under the running service, and one that it is stopped in."""
    values = signal(18_000)
    service.http.put(GAUGE, json=PLAIN).raise_for_status()
    send(service, values, 0, 1000)
    assert_catches_up(service, values[:1000])

    begin()
    send(service, values, 1000, 2000)
    wait_until(lambda: cause in service.http.get("/readyz").text)
    wait_until(lambda: service.metric("waiting_messages") >= 10)
    assert service.http.get("/readyz").status_code == 503
    assert service.http.get("/healthz").status_code == 200
    assert_unavailable(service.http.put(GAUGE, json=PLAIN | {"stress_factor": 2}))
    if can_read:
        assert service.http.get(f"{GAUGE}/damage").json()["samples"] == 1000
    else:
        assert_unavailable(service.http.get(f"{GAUGE}/damage"))
    end()
    assert_catches_up(service, values[:2000])

    process = psutil.Process(service.process.pid)
    before = process.memory_info().rss
    begin()
    send(service, values, 2000, 18_000, padded_to=MIB)
    wait_until(lambda: service.metric("waiting_messages") >= 32 and not service.is_ready())
    assert process.memory_info().rss - before < 100 * MIB  # of the 160 MiB that were sent
    assert service.stop() == 0
    end()
    # Had any of them been acknowledged, the broker would not send it again.
    service.start()
    assert_catches_up(service, values)
    assert "Traceback" not in service.log()


def test_with_postgresql_down_messages_wait_at_the_broker_and_are_counted_after(
    tmp_path, mosquitto
):
    with Postgres() as postgres:
        url = postgres.new_database()
        with Service(tmp_path, "--broker", mosquitto.url, "--database", url) as service:
            ride_out(service, postgres.stop, postgres.start, cause="refused", can_read=False)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="prlimit is Linux's")
def test_with_the_disk_full_messages_wait_at_the_broker_and_are_counted_after(tmp_path):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    def limit_files_to(size):
        if service.process.poll() is None:
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, usual[1]))

    def fill_disk():
        """The kernel then refuses every write to the end of SQLite's log."""
        limit_files_to(32 << 10)

    with Service(tmp_path) as service:
        ride_out(service, fill_disk, lambda: limit_files_to(usual[0]), cause="disk", can_read=True)


def test_a_retained_message_counts_once_across_restarts(tmp_path, mosquitto):
    values = signal(300)
    retained = json.dumps(window(values, 0, 100))
    single(TOPIC, retained, qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)
    # A new session is always given the retained message.
    with Service(tmp_path, "--broker", mosquitto.url, "--client-id", "first") as service:
        service.http.put(GAUGE, json=PLAIN).raise_for_status()
        assert_catches_up(service, values[:100])
        service.kill()
        service.start()
        send(service, values, 100, 200)
        assert_catches_up(service, values[:200])
        duplicates = damage_when(service, "samples", 200)["duplicate_samples"]
        service.args[-1] = "second"
        service.restart()
        damage_when(service, "duplicate_samples", duplicates + 100)
        send(service, values, 200, 300)
        assert_catches_up(service, values)


def stored_bytes(service):
    with closing(sqlite3.connect(service.data_dir / "strainwatch.db")) as database:
        pages, free, size = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
    return (pages - free) * size


def test_the_longest_residue_takes_storage_in_proportion_to_its_length(tmp_path):
    # Every sample is a turning point that never closes, and each checkpoint holds the residue.
    size = 480_000
    swell = np.linspace(5, 200, size) * np.resize([1, -1], size)
    with Service(tmp_path) as service:
        service.http.put(GAUGE, json=PLAIN).raise_for_status()
        empty = stored_bytes(service)
        for stop in range(size // 4, size + 1, size // 4):
            send(service, swell, stop - size // 4, stop, size=250)
            damage = damage_when(service, "samples", stop)
            # A raw sample takes 8. The whole residue in every checkpoint would grow past this.
            assert stored_bytes(service) - empty < 20 * stop
    assert damage["residue_overflows"] > 0
    assert damage["cycles"] == (size - 1) / 2
    by_formula = (0.5 * (np.abs(np.diff(swell)) / 71) ** 3 / 2e6).sum()
    assert damage["miner_damage"] == pytest.approx(by_formula, rel=1e-9)
