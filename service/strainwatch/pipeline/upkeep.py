"""The work between batches, in slices short enough that ingestion does not pause."""

import logging
import time
from collections import deque
from collections.abc import Sequence

from sqlalchemy.exc import SQLAlchemyError

from strainwatch.pipeline import alerting, compaction, deriving, recount, upgrade
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.intake import Receipt
from strainwatch.pipeline.live import LiveGauge
from strainwatch.pipeline.pipeline import Key, Pipeline
from strainwatch.store import dead_letters, gauges
from strainwatch.store.database import AnyRow
from strainwatch.times import SECOND
from strainwatch_ingest.payloads import decode

log = logging.getLogger(__name__)

SLICE_S = 0.05
_GRACE_S = 300.0


def work(pipeline: Pipeline, slice_s: float = SLICE_S) -> bool:
    """Give the waiting gauges their turns for a while. Return whether work is left."""
    waiting = pipeline.needs_upkeep
    if not (waiting or pipeline.needs_upgrade or pipeline.needs_survey):
        return False
    deadline = time.monotonic() + slice_s
    with pipeline.transaction() as batch:
        own = pipeline.own_structures(batch)
        if pipeline.needs_survey:
            connection = batch.connection
            waiting |= dict.fromkeys(
                gauges.stale(connection) + dead_letters.now_registered(connection)
            )
            pipeline.needs_upgrade = deque(gauges.counted_by_an_earlier_method(connection))
            pipeline.needs_survey = False
        upgrade.start_next(pipeline, batch, own)
        for key in list(waiting):
            if own is not None and key[0] not in own:
                del waiting[key]
                continue
            _take_turn(pipeline, batch, key, deadline)
            if time.monotonic() > deadline:
                break
    return bool(waiting or pipeline.needs_upgrade)


def settle(pipeline: Pipeline, key: Key, slice_s: float) -> None:
    """Work on one gauge alone, so that a change to a short record shows in its own answer."""
    deadline = time.monotonic() + slice_s
    pipeline.upkeep_failed.discard(key)
    while key in pipeline.needs_upkeep and time.monotonic() < deadline:
        with pipeline.transaction() as batch:
            _take_turn(pipeline, batch, key, deadline)


def _take_turn(pipeline: Pipeline, batch: Batch, key: Key, deadline: float) -> None:
    pipeline.needs_upkeep.pop(key)
    try:
        if key in pipeline.upkeep_failed or not (live := pipeline.find(batch, *key)):
            return
        if _count_early_data(pipeline, batch, live):
            pipeline.needs_upkeep[key] = None
        elif live.gauge.stale_from_us is not None:
            recount.step(batch, live, deadline)
            for derived in pipeline.dependants(batch, [live]):
                deriving.learn(batch, derived, pipeline.members_of(batch, derived))
        else:
            is_member = bool(pipeline.derived_from(batch, *key))
            if compaction.is_due(live.gauge.status, is_member):
                compaction.step(batch, live, is_member)
    except SQLAlchemyError:
        raise
    except Exception:
        # Each failure undoes every recount under way, so one that repeats would stop them all.
        log.error("%s/%s: recounting and thinning are suspended until a restart", *key)
        pipeline.upkeep_failed.add(key)
        raise


def early_data(batch: Batch, live: LiveGauge, limit: int) -> Sequence[AnyRow]:
    """Return letters from before the gauge, or its temperature channel, was known."""
    gauge, compensation = live.gauge, live.gauge.recipe.settings.temperature
    for name in (compensation.channel, gauge.name) if compensation else (gauge.name,):
        if letters := dead_letters.waiting_for(batch.connection, gauge.structure, name, limit):
            return letters
    return []


def _count_early_data(pipeline: Pipeline, batch: Batch, live: LiveGauge) -> bool:
    """Count some of those letters. Return whether there were any."""
    letters = early_data(batch, live, 200)
    for letter in letters:
        pipeline.take(batch, decode(letter.topic, letter.payload), letter.received_us, Receipt())
    if letters:
        dead_letters.remove(batch.connection, [letter.id for letter in letters])
    return bool(letters)


def patrol(pipeline: Pipeline, listening_since_us: int | None) -> None:
    """Do what is due by the clock. A gauge is silent only if we were there to hear it."""
    with pipeline.transaction() as batch:
        own = pipeline.own_structures(batch)
        for kind in pipeline.letters_to_trim:
            dead_letters.trim(batch.connection, kind)
        pipeline.letters_to_trim.clear()
        if listening_since_us is None:
            return
        for key in gauges.fallen_silent(batch.connection, batch.now_us, limit=200, among=own):
            live = pipeline.get(batch, *key)
            batch.touch(live)
            # After an outage of ours, the broker's backlog gets a moment to come through.
            patience_s = min(live.gauge.recipe.settings.silent_after_s, _GRACE_S)
            fair_us = max(listening_since_us, pipeline.took_over_us) + round(patience_s * SECOND)
            if batch.now_us >= fair_us:
                alerting.silent(batch.connection, live, batch.now_us)
                batch.alert_events += 1
            else:
                live.gauge.status.silent_at_us = fair_us
