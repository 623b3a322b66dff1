"""Giving gauges their turns of maintenance, in slices so short that counting does not pause."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Set

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.maintenance import early_data, recounting, thinning_turn, upgrade
from strainwatch.maintenance.events import turns as event_turns
from strainwatch.pipeline import deriving
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.pipeline.writer import is_outage
from strainwatch.state import row_repair
from strainwatch.state.cache import Key
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.work_queue import SHORT_RECOUNT_SAMPLES, WorkQueue
from strainwatch.store import dead_letters, gauges
from strainwatch.times import END

log = logging.getLogger(__name__)

SLICE_S = 0.05
RECOUNTS_IN_MEMORY = 4

_Job = Callable[[LiveSite, Batch, LiveGauge, float], None]


def run_slice(site: LiveSite, slice_s: float = SLICE_S) -> bool:
    """Give the waiting gauges their turns for a while. Return whether work is left."""
    more = site.despite_damage(lambda: _run_slice(site, slice_s))
    queue = site.queue
    waiting = [(s, name) for s, names in queue.events_pressing.items() for name in names]
    more |= event_turns.run_pressing(site, slice_s)
    if released := [key for key in waiting if key in queue.gauges]:
        site.despite_damage(lambda: _attend_to(site, released, slice_s))
    return more or bool(queue.gauges)


def _attend_to(site: LiveSite, keys: Iterable[Key], slice_s: float) -> None:
    """Give back the turns that some gauges lost by waiting for the search for events."""
    with site.transaction() as batch:
        own = site.ownership.structures(batch.connection)
        _give_turns(site, batch, _attend, keys, own, time.monotonic() + slice_s)


def _run_slice(site: LiveSite, slice_s: float) -> bool:
    queue = site.queue
    if not (queue.gauges or queue.recounts or queue.upgrades or queue.needs_survey):
        return False
    began = time.monotonic()
    with site.transaction() as batch:
        own = site.ownership.structures(batch.connection)
        if queue.needs_survey:
            _survey(site, batch, own)
        upgrade.start_next(site, batch, own)
        share_s = slice_s / 2 if queue.recounts else slice_s
        _give_turns(site, batch, _attend, list(queue.gauges), own, began + share_s)
        deadline = max(began + slice_s, time.monotonic() + slice_s / 2)
        _give_turns(site, batch, _recount, _next_recounts(queue), own, deadline)
    _free_memory(queue)
    return bool(queue.gauges or queue.recounts or queue.upgrades)


def run_for_gauge(site: LiveSite, key: Key, slice_s: float) -> None:
    """Work on one gauge alone, so that a change to a short record shows in its own answer.

    A long recount does not go before other long ones.
    """
    deadline, queue = time.monotonic() + slice_s, site.queue
    queue.failed.discard(key)
    long = {each for each, samples in queue.recounts.items() if samples > SHORT_RECOUNT_SAMPLES}
    if key not in long or len(long) == 1:
        site.despite_damage(lambda: _run_for_gauge(site, key, deadline))
        _free_memory(queue)


def _run_for_gauge(site: LiveSite, key: Key, deadline: float) -> None:
    queue = site.queue
    while (key in queue.gauges or key in queue.recounts) and time.monotonic() < deadline:
        job = _attend if key in queue.gauges else _recount
        with site.transaction() as batch:
            _give_turns(site, batch, job, [key], None, deadline)


def _survey(site: LiveSite, batch: Batch, own: Set[str] | None) -> None:
    """Queue the work that the database holds, and mend the rows that cannot be read."""
    connection, queue = batch.connection, site.queue
    structures = set(gauges.structure_names(connection)) if own is None else own
    for structure in structures:
        site.cache.repair_rows(connection, structure)
    queue.gauges |= dict.fromkeys(
        gauges.stale(connection) + dead_letters.now_registered(connection)
    )
    queue.events_due |= dict.fromkeys(sorted(structures))
    queue.upgrades = deque(gauges.counted_by_an_earlier_method(connection, structures))
    queue.needs_survey = False


def _next_recounts(queue: WorkQueue) -> list[Key]:
    """Return the recounts in the order for this slice: in turn the shortest and the oldest first.

    So a short one waits for no long one, and none waits for ever.
    """
    queue.oldest_is_next = not queue.oldest_is_next
    if queue.oldest_is_next:
        return sorted(queue.recounts, key=queue.recounts.__getitem__)
    return list(queue.pressing | queue.recounts)


def _free_memory(queue: WorkQueue) -> None:
    """Drop all but the latest recounts from memory. They resume from what they have saved."""
    latest = [live for live in dict.fromkeys(reversed(queue.in_memory)) if live.recount]
    for live in latest[RECOUNTS_IN_MEMORY:]:
        live.recount = None
    queue.in_memory = latest[:RECOUNTS_IN_MEMORY][::-1]


def _give_turns(
    site: LiveSite,
    batch: Batch,
    job: _Job,
    keys: Iterable[Key],
    own: Set[str] | None,
    deadline: float,
) -> None:
    """Do a job for one gauge after another, and at least for one, until the deadline."""
    queue = site.queue
    for key in keys:
        if job is _attend:
            queue.gauges.pop(key, None)
            queue.overgrown.discard(key)
        try:
            is_ours = (own is None or key[0] in own) and key not in queue.failed
            if not is_ours or not (live := batch.gauges.find(*key)):
                queue.remove_recount(key)
                continue
            batch.record_damage(live)
            job(site, batch, live, deadline)
        except Exception as error:
            if is_outage(error) or isinstance(error, DamagedRecordError):
                raise
            # Each failure undoes a whole slice, so one that repeats would stop all maintenance.
            log.error("%s/%s: recounting and thinning are suspended until a restart", *key)
            queue.failed.add(key)
            raise
        if time.monotonic() > deadline:
            break


def _attend(site: LiveSite, batch: Batch, live: LiveGauge, _deadline: float) -> None:
    """Count a gauge's early data, or else thin, and put it in line if it needs a recount."""
    if live.gauge.stale_from_us is not None:
        site.queue.add_recount(live.gauge, is_quarantined=live.fault is not None)
    if live.fault is not None:
        return
    if early_data.count_some(batch, live):
        site.queue.add((live.gauge.structure, live.gauge.name))
    else:
        thinning_turn.thin_if_due(site.queue, batch, live)


