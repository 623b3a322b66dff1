"""Retention: thinning old signal further, and deleting it if the owner has chosen that."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import fields

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.archive.segment import MAX_SEGMENT_SAMPLES, Segment
from strainwatch.config.retention import Days, Retention
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.thinning import thin_further
from strainwatch.maintenance.events.holding_back import may_delete_until
from strainwatch.maintenance.suspension import Isolation
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state import replay
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.work_queue import Job
from strainwatch.store import audit, entries, gauges, retention, segments, temperatures
from strainwatch.times import BEGINNING, DAY, END, HOUR, to_iso
from strainwatch_core import Figures

log = logging.getLogger(__name__)

_ACTOR = "retention"
_ROUND_EVERY_US = HOUR
_SEGMENTS_AT_A_TIME = 500
_KEPT_AT_A_TIME = 2 * MAX_SEGMENT_SAMPLES
_DERIVED_KEPT_AT_A_TIME = MAX_SEGMENT_SAMPLES // 4

_GATE = 1 - 1e-6
"""A cycle of exactly the gate's size must stay, however its stress is rounded."""


def run_slice(site: LiveSite, slice_s: float) -> bool:
    """Go on with the hourly round of all gauges for a while. Return whether any are left."""
    isolation = Isolation(site)
    return isolation.run(lambda: _run_slice(site, isolation, slice_s), slice_s)


def _run_slice(site: LiveSite, isolation: Isolation, slice_s: float) -> bool:
    queue, deadline = site.queue, time.monotonic() + slice_s
    is_due = abs(site.clock() - queue.retention_round_us) >= _ROUND_EVERY_US
    if not (queue.retention or is_due):
        return False
    with site.transaction() as batch:
        chosen = retention.get(batch.connection)
        own = site.ownership.structures(batch.connection)
        if not queue.retention:
            queue.retention = deque(gauges.all_names(batch.connection))
            queue.retention_round_us = batch.now_us
            # Events age by the clock too, on a structure that no longer sends.
            queue.events_due |= dict.fromkeys(structure for structure, _ in queue.retention)
        while queue.retention:
            # It leaves the queue first, so that a gauge that fails holds up no other.
            key = queue.retention.popleft()
            with isolation.of(Job.RETENTION, key):
                live = batch.gauges.find(*key) if own is None or key[0] in own else None
                if live and _step(batch, live, chosen):
                    queue.retention.append(key)
            if time.monotonic() > deadline:
                break
    return bool(queue.retention)


def _step(batch: Batch, live: LiveGauge, chosen: Retention) -> bool:
    """Do a small part of what is due for a gauge. Return whether there was any."""
    gauge = live.gauge
    if live.fault or gauge.is_recounting:
        return False
    if _delete_oldest(batch, live, _due_before_us(batch, live, chosen.delete_after_days)):
        return True
    for done, days, share in (
        ("gate_until_us", chosen.gate_after_days, _GATE),
        ("half_gate_until_us", chosen.half_gate_after_days, 0.5),
    ):
        after_us = max(getattr(gauge, done) or BEGINNING, gauge.gate_until_us or BEGINNING)
        before_us = _due_before_us(batch, live, days)
        if after_us < before_us - 1:
            batch.touch(live)
            setattr(gauge, done, _thin_oldest(batch, live, after_us, before_us, share))
            gauges.save(batch.connection, gauge)
            return True
    return False


