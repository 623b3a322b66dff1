"""Judging a gauge's newest stored samples, off the path of the messages."""

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile

import numpy as np
from sqlalchemy import Connection

from strainwatch.alerts import lifecycle, lost_temperature, signal_faults
from strainwatch.alerts.lifecycle import Breach
from strainwatch.alerts.signal_faults import FEWEST_SAMPLES, MOST_SAMPLES, Floats
from strainwatch.config.alert_metrics import CLIPPED, FLAT_LINE, MOSTLY_INVALID, NO_TEMPERATURE
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import alerts, segments
from strainwatch.store.database import AnyRow
from strainwatch.times import BEGINNING, DAY, END, SECOND

_Verdict = tuple[str, Breach | None]
"""A condition, and its breach or None if it is over. There is no verdict while that is unclear."""


def judge_signal(
    connection: Connection, live: LiveGauge, members: Sequence[LiveGauge], now_us: int
) -> int:
    """Raise and clear the alerts on the signal, and return how many were raised."""
    if live.gauge.stale_from_us is not None:
        return 0
    raised = sum(judge_signal(connection, member, (), now_us) for member in members)
    verdicts = list(
        _verdicts_from_members(connection, live, members)
        if members
        else _verdicts(connection, live)
    )
    return raised + sum(
        lifecycle.raise_or_clear(connection, live, *each, now_us) for each in verdicts
    )


def _limits_by_condition(live: LiveGauge) -> dict[str, float]:
    """Return the gauge's limit for each signal fault. A limit of 0 turns that alert off."""
    limits = live.gauge.counted.settings.signal
    return {
        FLAT_LINE: limits.flat_after_s,
        CLIPPED: limits.clipped_peaks,
        MOSTLY_INVALID: limits.invalid_share,
        NO_TEMPERATURE: limits.no_temperature_after_s,
    }


def _verdicts_from_members(
    connection: Connection, live: LiveGauge, members: Sequence[LiveGauge]
) -> Iterator[_Verdict]:
    """Yield a derived gauge's verdicts, which copy the alerts of its members.

    One stuck member leaves a derived signal that looks sound, so that is not judged itself.
    """
    for condition, limit in _limits_by_condition(live).items():
        faulty = next((member for member in members if condition in member.holding), None)
        if faulty is None or not limit:
            yield condition, None
        elif condition not in live.holding:
            alert = _standing(connection, faulty, condition)
            yield condition, _breach(condition, alert.threshold, alert.value)


def _standing(connection: Connection, live: LiveGauge, condition: str) -> AnyRow:
    """Return the alert of a condition that holds."""
    gauge = live.gauge
    raised = alerts.newest(
        connection, before=END, limit=None, structure=gauge.structure, gauge=gauge.name
    )
    return next(alert for alert in raised if alert.condition == condition)


def _verdicts(connection: Connection, live: LiveGauge) -> Iterator[_Verdict]:
    """Yield the verdicts on the newest readings of a gauge that is not derived."""
    limits, watched = live.gauge.counted.settings.signal, _limits_by_condition(live)
    yield from ((condition, None) for condition, limit in watched.items() if not limit)
    if watched.pop(NO_TEMPERATURE):
        yield NO_TEMPERATURE, lost_temperature.breach(connection, live)
    if not any(watched.values()):
        return
    readings, step_s = _newest_readings(connection, live)
    if len(readings) < FEWEST_SAMPLES:
        return
    stress_mpa = live.counter.critical_chain.to_stress(readings)
    share = signal_faults.invalid_share(stress_mpa)
    if limit := limits.invalid_share:
        if share >= limit:
            yield MOSTLY_INVALID, _breach(MOSTLY_INVALID, limit, share)
        elif share < limit / 2:
            yield MOSTLY_INVALID, None
    if share == 1:
        return
    if limits.flat_after_s:
        yield from _flat_line(connection, live, stress_mpa, step_s)
    if limits.clipped_peaks:
        yield from _clipped(connection, live, stress_mpa)


def _newest_readings(connection: Connection, live: LiveGauge) -> tuple[Floats, float]:
    """Return the newest raw readings since the last adjustment, and their usual step in seconds."""
    last_us = live.counter.progress.last_us or BEGINNING
    adjustments = live.gauge.counted.adjustments
    since_us = max((a.end_us for a in adjustments if a.start_us <= last_us), default=BEGINNING)
    blocks, size = [], 0
    stored = segments.newest_first(connection, live.gauge.id)
    for segment in takewhile(lambda segment: segment.thinning is None, stored):
        blocks.append(segment.samples)
        size += len(segment.samples)
        if size >= MOST_SAMPLES:
            break
    if size < FEWEST_SAMPLES:
        return np.empty(0), 0.0
    readings = np.concatenate([block.values for block in blocks[::-1]])[-MOST_SAMPLES:]
    times_us = np.concatenate([block.times_us() for block in blocks[::-1]])[-MOST_SAMPLES:]
    step_us = max(float(np.median(np.diff(times_us[-FEWEST_SAMPLES:]))), 1.0)
    if (progress := live.counter.progress).on_change:
        # A held value that is repeated now and then stands for one step, not for the quiet time.
        step_us = min(step_us, progress.step_us or step_us)
    return readings[(since_us <= times_us) & (times_us <= last_us)], step_us / SECOND


def _flat_line(
    connection: Connection, live: LiveGauge, stress_mpa: Floats, step_s: float
) -> Iterator[_Verdict]:
    """Yield the verdict on whether the reading has stopped changing."""
    newest = stress_mpa[-FEWEST_SAMPLES:]
    if np.nanmax(newest) > np.nanmin(newest):
        yield FLAT_LINE, None
    elif FLAT_LINE not in live.holding:
        # Counting samples, not time, keeps a gap from passing for a flat line.
        limit_s = live.gauge.counted.settings.signal.flat_after_s
        enough = max(FEWEST_SAMPLES, math.ceil(limit_s / step_s))
        blocks = (
            (
                each.samples.values,
                each.thinning.weights if each.thinning else np.ones(len(each.samples), np.int64),
            )
            for each in segments.newest_first(connection, live.gauge.id)
        )
        if signal_faults.unchanged_samples(blocks, enough) == enough:
            yield FLAT_LINE, _breach(FLAT_LINE, limit_s, enough * step_s)


def _clipped(connection: Connection, live: LiveGauge, stress_mpa: Floats) -> Iterator[_Verdict]:
    """Yield the verdict on whether peaks are being cut off.

    A lull in the traffic is no recovery: the signal must pass the level, or a day go by.
    """
    settings = live.gauge.counted.settings
    static_mpa, holds = settings.static_stress_mpa, CLIPPED in live.holding
    peaks = 1 if holds else settings.signal.clipped_peaks
    level_mpa = signal_faults.clipping_level_mpa(stress_mpa, static_mpa, peaks)
    if level_mpa is not None:
        yield CLIPPED, _breach(CLIPPED, level_mpa, level_mpa)
    elif holds:
        alert = _standing(connection, live, CLIPPED)
        passed = (np.sign(alert.value - static_mpa) * (stress_mpa - alert.value) > 0).any()
        if passed or (live.counter.progress.last_us or 0) > alert.sample_us + DAY:
            yield CLIPPED, None


def _breach(condition: str, threshold: float, value: float) -> Breach:
    return Breach(condition, condition, threshold, value, "warning")
