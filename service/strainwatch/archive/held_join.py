"""Joining members that each send a reading only when it changes, and so share few times."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from strainwatch.archive.alignment import SAME_TIME_STEPS, Member
from strainwatch.archive.duplicates import Floats
from strainwatch.archive.segment import GAP_STEPS, Segment, stretches
from strainwatch_ingest.samples import Samples

_Times = NDArray[np.int64]


def joined_after(members: Sequence[Member], after_us: int) -> Iterator[Segment]:
    """Yield the derived samples after a time, as far as every member has reported.

    There is one wherever any member has a reading, and the others' values hold until then.
    """
    tracks = [_track(member) for member in members]
    if not all(len(times_us) for times_us, _ in tracks):
        return
    step_us = min((member.step_us for member in members if member.step_us), default=0.0)
    slack_us = round(SAME_TIME_STEPS * step_us)
    wanted_us = tracks[0][0]
    for times_us, _ in tracks[1:]:
        since_us, until_us = _distances_us(wanted_us, times_us)
        is_covered = (np.minimum(since_us, until_us) <= slack_us) | (
            since_us + until_us <= GAP_STEPS * step_us
        )
        wanted_us = np.union1d(wanted_us, times_us[~is_covered])
    first_us = max(after_us + slack_us + 1, *(int(t[0]) - slack_us for t, _ in tracks))
    last_us = min(int(times_us[-1]) for times_us, _ in tracks) + slack_us
    wanted_us = wanted_us[(first_us <= wanted_us) & (wanted_us <= last_us)]
    if not len(wanted_us):
        return
    columns = [
        _values_at(wanted_us, *track, member, step_us)
        for track, member in zip(tracks, members, strict=True)
    ]
    period_us = float(np.median(np.diff(wanted_us))) if len(wanted_us) > 1 else 0.0
    joined = Samples(np.array(columns).T, int(wanted_us[0]), period_us, wanted_us)
    # Each piece between two pauses is a segment, so that an outage can lie before it.
    pauses = np.flatnonzero(np.diff(wanted_us) > GAP_STEPS * step_us) + 1
    for first, stop in zip([0, *pauses], [*pauses, len(joined)], strict=True):
        for block in stretches(joined.cut(int(first), int(stop))):
            yield Segment(block.start_us, block)


def _track(member: Member) -> tuple[_Times, Floats]:
    """Return a member's times and readings, in order of time."""
    blocks = [segment.samples for segment in (*member.old, *member.new)]
    if not blocks:
        return np.empty(0, np.int64), np.empty(0)
    times_us, places = np.unique(np.concatenate([b.times_us() for b in blocks]), return_index=True)
    return times_us, np.concatenate([block.values for block in blocks])[places]


def _distances_us(known_us: _Times, wanted_us: _Times) -> tuple[Floats, Floats]:
    """Return the time since the last known time, and that until the next, for each wanted one."""
    padded_us = np.concatenate([[-np.inf], known_us, [np.inf]])
    later = padded_us.searchsorted(wanted_us, "right")
    return wanted_us - padded_us[later - 1], padded_us[later] - wanted_us


def _values_at(
    wanted_us: _Times, times_us: _Times, values: Floats, member: Member, step_us: float
) -> Floats:
    """Return the held readings, or interpolate where the member was sending at its full rate."""
    slack_us = round(SAME_TIME_STEPS * step_us)
    held = values[times_us.searchsorted(wanted_us + slack_us, "right") - 1]
    since_us, until_us = _distances_us(times_us, wanted_us)
    is_between = (np.minimum(since_us, until_us) > slack_us) & (
        since_us + until_us <= GAP_STEPS * step_us
    )
    valid = np.where(np.isnan(member.to_stress(values)), np.nan, values)
    return np.where(is_between, np.interp(wanted_us, times_us, valid), held)
