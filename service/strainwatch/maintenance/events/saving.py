"""Storing what a search has found in place of the events that were stored for its period."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from strainwatch.events.event import Event
from strainwatch.store import event_days, events
from strainwatch.store.database import AnyRow
from strainwatch.times import BEGINNING, DAY, SECOND

_WEIGHED_AT_A_TIME = 200


def replace(
    connection: Connection,
    structure: str,
    old: Sequence[AnyRow],
    new: Sequence[Event],
    weighing: tuple[int, ...],
    now_us: int,
    has_new_samples: bool,
) -> int:
    """Store new events. One that overlaps an old one takes its row, and so keeps its id.

    An aged day's counts stay as they are, so it gets no further events. Return the end of the
    last event that has come, gone or changed.
    """
    period = (new[0].start_us, new[-1].start_us + 1) if new else None
    aged = event_days.aged(connection, structure, *period) if period else ()
    added, gone, at, moved_us = [], [], 0, BEGINNING
    for event in new:
        while at < len(old) and old[at].end_us + SECOND < event.start_us:
            gone.append(old[at])
            at += 1
        columns = _columns(event, weighing) | {"is_aged": event.start_us // DAY * DAY in aged}
        if at < len(old) and old[at].start_us - SECOND <= event.end_us:
            row, at = old[at], at + 1
            while at < len(old) and old[at].end_us <= event.end_us:
                # Of events that have become one, the row with a waveform stays.
                row, other = sorted((row, old[at]), key=lambda each: not each.waveform_bytes)
                gone.append(other)
                at += 1
            if (row.start_us, row.end_us) != (event.start_us, event.end_us):
                moved_us = max(moved_us, row.end_us, event.end_us)
            elif row.is_full_rate:
                columns["is_full_rate"] = True
            if any(getattr(row, name) != value for name, value in columns.items()):
                events.change(connection, row.id, columns)
                moved_us = max(moved_us, event.end_us)
        elif not columns["is_aged"]:
            # What is only found again in the thinned record may age at once.
            found_us = now_us if event.is_full_rate or has_new_samples else 0
            moved_us = max(moved_us, event.end_us)
            added.append(columns | {"structure": structure, "found_us": found_us})
    gone += old[at:]
    events.remove(connection, [row.id for row in gone])
    events.add(connection, added)
    return max([moved_us, *(int(row.end_us) for row in gone)])


def weigh_anew(
    connection: Connection, structure: str, from_us: int, until_us: int, weighing: tuple[int, ...]
) -> int:
    """Weigh a period's first events by their stored parts. Return the time that this reaches."""
    rows = events.between(connection, structure, from_us, until_us, _WEIGHED_AT_A_TIME)
    for row in rows:
        events.change(connection, row.id, _weight(events.event_of(row), weighing))
    return rows[-1].start_us + 1 if len(rows) == _WEIGHED_AT_A_TIME else until_us


def _weight(event: Event, weighing: tuple[int, ...]) -> dict[str, float | None]:
    is_lift, *gauge_ids = weighing or (False,)
    weighed_mpa, dynamic_factor = event.weighed(gauge_ids, bool(is_lift))
    return {"weighed_mpa": weighed_mpa, "dynamic_factor": dynamic_factor}


def _columns(event: Event, weighing: tuple[int, ...]) -> dict[str, Any]:
    gauge_id, _, low_mpa, high_mpa, *_ = event.worst.tolist()
    return {
        "start_us": event.start_us,
        "end_us": event.end_us,
        "gauge_id": gauge_id,
        "range_mpa": high_mpa - low_mpa,
        "peak_mpa": max(high_mpa, -low_mpa),
        "miner_damage": float(event.parts["miner_damage"].max()),
        **_weight(event, weighing),
        "is_cut": event.is_cut,
        "is_ongoing": event.is_ongoing,
        "is_full_rate": event.is_full_rate,
        "details": event.encode(),
    }
