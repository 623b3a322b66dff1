"""Keeping an error in maintenance to the job and the gauge that it struck, and retrying later."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.errors import UserError
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.pipeline.writer import is_outage
from strainwatch.state.cache import Key
from strainwatch.state.work_queue import Job, Suspension
from strainwatch.store.database import cause
from strainwatch.times import HOUR, MINUTE

log = logging.getLogger(__name__)

_GAUGE_PAUSE_US, _SITE_PAUSE_US = 5 * MINUTE, MINUTE
_RETRY_WITHIN_US = 2 * MINUTE
"""A job that has not failed again so long after its pause is no longer due."""


class _GaugeError(UserError):
    """Undoes a transaction. As a `UserError`, it drops only the touched gauges from memory."""


class Isolation:
    """Runs a transaction over many gauges, and suspends a gauge's job if it raises an error."""

    def __init__(self, site: LiveSite) -> None:
        self._site = site
        self._in_hand: tuple[Job, Key] | None = None

    def run(self, transaction: Callable[[], bool], slice_s: float) -> bool:
        """Run it, and again after each suspension while there is time. Say if work is left."""
        deadline = time.monotonic() + slice_s

        def attempt() -> bool:
            self._in_hand = None
            return transaction()

        while True:
            try:
                return self._site.despite_damage(attempt)
            except (_GaugeError, DamagedRecordError) as error:
                if self._in_hand is None:
                    raise
                found = error.__cause__ if isinstance(error, _GaugeError) else None
                _suspend(self._site, *self._in_hand, found or error)
            if time.monotonic() > deadline:
                return True

    @contextmanager
    def of(self, job: Job, key: Key) -> Iterator[None]:
        """Enclose one gauge's job within the transaction. Its success ends its suspension."""
        self._in_hand = job, key
        try:
            yield
        except Exception as error:
            if is_outage(error) or isinstance(error, DamagedRecordError):
                raise
            raise _GaugeError(job) from error
        self._in_hand = None
        self._site.queue.suspended.pop((job, key), None)


def paused(site: LiveSite, job: Job) -> set[Key | None]:
    """Return the gauges for which a job is not to be tried yet. None stands for all of them."""
    now_us = site.clock()
    return {
        key
        for (its_job, key), found in site.queue.suspended.items()
        if its_job is job and abs(now_us - found.failed_us) < _pause_us(job, key)
    }


def run_unless_paused(site: LiveSite, job: Job, work: Callable[[], bool | None]) -> bool:
    """Run a job, and pause it on an error that is no single gauge's. Say if work is left.

    Only an outage of the database is raised.
    """
    if None in paused(site, job):
        return False
    failed_before = set(site.queue.failed)
    try:
        more = work()
    except Exception as error:
        if is_outage(error):
            raise
        # The scheduler has set aside the gauge that it found at fault, if there is one.
        at_fault = site.queue.failed - failed_before
        for key in at_fault:
            _suspend(site, job, key, error)
        if not at_fault:
            _suspend(site, job, None, error)
        return bool(at_fault)
    site.queue.suspended.pop((job, None), None)
    return bool(more)


def forget_past(site: LiveSite) -> None:
    """Drop the suspensions of jobs that are no longer due, such as a deleted gauge's."""
    queue, now_us = site.queue, site.clock()
    for (job, key), found in list(queue.suspended.items()):
        if job is Job.RECOUNTS and key:
            is_past = key not in queue.failed
        else:
            is_past = abs(now_us - found.failed_us) > _pause_us(job, key) + _RETRY_WITHIN_US
        if is_past:
            del queue.suspended[job, key]


def _pause_us(job: Job, key: Key | None) -> int:
    if key is None:
        return _SITE_PAUSE_US
    return HOUR if job is Job.RETENTION else _GAUGE_PAUSE_US


def _suspend(site: LiveSite, job: Job, key: Key | None, error: BaseException) -> None:
    """Note a job's failure, and log it unless the cause is the same as before."""
    why = f"{type(error).__name__}: {cause(error)}"[:300]
    before = site.queue.suspended.get((job, key))
    if before is None or before.cause != why:
        whose = "/".join(key).rstrip("/") if key else "all gauges"
        log.error("%s are suspended for %s: %s", job.lower(), whose, why, exc_info=error)
    site.queue.suspended[job, key] = Suspension(why, site.clock())
