"""Choosing where a past period's search begins and ends, and noting what is done."""

import logging
import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.events.detection import FOLLOWING_US, GAP_US, new_state
from strainwatch.events.earlier import ALL_GAUGES, NO_GAUGE, Change, Reason
from strainwatch.events.measuring import MARGIN_US
from strainwatch.events.search import Bookmark
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import event_changes, event_days, events
from strainwatch.times import BEGINNING, DAY, END, HOUR, SECOND, to_iso

log = logging.getLogger(__name__)

AFTERMATH_US = FOLLOWING_US
"""For so long after a change, the resting level can still differ."""
RUN_UP_US = FOLLOWING_US + 2 * GAP_US
"""A search begins so long before its period, or else with an event that was going on then."""

_LONGEST_AFTERMATH_US = HOUR
_DAYS_AT_A_TIME = 100


class Period(NamedTuple):
    """A period to be searched again, and the changes that begin in it."""

    from_us: int
    until_us: int
    changes: list[Change]
    limit_us: int = END
    """Its search settles no change beyond this midnight, where an aged day may need opening."""


def is_late_data(change: Change) -> bool:
    """Say whether a change stands for late samples that are yet to be searched."""
    return change.reason is Reason.NEW_SAMPLES and change.from_us <= change.until_us


def next_period(connection: Connection, structure: str, changes: Sequence[Change]) -> Period | None:
    """Return what is to be searched next, or None if the changes must be read again first.

    An aged day is opened if its counts are out of date. Otherwise only its lasting events are
    searched.
    """
    from_us, until_us, changes, _ = _most_urgent(changes)
    aged = event_days.aged(connection, structure, from_us, until_us + _LONGEST_AFTERMATH_US)
    if (day_us := from_us // DAY * DAY) not in aged:
        limit_us = min(aged, default=END)
        return Period(from_us, min(until_us, limit_us), changes, limit_us)
    if any(_outdates_counts(connection, structure, change, day_us) for change in changes):
        _open_day(connection, structure, day_us)
        return None
    lasting = events.first_from(connection, structure, from_us)
    if lasting and lasting.start_us <= from_us:
        return Period(from_us, min(lasting.end_us + 1, until_us), changes, day_us + DAY)
    note_done(connection, changes, min(lasting.start_us if lasting else until_us, day_us + DAY))
    return None


def _most_urgent(changes: Sequence[Change]) -> Period:
    """Return the period of the most urgent change, with those that begin in it or soon after.

    Late samples go first, since thinning waits for them, and then changes of under a day. Of long
    ones the earliest goes first, so that those of several gauges catch up and share one pass.
    """
    late = [change for change in changes if is_late_data(change)]
    short = [change for change in changes if change.until_us - change.from_us < DAY]
    first = (late or short or changes)[0]
    taken, until_us = [], max(first.until_us, first.from_us) + AFTERMATH_US
    for change in changes:
        if first.from_us <= change.from_us <= until_us:
            taken.append(change)
            if change.reason is Reason.NEW_SAMPLES or not late:
                until_us = max(until_us, change.until_us + AFTERMATH_US)
    return Period(first.from_us, until_us, taken)


def _outdates_counts(connection: Connection, structure: str, change: Change, day_us: int) -> bool:
    """Say whether a change, which begins in an aged day or later, alters that day's counts."""
    if change.reason < Reason.STRESS or change.from_us > min(change.until_us, day_us + DAY - 1):
        return False
    return change.gauge_id != NO_GAUGE or not event_days.is_weighed(connection, structure, day_us)


def _open_day(connection: Connection, structure: str, day_us: int) -> None:
    """Drop an aged day's counts, and have all its events found again."""
    event_days.reopen(connection, structure, day_us)
    whole_day = Change(ALL_GAUGES, day_us, day_us + DAY - 1, Reason.LEVEL)
    event_changes.add(connection, structure, [whole_day])


def open_damaged_days(
    connection: Callable[[], Connection], structure: str
) -> Generator[None, None, None]:
    """Open the aged days whose stored counts cannot be read."""
    days_us = sorted(event_days.aged(connection(), structure, BEGINNING, END))
    for from_us in days_us[::_DAYS_AT_A_TIME]:
        for day_us in event_days.damaged(connection(), structure, from_us, _DAYS_AT_A_TIME):
            log.error(
                "%s: the counts of the events from %s are damaged, and are made again from what "
                "is kept of the signal", structure, to_iso(day_us),
            )  # fmt: skip
            _open_day(connection(), structure, day_us)
        yield


def run_up(
    connection: Connection, structure: str, from_us: int, latest_us: int = END
) -> tuple[Bookmark, dict[int, float]]:
    """Return a bookmark between two events before a time, with time to find the resting levels.

    It has no detectors. If it begins with an event, that gives the levels, which are returned too.
    """
    after_us = from_us - GAP_US
    last = events.last_before(connection, structure, after_us)
    if last and last.end_us + GAP_US >= after_us:
        after_us = last.start_us - GAP_US
        last = events.last_before(connection, structure, last.start_us)
    last_end_us = last.end_us if last else BEGINNING
    after_us = max(after_us, last_end_us + 1)
    at_us, rests = min(after_us - FOLLOWING_US, latest_us), {}
    loaded = events.last_before(connection, structure, at_us + GAP_US)
    if loaded and loaded.end_us + GAP_US >= at_us:
        at_us = min(at_us, loaded.start_us)
        rests = dict(events.event_of(loaded).parts[["gauge_id", "rest_mpa"]].tolist())
    return Bookmark(at_us // SECOND * SECOND, after_us, last_end_us), rests


def bookmark_before(
    connection: Callable[[], Connection],
    structure: str,
    from_us: int,
    sources: Sequence[StoredStress],
    live: Bookmark,
) -> Generator[None, None, Bookmark]:
    """Return the bookmark, with its detectors, from which a past period is searched.

    An aged day no longer shows when a load was on, so a search there begins with a lasting event.
    """
    mark, rests = run_up(connection(), structure, from_us)
    latest_us = mark.at_us
    for source in sources:
        latest_us = min(latest_us, _before_gap_us(source, mark.at_us))
        yield
    if latest_us < mark.at_us:
        mark, rests = run_up(connection(), structure, from_us, latest_us)
    if rests and (first := events.first_from(connection(), structure, mark.at_us)):
        changed = _changed_at(connection(), structure, mark.at_us)
        for source in (each for each in sources if each.id in changed):
            rests[source.id] = _level_before(source, first.start_us)
            yield
    if not rests and event_days.aged(connection(), structure, mark.at_us, mark.at_us + 1):
        lasting = events.first_from(connection(), structure, mark.at_us)
        if lasting and lasting.start_us <= from_us:
            at_us = lasting.start_us // SECOND * SECOND
            mark = Bookmark(at_us, max(mark.after_us, at_us), mark.last_end_us)
            for source in sources:
                rests[source.id] = _level_before(source, lasting.start_us)
                yield
    recent = live.detectors if mark.at_us > live.at_us - HOUR else {}
    for source in sources:
        rest_mpa = rests.get(source.id, math.nan)
        mark.detectors[source.id] = new_state(rest_mpa, mark.at_us - 1, like=recent.get(source.id))
    return mark


def _changed_at(connection: Connection, structure: str, at_us: int) -> set[int]:
    """Return the gauges whose stored resting levels at a time are those of earlier settings."""
    return {
        change.gauge_id
        for change in event_changes.of_structure(connection, structure)
        if change.reason in (Reason.LEVEL, Reason.STRESS)
        and change.from_us <= at_us + SECOND
        and at_us <= change.until_us
    }


def _before_gap_us(source: StoredStress, at_us: int) -> int:
    """Return a time, or an earlier one if it is in a gap. The gap may end under load."""
    if len(source.signal(at_us, at_us + GAP_US)[0]):
        return at_us
    before_us = source.signal(at_us - HOUR, at_us)[0].times_us
    return int(before_us[-1]) - GAP_US if len(before_us) else at_us


def _level_before(source: StoredStress, start_us: int) -> float:
    """Return a gauge's stress shortly before an event, or NaN if it has no sample then."""
    before = source.signal(start_us - GAP_US, start_us)[0]
    at = min(int(before.times_us.searchsorted(start_us - MARGIN_US)), len(before) - 1)
    return float(before.stress_mpa[at]) if len(before) else math.nan


def note_done(
    connection: Connection, changes: Sequence[Change], until_us: int, moved_us: int = BEGINNING
) -> None:
    """Shorten or remove the changes whose events are now up to date until a time.

    A change outlasts its period while it still moves events, the last of which ends at `moved_us`.
    """
    done = []
    for change in changes:
        last_us = change.until_us
        if change.reason is not Reason.DAMAGE:
            last_us = min(max(last_us, moved_us), last_us + _LONGEST_AFTERMATH_US)
        if change.from_us < until_us and last_us + AFTERMATH_US <= until_us:
            done.append(change)
        elif change.from_us < until_us:
            event_changes.shorten(connection, change.id, until_us)
    event_changes.remove(connection, done)
