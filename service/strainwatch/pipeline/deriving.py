"""Feeding a derived gauge from its members, in the transaction that stores their samples."""

from collections.abc import Mapping, Sequence

from strainwatch.archive import alignment
from strainwatch.archive.alignment import Member
from strainwatch.archive.segment import Segment
from strainwatch.pipeline import alerting, intake
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live import LiveGauge
from strainwatch.store import segments
from strainwatch.times import BEGINNING


def take(
    batch: Batch,
    live: LiveGauge,
    members: Sequence[LiveGauge],
    new: Mapping[LiveGauge, Sequence[Segment]],
) -> None:
    """Add the samples that some members' new segments complete."""
    blocks = [segment.samples for member in members for segment in new.get(member, ())]
    reach_us = alignment.reach_us(max(member.ledger.progress.step_us for member in members))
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
    for segment in alignment.newly_aligned(records):
        batch.touch(live)
        if segment.position_us <= live.ledger.progress.position_us:
            _make_unique(batch, live, segment)
        intake.add(batch, live, segment)
        alerting.heard(batch.connection, live, batch.now_us)


def begin(batch: Batch, live: LiveGauge, members: Sequence[LiveGauge]) -> None:
    """Give a new derived gauge what its members still have raw. A recount then counts it."""
    batch.write_segments()
    records = []
    for member in members:
        gauge = member.gauge
        stored = segments.after(batch.connection, gauge.id, gauge.status.raw_from_us - 1)
        records.append(_member(member, [], [s for s in stored if s.thinning is None]))
    position_us = BEGINNING
    for segment in alignment.newly_aligned(records):
        position_us = segment.position_us = max(segment.position_us, position_us + 1)
        batch.touch(live)
        batch.store(live, segment)
        live.note_raw(segment)
        live.mark_stale(BEGINNING)
    batch.write_segments()
    live.reload_recent(batch.connection)
    # Whatever is late for these segments must start the recount again.
    live.ledger.progress.position_us = position_us


def _member(live: LiveGauge, old: Sequence[Segment], new: Sequence[Segment]) -> Member:
    return Member(old, new, live.ledger.progress.step_us, live.ledger.chain.to_stress)


def _make_unique(batch: Batch, live: LiveGauge, segment: Segment) -> None:
    at_us = segment.position_us
    near = intake.stored_near(batch, live, at_us, at_us + 1000)
    taken = {each.position_us for each in near}
    while segment.position_us in taken:
        segment.position_us += 1
