"""Joining the members' samples by the logger's `index`, where their timestamps jitter apart."""

from collections.abc import Iterator, Sequence

import numpy as np

from strainwatch.archive.alignment import SAME_TIME_STEPS, Member, joined_pieces
from strainwatch.archive.duplicates import Floats, Mask
from strainwatch.archive.placement import BRIEF_JITTER_US, MAX_JITTER_US, drift_us, runs
from strainwatch.archive.segment import Segment
from strainwatch.times import DAY
from strainwatch_ingest.samples import Samples


def applies(members: Sequence[Member]) -> bool:
    """Say whether the members number their samples alike, and disagree about their times.

    Members whose own timestamps are steady are taken at their word: they may be separate loggers
    that were started at nearly the same moment.
    """
    blocks = [[segment.samples for segment in (*m.old, *m.new)] for m in members]
    if not all(blocks):
        return False
    lead = blocks[0][-1]
    if any(
        block.index is None or block.irregular_us is not None or block.period_us != lead.period_us
        for own in blocks
        for block in own
    ):
        return False
    slack_us = SAME_TIME_STEPS * lead.period_us
    drifts_us = [[drift_us(block, lead) for block in own] for own in blocks]
    if all(abs(drift) <= slack_us for own in drifts_us for drift in own):
        return False
    apart_us = max(min(map(abs, own)) for own in drifts_us)
    if any(
        max(max(own) - min(own), member.jitter_us) > slack_us
        for own, member in zip(drifts_us, members, strict=True)
    ):
        return apart_us <= MAX_JITTER_US
    # A member's first message cannot show whether its clock is steady.
    return apart_us <= BRIEF_JITTER_US + slack_us and any(map(_is_first_message, members, blocks))


def _is_first_message(member: Member, blocks: Sequence[Samples]) -> bool:
    """Say whether some blocks may be a member's first message, which is cut at midnight."""
    days = {block.start_us // DAY for block in blocks}
    return len(days) == len(blocks) and member.first_us == blocks[0].start_us


def newly_joined(members: Sequence[Member]) -> Iterator[Segment]:
    """Yield the derived samples that the new readings complete, at the first member's times."""
    lead, *others = members
    ages = [(s, True) for s in lead.old] + [(s, False) for s in lead.new]
    for segment, is_old in sorted(ages, key=lambda pair: pair[0].position_us):
        block = segment.samples
        found = [_at_indices(block, [*member.old, *member.new]) for member in others]
        done = np.all([mask for _, mask in found], axis=0)
        if is_old:
            done &= ~np.all([_at_indices(block, member.old)[1] for member in others], axis=0)
        yield from joined_pieces(segment, [block.values, *(v for v, _ in found)], runs(done))


def unstored_parts(segment: Segment, stored: Sequence[Segment]) -> Iterator[Segment]:
    """Yield the parts of a derived segment whose indices are not among the stored ones."""
    block = segment.samples
    for first, stop in runs(~_at_indices(block, stored)[1]):
        piece = block.cut(first, stop)
        yield Segment(
            segment.position_us + piece.start_us - block.start_us,
            piece,
            doubtful_samples=min(segment.doubtful_samples, len(piece)),
        )


def _at_indices(block: Samples, segments: Sequence[Segment]) -> tuple[Floats, Mask]:
    """Return the readings that some segments have at a block's indices, and which they have."""
    values, found = np.full(block.values.shape, np.nan), np.zeros(len(block), np.bool_)
    for segment in segments:
        other = segment.samples
        if block.index is None or other.index is None:
            continue
        shift = block.index - other.index
        first, stop = max(-shift, 0), min(len(other) - shift, len(block))
        if first < stop and abs(drift_us(block, other)) <= MAX_JITTER_US:
            values[first:stop] = other.values[first + shift : stop + shift]
            found[first:stop] = True
    return values, found
