"""Rebuilding a gauge's counter from its last sound checkpoint and the archive after it."""

import math
from collections.abc import Iterator

from sqlalchemy import Connection

from strainwatch.archive.damage import DamagedRecordError, DeletedSignalError
from strainwatch.archive.segment import Segment
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.settings import METHOD, CountingSettings
from strainwatch.store import entries, segments, temperatures
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, END

DamagedCheckpoints = dict[int, str]
"""By its position, what is wrong with each checkpoint that was passed over."""

_MOST_REPLAYED = 3_000_000
"""If damaged checkpoints leave more stored values to replay, the gauge is rebuilt in slices."""


def segments_after(
    connection: Connection, gauge: Gauge, counter: GaugeCounter
) -> Iterator[Segment]:
    """Return the gauge's segments that a counter has yet to count, with their temperatures.

    Raise `DeletedSignalError` at once if retention has deleted any of them.
    """
    if counter.progress.position_us < gauge.kept_after_us:
        raise DeletedSignalError(gauge.name, gauge.signal_from_us)
    stored = _segments_after(connection, gauge, counter)
    return temperatures.attach_each(connection, gauge.structure, counter.counting, stored)


def _segments_after(
    connection: Connection, gauge: Gauge, counter: GaugeCounter
) -> Iterator[Segment]:
    width = len(counter.counting.members) or 1
    for segment in segments.after(connection, gauge.id, counter.progress.position_us):
        if segment.samples.values.size != width * len(segment.samples.values):
            cause = f"the segment at position_us {segment.position_us} has the wrong shape"
            raise DamagedRecordError(gauge.id, cause)
        yield segment


def resume_before(
    connection: Connection,
    gauge_id: int,
    counting: CountingSettings,
    position_us: int,
    damaged: DamagedCheckpoints | None = None,
) -> GaugeCounter:
    """Return a counter at the last sound checkpoint before a position, or else a new one.

    The checkpoints that are passed over are added to `damaged`.
    """
    while checkpoint := entries.checkpoint_before(connection, gauge_id, position_us):
        position_us = checkpoint.position_us
        try:
            counter = GaugeCounter.resume(counting, checkpoint)
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
        else:
            if counter.progress.position_us == position_us:
                return counter
            cause = "it states another position"
        if damaged is not None:
            damaged[position_us] = cause
    return GaugeCounter(counting)


def present_counter(
    connection: Connection, gauge: Gauge, damaged: DamagedCheckpoints | None = None
) -> GaugeCounter:
    """Return the gauge's counter after all its stored segments, or raise `DamagedRecordError`.

    A checkpoint's timing and the raw segments have no checksum, so the stored status checks them.
    """
    counter = resume_before(connection, gauge.id, gauge.counted, END, damaged)
    from_us = counter.progress.position_us
    _catch_up(connection, gauge, counter, _MOST_REPLAYED if damaged else math.inf)
    if from_us != BEGINNING and _has_other_timing(gauge, counter):
        counter = resume_before(connection, gauge.id, gauge.counted, from_us, damaged)
        _catch_up(connection, gauge, counter, math.inf if damaged is None else _MOST_REPLAYED)
        if damaged is not None:
            damaged[from_us] = "it does not lead to the stored figures"
    check_figures(gauge, counter)
    return counter


def check_figures(gauge: Gauge, counter: GaugeCounter) -> None:
    """Raise `DamagedRecordError` if a replay of the whole record contradicts the stored figures."""
    if not _should_agree(gauge, counter):
        return
    stored, found, counted = gauge.status.figures, counter.figures(), gauge.counted
    # Once thinned, such records can recount slightly differently without any damage.
    is_inexact = counted.in_force or counted.temperature_channels or counter.progress.coarse_samples
    for name in ("samples", "miner_damage"):
        was, now = getattr(stored, name), getattr(found, name)
        # An infinite figure is stored as null.
        if was is not None and not math.isclose(was, now, rel_tol=1e-2 if is_inexact else 1e-6):
            raise DamagedRecordError(gauge.id, f"it gives {name} {now}, but {was} was counted")


def require_signal(gauge: Gauge, counter: GaugeCounter) -> None:
    """Raise `DamagedRecordError` if a counter could only resume from before the kept signal."""
    if counter.progress.position_us < gauge.kept_after_us:
        cause = "the checkpoint that stands for its deleted signal cannot be read"
        raise DamagedRecordError(gauge.id, cause)


def _catch_up(connection: Connection, gauge: Gauge, counter: GaugeCounter, room: float) -> None:
    require_signal(gauge, counter)
    for segment in segments_after(connection, gauge, counter):
        if (room := room - max(segment.samples.values.size, 500)) < 0:
            raise DamagedRecordError(gauge.id, "none of its recent checkpoints is sound")
        counter.add(segment)
        counter.history.take_entries()


def _should_agree(gauge: Gauge, counter: GaugeCounter) -> bool:
    """Say whether the stored status is of the record and the method that a counter has replayed."""
    return (
        gauge.stale_from_us in (None, END)
        and gauge.counted.method == METHOD
        and counter.progress.position_us <= gauge.status.progress.position_us
    )


def _has_other_timing(gauge: Gauge, counter: GaugeCounter) -> bool:
    # Earlier releases stored none of the last three.
    ignored = dict.fromkeys(("signal", "slipped_us", "brief_gaps", "excluded_until_us"))
    stored, found = (vars(p) | ignored for p in (gauge.status.progress, counter.progress))
    return _should_agree(gauge, counter) and stored != found
