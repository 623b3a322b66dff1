"""Thinning a gauge's older raw segments, and its older history."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise

from strainwatch.archive import raw_limits
from strainwatch.archive.segment import GAP_STEPS, Segment
from strainwatch.counting import thinned_timing
from strainwatch.counting.thinning import thin
from strainwatch.counting.timing import Gap
from strainwatch.pipeline.batch import Batch
from strainwatch.state import replay
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import entries, gauges, segments, temperatures
from strainwatch.times import BEGINNING, DAY, END, MINUTE

_SAMPLES_AT_A_TIME = 1 << 19
_DERIVED_SAMPLES_AT_A_TIME = 1 << 17
_SEGMENTS_AT_A_TIME = 2_000


def thin_oldest(batch: Batch, live: LiveGauge, is_member: bool, before_us: int = END) -> None:
    """Thin the oldest raw segments before a time. The gauge is not stale, so its gaps are known."""
    gauge, connection = live.gauge, batch.connection
    batch.touch(live)
    old = _select_for_thinning(batch, live, is_member, before_us)
    if not old:
        return
    end_us = old[-1].samples.end_us
    counting = gauge.counted
    progress = live.counter.progress
    gaps = live.uncounted_in(connection, old[0].samples.start_us, end_us)
    after_gaps = _after_gaps(old, gaps) | _after_quiet(batch, live, old)
    after_gaps |= _after_other_timing(batch, live, old)
    for run in _runs(old, after_gaps):
        follows_on = run[0].position_us not in after_gaps
        run = list(temperatures.attach_each(connection, gauge.structure, counting, run))
        merged = thin(run, live.counter.chain, counting, follows_on=follows_on)
        assert merged.thinning
        gauge.status.coarsest = max(gauge.status.coarsest, merged.thinning.resolution)
        segments.remove(connection, gauge.id, run[0].position_us, run[-1].position_us)
        entries.remove_checkpoints(connection, gauge.id, run[0].position_us, run[-1].position_us)
        batch.add_segment(live, merged)
    batch.write_segments()
    _leave_to_retention(batch, gauge, old[0].position_us)
    entries.thin_out(connection, gauge.id, progress.last_us or end_us)
    live.counter.provisional.forget_if_thinned(old[-1].position_us)
    live.counter.checkpoint(0)
    live.reload_recent(connection)


def _leave_to_retention(batch: Batch, gauge: gauges.Gauge, position_us: int) -> None:
    """Have retention go back to late data, if it has already passed that day."""
    before_us = position_us // DAY * DAY - 1
    if max(gauge.half_gate_until_us or BEGINNING, gauge.gate_until_us or BEGINNING) > before_us:
        gauge.half_gate_until_us = min(gauge.half_gate_until_us or BEGINNING, before_us)
        gauge.gate_until_us = min(gauge.gate_until_us or BEGINNING, before_us)
        gauges.save(batch.connection, gauge)


def _select_for_thinning(
    batch: Batch, live: LiveGauge, is_member: bool, before_us: int
) -> list[Segment]:
    """Return the segments to thin, and any thinned ones between them.

    They are subtracted from the gauge's totals of raw samples and segments.
    """
    status = live.gauge.status
    old: list[Segment] = []
    samples = 0
    times = raw_limits.MEMBERS_KEEP if is_member else 1
    most = _DERIVED_SAMPLES_AT_A_TIME if live.gauge.counting.members else _SAMPLES_AT_A_TIME
    for segment in segments.after(batch.connection, live.gauge.id, status.raw_from_us - 1):
        status.raw_from_us = segment.position_us
        size = len(segment.samples.values)
        kept = (
            status.raw_samples - size < times * raw_limits.RAW_SAMPLES_KEPT
            and status.raw_segments <= times * raw_limits.RAW_SEGMENTS_KEPT
        )
        if kept and not segment.thinning and not status.needs_thinning(is_member):
            break
        if samples >= most or len(old) >= _SEGMENTS_AT_A_TIME:
            break
        if old and segment.samples.end_us >= before_us:
            break
        old.append(segment)
        samples += size
        if segment.thinning is None:
            status.raw_samples -= size
            status.raw_segments -= 1
    return old


def _after_gaps(old: Sequence[Segment], gaps: Sequence[Gap]) -> set[int]:
    """Return the positions of the segments that have missing data just before them."""
    ends_us = [gap.end_us for gap in gaps]
    positions = set()
    last_us = BEGINNING
    for segment in old:
        start_us = segment.samples.start_us
        at = bisect_left(ends_us, start_us)
        # An excluded period is one long gap, in which only the segments tell what is missing.
        within = gaps[at].start_us < start_us
        if within and start_us - last_us > 1.5 * segment.samples.period_us:
            positions.add(segment.position_us)
        last_us = segment.samples.end_us
    return positions


def _after_quiet(batch: Batch, live: LiveGauge, old: Sequence[Segment]) -> set[int]:
    """Return the positions of the segments that follow a long quiet time or an outage.

    They stay apart, so that a recount can judge that time again under other settings.
    """
    quiet = {s.position_us for s in old if s.sending or live.gauge.counted.on_change}
    if not quiet:
        return quiet
    before_us = old[0].position_us - 1
    before = segments.around(batch.connection, live.gauge.id, before_us, before_us)
    return {
        segment.position_us
        for last, segment in pairwise([*before, *old])
        if segment.position_us in quiet
        and (
            segment.outages
            or segment.samples.start_us - last.samples.end_us
            > max(MINUTE, GAP_STEPS * segment.samples.period_us)
        )
    }


def _after_other_timing(batch: Batch, live: LiveGauge, old: Sequence[Segment]) -> set[int]:
    """Return the positions of the segments that begin with a new rate, or with more jitter."""
    gauge, at_us = live.gauge, old[0].position_us
    before = segments.around(batch.connection, gauge.id, at_us - 1, at_us - 1)
    if jitter_us := live.counter.progress.jitter_us:
        earlier = replay.resume_before(batch.connection, gauge.id, gauge.counted, at_us)
        jitter_us = earlier.progress.jitter_us
    return thinned_timing.kept_apart([*before, *old], jitter_us, gauge.counted.on_change)


def _runs(old: Sequence[Segment], after_gaps: set[int]) -> Iterator[list[Segment]]:
    """Group raw segments that follow one another within a day."""
    run: list[Segment] = []
    for segment in old:
        if run and (
            segment.thinning
            or segment.position_us in after_gaps
            or segment.sending is not run[0].sending
            or segment.position_us // DAY != run[0].position_us // DAY
        ):
            yield run
            run = []
        if segment.thinning is None:
            run.append(segment)
    if run:
        yield run
