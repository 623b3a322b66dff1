"""A link to PostgreSQL that is cut without being closed."""

import asyncio
import logging
import socket

import pytest
from sqlalchemy.exc import OperationalError

from strainwatch import server
from strainwatch.errors import UserError
from strainwatch.store import postgres_link
from strainwatch.store.database import Database, locate
from strainwatch_ingest.mqtt import BrokerAddress
from tests.support.relay import Relay


def ask(database, query):
    with database.write() as connection:
        return connection.exec_driver_sql(query).scalar()


@pytest.mark.parametrize("cluster", [False, True])
def test_the_server_is_told_to_drop_a_vanished_service_within_a_minute(
    postgres_url, tmp_path, cluster
):
    query = "SELECT name, setting::int FROM pg_settings WHERE starts_with(name, 'tcp_')"
    with Database(locate(postgres_url, tmp_path), exclusive=True, cluster=cluster) as database:
        for begin in (database.write, database.read, database.read):
            with begin() as connection:
                tcp = dict(connection.exec_driver_sql(query).all())
            probing_s = tcp["tcp_keepalives_interval"] * tcp["tcp_keepalives_count"]
            assert 0 < tcp["tcp_keepalives_idle"] + probing_s < 60
            assert 0 < tcp["tcp_user_timeout"] < 60_000


def test_a_slow_statement_is_awaited_and_a_cut_link_is_not(
    postgres, postgres_url, tmp_path, monkeypatch
):
    url = locate(f"{postgres_url}?connect_timeout=2", tmp_path)
    with (
        Relay(postgres.port) as relay,
        Database(url.set(port=relay.port), exclusive=True) as database,
    ):
        with monkeypatch.context() as patch:
            patch.setattr(postgres_link, "SILENCE_S", 0.4)
            assert ask(database, "SELECT 7 FROM pg_sleep(1)") == 7
            relay.go_silent()
            with pytest.raises(OperationalError):
                ask(database, "SELECT 1")
        # This needs the writer's lock, which the stranded session held.
        assert ask(database, "SELECT 2") == 2
        monkeypatch.setattr(postgres_link, "SILENCE_S", 0.4)
        relay.accepts = False
        relay.go_silent()
        with pytest.raises(OperationalError):
            ask(database, "SELECT 3")


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_database_that_goes_away_during_the_start_is_awaited(
    postgres, postgres_url, mosquitto, tmp_path, monkeypatch, comes_back
):
    options = server.Options(data_dir=tmp_path, broker=BrokerAddress.parse(mosquitto.url), port=0)
    monkeypatch.setattr(server, "_START_AGAIN_S", 0.0)
    monkeypatch.setattr(server, "_DATABASE_WAIT_S", 60.0 * comes_back)

    def mend_the_link(record):
        if "waiting for the database" in record.msg:
            relay.target = ("127.0.0.1", postgres.port)
        return True

    async def start():
        async with server.running(options, database) as service:
            return service.url

    with Relay(postgres.port) as relay, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url = locate(postgres_url, tmp_path).set(port=relay.port)
        with Database(url, exclusive=True) as database:
            relay.target = refusing.getsockname()
            monkeypatch.setattr(logging.getLogger(server.__name__), "filters", [mend_the_link])
            if comes_back:
                assert asyncio.run(start()).startswith("http://127.0.0.1:")
            else:
                with pytest.raises(UserError, match=r"cannot write to postgresql://127\.0\.0\.1"):
                    asyncio.run(start())
