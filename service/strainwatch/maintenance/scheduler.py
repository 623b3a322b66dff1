"""Giving gauges their turns of maintenance, in slices so short that counting does not pause."""

import logging
import time
from collections import deque

from sqlalchemy.exc import SQLAlchemyError

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.maintenance import compaction, early_data, recounting, upgrade
from strainwatch.pipeline import deriving
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.cache import Key
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import dead_letters, gauges
from strainwatch.times import END

log = logging.getLogger(__name__)

SLICE_S = 0.05


def run_slice(site: LiveSite, slice_s: float = SLICE_S) -> bool:
    """Give the waiting gauges their turns for a while. Return whether work is left."""
    return site.despite_damage(lambda: _run_slice(site, slice_s))


def _run_slice(site: LiveSite, slice_s: float) -> bool:
    waiting = site.queue.gauges
    if not (waiting or site.queue.upgrades or site.queue.needs_survey):
        return False
    deadline = time.monotonic() + slice_s
    with site.transaction() as batch:
        own = site.ownership.structures(batch.connection)
        if site.queue.needs_survey:
            connection = batch.connection
            waiting |= dict.fromkeys(
                gauges.stale(connection) + dead_letters.now_registered(connection)
            )
            site.queue.upgrades = deque(gauges.counted_by_an_earlier_method(connection))
            site.queue.needs_survey = False
        upgrade.start_next(site, batch, own)
        for key in list(waiting):
            if own is not None and key[0] not in own:
                del waiting[key]
                continue
            _maintain_gauge(site, batch, key, deadline)
            if time.monotonic() > deadline:
                break
    return bool(waiting or site.queue.upgrades)


def run_for_gauge(site: LiveSite, key: Key, slice_s: float) -> None:
    """Work on one gauge alone, so that a change to a short record shows in its own answer."""
    deadline = time.monotonic() + slice_s
    site.queue.failed.discard(key)
    site.despite_damage(lambda: _run_for_gauge(site, key, deadline))


def _run_for_gauge(site: LiveSite, key: Key, deadline: float) -> None:
    while key in site.queue.gauges and time.monotonic() < deadline:
        with site.transaction() as batch:
            _maintain_gauge(site, batch, key, deadline)


def _maintain_gauge(site: LiveSite, batch: Batch, key: Key, deadline: float) -> None:
    """Do a gauge's most urgent job: count early data, or else recount, or else thin."""
    site.queue.gauges.pop(key)
    try:
        if key in site.queue.failed or not (live := batch.gauges.find(*key)):
            return
        batch.record_damage(live)
        if live.fault is not None:
            _try_to_rebuild(site, batch, live, deadline)
        elif early_data.count_some(batch, live):
            site.queue.add(key)
        elif live.gauge.stale_from_us is not None:
            recounting.step(batch, live, deadline)
            for derived in batch.gauges.dependants([live]):
                deriving.follow_member_starts(batch, derived, batch.gauges.members_of(derived))
        else:
            is_member = bool(batch.gauges.derived_from(*key))
            if live.gauge.status.needs_thinning(is_member):
                compaction.thin_oldest(batch, live, is_member)
    except (SQLAlchemyError, DamagedRecordError):
        raise
    except Exception:
        # Each failure undoes every recount under way, so one that repeats would stop them all.
        log.error("%s/%s: recounting and thinning are suspended until a restart", *key)
        site.queue.failed.add(key)
        raise


def _try_to_rebuild(site: LiveSite, batch: Batch, live: LiveGauge, deadline: float) -> None:
    """Recount a quarantined gauge's whole archive, which ends the quarantine if that is sound."""
    try:
        recounting.step(batch, live, deadline)
    except DamagedRecordError as error:
        live.quarantine(error.cause)
        site.queue.failed.add((live.gauge.structure, live.gauge.name))
    if live.fault is None:
        if early_data.waiting(batch, live, limit=1):
            live.mark_stale(END)
        if members := batch.gauges.members_of(live):
            deriving.catch_up(batch, live, members)
