"""Events through failed transactions, damaged rows, errors and changes of worker."""

import random
from contextlib import suppress
from itertools import count

import numpy as np
import orjson
import pytest

from strainwatch.admin import gauge_changes
from strainwatch.cluster.division import shard_of
from strainwatch.config.gauge import GaugeSettings
from strainwatch.maintenance import scheduler
from strainwatch.maintenance.events import saving, turns
from strainwatch.maintenance.loop import Turns
from strainwatch.pipeline.batch import Batch
from strainwatch.store import events, gauges, shards
from strainwatch.times import BEGINNING, END, MINUTE, SECOND, now_us
from strainwatch_ingest.mqtt import Message
from tests.support.loads import configure, execute, frames, send, truck
from tests.support.site import PLAIN, T0
from tests.support.watching import watching
from tests.support.workers import two_workers

pytestmark = pytest.mark.usefixtures("thinning")

FS, PEAKS = 10, [20, 30, 40, 50, 60, 70]
_T = np.arange(600 * FS) / FS
LOAD = sum(truck(_T, 30 + 90 * i, mpa) for i, mpa in enumerate(PEAKS))


def ranges(rows):
    return [round(row.range_mpa, 6) for row in rows]


@pytest.fixture
def recorded(site):
    for name in "ab":
        site.put(name)
    send(site, {"a": LOAD, "b": LOAD / 4}, FS, seconds=60)
    assert ranges(site.events()) == PEAKS
    return site


def test_a_transaction_may_fail_at_any_step(any_site, monkeypatch):
    site, chance, store = any_site, random.Random(1), Batch.store
    site.put()

    def failing(batch):
        if chance.random() < 0.1:
            raise OSError("the commit failed")
        store(batch)

    sent = frames({"g": LOAD}, FS, seconds=100)
    for frame in chance.sample(sent, len(sent)):
        site.send(frame, topic="strainwatch/s", settle=False)
        with monkeypatch.context() as patch:
            patch.setattr(Batch, "store", failing)
            for _ in range(12):
                with suppress(OSError):
                    turns.run_due(site.live, 0.0)
                    scheduler.run_slice(site.live, 0.0)
    assert ranges(site.events()) == PEAKS


def test_no_transaction_stores_more_than_a_few_hundred_events(site, monkeypatch):
    sizes, add = [], events.add
    monkeypatch.setattr(events, "add", lambda c, rows: (sizes.append(len(rows)), add(c, rows)))
    site.put()
    send(site, {"g": np.tile([0, 0, 0, 0, 30.0, 0], 1000)}, 1, seconds=6000)
    assert len(site.events()) == sum(sizes) == 1000
    assert max(sizes) <= 300


def test_damaged_progress_loses_and_doubles_nothing(recorded):
    ids = [row.id for row in recorded.events()]
    execute(recorded, "UPDATE structure_states SET data = substr(data, 1, 40)")
    recorded.restart()
    assert [row.id for row in recorded.events()] == ids
    assert ranges(recorded.events()) == PEAKS


def test_damaged_details_are_made_again_when_their_time_is_next_searched(recorded):
    execute(recorded, "UPDATE events SET details = substr(details, 1, 50) WHERE id = 2")
    recorded.put("b", stress_factor=2)
    assert [len(events.event_of(row).parts) for row in recorded.events()] == [2] * len(PEAKS)


def test_a_damaged_segment_costs_only_that_gauges_part_in_its_time(recorded):
    first = f"gauge_id = {recorded.gauge('b').id} AND position_us = {T0 * SECOND}"
    execute(recorded, f"UPDATE segments SET data = substr(data, 1, 9) WHERE {first}")
    configure(recorded, events={"threshold_mpa": 9})
    send(recorded, {"a": LOAD[:600], "b": LOAD[:600]}, FS, seconds=60, t0=T0 + 600)
    rows = recorded.events()
    assert ranges(rows) == [*PEAKS, 20]
    assert [len(events.event_of(row).parts) for row in rows] == [1] * len(PEAKS) + [2]


