"""Keeping the full-rate readings of the events that matter, within a budget."""

from bisect import bisect_left
from collections.abc import Callable, Generator, Iterable, Sequence

import numpy as np
from sqlalchemy import Connection

from strainwatch.archive.segment import Segment, Thinning
from strainwatch.events import measuring
from strainwatch.events.stress import joined
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import alerts, events, waveforms
from strainwatch.store.database import AnyRow
from strainwatch.times import DAY
from strainwatch_ingest.samples import Samples

_LARGEST_SPARED = 10
_SHARE_FOR_ONE = 0.1
_BYTES_A_SAMPLE = 4


def with_alerts(connection: Connection, structure: str, times_us: Iterable[int]) -> list[AnyRow]:
    """Return the events that were going on at the times of some alerts."""
    found = {row.id: row for at in times_us if (row := events.at(connection, structure, at))}
    return list(found.values())


def due(connection: Connection, structure: str, from_us: int, until_us: int) -> list[AnyRow]:
    """Return the events of a period that raised an alert, or are the largest of their day."""
    chosen = with_alerts(
        connection, structure, alerts.loading_times_us(connection, structure, from_us, until_us)
    )
    at_us = from_us
    while (first := events.first_from(connection, structure, at_us)) and first.start_us < until_us:
        at_us = (first.start_us // DAY + 1) * DAY
        chosen.append(events.largest(connection, structure, at_us - DAY, at_us) or first)
    return [row for row in {r.id: r for r in chosen}.values() if from_us <= row.start_us < until_us]


def keep(
    connection: Callable[[], Connection],
    structure: str,
    chosen: Sequence[AnyRow],
    sources: Sequence[StoredStress],
    budget_bytes: float,
) -> Generator[None, None, None]:
    """Copy the events' raw readings, yielding between gauges, and then restore the budget."""
    most = int(_SHARE_FOR_ONE * budget_bytes / _BYTES_A_SAMPLE / len(sources))
    for row in chosen if most else ():
        period_us = row.start_us - waveforms.MARGIN_US, row.end_us + waveforms.MARGIN_US
        if all(source.raw_from_us > row.end_us for source in sources):
            continue
        worst = next((source for source in sources if source.id == row.gauge_id), sources[0])
        period_us = _within_limit(worst, period_us, most)
        for source in sources:
            if segment := _raw_readings(source, *period_us):
                start_us = segment.position_us
                waveforms.put(connection(), row.id, source.id, start_us, segment.encode())
                waveforms.note_size(connection(), row.id)
            yield
    if chosen:
        restore_budget(connection(), structure, budget_bytes)


def restore_budget(connection: Connection, structure: str, budget_bytes: float) -> None:
    """Drop the waveforms that a larger event of their day has outdone, and then any over budget.

    The oldest go first. Those with an alert go after the others, and the largest of all go last.
    """
    if not (kept := waveforms.kept(connection, structure)):
        return
    times_us = alerts.loading_times_us(connection, structure, kept[0].start_us, kept[-1].end_us)

    def has_alert(row: AnyRow) -> bool:
        first = bisect_left(times_us, row.start_us - measuring.MARGIN_US)
        return first < len(times_us) and times_us[first] <= row.end_us + measuring.MARGIN_US

    by_size = sorted(kept, key=lambda row: (row.range_mpa, -row.start_us))
    largest_of_day = {row.start_us // DAY: row.id for row in by_size}
    spared = {row.id for row in by_size[-_LARGEST_SPARED:]}
    wanted = []
    for row in kept:
        if has_alert(row) or largest_of_day[row.start_us // DAY] == row.id:
            wanted.append(row)
        else:
            waveforms.remove(connection, row.id)
    size = sum(row.waveform_bytes for row in wanted)
    for row in sorted(wanted, key=lambda row: (row.id in spared, has_alert(row))):
        if size <= budget_bytes:
            return
        waveforms.remove(connection, row.id)
        size -= row.waveform_bytes


def _within_limit(worst: StoredStress, period_us: tuple[int, int], most: int) -> tuple[int, int]:
    """Return an event's period, or as much around its peak as has `most` samples of a gauge."""
    signal, _ = worst.signal(*period_us)
    if len(signal) <= most:
        return period_us
    peak = int(np.abs(signal.stress_mpa - signal.stress_mpa[0]).argmax())
    first = min(max(peak - most // 2, 0), len(signal) - most)
    return int(signal.times_us[first]), int(signal.times_us[first + most - 1])


def _raw_readings(source: StoredStress, from_us: int, until_us: int) -> Segment | None:
    """Return a period's readings as one segment, or None unless they are all still raw."""
    if not (found := list(source.segments(from_us, until_us))):
        return None
    times_us, readings, thinned = joined(found)
    within = slice(*times_us.searchsorted([from_us, until_us + 1]))
    if not len(times_us := times_us[within]) or thinned[within.start : within.stop + 1].any():
        return None
    start_us, nothing_dropped = int(times_us[0]), Thinning(0.0, np.ones_like(times_us), False)
    return Segment(start_us, Samples(readings[within], start_us, 0.0, times_us), nothing_dropped)
