"""Giving structures their turns at the search for events, and holding thinning back for it."""

import time
from contextlib import suppress
from typing import cast

from strainwatch.archive import raw_limits
from strainwatch.events.measuring import CONTEXT_US
from strainwatch.maintenance.events import progress
from strainwatch.maintenance.events.update import OvertakenError, Update, is_searched
from strainwatch.maintenance.suspension import Isolation, paused
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.work_queue import Job, WorkQueue
from strainwatch.store import event_changes, segments, structures
from strainwatch.times import BEGINNING, END


def run_pressing(site: LiveSite, slice_s: float) -> bool:
    """Work on the structures that thinning waits for, or that have a past to revise.

    Return whether any are left.
    """
    return _run(site, slice_s, is_pressing=True)


def run_due(site: LiveSite, slice_s: float) -> bool:
    """Work on the other structures that have news, and return whether any are left."""
    return _run(site, slice_s, is_pressing=False)


def run_for_structure(site: LiveSite, structure: str, slice_s: float) -> None:
    """Work on one structure alone, so that a change to a short record shows in its own answer.

    Any worker of a cluster may do so. What is left stays in the queue.
    """
    isolation, queue = Isolation(site), site.queue
    deadline = time.monotonic() + slice_s

    def transaction() -> bool:
        if (Job.EVENTS, (structure, "")) in queue.suspended:
            return False
        try:
            with site.transaction() as batch, isolation.of(Job.EVENTS, (structure, "")):
                _work_on(site, batch, structure, True, deadline)
                while structure in queue.events_pressing and time.monotonic() < deadline:
                    _work_on(site, batch, structure, True, deadline)
        except BaseException:
            queue.event_updates.pop(structure, None)
            queue.events_due[structure] = None
            raise
        return False

    isolation.run(transaction, slice_s)


def _run(site: LiveSite, slice_s: float, *, is_pressing: bool) -> bool:
    if _next_structure(site, is_pressing) is None:
        return False
    isolation, queue, taken = Isolation(site), site.queue, list[str]()

    def transaction() -> bool:
        deadline = time.monotonic() + slice_s
        try:
            with site.transaction() as batch:
                own = site.ownership.structures(batch.connection)
                while (structure := _next_structure(site, is_pressing)) is not None:
                    taken.append(structure)
                    with isolation.of(Job.EVENTS, (structure, "")):
                        _work_on(site, batch, structure, own is None or structure in own, deadline)
                    if time.monotonic() > deadline:
                        break
        except BaseException:
            for structure in taken:
                queue.event_updates.pop(structure, None)
                queue.events_due[structure] = None
            raise
        return _next_structure(site, is_pressing) is not None

    return isolation.run(transaction, slice_s)


def _next_structure(site: LiveSite, is_pressing: bool) -> str | None:
    queue = site.queue
    left_out = {key[0] for key in paused(site, Job.EVENTS) if key} if queue.suspended else ()
    if is_pressing:
        return next((name for name in queue.events_pressing if name not in left_out), None)
    waiting = (name for names in (queue.event_updates, queue.events_due) for name in names)
    return next((n for n in waiting if n not in left_out and n not in queue.events_pressing), None)


def _work_on(site: LiveSite, batch: Batch, structure: str, is_ours: bool, deadline: float) -> None:
    """Go on with a structure's update until the deadline. At its end, let thinning go on."""
    queue = site.queue
    if structure not in queue.event_updates:
        queue.events_due.pop(structure, None)
        queue.event_updates[structure] = Update(batch, structure)
    update = cast(Update, queue.event_updates[structure])
    if is_ours:
        site.ownership.enter(batch.connection, structure)
        update.batch = batch
        with suppress(OvertakenError):
            for _ in update.steps:
                if time.monotonic() > deadline:
                    return
    del queue.event_updates[structure]
    for name in queue.events_pressing.pop(structure, ()):
        queue.add((structure, name))
    if not update.is_complete:
        queue.events_pressing[structure] = set()


def may_thin_before_us(queue: WorkQueue, batch: Batch, live: LiveGauge) -> int | None:
    """Return up to when a gauge may be thinned, or None if that is too little to be worth it.

    Samples stay raw until they are searched, which this asks for. Those of an unfinished event
    stay raw too, within a limit.
    """
    gauge, connection = live.gauge, batch.connection
    if not is_searched(gauge) or (Job.EVENTS, (gauge.structure, "")) in queue.suspended:
        return END
    if not structures.settings(connection, gauge.structure).events.enabled:
        return END
    saved = progress.parse(progress.stored(connection, gauge.structure))
    searched_us = before_us = BEGINNING
    if saved and gauge.id in saved.gauges:
        late_us = event_changes.first_new_samples_us(connection, gauge.structure, gauge.id)
        searched_us = before_us = min(saved.gauges[gauge.id].newest_us + 1, late_us or END)
        if raw_limits.may_wait_for_events(gauge.status.raw_samples, gauge.status.raw_segments):
            before_us = min(before_us, saved.bookmark.at_us - CONTEXT_US)
    from_us = gauge.status.raw_from_us
    raw_us = live.newest_us - from_us
    # Segments are thinned whole, so the first must end in time.
    second_us = segments.position_after(connection, gauge.id, from_us) or live.newest_us
    free_us = before_us - from_us if second_us <= before_us else -1
    if free_us > raw_us / 2:
        return before_us
    if live.newest_us - searched_us >= raw_us / 4:
        queue.events_pressing.setdefault(gauge.structure, set()).add(gauge.name)
        return None
    return before_us if free_us >= raw_us / 4 else None
