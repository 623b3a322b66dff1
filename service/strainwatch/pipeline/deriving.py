"""Feeding a derived gauge from its members, in the transaction that stores their samples."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from strainwatch.alerts import silence
from strainwatch.archive import alignment, held_join, index_join, placement
from strainwatch.archive.alignment import Member
from strainwatch.archive.duplicates import Mask
from strainwatch.archive.segment import Segment, stretches
from strainwatch.counting.timing import Gap
from strainwatch.pipeline import intake
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import segments
from strainwatch.times import BEGINNING
from strainwatch_ingest.samples import Outage, Samples


class Arrival(NamedTuple):
    """What a message brought for a member."""

    sent: Samples
    new: list[Segment]
    receipt: intake.Receipt


def count_joined(
    batch: Batch,
    live: LiveGauge,
    members: Sequence[LiveGauge],
    arrivals: Mapping[LiveGauge, Arrival],
) -> None:
    """Count the derived samples that its members' new readings complete."""
    if live.fault or any(member.fault for member in members):
        return
    follow_member_starts(batch, live, members)
    came = {member: arrivals[member] for member in members if member in arrivals}
    _join(batch, live, members, {member: arrival.new for member, arrival in came.items()})
    if (
        len(came) == len(members)
        and any(each.receipt.duplicate_samples for each in came.values())
        and all(each.sent and not each.receipt.refused_samples for each in came.values())
    ):
        _fill_gaps(batch, live, members, [arrival.sent for arrival in came.values()])


def catch_up(batch: Batch, live: LiveGauge, members: Sequence[LiveGauge]) -> None:
    """Count what the members got while a derived gauge was quarantined, and still have raw."""
    if any(member.fault for member in members):
        return
    new = {}
    for member in members:
        from_us = max(member.gauge.status.raw_from_us - 1, live.newest_us)
        new[member] = list(segments.raw(batch.connection, member.gauge.id, from_us))
    _join(batch, live, members, new)


def follow_member_starts(batch: Batch, live: LiveGauge, members: Sequence[LiveGauge]) -> None:
    """Update a derived gauge's copy of `member_starts`, which late data and recounts change."""
    counting, starts = live.gauge.counting, member_starts(members)
    if any(getattr(counting, key) != value for key, value in starts.items()):
        batch.set_counting(live, counting.replace(**starts))


def _join(
    batch: Batch,
    live: LiveGauge,
    members: Sequence[LiveGauge],
    new: Mapping[LiveGauge, Sequence[Segment]],
) -> None:
    """Add the samples that some members' new segments complete."""
    blocks = [segment.samples for own in new.values() for segment in own]
    if not blocks:
        return
    progresses = [member.counter.progress for member in members]
    if all(p.on_change for p in progresses) and all(b.irregular_us is not None for b in blocks):
        joined_us = live.newest_us
        _join_held(batch, live, members, min(block.start_us for block in blocks))
        # Late readings are joined by their times, as those of any other logger.
        new = {m: [s for s in own if s.samples.end_us <= joined_us] for m, own in new.items()}
        if not (blocks := [segment.samples for own in new.values() for segment in own]):
            return
    reach_us = alignment.reach_us(
        max(p.step_us for p in progresses), max(p.jitter_us for p in progresses)
    )
    period = (
        min(block.start_us for block in blocks) - reach_us,
        max(block.end_us for block in blocks) + reach_us,
    )
    if any(member.newest_us < period[0] for member in members):
        return
    records = []
    for member in members:
        own = new.get(member, ())
        positions = {segment.position_us for segment in own}
        old = [
            segment
            for segment in intake.stored_near(batch, member, *period)
            if segment.position_us not in positions
            and segment.thinning is None
            and segment.samples.end_us >= period[0]
        ]
        records.append(_member(member, old, own))
    for segment in _newly_joined(records):
        for part in _unstored_parts(batch, live, segment):
            _mark(part, records, _outages(records), live.newest_us)
            _add(batch, live, part)


def _join_held(batch: Batch, live: LiveGauge, members: Sequence[LiveGauge], new_us: int) -> None:
    """Add the samples of members that send on change, as far as all of them have reported."""
    after_us, until_us = live.newest_us, min(member.newest_us for member in members)
    if until_us <= after_us:
        return
    reach_us = alignment.reach_us(min(m.counter.progress.step_us for m in members), 0)
    from_us = after_us if after_us != BEGINNING else min(new_us, until_us)
    records = []
    for member in members:
        stored = intake.stored_near(batch, member, from_us - reach_us, until_us + reach_us)
        records.append(_member(member, [], [s for s in stored if s.thinning is None]))
    outages = _outages(records)
    for segment in held_join.joined_after(records, after_us):
        _mark(segment, records, outages, live.newest_us)
        _add(batch, live, segment)


def _newly_joined(records: Sequence[Member]) -> Iterator[Segment]:
    """Join the members by their index where that is the surer, and else by time."""
    if index_join.applies(records):
        return index_join.newly_joined(records)
    return alignment.newly_aligned(records)