def test_a_gauge_whose_settings_are_lost_keeps_its_events_while_the_others_go_on(recorded):
    execute(recorded, "UPDATE gauges SET recipe = '{', counted_recipe = '{' WHERE name = 'a'")
    recorded.restart()
    send(recorded, {"b": LOAD[:1200]}, FS, seconds=60, t0=T0 + 600)
    assert ranges(recorded.events()) == [*PEAKS, 20]
    recorded.put("a")
    assert ranges(recorded.events()) == [*PEAKS, 20]


def test_unreadable_settings_of_a_structure_do_not_stop_its_thinning(recorded):
    execute(recorded, "UPDATE structures SET settings = '{'")
    send(recorded, {"a": LOAD}, FS, seconds=60, t0=T0 + 600)
    assert recorded.gauge("a").status.raw_samples <= 600


@pytest.mark.anyio
async def test_an_error_suspends_one_structures_events_and_shows_in_the_health(
    site, tmp_path, monkeypatch
):
    replace = saving.replace

    def failing(connection, structure, *more):
        if structure == "bad":
            raise NameError("no such name")
        return replace(connection, structure, *more)

    def take_turns():
        loop = Turns(count(step=10).__next__)
        while loop.run(site.live, 0, 0) | turns.run_due(site.live, 1.0):
            pass
        return [ranges(site.read(events.between, s, BEGINNING, END)) for s in ("bad", "s")]

    monkeypatch.setattr(saving, "replace", failing)
    for structure in ("bad", "s"):
        settings = GaugeSettings(**PLAIN)
        gauge_changes.put_gauge(site.live, (structure, "g"), settings, "test", accept_coarse=False)
        site.send(*frames({"g": LOAD}, FS, 60), topic=f"strainwatch/{structure}", settle=False)
    assert take_turns() == [[], PEAKS]
    assert site.read(gauges.get, "bad", "g").status.raw_samples <= 600
    async with watching(site.live, tmp_path) as watched:
        await watched.wait(10)
        assert [each.message for each in watched.watch.warnings] == [
            "Searches for events are suspended for bad: NameError: no such name."
        ]
        monkeypatch.setattr(saving, "replace", replace)
        site.now_us += 5 * MINUTE
        assert take_turns() == [PEAKS, PEAKS]
        await watched.wait(80)
        assert watched.watch.warnings == []


def test_a_worker_drops_its_update_if_another_has_had_the_structure_meanwhile(
    postgres_url, tmp_path
):
    def receive(worker, sent):
        messages = [Message("strainwatch/s", orjson.dumps(f), False, now_us()) for f in sent]
        worker.receive_shard(messages, shard_of("s", worker.count))

    def hand_over(giver, taker):
        giver.release(giver.held)
        shard = shard_of("s", taker.count)
        with taker.site.transaction() as batch:
            assert shards.claim(batch.connection, shard)
        taker._hold(frozenset({shard}))

    def finish(worker):
        while turns.run_due(worker.site, 1.0) | scheduler.run_slice(worker.site):
            pass
        assert not worker.site.queue.suspended
        with worker.site.database.read() as connection:
            return ranges(events.between(connection, "s", BEGINNING, END))

    with two_workers(postgres_url, tmp_path) as (first, second):
        settings, sent = GaugeSettings(**PLAIN), frames({"g": LOAD}, FS, 60)
        gauge_changes.put_gauge(first.site, ("s", "g"), settings, "test", accept_coarse=False)
        receive(first, sent[:5])
        for _ in range(3):
            turns.run_due(first.site, 0.0)
        assert first.site.queue.event_updates
        hand_over(first, second)
        receive(second, sent[5:])
        assert finish(second) == PEAKS
        hand_over(second, first)
        assert finish(first) == PEAKS
