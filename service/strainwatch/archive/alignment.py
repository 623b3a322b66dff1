"""Joining the members' samples into a derived gauge's, by time.

A derived sample is made at the moment when the last reading that it needs is stored. Each reading
is stored once, so each derived sample is made once, and nothing has to be remembered in between.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from strainwatch.archive.duplicates import Floats, Mask
from strainwatch.archive.placement import BRIEF_JITTER_US, runs
from strainwatch.archive.segment import GAP_STEPS, Segment
from strainwatch_ingest.samples import Samples

SAME_TIME_STEPS = 0.1
_JITTER_MARGIN = 3.0
"""Two members' timestamps can differ by this many times the largest jitter seen so far."""
_BRIDGED_STEPS = 2.5
_FASTER, _SURELY_FASTER = 1.5, 3.0
_STEADY_SAMPLES = 16
"""The usual step of fewer timed readings varies too much for the narrower margin."""


@dataclass(frozen=True, slots=True)
class Member:
    """A member's raw segments around the period in question."""

    old: Sequence[Segment]
    new: Sequence[Segment]
    step_us: float
    """Its usual step, for samples that come one at a time."""
    to_stress: Callable[[Floats], Floats]
    """Gives NaN for an invalid reading, which must not be interpolated into a plausible one."""
    jitter_us: float = 0.0
    """The largest overlap of its messages so far."""
    first_us: int | None = None
    """The time of its first sample of all."""


def reach_us(step_us: float, jitter_us: float) -> int:
    """Return how far before and after new readings the stored ones can bear on the result."""
    return round(2 * max(BRIEF_JITTER_US, jitter_us) + _BRIDGED_STEPS * step_us)


def newly_aligned(members: Sequence[Member]) -> Iterator[Segment]:
    """Yield the derived samples that the new readings complete, in order.

    They have the times of the first member, unless another is sampled much faster. Where
    timestamps jitter, windows of one size and nearly one time are joined sample by sample.
    """
    if not all(member.old or member.new for member in members):
        return
    lead = _fastest(members)
    jitter_us = max(max(member.jitter_us, _slip_us(member)) for member in members)
    now = [_MemberReadings([*m.old, *m.new], m, jitter_us) for m in members]
    before = [_MemberReadings(m.old, m, jitter_us) for i, m in enumerate(members) if i != lead]
    ages = [(s, True) for s in members[lead].old] + [(s, False) for s in members[lead].new]
    for segment, is_old in sorted(ages, key=lambda pair: pair[0].position_us):
        block = segment.samples
        if is_old and all(track.with_same_times(block) for track in before):
            continue
        found = [(block.values, None) if i == lead else t.at(block) for i, t in enumerate(now)]
        masks = [mask for _, mask in found if mask is not None]
        spans = [(0, len(block))]
        if masks or is_old:
            done = _complete(block, masks)
            if is_old:
                earlier = [track.at(block)[1] for track in before]
                done &= ~_complete(block, [mask for mask in earlier if mask is not None])
            spans = runs(done)
        for piece in joined_pieces(segment, [values for values, _ in found], spans):
            doubts = [
                t.doubts(piece.samples)
                for t, (_, m) in zip(now, found, strict=True)
                if m is not None
            ]
            piece.doubtful_samples = max(doubts, default=0)
            yield piece


def joined_pieces(
    lead: Segment, columns: Sequence[Floats], spans: Sequence[tuple[int, int]]
) -> Iterator[Segment]:
    """Yield some spans of the members' readings as segments, with the times of `lead`."""
    block = lead.samples
    readings = np.array(columns).T
    joined = Samples(readings, block.start_us, block.period_us, block.irregular_us, block.index)
    for first, stop in spans:
        piece = joined.cut(first, stop)
        yield Segment(lead.position_us + piece.start_us - block.start_us, piece)


def _slip_us(member: Member) -> float:
    """Return the longest pause between a member's windows that is too brief for a lost one."""
    blocks = [s.samples for s in (*member.old[-1:], *member.new) if s.samples.irregular_us is None]
    slips_us = (
        slip_us
        for last, block in pairwise(blocks)
        if (slip_us := block.start_us - last.end_us - block.period_us)
        <= min(BRIEF_JITTER_US, len(block) * block.period_us / 2)
    )
    return max(slips_us, default=0.0)


def _fastest(members: Sequence[Member]) -> int:
    """Return the index of the member whose sample times the derived gauge uses."""
    blocks = [(member.new or member.old)[-1].samples for member in members]
    steps_us = [block.period_us or m.step_us for block, m in zip(blocks, members, strict=True)]
    lead = 0
    for i, block in enumerate(blocks):
        is_steady = block.irregular_us is None or len(block) >= _STEADY_SAMPLES
        margin = _FASTER if is_steady and block.period_us else _SURELY_FASTER
        if 0 < margin * steps_us[i] < steps_us[lead]:
            lead = i
    return lead


