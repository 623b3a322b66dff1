"""Two workers on one PostgreSQL, driven step by step."""

import threading

import orjson
import psycopg
import pytest
from sqlalchemy import text

from strainwatch.admin import gauge_changes, structure_changes
from strainwatch.cluster.division import quota, shard_of
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import StructureEntry
from strainwatch.maintenance import scheduler
from strainwatch.maintenance.events import turns
from strainwatch.store import events, gauges, shards
from strainwatch.store.database import UNAVAILABLE, InUseError
from strainwatch.times import BEGINNING, END, now_us
from strainwatch_ingest.mqtt import Message
from tests.support.servers import Postgres
from tests.support.site import T0
from tests.support.waiting import wait_until
from tests.support.workers import two_workers

SHARD = shard_of("crane", 12)


@pytest.fixture(scope="module")
def server():
    with Postgres() as postgres:
        yield postgres


@pytest.fixture
def pair(server, tmp_path):
    """Yield two workers of a site with one gauge."""
    with two_workers(server.new_database(), tmp_path) as (first, second):
        settings = GaugeSettings(curve="en1993:71", unit="mpa")
        gauge_changes.put_gauge(first.site, ("crane", "g"), settings, "test", accept_coarse=False)
        yield first, second


def receive(worker, number):
    payload = orjson.dumps({"t0": T0 + 2 * number, "fs": 10, "values": [0, 100] * 10})
    worker.receive_shard([Message("strainwatch/crane/g", payload, False, now_us())], SHARD)


def stored(worker):
    with worker.site.database.read() as connection:
        figures = gauges.get(connection, "crane", "g").status.figures
    return figures.samples, figures.cycles


def test_a_worker_that_lost_its_connection_writes_nothing_of_what_it_remembers(pair, server):
    first, second = pair
    receive(first, 0)
    with first.site.transaction() as batch:
        pid = batch.connection.scalar(text("SELECT pg_backend_pid()"))
    with psycopg.connect(server.url()) as connection:
        connection.execute("SELECT pg_terminate_backend(%s, 30000)", [pid])
    second.balance()
    receive(second, 1)
    with pytest.raises(InUseError, match="no longer this worker's"):
        receive(first, 2)
    assert stored(second) == (40, 19.5)
    second.release(second.held)
    second.site.database.__exit__()
    wait_until(lambda: first.balance() is not None and SHARD in first.held)
    receive(first, 2)
    assert stored(first) == (60, 29.5)


def test_a_transaction_that_idles_too_long_fails_as_an_outage_and_not_as_bad_data(pair):
    first, second = pair

    def is_connected(pid):
        with second.site.database.read() as connection:
            return connection.scalar(text(f"SELECT 1 FROM pg_stat_activity WHERE pid = {pid}"))

    with pytest.raises(UNAVAILABLE), first.site.transaction() as batch:
        pid = batch.connection.scalar(text("SELECT pg_backend_pid()"))
        batch.connection.execute(text("SET idle_in_transaction_session_timeout = 1"))
        wait_until(lambda: not is_connected(pid))
        batch.connection.execute(text("SELECT 1"))


def test_a_worker_that_stalls_in_the_middle_of_a_statement_is_evicted(pair, monkeypatch):
    first, second = pair
    monkeypatch.setattr(shards, "EVICT_AFTER_S", 0.2)
    evicted = threading.Event()

    def stall():
        with (
            pytest.raises(Exception, match=r"connection|terminat"),
            first.site.transaction() as batch,
        ):
            cursor = batch.connection.connection.driver_connection.cursor()
            with cursor.copy("COPY site FROM STDIN"):
                evicted.wait(30)

    def evict():
        with second.site.database.read() as connection:
            return shards.evict_stalled(connection)

    (thread := threading.Thread(target=stall)).start()
    wait_until(evict)
    wait_until(lambda: second.balance() is not None and len(second.held) == 12)
    evicted.set()
    thread.join()


def test_a_structures_shard_is_the_standard_crc_32_of_its_name():
    assert shard_of("123456789", 12) == 0xCBF43926 % 12


@pytest.mark.parametrize("workers", [1, 5, 12, 13])
def test_the_quotas_cover_every_shard_and_differ_by_one_at_most(workers):
    quotas = [quota(rank, workers, 12) for rank in range(workers)]
    assert sum(quotas) == 12
    assert max(quotas) - min(quotas) <= 1


@pytest.mark.parametrize("wait_s", [0, 60])
def test_event_settings_through_another_worker_are_applied_by_it_or_by_the_owner(
    pair, monkeypatch, wait_s
):
    first, second = pair

    def count_events(*, after_maintenance):
        while after_maintenance and scheduler.run_slice(first.site) | turns.run_due(first.site, 1):
            pass
        with first.site.database.read() as connection:
            return len(events.between(connection, "crane", BEGINNING, END))

    receive(first, 0)
    assert count_events(after_maintenance=True) == 1
    monkeypatch.setattr(structure_changes, "_WAIT_S", wait_s)
    asked = StructureEntry(events={"threshold_mpa": 500})
    structure_changes.put_structure(second.site, "crane", asked, "test")
    assert count_events(after_maintenance=False) == (0 if wait_s else 1)
    with first.site.transaction() as batch:
        first.structures(batch.connection)  # as the periodic checks do each second
    assert count_events(after_maintenance=True) == 0
