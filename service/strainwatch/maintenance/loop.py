"""The task that gives maintenance its time on the writer's thread."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from strainwatch.maintenance import forecasting, periodic, retention, scheduler
from strainwatch.maintenance.events import turns as event_turns
from strainwatch.maintenance.scheduler import SLICE_S
from strainwatch.maintenance.suspension import forget_past, run_unless_paused
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.pipeline.writer import Writer
from strainwatch.state.work_queue import Job

_PERIODIC_CHECKS_S = 1.0
_LONGEST_TURN_S = 2.0
_FORECASTS_SHARE, _OVERDUE_FORECASTS_SHARE = 0.05, 0.25
"""Of all the writer's time."""
_EVENTS_SHARE, _EVENTS_EVERY_S = 0.03, 2.0
"""For keeping events fresh. The searches that thinning waits for take their time from its."""
_LONG_WAIT_S, _EVENTS_PUT_OFF_S = 0.1, 60.0
"""Behind long batches, events wait. Each search reads the unfinished event of the last again."""
_SLICES_SHARE, _OVERGROWN_SLICES_SHARE = 0.2, 2.0
"""Of the time for which a turn has waited."""


class Turns:
    """Divides the writer's time between maintenance and the batches of messages.

    A turn is one slice of each kind of work. After a long batch it has more, in proportion, so no
    backlog starves it. If thinning still falls behind, it gets more than the messages do.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._checks_at = self._events_at = self._forecasts_began = clock() - _PERIODIC_CHECKS_S
        self._forecasts_share = _FORECASTS_SHARE
        self._messages = 0

    @property
    def due_in_s(self) -> float:
        """The time until work is due by the clock."""
        forecasts_at = self._forecasts_began + SLICE_S / self._forecasts_share
        return min(self._checks_at, forecasts_at) - self._clock()

    def run(self, site: LiveSite, asked_at: float, listening_since_us: int | None) -> bool:
        """Take a turn that was asked for at some time. Return whether work is left.

        It raises only an outage of the database. Any other error suspends the job that it struck.
        """
        clock = self._clock
        waited_s = min(clock() - asked_at, _LONGEST_TURN_S)
        if clock() >= self._checks_at:
            self._checks_at = clock() + _PERIODIC_CHECKS_S
            forget_past(site)
            checks = partial(periodic.run_checks, site, listening_since_us)
            run_unless_paused(site, Job.SILENCE_CHECKS, checks)
        earned_s = (clock() - self._forecasts_began) * self._forecasts_share
        if earned_s >= 0.99 * SLICE_S:
            self._forecasts_began = clock()
            refresh = partial(forecasting.refresh, site, min(earned_s, max(waited_s, SLICE_S)))
            is_overdue = run_unless_paused(site, Job.FORECASTS, refresh)
            self._forecasts_share = _OVERDUE_FORECASTS_SHARE if is_overdue else _FORECASTS_SHARE
        put_off_s = _EVENTS_PUT_OFF_S if waited_s > _LONG_WAIT_S else 0.0
        has_events_left = clock() >= self._events_at + put_off_s and self._update_events(site)
        began = clock()
        while more := run_unless_paused(site, Job.RECOUNTS, partial(scheduler.run_slice, site)):
            share = _OVERGROWN_SLICES_SHARE if site.queue.overgrown else _SLICES_SHARE
            if clock() - began + SLICE_S > min(share * waited_s, _LONGEST_TURN_S):
                break
        retain = partial(retention.run_slice, site, SLICE_S)
        return run_unless_paused(site, Job.RETENTION, retain) or more or has_events_left

    def _update_events(self, site: LiveSite) -> bool:
        """Give events a slice. Return whether they go on at once, as while no data comes."""
        began, is_idle = self._clock(), site.statistics.messages == self._messages
        self._messages = site.statistics.messages
        more = run_unless_paused(site, Job.EVENTS, partial(event_turns.run_due, site, SLICE_S))
        if not (more and is_idle):
            self._events_at = began + max((self._clock() - began) / _EVENTS_SHARE, _EVENTS_EVERY_S)
        return more and is_idle


async def run_maintenance(writer: Writer, is_listening: Callable[[], bool]) -> None:
    """Recount, thin, forecast, find events and run the periodic checks, until cancelled."""
    turns = Turns()
    listening_since_us = None
    while True:
        if not is_listening() or writer.problem:
            listening_since_us = None
        elif listening_since_us is None:
            listening_since_us = writer.site.clock()
        try:
            more = await writer.call(turns.run, time.monotonic(), listening_since_us)
            writer.note_success("maintenance")
        except Exception as error:
            writer.note_failure("maintenance", error)
            await asyncio.sleep(_PERIODIC_CHECKS_S)
            continue
        if not more:
            writer.work_queued.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(turns.due_in_s):
                    await writer.work_queued.wait()
