"""Noticing which past periods of a structure's events are out of date, and storing them.

The gauges and settings are compared with the saved progress, so no change has to announce itself.
Only late samples and temperatures do, since they leave no trace there.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from sqlalchemy import Connection

from strainwatch.config.structure import EventSettings, StructureSettings
from strainwatch.events import detection
from strainwatch.events.earlier import ALL_GAUGES, NO_GAUGE, Change, Reason
from strainwatch.events.search import Bookmark
from strainwatch.maintenance.events import revising
from strainwatch.maintenance.events.progress import GaugeMark, SearchProgress
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import event_changes, events, segments, structures, waveforms
from strainwatch.times import BEGINNING, END, HOUR, SECOND


def note(
    connection: Connection,
    structure: str,
    settings: StructureSettings,
    was: SearchProgress | None,
    gauges: Sequence[LiveGauge],
    marks: Mapping[int, GaugeMark],
) -> SearchProgress:
    """Store the periods that are out of date, and return the progress that goes with that.

    `marks` says what each gauge is like now, and lacks those whose stress cannot be read.
    """
    chosen, weighing = settings.events, structures.weighing_key(connection, structure)
    criteria = chosen.threshold_mpa, chosen.quiet_s
    limits = chosen.keep_days, chosen.waveform_budget_mb
    bookmark, changes = _live_bookmark(connection, structure, was, gauges, marks)
    was, until_us = was or SearchProgress(bookmark, criteria, weighing), bookmark.after_us
    noted = {}
    for live in gauges:
        old, new = was.gauges.get(live.gauge.id), marks.get(live.gauge.id)
        if new:
            changes += _changes_in_samples(connection, live, old, new, until_us)
            changes += _changes_in_settings(connection, live.gauge.id, old, new) if old else ()
            # Thinning takes the samples up to this time for searched.
            noted[live.gauge.id] = new._replace(newest_us=min(new.newest_us, until_us))
        elif old:
            noted[live.gauge.id] = old.left_out()
    if criteria != was.criteria:
        changes.append(Change(ALL_GAUGES, BEGINNING, END, Reason.STRESS))
    if deleted := was.gauges.keys() - noted.keys():
        waveforms.remove_of_gauges(connection, structure, deleted)
    if deleted or weighing != was.weighing:
        changes.append(Change(NO_GAUGE, BEGINNING, END, Reason.DAMAGE))
    starts_us = {live.gauge.id: live.counter.progress.first_us or END for live in gauges}
    if weighing and weighing != was.weighing:
        # Aged days are opened only where they can be weighed.
        from_us = max(starts_us.get(gauge_id, END) for gauge_id in weighing[1:])
        changes.append(Change(NO_GAUGE, from_us, END, Reason.STRESS))
    if changes:
        oldest = events.first_from(connection, structure, BEGINNING)
        first_us = min(oldest.start_us if oldest else END, *starts_us.values())
        event_changes.add(connection, structure, list(_within(changes, first_us, until_us)))
    return replace(
        was, bookmark=bookmark, criteria=criteria, weighing=weighing, gauges=noted,
        limits=limits, aged_us=was.aged_us if limits == was.limits else 0,
    )  # fmt: skip


def recalibrate_detectors(
    saved: SearchProgress,
    was: SearchProgress | None,
    sources: Sequence[StoredStress],
    settings: EventSettings,
) -> None:
    """Fit the saved detectors to gauges whose stress has changed, so that the step is no event."""
    detectors = saved.bookmark.detectors
    for source in sources:
        old, new = was and was.gauges.get(source.id), saved.gauges[source.id]
        if not old or source.id not in detectors or new.has_the_stress_of(old):
            continue
        last_us = detection.last_sample_us(state := detectors.pop(source.id))
        signal = source.signal(last_us - SECOND, last_us + 1)[0]
        if len(signal) and signal.times_us[-1] == last_us:
            last_mpa = signal.stress_mpa[-1]
            detectors[source.id] = detection.recalibrated(state, last_mpa, settings.threshold_mpa)


def merge_while_off(connection: Connection, structure: str) -> None:
    """Make the stored changes one, so that they cannot pile up while events are turned off."""
    if len(changes := event_changes.of_structure(connection, structure)) > 1:
        event_changes.remove(connection, changes)
        period = changes[0].from_us, max(change.until_us for change in changes)
        event_changes.add(connection, structure, [Change(ALL_GAUGES, *period, Reason.STRESS)])


def _live_bookmark(
    connection: Connection,
    structure: str,
    was: SearchProgress | None,
    gauges: Sequence[LiveGauge],
    marks: Mapping[int, GaugeMark],
) -> tuple[Bookmark, list[Change]]:
    """Return where the search of new samples goes on, and any period that it skips to get there.

    It begins where the gauges that still send have raw samples. So thinning and today's events
    need not wait for a long thinned past, on an older site or after events were turned off.
    """
    newest_us = max(mark.newest_us for mark in marks.values())
    sending = [live for live in gauges if live.newest_us > newest_us - HOUR]
    from_us = min(newest_us, *(live.gauge.status.raw_from_us for live in sending))
    if was and from_us <= was.bookmark.after_us + HOUR:
        return was.bookmark, []
    skipped = [Change(ALL_GAUGES, was.bookmark.after_us, END, Reason.STRESS)] if was else []
    return revising.run_up(connection, structure, from_us)[0], skipped


def _changes_in_samples(
    connection: Connection, live: LiveGauge, old: GaugeMark | None, new: GaugeMark, until_us: int
) -> Iterator[Change]:
    """Yield the periods before a time in which a gauge has got samples at its end, or lost all."""
    gauge, position_us = live.gauge, old.position_us if old else BEGINNING
    if new.position_us < position_us:
        yield Change(gauge.id, BEGINNING, END, Reason.STRESS)
    if new.position_us <= position_us:
        return
    first_us = segments.position_after(connection, gauge.id, position_us) or END
    last_us, raw_from_us = min(new.newest_us, until_us), gauge.status.raw_from_us
    if first_us < min(raw_from_us, until_us):
        yield Change(gauge.id, first_us, min(raw_from_us, last_us), Reason.STRESS)
    if max(first_us, raw_from_us) < until_us:
        yield Change(gauge.id, max(first_us, raw_from_us), last_us, Reason.NEW_SAMPLES)


def _changes_in_settings(
    connection: Connection, gauge_id: int, old: GaugeMark, new: GaugeMark
) -> Iterator[Change]:
    """Yield the periods in which a gauge's settings, exclusions or re-zeros have changed."""
    if old.position_us == BEGINNING:
        return
    pairs = enumerate(zip(old.checksums, new.checksums, strict=True))
    if reasons := [Reason(reason) for reason, (before, after) in pairs if before != after]:
        first_us = segments.position_after(connection, gauge_id, BEGINNING)
        yield Change(gauge_id, first_us or BEGINNING, END, max(reasons))
    for start_us, end_us, reason, _ in set(old.adjustments) ^ set(new.adjustments):
        yield Change(gauge_id, start_us, end_us, Reason(reason))
    are_known = None not in (old.zero, new.zero)
    if are_known and old.rezeroed_us == new.rezeroed_us and old.zero != new.zero:
        yield Change(gauge_id, new.rezeroed_us, END, Reason.LEVEL)


def _within(changes: Sequence[Change], from_us: int, until_us: int) -> Iterator[Change]:
    """Yield the parts of some changes that lie in a period."""
    for change in changes:
        first_us, last_us = max(change.from_us, from_us), min(change.until_us, until_us)
        if first_us < until_us and first_us <= last_us:
            yield change._replace(from_us=first_us, until_us=last_us)
