"""Holding back thinning and deleting until the search for events has had the signal."""

from functools import lru_cache

from sqlalchemy import Connection

from strainwatch.archive import raw_limits
from strainwatch.events.detection import GAP_US
from strainwatch.events.measuring import CONTEXT_US
from strainwatch.maintenance.events import progress
from strainwatch.maintenance.events.progress import SearchProgress
from strainwatch.maintenance.events.update import is_searched
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.work_queue import Job, WorkQueue
from strainwatch.store import alerts, event_changes, segments, structures
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, DAY, END

_parse_for_reading = lru_cache(maxsize=2)(progress.parse)
"""A structure's gauges ask one after another."""


def may_thin_before_us(queue: WorkQueue, batch: Batch, live: LiveGauge) -> int | None:
    """Return up to when a gauge may be thinned, or None if that is too little to be worth it.

    Samples stay raw until they are searched, and this asks for that search. Those of an unfinished
    event stay raw too, within a limit.
    """
    gauge, connection, status = live.gauge, batch.connection, live.gauge.status
    if not is_searched(gauge) or (Job.EVENTS, (gauge.structure, "")) in queue.suspended:
        return END
    if not _are_events_on(connection, gauge.structure):
        return END
    saved = _parse_for_reading(progress.stored(connection, gauge.structure))
    new_us = before_us = BEGINNING
    past_us = END
    if saved and gauge.id in saved.gauges:
        new_us = saved.gauges[gauge.id].newest_us + 1
        past_us = _first_needed_in_the_past_us(connection, gauge, saved)
        before_us = min(new_us, past_us - GAP_US)
        if raw_limits.may_wait_for_events(status.raw_samples, status.raw_segments):
            before_us = min(before_us, saved.bookmark.at_us - CONTEXT_US)
    from_us = status.raw_from_us
    raw_us = live.newest_us - from_us
    # Segments are thinned whole, so the first must end in time.
    second_us = segments.position_after(connection, gauge.id, from_us) or live.newest_us
    free_us = before_us - from_us if second_us <= before_us else -1
    if free_us > raw_us / 2:
        return before_us
    if live.newest_us - min(new_us, past_us) >= raw_us / 4:
        queue.events_pressing.setdefault(gauge.structure, set()).add(gauge.name)
        # While a long import into the past goes on, some of it is always yet to be searched.
        return before_us if past_us < new_us and free_us >= 0 else None
    return before_us if free_us >= raw_us / 4 else None


def may_delete_until(connection: Connection, structure: str, position_us: int) -> bool:
    """Say whether the signal up to the end of a position's day is no longer needed for events."""
    changes = event_changes.of_structure(connection, structure)
    is_needed = bool(changes) and changes[0].from_us // DAY <= position_us // DAY
    return not (is_needed and _are_events_on(connection, structure))


def _first_needed_in_the_past_us(
    connection: Connection, gauge: Gauge, saved: SearchProgress
) -> int:
    """Return the first time of late samples that await a search, or of a waveform that is due."""
    period = gauge.status.raw_from_us, saved.bookmark.after_us
    return min(
        event_changes.first_new_samples_us(connection, gauge.structure, gauge.id) or END,
        END,
        *saved.waveforms_due_us,
        *alerts.loading_times_us(connection, gauge.structure, *period, saved.last_alert_id),
    )


def _are_events_on(connection: Connection, structure: str) -> bool:
    """Say whether a structure's events are looked for. With unreadable settings they cannot be."""
    try:
        return structures.settings(connection, structure).events.enabled
    except ValueError:
        return False