def _due_before_us(batch: Batch, live: LiveGauge, days: Days) -> int:
    """Return the midnight before which a gauge's thinned signal is old enough for a step.

    A wrong clock must not age a record, nor a stray timestamp, so the earlier of the two counts.
    A step also waits until the gauge is that old, so an imported past can still be recalibrated.
    """
    gauge = live.gauge
    if days == "never" or batch.now_us - gauge.created_us < days * DAY:
        return BEGINNING
    newest_us = min(live.counter.progress.last_us or BEGINNING, batch.now_us)
    return max(min(newest_us - days * DAY, gauge.status.raw_from_us) // DAY * DAY, BEGINNING)


def _thin_oldest(batch: Batch, live: LiveGauge, after_us: int, before_us: int, share: float) -> int:
    """Thin the first segments of a period to a share of the gate. Return how far that went."""
    gauge, connection = live.gauge, batch.connection
    resolution = share * gauge.counted.finest_swing()
    try:
        old, until_us = _oldest(batch, live, after_us, before_us)
    except DamagedRecordError as error:
        # Counting does not need this segment, so the gauge is not quarantined for it.
        key = gauge.structure, gauge.name
        log.warning("%s/%s: %s. `strainwatch check` shows what is damaged", *key, error.cause)
        audit.add(connection, batch.now_us, _ACTOR, "gauge.damage_found", *key, reason=error.cause)
        return error.position_us or before_us - 1
    for run in _runs(old):
        if len(run) == 1 and run[0].thinning and run[0].thinning.resolution >= resolution:
            continue
        if (merged := _thinned_with_equal_figures(batch, live, run, resolution)) is None:
            continue
        assert merged.thinning
        gauge.status.coarsest = max(gauge.status.coarsest, merged.thinning.resolution)
        segments.remove(connection, gauge.id, run[0].position_us, run[-1].position_us)
        entries.remove_checkpoints(connection, gauge.id, run[0].position_us, run[-1].position_us)
        batch.add_segment(live, merged)
    batch.write_segments()
    live.reload_recent(connection)
    return until_us


def _oldest(
    batch: Batch, live: LiveGauge, after_us: int, before_us: int
) -> tuple[list[Segment], int]:
    """Return a bounded number of a period's first segments, and the position that they reach."""
    old: list[Segment] = []
    room = _DERIVED_KEPT_AT_A_TIME if live.gauge.counted.members else _KEPT_AT_A_TIME
    for segment in segments.after(batch.connection, live.gauge.id, after_us):
        if segment.position_us >= before_us:
            break
        is_full = room <= 0 or len(old) >= _SEGMENTS_AT_A_TIME
        if old and (is_full or segment.position_us // DAY > old[0].position_us // DAY):
            return old, old[-1].position_us
        old.append(segment)
        room -= len(segment.samples)
    return old, before_us - 1


def _runs(old: Sequence[Segment]) -> Iterator[list[Segment]]:
    """Group the thinned segments of a day that can be merged."""
    run: list[Segment] = []
    for segment in old:
        if run and not _continues(run[-1], segment):
            yield run
            run = []
        if segment.thinning:
            run.append(segment)
    if run:
        yield run


def _continues(last: Segment, segment: Segment) -> bool:
    """Say whether a segment follows another without a gap, and was recorded and thinned alike."""
    return bool(
        last.thinning
        and segment.thinning
        and segment.thinning.follows_on
        and segment.thinning.resolution == last.thinning.resolution
        and segment.thinning.fingerprints == last.thinning.fingerprints
        and segment.samples.period_us == last.samples.period_us
        and segment.sending is last.sending
        and not segment.outages
    )


def _thinned_with_equal_figures(
    batch: Batch, live: LiveGauge, run: Sequence[Segment], resolution: float
) -> Segment | None:
    """Return some segments as one, thinned further, or None if it would not count the same.

    What is dropped cannot be brought back, so both are counted from the same state to be sure.
    """
    gauge, connection = live.gauge, batch.connection

    def counted(some: Sequence[Segment]) -> tuple[GaugeCounter, list[Segment]]:
        counter = replay.resume_before(connection, gauge.id, gauge.counted, run[0].position_us)
        counter.history.newest_us = END
        some = [temperatures.attach(connection, gauge.structure, gauge.counted, s) for s in some]
        for segment in some:
            counter.add(segment)
        return counter, some

    before, old = counted(run)
    if (merged := thin_further(old, before.chain, gauge.counted, resolution)) is None:
        return None
    if _results(counted([merged])[0]) == _results(before):
        return merged
    log.info(
        "%s/%s: the signal from %s stays as it is, since thinning it further would change figures",
        gauge.structure, gauge.name, to_iso(run[0].samples.start_us),
    )  # fmt: skip
    return None


def _results(counter: GaugeCounter) -> list[float]:
    """Return what must not change. The shape of a rosette's stress path may, as in any thinning."""
    figures, progress = counter.figures(), counter.progress
    counts = [getattr(figures, field.name) for field in fields(Figures)]
    return [*counts, progress.excluded_samples, math.floor(progress.missing_us + 0.25)]


def _delete_oldest(batch: Batch, live: LiveGauge, before_us: int) -> bool:
    """Delete the signal up to the next lasting checkpoint, if that is before a time."""
    gauge, connection = live.gauge, batch.connection
    if before_us == BEGINNING:
        return False
    at_us = retention.lasting_checkpoint_after(connection, gauge.id, gauge.kept_after_us)
    if at_us is None or at_us >= before_us:
        return False
    if not may_delete_until(connection, gauge.structure, at_us):
        return False
    # All later recounts will start from this checkpoint, so it must be sound.
    replay.resume_before(connection, gauge.id, gauge.counted, at_us + 1, live.damaged_checkpoints)
    if live.damaged_checkpoints:
        batch.record_damage(live)
        return False
    batch.touch(live)
    segments.remove(connection, gauge.id, BEGINNING, at_us)
    gauge.deleted_until_us = at_us
    gauges.save(connection, gauge)
    live.reload_recent(connection)
    audit.add(
        connection, batch.now_us, _ACTOR, "gauge.signal_deleted", gauge.structure, gauge.name,
        before=to_iso(gauge.signal_from_us),
    )  # fmt: skip
    return True
