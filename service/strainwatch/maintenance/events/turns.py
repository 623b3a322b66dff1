"""Giving structures their turns at the search for events."""

import time
from typing import cast

from strainwatch.maintenance.events.update import OvertakenError, Update
from strainwatch.maintenance.suspension import Isolation, paused
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.work_queue import Job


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
                for name in queue.events_pressing.get(structure, ()):
                    queue.add((structure, name))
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
        try:
            if not update.run(batch, deadline):
                return
        except OvertakenError:
            update.is_complete = False
    del queue.event_updates[structure]
    for name in queue.events_pressing.pop(structure, ()):
        queue.add((structure, name))
    if not update.is_complete:
        queue.events_pressing[structure] = set()