def _recount(site: LiveSite, batch: Batch, live: LiveGauge, deadline: float) -> None:
    """Go on with a gauge's recount, once its early data is counted."""
    gauge, queue = live.gauge, site.queue
    key = gauge.structure, gauge.name
    if live.fault is not None:
        _try_to_rebuild(site, batch, live, deadline)
    elif gauge.stale_from_us is not None and not early_data.count_some(batch, live):
        recounting.step(batch, live, deadline)
        for derived in batch.gauges.dependants([live]):
            deriving.follow_member_starts(batch, derived, batch.gauges.members_of(derived))
        if gauge.stale_from_us is None:
            # A gauge whose every message asks for a recount has no other moment to be thinned.
            thinning_turn.thin_if_due(queue, batch, live)
    if live.recount:
        queue.in_memory.append(live)
    else:
        # If it needs another, it goes to the end of the line.
        queue.remove_recount(key)


def _try_to_rebuild(site: LiveSite, batch: Batch, live: LiveGauge, deadline: float) -> None:
    """Recount a quarantined gauge's whole archive, which ends the quarantine if that is sound."""
    key = live.gauge.structure, live.gauge.name
    if row_repair.fault_of(live.gauge):
        site.queue.failed.add(key)
        return
    try:
        recounting.step(batch, live, deadline)
    except DamagedRecordError as error:
        live.quarantine(error.cause)
        batch.drop_recount(live)
        gauges.save(batch.connection, live.gauge)
        site.queue.failed.add(key)
    if live.fault is None:
        if early_data.waiting(batch, live, limit=1):
            live.mark_stale(END)
        if members := batch.gauges.members_of(live):
            deriving.catch_up(batch, live, members)
