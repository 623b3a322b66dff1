"""A worker knows from the database which shards' sessions the broker should have."""

import asyncio
from contextlib import closing

import pytest

from strainwatch.admin import gauge_changes
from strainwatch.cluster import sessions
from strainwatch.cluster.worker import Worker
from strainwatch.config.gauge import GaugeSettings
from strainwatch.pipeline.warm_up import compile_kernels
from strainwatch.pipeline.writer import Writer
from strainwatch.store.database import Database, locate
from tests.support.waiting import until

pytestmark = pytest.mark.anyio


async def test_a_new_worker_misses_only_a_session_that_had_been_subscribed(
    postgres_url, mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr(sessions, "_ROUND_S", 0.02)
    compile_kernels()
    settings = GaugeSettings(curve="en1993:71", unit="mpa")

    async def lost_in_a_run():
        with Database(locate(postgres_url, tmp_path), exclusive=True, cluster=True) as database:
            worker = Worker(database)
            worker.join()
            gauge_changes.put_gauge(worker.site, ("s", "g"), settings, "test", accept_coarse=False)
            with closing(Writer(worker.site)) as writer:
                link = sessions.Sessions(writer, worker, [mosquitto.address], "site")
                running = asyncio.create_task(link.run())
                await until(
                    lambda: (
                        link.subscribed
                        and worker.held
                        and link.problem_with("strainwatch/s/#") is None
                    )
                )
                link.stop()
                await running
        return link.lost_session_us

    assert await lost_in_a_run() is None
    assert await lost_in_a_run() is None
    mosquitto.kill()
    mosquitto.start()
    assert await lost_in_a_run() is not None
