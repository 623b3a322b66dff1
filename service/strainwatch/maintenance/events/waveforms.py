"""Keeping the full-rate readings of the events that matter, within a budget."""

from bisect import bisect_left
from collections.abc import Callable, Generator, Iterable, Sequence

import numpy as np
from sqlalchemy import Connection

from strainwatch.archive.segment import Segment, Thinning
from strainwatch.config.structure import StructureSettings
from strainwatch.events import measuring
from strainwatch.events.stress import joined
from strainwatch.maintenance.events.progress import SearchProgress
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import alerts, events, waveforms
from strainwatch.store.database import AnyRow
from strainwatch.times import DAY
from strainwatch_ingest.samples import Samples

_LARGEST_SPARED = 10
"""The waveforms of so many of the largest events are the last to go."""
_SHARE_FOR_ONE = 0.1
"""An event that would take more of the budget is kept only around its peak."""
_BYTES_A_SAMPLE = 4


def with_alerts(connection: Connection, structure: str, times_us: Iterable[int]) -> list[AnyRow]:
    """Return the events that were going on at the times of some alerts."""
    found = {row.id: row for at in times_us if (row := events.at(connection, structure, at))}
    return list(found.values())


class WaveformKeeper:
    """Copies the raw readings of a structure's events that raise an alert or are a day's largest.

    What it has yet to do is in `progress`, so that thinning waits for it, even after a crash.
    `raw_from_us` gives the time before which no gauge has raw samples at the moment.
    """

    def __init__(
        self,
        connection: Callable[[], Connection],
        structure: str,
        settings: StructureSettings,
        progress: SearchProgress,
        sources: Sequence[StoredStress],
        raw_from_us: Callable[[], int],
    ) -> None:
        self._connection, self._structure = connection, structure
        self._progress, self._sources = progress, sources
        self._budget_bytes = 1e6 * settings.events.waveform_budget_mb
        self._raw_from_us = raw_from_us

    def keep_due(self) -> Generator[None, None, None]:
        """Keep the waveforms of the period that was searched last."""
        if period := self._progress.waveforms_due_us:
            if period[1] > max(period[0], self._raw_from_us()):
                yield from self._keep(_chosen(self._connection(), self._structure, *period))
            self._progress.waveforms_due_us = ()

    def keep_for_new_alerts(self) -> Generator[None, None, None]:
        """Keep the waveforms for the alerts that a recount has raised on settled events."""
        connection, saved = self._connection(), self._progress
        if (last_id := alerts.last_id(connection)) > saved.last_alert_id:
            period = self._raw_from_us(), saved.bookmark.after_us
            times_us = alerts.loading_times_us(
                connection, self._structure, *period, saved.last_alert_id
            )
            chosen = with_alerts(connection, self._structure, times_us)
            yield from self._keep([row for row in chosen if not row.waveform_bytes])
            saved.last_alert_id = last_id

    def restore_budget(self) -> None:
        _restore_budget(self._connection(), self._structure, self._budget_bytes)

    def _keep(self, chosen: Sequence[AnyRow]) -> Generator[None, None, None]:
        """Copy some events' raw readings, yielding between gauges, and restore the budget."""
        sources, raw_from_us = self._sources, self._raw_from_us()
        most = int(_SHARE_FOR_ONE * self._budget_bytes / _BYTES_A_SAMPLE / len(sources))
        chosen = [row for row in chosen if most and row.end_us >= raw_from_us]
        for row in chosen:
            period_us = row.start_us - waveforms.MARGIN_US, row.end_us + waveforms.MARGIN_US
            worst = next((source for source in sources if source.id == row.gauge_id), sources[0])
            period_us = _within_limit(worst, period_us, most)
            for source in sources:
                if segment := _raw_readings(source, *period_us):
                    connection, start_us = self._connection(), segment.position_us
                    waveforms.put(connection, row.id, source.id, start_us, segment.encode())
                    waveforms.note_size(connection, row.id)
                yield
        if chosen:
            self.restore_budget()


def _chosen(connection: Connection, structure: str, from_us: int, until_us: int) -> list[AnyRow]:
    """Return the events of a period that raised an alert, or are the largest of their day."""
    chosen = with_alerts(
        connection, structure, alerts.loading_times_us(connection, structure, from_us, until_us)
    )
    at_us = from_us
    while (first := events.first_from(connection, structure, at_us)) and first.start_us < until_us:
        at_us = (first.start_us // DAY + 1) * DAY
        chosen.append(events.largest(connection, structure, at_us - DAY, at_us) or first)
    return [row for row in {r.id: r for r in chosen}.values() if from_us <= row.start_us < until_us]


def _restore_budget(connection: Connection, structure: str, budget_bytes: float) -> None:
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
