"""The stress of a structure's gauges during one event, from its kept waveform or the archive."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.archive.segment import Segment
from strainwatch.assessment.long_replay import end_snapshot, in_new_snapshot
from strainwatch.errors import UserError
from strainwatch.events.detection import GAP_US
from strainwatch.events.signal import Signal
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import event_queries, events, gauges, waveforms
from strainwatch.store.database import AnyRow
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, END, SECOND, to_datetime
from strainwatch_core.internal import Floats, Ints

_MOST_POINTS = 2_000_000
"""Of all gauges together, in a document that is whole in memory."""
_ROWS_AT_A_TIME = 10_000

_Resolution = Literal["full-rate", "partly-full-rate", "turning-points", "none"]


class GaugeWaveform(BaseModel):
    """One gauge's stress against time, without invalid readings, spikes and excluded periods."""

    gauge: str
    resolution: _Resolution = Field(
        description="`turning-points` are what thinning has left: the peaks are right, but not the "
        "shape between them. `none` means that no sample of the period is stored."
    )
    samples: int = Field(description="How many there are before decimation.")
    rest_mpa: float | None = Field(description="The resting level, if it had signal in the event.")
    times: list[float] = Field(description="The times are in seconds since 1970.")
    stress_mpa: list[float]


class Waveform(BaseModel):
    """The stress of a structure's gauges from a few seconds before an event to a few after.

    Where thinning has left no sample in those seconds, the next one within a minute is given.
    """

    event_id: int
    start: datetime = Field(description="The event's own start.")
    end: datetime
    gauges: list[GaugeWaveform]


def waveform_of(
    connection: Connection, structure: str, event_id: int, names: Collection[str], points: int
) -> Waveform:
    """Return the named gauges' stress, or all, in at most `points` each unless that is 0."""
    chosen = _chosen(connection, structure, names)
    event = event_queries.get(connection, structure, event_id)
    rests = dict(events.event_of(event).parts[["gauge_id", "rest_mpa"]].tolist())
    found, size = [], 0
    for gauge in chosen:
        signal = _signal(connection, event, gauge)
        shown = decimated(signal.times_us, signal.stress_mpa, points)
        if (size := size + len(shown)) > _MOST_POINTS:
            raise UserError(
                f"points: this waveform has over {_MOST_POINTS:,} points; ask for fewer, name some "
                "gauges, or download waveform.csv"
            )
        found.append(
            GaugeWaveform(
                gauge=gauge.name,
                resolution=_resolution(signal),
                samples=len(signal),
                rest_mpa=rests.get(gauge.id),
                times=(signal.times_us[shown] / SECOND).tolist(),
                stress_mpa=signal.stress_mpa[shown].tolist(),
            )
        )
    start, end = to_datetime(event.start_us), to_datetime(event.end_us)
    return Waveform(event_id=event.id, start=start, end=end, gauges=found)


def csv_rows(
    connection: Connection, structure: str, event_id: int, names: Collection[str]
) -> Iterator[tuple[str | float, ...]]:
    """Yield the headings, then every sample of one gauge after another.

    No snapshot is open while it yields.
    """
    chosen = _chosen(connection, structure, names)
    event = event_queries.get(connection, structure, event_id)
    end_snapshot(connection)
    yield "time", "gauge", "stress_mpa", "is_full_rate"
    for gauge in chosen:
        signal = _signal(connection, event, in_new_snapshot(connection, gauge))
        end_snapshot(connection)
        for first in range(0, len(signal), _ROWS_AT_A_TIME):
            some = slice(first, first + _ROWS_AT_A_TIME)
            times = np.datetime_as_string(signal.times_us[some].astype("M8[us]"), timezone="UTC")
            columns = times, signal.stress_mpa[some], signal.thinned[some]
            for time, mpa, is_thinned in zip(*(each.tolist() for each in columns), strict=True):
                yield time, gauge.name, mpa, "false" if is_thinned else "true"


