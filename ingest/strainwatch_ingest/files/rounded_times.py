"""Recover the even sample times behind timestamps that were written with too few digits."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from strainwatch_ingest.files.dates import Integers

_MOST_TICKS_A_STEP = 50
"""With more ticks of the timestamps' resolution in each step, rounding does no harm."""
_TICKS_A_KNOT = 16


class EvenTimes:
    """Replaces rounded timestamps by evenly spaced times, block by block.

    At an even rate, rounded timestamps take steps of only two lengths, one tick apart. A longer
    step is a gap, after which the times start again from the timestamp.
    """

    def __init__(self, stated_period_us: float | None) -> None:
        self._stated_us = stated_period_us
        self._period_us: float | None = None
        self._pattern: tuple[int, int] | None = None
        self._last_stamp_us = 0
        self._lead_us = 0.0
        """How far the last time given was ahead of its timestamp."""

    def recovered(self, stamps: Integers, steps: Integers) -> Integers | None:
        """Return the times of the next rows, or None if their timestamps do not look rounded."""
        before, self._pattern = self._pattern, self._step_pattern(steps)
        if self._pattern is None:
            return None
        tick_us, ticks = self._pattern
        longest_us = (ticks + 1) * tick_us
        edges = [0, *(np.flatnonzero(steps > longest_us) + 1).tolist(), len(stamps)]
        stretches = [stamps[first:stop] for first, stop in pairwise(edges)]
        carries_on = before == self._pattern and stamps[0] - self._last_stamp_us <= longest_us
        if not carries_on:
            self._period_us = self._period_of(max(stretches, key=len), tick_us)
        parts = []
        for stretch in stretches:
            parts.append(self._spaced(stretch, tick_us, carries_on))
            carries_on = False
        times = np.concatenate(parts)
        if np.abs(times - stamps).max() > 2 * tick_us or (np.diff(times) <= 0).any():
            self._pattern = None
            return None
        return times

    def _step_pattern(self, steps: Integers) -> tuple[int, int] | None:
        """Return the timestamps' tick and the ticks in the shorter step, if they look rounded."""
        tick_us = int(np.gcd.reduce(steps))
        if tick_us < 2 or (ticks := int(steps.min()) // tick_us) > _MOST_TICKS_A_STEP:
            return None
        short, long = (np.flatnonzero(steps == n * tick_us) for n in (ticks, ticks + 1))
        rare = min(short, long, key=len)
        if not len(rare) or len(steps) - len(short) - len(long) > max(len(steps) / 20, 2):
            return None
        is_stated = ticks < (self._stated_us or 0) / tick_us < ticks + 1
        is_coarse = ticks == 0 and len(short) * 3 >= len(long)
        if is_stated or is_coarse or self._pattern == (tick_us, ticks):
            return tick_us, ticks
        if len(rare) < 4 or (ticks == 1 and len(long) < 0.015 * len(steps)):
            return None
        # Lost samples and a jittering clock give such steps too, but not in a steady rhythm.
        spacing = np.diff(rare)
        is_steady = np.mean(np.abs(spacing - np.median(spacing)) <= 1) >= 0.9
        return (tick_us, ticks) if is_steady else None

    def _period_of(self, stamps: Integers, tick_us: int) -> float | None:
        """Return the plainest period that explains all the timestamps, if one does."""
        offsets, rows = stamps - stamps[0], np.arange(len(stamps))
        for period_us in self._likely_periods(offsets):
            if np.ptp(offsets - rows * period_us) <= tick_us + 0.5:
                return period_us
        return None

    def _likely_periods(self, offsets: Integers) -> Iterator[float]:
        yield from filter(None, (self._period_us, self._stated_us))
        if not offsets[-1]:
            return
        changes = np.flatnonzero(np.diff(offsets)) + 1
        if len(changes) == 1:
            yield float(offsets[-1] / max(changes[0], len(offsets) - changes[0]))
            return
        rows = changes - changes.mean()
        fitted_us = float((rows * offsets[changes]).sum() / (rows * rows).sum())
        for digits in range(1, 10):
            rounded = (
                1e6 / float(f"{1e6 / fitted_us:.{digits}g}"),
                float(f"{fitted_us:.{digits}g}"),
            )
            yield from sorted(rounded, key=lambda each: abs(each - fitted_us))

    def _spaced(self, stamps: Integers, tick_us: int, carries_on: bool) -> Integers:
        """Return the times of rows that have no gap among them."""
        offsets, rows = stamps - stamps[0], np.arange(len(stamps))
        period_us = self._period_of(stamps, tick_us)
        usual_us = period_us or (int(offsets[-1]) or tick_us) / max(len(stamps) - 1, 2)
        start_us = 0.0
        if carries_on:
            start_us = self._last_stamp_us - int(stamps[0]) + self._lead_us + usual_us
        times = start_us + rows * usual_us
        changes = np.flatnonzero(np.diff(offsets)) + 1
        if len(changes) and (not period_us or np.abs(times - offsets).max() > 1.5 * tick_us):
            # The clock drifts against the rate, so follow it, averaged over several ticks.
            knots = changes[::-_TICKS_A_KNOT][::-1]
            knots = knots[len(knots) > 1 :]
            times = np.interp(rows, np.append(0, knots), np.append(start_us, offsets[knots]))
            times += np.maximum(rows - knots[-1], 0) * usual_us
        self._period_us = period_us or self._period_us
        self._last_stamp_us, self._lead_us = int(stamps[-1]), float(times[-1] - offsets[-1])
        spaced: Integers = stamps[0] + np.rint(times).astype(np.int64)
        return spaced
