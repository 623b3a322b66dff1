"""The timing of a logger that sends only on change or on a trigger, whose silence is no gap."""

from collections.abc import Sequence

import numpy as np

from strainwatch.counting.timing import Gap, Progress
from strainwatch.times import SECOND
from strainwatch_core.internal import Ints, Mask
from strainwatch_ingest.samples import Outage, Samples

_BUSY_STEP_US = 4.5 * SECOND
"""Readings that are closer than this show the logger's own rate, and not a pause."""


def advance(progress: Progress, piece: Samples, outages: Sequence[Outage]) -> list[Gap]:
    """Move the progress past the next piece. Return the parts of `outages` that lie before it."""
    gaps: list[Gap] = []
    last_us = progress.last_us
    if last_us is None:
        progress.first_us = last_us = piece.start_us
    from_us = last_us
    for start_us, end_us in sorted(outages):
        gap = Gap(max(start_us, from_us), min(end_us, piece.start_us))
        # The last sample accounts for its own step, as it does between continuous samples.
        missing_us = gap.end_us - max(gap.start_us, last_us + progress.step_us)
        if missing_us > 0:
            gaps.append(gap)
            from_us = gap.end_us
            progress.missing_us += 0 if progress.last_is_invalid else missing_us
    apart_us = max(piece.start_us - last_us, 0)
    if progress.last_is_invalid:
        progress.missing_us += apart_us
    progress.step_us = _busy_step_us(progress.step_us, piece.period_us, apart_us)
    progress.last_us = max(last_us, piece.end_us)
    progress.next_index = None if piece.index is None else piece.index + len(piece)
    progress.last_is_invalid = False
    return gaps


def _busy_step_us(usual_us: float, period_us: float, apart_us: int) -> float:
    """Return the usual step while the signal moves. Pauses never lengthen it."""
    seen_us = period_us or apart_us
    if not seen_us or not usual_us:
        return seen_us or usual_us
    if max(usual_us, seen_us) >= _BUSY_STEP_US:
        return min(usual_us, seen_us)
    return period_us or 0.8 * usual_us + 0.2 * min(seen_us, 2 * usual_us)


def busy_step_us(times_us: Ints) -> float:
    """Return the usual step of some readings while the signal moves, or 0 for a single reading."""
    steps_us = np.diff(times_us)
    if not len(steps_us):
        return 0.0
    busy_us = steps_us[steps_us < _BUSY_STEP_US]
    return float(np.median(busy_us) if len(busy_us) else steps_us.min())


def hold_invalid(progress: Progress, times_us: Ints, are_invalid: Mask) -> None:
    """Count the time from each invalid reading to the next reading as missing."""
    progress.missing_us += int(np.diff(times_us)[are_invalid[:-1]].sum())
    progress.last_is_invalid = bool(are_invalid[-1])


def withdraw_slow_sampling(progress: Progress) -> None:
    """Drop the finding of slow sampling if the logger has shown that it sends fast under load."""
    if progress.step_us < _BUSY_STEP_US:
        progress.signal.pop("slow_us", None)
        progress.signal.pop("slow_readings", None)