def decimated(times_us: Ints, stress_mpa: Floats, points: int) -> Ints:
    """Return the places of the lowest and highest sample in each of some equal stretches of time.

    With the first and the last, there are at most `points`, which is at least 4. For 0, all stay.

    >>> decimated(np.arange(7), np.array([0.0, 1.0, 9.0, 2.0, -5.0, 1.0, 0.0]), 4).tolist()
    [0, 2, 4, 6]
    """
    size = len(times_us)
    if not points or size <= points:
        return np.arange(size)
    edges_us = np.linspace(0, times_us[-1] - times_us[0], points // 2).astype(np.int64)[:-1]
    firsts = np.unique(times_us.searchsorted(times_us[0] + edges_us))
    lengths, kept = np.diff(firsts, append=size), [np.array([0, size - 1])]
    for extreme in (np.minimum, np.maximum):
        reaching = np.flatnonzero(
            stress_mpa == extreme.reduceat(stress_mpa, firsts).repeat(lengths)
        )
        kept.append(reaching[reaching.searchsorted(firsts)])
    return np.unique(np.concatenate(kept))


def _chosen(connection: Connection, structure: str, names: Collection[str]) -> list[Gauge]:
    """Return the named gauges, or else all but the rosettes, which have no single stress."""
    gauges.get_structure(connection, structure)
    if not names:
        own = gauges.of_structure(connection, structure)
        return [gauge for gauge in own if not gauge.counted.settings.rosette]
    named = [gauges.get(connection, structure, name) for name in dict.fromkeys(names)]
    if rosettes := [gauge.name for gauge in named if gauge.counted.settings.rosette]:
        raise UserError(
            f"gauge: {rosettes[0]!r} is a rosette, which has no single stress; name its members"
        )
    return named


def _signal(connection: Connection, event: AnyRow, gauge: Gauge) -> Signal:
    """Return a gauge's stress around an event, with a sample on either side if it has one."""
    from_us, until_us = event.start_us - waveforms.MARGIN_US, event.end_us + waveforms.MARGIN_US + 1
    try:
        source = StoredStress(lambda: connection, gauge)
    except DamagedRecordError:
        return Signal(np.empty(0, np.int64), np.empty(0), np.empty(0, np.bool_))
    signal = _within(source, waveforms.get(connection, event.id, gauge.id), from_us, until_us)
    if len(signal) and signal.times_us[0] < event.start_us and event.end_us < signal.times_us[-1]:
        return signal
    # Without the turning points just outside, a line would begin or end at the peak.
    around = source.signal(from_us - GAP_US, until_us + GAP_US)[0]
    signal = _joined(around.between(BEGINNING, from_us), signal, around.between(until_us, END))
    times_us = signal.times_us
    first, stop = times_us.searchsorted([from_us, until_us]).tolist()
    if _is_thinned_before(signal, first) and times_us[first] >= event.start_us:
        from_us = int(times_us[first - 1])
    if _is_thinned_before(signal, stop) and times_us[stop - 1] <= event.end_us:
        until_us = int(times_us[stop]) + 1
    return signal.between(from_us, until_us)


def _is_thinned_before(signal: Signal, at: int) -> bool:
    """Say whether thinning, and no gap, parts a sample from the one before it."""
    if not 0 < at < len(signal):
        return False
    step_us = signal.times_us[at] - signal.times_us[at - 1]
    return bool(step_us <= GAP_US and signal.thinned[at - 1 : at + 1].any())


def _within(source: StoredStress, segment: Segment | None, from_us: int, until_us: int) -> Signal:
    """Return a period's stress. The archive gives what the kept waveform, `segment`, lacks."""
    archived = source.signal(from_us, until_us)[0]
    if segment is None or not len(kept := source.of([segment]).between(from_us, until_us)):
        return archived
    if len(archived) >= len(kept) and not archived.thinned.any():
        return archived  # It has any late data as well.
    before = archived.between(from_us, int(kept.times_us[0]))
    return _joined(before, kept, archived.between(int(kept.times_us[-1]) + 1, until_us))


def _joined(*pieces: Signal) -> Signal:
    return Signal(
        np.concatenate([piece.times_us for piece in pieces]),
        np.concatenate([piece.stress_mpa for piece in pieces]),
        np.concatenate([piece.thinned for piece in pieces]),
    )


def _resolution(signal: Signal) -> _Resolution:
    if not len(signal):
        return "none"
    if signal.thinned.any():
        return "turning-points" if signal.thinned.all() else "partly-full-rate"
    return "full-rate"
