"""The report of a structure in the database."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from sqlalchemy import Connection

from strainwatch.alerts.alert import Alert
from strainwatch.archive.damage import DamagedRecordError, DeletedSignalError
from strainwatch.archive.segment import Segment
from strainwatch.assessment.forecast import Forecast
from strainwatch.assessment.long_replay import (
    OnProgress,
    end_snapshot,
    ignore_progress,
    in_new_snapshot,
)
from strainwatch.assessment.response.summary import response_of
from strainwatch.assessment.stored import forecast_for
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.history import Point
from strainwatch.report.content import (
    GAPS_LISTED,
    WORST_SECTIONS,
    Gaps,
    Report,
    Row,
    Section,
    worst_first,
)
from strainwatch.report.stored_loading import events_of, logbook_of
from strainwatch.state import replay
from strainwatch.store import alerts, entries, forecasts, gauges, segments
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, DAY, END, MINUTE

_SOONEST_SECTIONS = 2
_PLOTTED_DAYS = 400
_LAST_MINUTE_US = 253_402_300_740_000_000
"""Of the year 9999: a later time has no date."""


def structure_report(
    connection: Connection,
    structure: str,
    period: tuple[int, int],
    asked: Collection[str],
    now_us: int,
    on_progress: OnProgress = ignore_progress,
) -> Report:
    """Build a structure's report for a period.

    The period is widened to whole minutes, where even thinned data can be cut exactly. Each section
    is read in a snapshot of its own, so that none is held for long.
    """
    title = gauges.get_structure(connection, structure).title or structure
    start_us = BEGINNING if period[0] <= 0 else min(period[0] // MINUTE * MINUTE, _LAST_MINUTE_US)
    end_us = END if period[1] > _LAST_MINUTE_US else max(-(-period[1] // MINUTE) * MINUTE, 0)
    found = {gauge.name: gauge for gauge in gauges.of_structure(connection, structure)}
    for name in asked:
        if name not in found:
            raise gauges.missing(structure, name)
    stored = {row.name: row.document for row in forecasts.overview(connection, structure)}
    rows = worst_first(
        _row(connection, gauge, start_us, end_us, stored[name]) for name, gauge in found.items()
    )
    raised = _alerts(connection, structure, start_us, end_us)
    chosen = sorted(set(asked) or _most_urgent(rows))
    for name in chosen:
        for cut_us in (start_us, end_us):
            _require_signal_at(found[name], cut_us)
    sections = {}
    for place, name in enumerate(chosen):
        on_segment = partial(on_progress, place / len(chosen))
        on_segment()
        gauge = in_new_snapshot(connection, found[name])
        try:
            sections[name] = _section(connection, gauge, start_us, end_us, on_segment)
        except DamagedRecordError:
            # Unless it was asked for, the gauge keeps its summary row and its alert.
            if asked:
                raise
    rows = worst_first(sections[row.gauge].row if row.gauge in sections else row for row in rows)
    in_order = [sections[row.gauge] for row in rows if row.gauge in sections]
    # Within the record, a row from the stored history can be up to a day off the period.
    exact = rows if (start_us, end_us) == (BEGINNING, END) else [each.row for each in in_order]
    added = {row.gauge: row.miner_added for row in exact}
    end_snapshot(connection)
    return Report(
        title, now_us, rows, in_order, structure, start_us, end_us,
        alerts=raised,
        events=events_of(connection, structure, (start_us, end_us), added),
        response=response_of(connection, structure, days=0),
        logbook=logbook_of(connection, structure, now_us),
    )  # fmt: skip


def _precedes_record(gauge: Gauge, cut_us: int) -> bool:
    return cut_us <= (gauge.status.progress.first_us or BEGINNING)


def _require_signal_at(gauge: Gauge, cut_us: int) -> None:
    """Raise `DeletedSignalError` if a bound of the period lies in signal that is deleted."""
    if cut_us < gauge.signal_from_us and not _precedes_record(gauge, cut_us):
        advice = "Give a `start` and an `end` from then on, or leave them out for the whole life."
        raise DeletedSignalError(gauge.name, gauge.signal_from_us, advice)


def counter_before(
    connection: Connection, gauge: Gauge, cut_us: int, on_segment: Callable[[], None] = lambda: None
) -> GaugeCounter:
    """Return the gauge's state after all its samples before a whole minute.

    This replays from the last checkpoint: a day at most, or 32 days in an old part of the record.
    """
    if cut_us == BEGINNING or (cut_us < gauge.signal_from_us and _precedes_record(gauge, cut_us)):
        return GaugeCounter(gauge.counted)
    if cut_us == END:
        return replay.present_counter(connection, gauge)
    # A checkpoint holds its segment whole, and that may reach past the cut.
    reaching_in = segments.around(connection, gauge.id, cut_us, cut_us)
    position_us = reaching_in[0].position_us if reaching_in else cut_us
    while True:
        counter = replay.resume_before(connection, gauge.id, gauge.counted, position_us)
        if counter.progress.last_us is None or counter.progress.last_us < cut_us:
            break
        position_us = counter.progress.position_us
    counter.history.newest_us = END
    for segment in replay.segments_after(connection, gauge, counter):
        if segment.samples.start_us >= cut_us:
            break
        on_segment()
        counter.add(segment if segment.samples.end_us < cut_us else _head(segment, cut_us))
        counter.history.take_entries()
    return counter


def _head(segment: Segment, cut_us: int) -> Segment:
    """Return the part of a segment before a time."""
    stop, thinning = int(segment.samples.times_us().searchsorted(cut_us)), segment.thinning
    return Segment(
        segment.position_us,
        segment.samples.cut(0, stop),
        replace(thinning, weights=thinning.weights[:stop]) if thinning else None,
        segment.temperatures,
    )


def _most_urgent(rows: list[Row]) -> set[str]:
    """Choose the gauges for full sections: those that fail soonest, then the most used.

    A young detail that is wearing fast matters as much as an old one.
    """
    years = [
        (r.forecast.remaining.years, r.gauge) for r in rows if r.forecast and r.forecast.remaining
    ]
    soonest = {name for _, name in sorted(years)[:_SOONEST_SECTIONS]}
    others = [row.gauge for row in rows if row.gauge not in soonest]
    return soonest.union(others[: WORST_SECTIONS - len(soonest)])


def _row(
    connection: Connection, gauge: Gauge, start_us: int, end_us: int, forecast: str | None
) -> Row:
    """Build a gauge's summary row from its stored history.

    Replaying the archive of every gauge would take too long.
    """
    is_present = (gauge.status.progress.last_us or BEGINNING) < end_us
    return Row(
        gauge.name,
        gauge.counted.settings,
        _point_before(connection, gauge, start_us),
        _point_before(connection, gauge, end_us),
        Forecast.model_validate_json(forecast) if forecast and is_present else None,
        gauge.is_recounting,
    )


def _point_before(connection: Connection, gauge: Gauge, cut_us: int) -> Point | None:
    progress = gauge.status.progress
    if progress.first_us is None or progress.last_us is None or cut_us <= progress.first_us:
        return None
    if progress.last_us < cut_us:
        return Point.of(progress.last_us, 0, gauge.status.figures, progress)
    return entries.point_before(connection, gauge.id, cut_us)


def _section(
    connection: Connection, gauge: Gauge, start_us: int, end_us: int, on_segment: Callable[[], None]
) -> Section:
    """Build a gauge's full section by replaying its archive to both ends of the period."""
    before, after = (counter_before(connection, gauge, at, on_segment) for at in (start_us, end_us))
    forecast = forecast_for(connection, gauge, after)
    recounting = gauge.is_recounting
    row = Row.between(gauge.name, before, after, forecast, recounting=recounting)
    span_us = after.progress.span_us
    if span_us > _PLOTTED_DAYS * DAY:
        history = entries.spread_points(connection, gauge, BEGINNING, end_us - 1, _PLOTTED_DAYS)
    else:
        grain = (span_us > DAY) + (span_us > 60 * DAY)
        history = entries.points(connection, gauge, BEGINNING, end_us - 1, grain=grain)
    # A gap is stored by the samples on either side, so one may only touch the period.
    within = start_us + 1, end_us - int(after.progress.step_us) - 1
    gaps = Gaps(*entries.count_and_longest_gaps(connection, gauge.id, *within, GAPS_LISTED))
    return Section(row, before, after, history, gaps, gauge.status.duplicate_samples)


def _alerts(
    connection: Connection, structure: str, start_us: int, end_us: int
) -> dict[str, list[Alert]]:
    """Return the alerts that were active in the period, by gauge."""
    found: dict[str, list[Alert]] = {}
    for alert in alerts.newest(connection, before=END, limit=None, structure=structure):
        # An alert on old data belongs to the time of that data; silence has no data.
        at_us = (
            alert.raised_us if alert.metric == "silent" else alert.peak_us or alert.sample_us or 0
        )
        if at_us < end_us and (alert.cleared_us or END) >= start_us:
            found.setdefault(alert.gauge, []).append(Alert.of(alert))
    return found
