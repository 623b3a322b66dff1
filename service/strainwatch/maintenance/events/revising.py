"""Choosing where a past period's search begins and ends, and noting what is done."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.events.detection import FOLLOWING_US, GAP_US, new_state
from strainwatch.events.earlier import ALL_GAUGES, Change, Reason
from strainwatch.events.search import Bookmark, Source
from strainwatch.store import event_changes, event_days, events
from strainwatch.times import BEGINNING, DAY, END, HOUR, SECOND

AFTERMATH_US = FOLLOWING_US
"""For so long after a change, the resting level can still differ."""


class Period(NamedTuple):
    """A period to be searched again, and the changes that begin in it."""

    from_us: int
    until_us: int
    changes: list[Change]


def most_urgent(changes: Sequence[Change]) -> Period:
    """Return the period of the first late samples, since thinning waits for those, or the shortest.

    It takes in the changes that follow closely, but none that begins earlier.
    """
    late = [change for change in changes if change.reason is Reason.NEW_SAMPLES]
    first = late[0] if late else min(changes, key=lambda change: change.until_us - change.from_us)
    taken, until_us = [], max(first.until_us, first.from_us) + AFTERMATH_US
    for change in changes:
        if first.from_us <= change.from_us <= until_us:
            taken.append(change)
            if change.reason is Reason.NEW_SAMPLES or not late:
                until_us = max(until_us, change.until_us + AFTERMATH_US)
    return Period(first.from_us, until_us, taken)


def open_aged_days(connection: Connection, structure: str, period: Period) -> Period | None:
    """Return as much of a period as can be searched now, or None if the changes must be read again.

    An aged day is opened if its counts are out of date. Otherwise only its lasting events are.
    """
    from_us, until_us, changes = period
    aged = event_days.aged(connection, structure, from_us, until_us)
    if (day_us := from_us // DAY * DAY) not in aged:
        return Period(from_us, min([until_us, *aged]), changes)
    if any(
        each.reason >= Reason.STRESS
        and each.from_us <= each.until_us
        and each.from_us < day_us + DAY
        for each in changes
    ):
        event_days.reopen(connection, structure, day_us)
        whole_day = Change(ALL_GAUGES, day_us, day_us + DAY - 1, Reason.LEVEL)
        event_changes.add(connection, structure, [whole_day])
        return None
    lasting = events.first_from(connection, structure, from_us)
    if lasting and lasting.start_us <= from_us:
        return Period(from_us, min(lasting.end_us + 1, until_us), changes)
    note_done(connection, changes, min(lasting.start_us if lasting else until_us, day_us + DAY))
    return None


def bookmark_before(
    connection: Connection,
    structure: str,
    from_us: int,
    sources: Sequence[Source],
    live: Bookmark | None,
) -> Bookmark:
    """Return a bookmark between two events before a time, with a run-up for the resting levels."""
    after_us = from_us - GAP_US
    last = events.last_before(connection, structure, after_us)
    if last and last.end_us + GAP_US >= after_us:
        after_us = last.start_us - GAP_US
        last = events.last_before(connection, structure, last.start_us)
    last_end_us = last.end_us if last else BEGINNING
    after_us = max(after_us, last_end_us + 1)
    at_us, rests = after_us - FOLLOWING_US, {}
    at_us = min((_before_gap_us(source, at_us) for source in sources), default=at_us)
    loaded = events.last_before(connection, structure, at_us + GAP_US)
    if loaded and loaded.end_us + GAP_US >= at_us:
        at_us = min(at_us, loaded.start_us)
        rests = dict(events.event_of(loaded).parts[["gauge_id", "rest_mpa"]].tolist())
    at_us = at_us // SECOND * SECOND
    recent = live.detectors if live and at_us > live.at_us - HOUR else {}
    detectors = {
        each: new_state(rests.get(each, float("nan")), at_us - 1, like=recent.get(each))
        for each in (source.id for source in sources)
    }
    return Bookmark(at_us, after_us, last_end_us, detectors)


def _before_gap_us(source: Source, at_us: int) -> int:
    """Return a time, or an earlier one if it is in a gap. The gap may end under load."""
    if len(source.signal(at_us, at_us + GAP_US, (0, END))[0]):
        return at_us
    before_us = source.signal(at_us - HOUR, at_us, (0, END))[0].times_us
    return int(before_us[-1]) - GAP_US if len(before_us) else at_us


def note_done(
    connection: Connection, changes: Sequence[Change], until_us: int, moved_us: int = BEGINNING
) -> None:
    """Shorten or remove the changes whose events are now up to date until a time.

    A change goes on for as long as it alters events, the last of which ends at `moved_us`.
    """
    done = []
    for change in changes:
        last_us = (
            change.until_us if change.reason is Reason.DAMAGE else max(change.until_us, moved_us)
        )
        if change.from_us < until_us and last_us + AFTERMATH_US <= until_us:
            done.append(change)
        elif change.from_us < until_us:
            event_changes.shorten(connection, change.id, until_us)
    event_changes.remove(connection, done)