def _complete(block: Samples, masks: Sequence[Mask]) -> Mask:
    """Return a mask of the block's samples for which every member has a reading.

    A brief run waits for more: it may be the jittered end of the wrong message.
    """
    complete = np.ones(len(block), np.bool_)
    for mask in masks:
        complete &= mask
    for first, stop in runs(complete):
        brief = block.time_us(stop - 1) - block.time_us(first) <= BRIEF_JITTER_US
        if brief and block.irregular_us is None and 2 * (stop - first) < len(block):
            complete[first:stop] = False
    return complete


def _timing(block: Samples) -> tuple[int, int, int]:
    return block.start_us, block.end_us, len(block.values)


class _MemberReadings:
    """Gives one member's readings at the times of another, by interpolation where needed."""

    def __init__(self, segments: Sequence[Segment], member: Member, jitter_us: float) -> None:
        self._member = member
        self._jitter_us = jitter_us
        self._blocks = {_timing(segment.samples): segment.samples for segment in segments}

    def with_same_times(self, block: Samples) -> Samples | None:
        """Return the samples with the same times, as one logger's channels have."""
        twin = self._blocks.get(_timing(block))
        if twin is None:
            return self._jittered_twin(block)
        if twin.irregular_us is None and block.irregular_us is None:
            return twin
        return twin if np.array_equal(twin.times_us(), block.times_us()) else None

    def _jittered_twin(self, block: Samples) -> Samples | None:
        """Return the window that differs from a block's times only by the jitter."""
        if block.irregular_us is not None or self._jitter_us <= block.period_us / 2:
            return None
        slack_us = min(_JITTER_MARGIN * self._jitter_us, len(block) * block.period_us / 2)
        for other in self._blocks.values():
            is_alike = (len(other), other.period_us) == (len(block), block.period_us)
            if (
                is_alike
                and other.irregular_us is None
                and abs(other.start_us - block.start_us) < slack_us
            ):
                return other
        return None

    def doubts(self, block: Samples) -> int:
        """Return how many of the readings that `at` finds for a block rest on jittering times."""
        times_us, _, _, steps_us = self._joined
        if self._jitter_us > max(block.period_us, steps_us.max()) / 2:
            return len(block)
        wanted_us = block.times_us()
        later = times_us.searchsorted(wanted_us).clip(max=len(times_us) - 1)
        since_us, until_us = wanted_us - times_us[(later - 1).clip(0)], times_us[later] - wanted_us
        is_between = np.minimum(since_us, until_us) > SAME_TIME_STEPS * steps_us[later]
        return int((is_between & (since_us + until_us > GAP_STEPS * steps_us[later])).sum())

    def at(self, block: Samples) -> tuple[Floats, Mask | None]:
        """Return the readings at a block's times, and which there are if some may be missing."""
        if twin := self.with_same_times(block):
            return twin.values, None
        if not self._blocks:
            return block.values, np.zeros(len(block), np.bool_)
        times_us, values, valid_values, steps_us = self._joined
        wanted_us = block.times_us()
        later = times_us.searchsorted(wanted_us).clip(max=len(times_us) - 1)
        earlier = (later - 1).clip(0)
        since_us, until_us = wanted_us - times_us[earlier], times_us[later] - wanted_us
        nearest = np.where(np.abs(since_us) < np.abs(until_us), earlier, later)
        slack_us = SAME_TIME_STEPS * np.minimum(steps_us[nearest], block.period_us)
        same = np.abs(times_us[nearest] - wanted_us) <= slack_us
        apart_us = since_us + until_us
        between = (since_us > 0) & (until_us > 0) & (apart_us <= self._widest_us(steps_us[later]))
        rise = valid_values[later] - valid_values[earlier]
        line = valid_values[earlier] + rise * since_us / apart_us.clip(1)
        return np.where(same, values[nearest], line), same | between

    def _widest_us(self, steps_us: Floats) -> Floats:
        """Return how far apart two readings can be, with jitter, while none is missing."""
        jitter_us = np.full_like(steps_us, self._member.jitter_us)
        if all(len(block) == 1 and not block.period_us for block in self._blocks.values()):
            jitter_us = np.minimum(BRIEF_JITTER_US, (_BRIDGED_STEPS - 1) * steps_us)
        return np.maximum(GAP_STEPS * steps_us, steps_us + jitter_us)

    @cached_property
    def _joined(self) -> tuple[NDArray[np.int64], Floats, Floats, Floats]:
        """The times, readings, valid readings and steps of all blocks, in order of time."""
        blocks, member = list(self._blocks.values()), self._member
        times_us = np.concatenate([block.times_us() for block in blocks])
        order = times_us.argsort(kind="stable")
        values = np.concatenate([block.values for block in blocks])[order]
        steps_us = np.repeat(
            [block.period_us or member.step_us for block in blocks], list(map(len, blocks))
        )
        valid_values = np.where(np.isnan(member.to_stress(values)), np.nan, values)
        return times_us[order], values, valid_values, steps_us[order]