def _unstored_parts(batch: Batch, live: LiveGauge, segment: Segment) -> list[Segment]:
    """Leave out the samples that an earlier message had joined in the other way."""
    block, next_index = segment.samples, live.counter.progress.next_index
    if block.index is None or (block.start_us > live.newest_us and block.index == next_index):
        return [segment]
    stored = intake.stored_near(batch, live, block.start_us - 1, block.end_us + 1)
    return list(index_join.unstored_parts(segment, stored))


def _outages(records: Sequence[Member]) -> list[Outage]:
    return sorted({o for r in records for each in (*r.old, *r.new) for o in each.outages})


def _mark(
    segment: Segment, records: Sequence[Member], outages: Sequence[Outage], after_us: int
) -> None:
    """Give a derived segment its members' way of sending, and their outages since a time."""
    segment.sending = min((record.new or record.old)[-1].sending for record in records)
    start_us = segment.samples.start_us
    segment.outages = tuple(o for o in outages if after_us < o.end_us and o.start_us < start_us)


def _fill_gaps(
    batch: Batch, live: LiveGauge, members: Sequence[LiveGauge], sent: Sequence[Samples]
) -> None:
    """Fill gaps from samples of all members that came together, and that some of them had.

    A thinned record cannot be joined, so this is the only way to give a derived gauge its past.
    """
    start_us, end_us = min(s.start_us for s in sent), max(s.end_us for s in sent)
    if all(member.recent_since(start_us) is not None for member in members):
        return
    gaps = live.uncounted_in(batch.connection, start_us, end_us)
    if not any(gap.start_us < end_us and start_us < gap.end_us for gap in gaps):
        return
    thinned = [
        segment.samples
        for member in members
        for segment in intake.stored_near(batch, member, start_us, end_us)
        if segment.thinning
    ]
    stored = [segment.samples for segment in intake.stored_near(batch, live, start_us, end_us)]
    records = [
        _member(member, [], [Segment(block.start_us, block) for block in stretches(samples)])
        for member, samples in zip(members, sent, strict=True)
    ]
    for segment in alignment.newly_aligned(records):
        block = segment.samples
        wanted = _within(block, gaps) & _within(block, thinned) & ~_within(block, stored)
        for first, stop in placement.runs(wanted):
            piece = block.cut(first, stop)
            _add(batch, live, Segment(piece.start_us, piece))


def member_starts(members: Sequence[LiveGauge]) -> dict[str, Any]:
    """Return the members' first zeros and earliest time, as keys of `CountingSettings`."""
    progresses = [member.counter.progress for member in members]
    return {
        "first_zeros": tuple(progress.first_zero for progress in progresses),
        "members_from_us": min((p.first_us for p in progresses if p.first_us), default=None),
    }


def backfill_from_members(batch: Batch, live: LiveGauge, members: Sequence[LiveGauge]) -> None:
    """Give a new derived gauge what its members still have raw. A recount then counts it."""
    batch.write_segments()
    records = []
    for member in members:
        gauge = member.gauge
        stored = segments.raw(batch.connection, gauge.id, gauge.status.raw_from_us - 1)
        records.append(_member(member, [], list(stored)))
    are_held = all(m.counter.progress.on_change for m in members) and all(
        segment.samples.irregular_us is not None for record in records for segment in record.new
    )
    position_us = last_us = BEGINNING
    outages = _outages(records)
    for segment in (
        held_join.joined_after(records, BEGINNING) if are_held else _newly_joined(records)
    ):
        _mark(segment, records, outages, last_us)
        last_us = segment.samples.end_us
        position_us = segment.position_us = max(segment.position_us, position_us + 1)
        batch.touch(live)
        batch.add_segment(live, segment)
        live.note_raw(segment)
        live.mark_stale(BEGINNING)
    batch.write_segments()
    live.reload_recent(batch.connection)
    # Whatever is late for these segments must start the recount again.
    live.counter.progress.position_us = position_us


def _member(live: LiveGauge, old: Sequence[Segment], new: Sequence[Segment]) -> Member:
    progress, to_stress = live.counter.progress, live.counter.critical_chain.to_stress
    return Member(old, new, progress.step_us, to_stress, progress.jitter_us, progress.first_us)


def _within(block: Samples, periods: Sequence[Samples | Gap]) -> Mask:
    """Return a mask of the block's samples that lie in any of some periods."""
    times_us, slack_us = block.times_us(), block.period_us / 2
    inside = np.zeros(len(block), np.bool_)
    for period in periods:
        first, stop = times_us.searchsorted(
            [period.start_us - slack_us, period.end_us + slack_us + 1]
        )
        inside[first:stop] = True
    return inside


def _add(batch: Batch, live: LiveGauge, segment: Segment) -> None:
    """Count and store a derived segment."""
    batch.touch(live)
    if segment.position_us <= live.counter.progress.position_us:
        _make_unique(batch, live, segment)
    intake.add(batch, live, segment)
    batch.alert_events += silence.heard(batch.connection, live, batch.now_us)


def _make_unique(batch: Batch, live: LiveGauge, segment: Segment) -> None:
    """Move a segment's position on until no stored segment has it."""
    at_us = segment.position_us
    near = intake.stored_near(batch, live, at_us, at_us + 1000)
    taken = {each.position_us for each in near}
    while segment.position_us in taken:
        segment.position_us += 1
