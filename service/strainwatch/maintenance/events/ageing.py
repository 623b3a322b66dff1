"""Ageing everyday events into daily counts, so that storage stays bounded."""

from collections.abc import Callable, Generator

from sqlalchemy import Connection

from strainwatch.assessment import overloads
from strainwatch.config.structure import StructureSettings
from strainwatch.maintenance.events import waveforms
from strainwatch.maintenance.events.revising import RUN_UP_US
from strainwatch.store import alerts, event_changes, event_days, events
from strainwatch.times import DAY, to_us


def age_days(
    connection: Callable[[], Connection],
    structure: str,
    settings: StructureSettings,
    period_us: tuple[int, int],
    newest_us: int,
    now_us: int,
) -> Generator[None, None, None]:
    """Age the days that are due and reach into a period, yielding after each.

    Age is counted as retention does. Imported events also stay for `keep_days` after the import.
    """
    keep_us, until_us = settings.events.keep_days * DAY, period_us[0] // DAY * DAY
    while found := event_days.first_to_age(connection(), structure, until_us):
        day_us, found_us = found
        until_us = day_us + DAY
        if until_us > min(newest_us, now_us) - keep_us or day_us > period_us[1]:
            return
        is_outdated = any(
            change.from_us - RUN_UP_US < until_us and day_us <= change.until_us
            for change in event_changes.of_structure(connection(), structure)
        )
        if not is_outdated and found_us <= now_us - keep_us:
            [day] = event_days.counts(connection(), structure, day_us, until_us)
            day.merge_loads()
            lasting = _lasting(connection(), structure, settings, day_us)
            event_days.age(connection(), structure, day, lasting)
        yield


def _lasting(
    connection: Connection, structure: str, settings: StructureSettings, day_us: int
) -> set[int]:
    """Return the ids of a day's events that stay: its worst, and those that others refer to."""
    day = day_us, day_us + DAY
    times_us = alerts.loading_times_us(connection, structure, *day)
    times_us += overloads.lasting_times_us(connection, structure, settings, day_us)
    if settings.weighing and settings.weighing.known_load:
        times_us.append(to_us(settings.weighing.known_load.at))
    last = events.last_before(connection, structure, day[1])
    if last and last.end_us >= day[1] - RUN_UP_US:
        # If the next day is opened, its search begins with this one, and so not under a load.
        times_us.append(last.start_us)
    worst = (
        events.largest(connection, structure, *day, by)
        for by in ("range_mpa", "miner_damage", "weighed_mpa")
    )
    return {
        row.id for row in (*worst, *waveforms.with_alerts(connection, structure, times_us)) if row
    }
