"""Following one gauge's resting level, and finding its excursions from that level.

The level follows the mean of each quiet second by up to the threshold in five minutes, and faster
by any change that is slow enough to be drift. During an excursion it stands still, so a load that
is held stays one excursion, and it takes up the drift when the load has gone. docs/events.md has
the rules in words.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from strainwatch.config.structure import EventSettings
from strainwatch.events import drift
from strainwatch.events.signal import Signal
from strainwatch.times import END, MINUTE, SECOND
from strainwatch_core.internal import Floats, Ints, Mask

START, STOP, BUSY = range(3)
"""The columns of a table of excursions: the first sample beyond the threshold, the last under
load, and the last before the quiet time."""

FOLLOWING_US = 5 * MINUTE
"""The time in which the resting level can move by the threshold."""
GAP_US = 61 * SECOND
"""A longer silence is a gap in the record: thinning keeps samples in every minute."""
LINGER_US = 30 * SECOND
"""How long a stress between half the threshold and the threshold can put off the quiet time."""

_QUARTER_HOUR_US = 15 * MINUTE
_STEADY_S = 3.0
_PROOF_S = 2.0
"""A level that has been steady for less may be that of a truck, met at the start or after a gap."""
_MEMORY_S = 86_400.0
_FAST_STEP_US = 0.2 * SECOND

_REMEMBERED_S = 900.0
"""For so long, a level that may have been found under a load can prove to be that."""

(_REST, _RESTED_S, _SHIFT, _SHIFT_S, _MEAN, _STEADY_FOR_S, _QUIET_US, _LAST_US, _LAST_MPA,
 _START_US, _STOP_US, _BUSY_US, _PEAK, _SIDE, _DRIFT, _LEVEL, _LEVEL_BEFORE, _RECURRING,
 _OF_DRIFT) = range(19)  # fmt: skip
"""The places in a detector's state.

`_REST` is the resting level, which has been steady for `_RESTED_S`. `_SHIFT` is how far it has
moved under a load that stayed; for `_SHIFT_S` more, the way back is no excursion. `_MEAN` is that
of the last second, and `_QUIET_US` the last time at rest. `_SIDE` is 0 between excursions, or else
±1. `_DRIFT` is the drift that the level has yet to take up. An excursion's last two steady
levels, and the last one that it came back to, are without that drift, or else NaN. The state of
`drift` comes last.
"""


class Detected(NamedTuple):
    """What a stretch of signal has shown."""

    excursions: Ints
    """The last may still be going on."""
    seconds_us: Ints
    rests_mpa: Floats
    """The first sample of each second that has any, and the resting level in that second."""
    state: Floats

    def rests_at(self, times_us: Ints) -> Floats:
        """Return the resting level at the first samples from some times on, or NaN for none."""
        if not len(self.seconds_us):
            return np.full(len(times_us), self.state[_REST])
        seconds = self.seconds_us.searchsorted(times_us // SECOND * SECOND)
        return self.rests_mpa[np.minimum(seconds, len(self.seconds_us) - 1)]

    def open_until_us(self, on_change: bool) -> int:
        """Return until when later samples could prolong the last excursion, if it is under load."""
        state = self.state
        if not state[_SIDE] or state[_LAST_US] > state[_BUSY_US]:
            return -END
        return cut_time_us(int(state[_START_US])) if on_change else int(state[_LAST_US]) + GAP_US


def new_state(rest_mpa: float = math.nan, at_us: int = 0, like: Floats | None = None) -> Floats:
    """Return a detector that has seen nothing, or only a resting level at some time.

    It knows of a load that has stayed, if the detector `like` does.
    """
    state = np.zeros(_OF_DRIFT + drift.STATE_SIZE)
    state[[_REST, _MEAN, _LAST_MPA]] = rest_mpa
    if not math.isnan(rest_mpa):
        state[[_QUIET_US, _LAST_US, _RESTED_S]] = at_us, at_us, _PROOF_S
    if like is not None:
        state[_RESTED_S : _SHIFT_S + 1] = like[_RESTED_S : _SHIFT_S + 1]
    return state


def last_sample_us(state: Floats) -> int:
    """Return the time of the last sample that a detector has seen, or 0 for none."""
    return int(state[_LAST_US])


def recalibrated(state: Floats, last_mpa: float, threshold_mpa: float) -> Floats:
    """Return a detector for a gauge whose last sample has another stress under new settings.

    Otherwise the step from the old stress to the new would be taken for a load.
    """
    if last_mpa == state[_LAST_MPA]:
        return state
    away_mpa = np.clip(state[_REST] - state[_LAST_MPA], -threshold_mpa, threshold_mpa)
    return new_state(float(last_mpa + away_mpa), last_sample_us(state))


def detect(signal: Signal, state: Floats, settings: EventSettings) -> Detected:
    """Go on from a state. The result does not depend on cuts at whole seconds."""
    state, tables, first = state.copy(), [], 0
    times_us = signal.times_us
    rezeros_us = [at for at in signal.rezeros_us if len(signal) and at <= times_us[-1]]
    # A slow logger that sends on change can go from rest to full load in one sample.
    jumps = signal.on_change and not 0 < signal.step_us <= _FAST_STEP_US
    for at_us in (*rezeros_us, END):
        stop = int(times_us.searchsorted(at_us))
        found = _scan(
            times_us[first:stop], signal.stress_mpa[first:stop], signal.thinned[first:stop], state,
            settings.threshold_mpa, settings.quiet_s * SECOND, signal.on_change, jumps,
        )  # fmt: skip
        tables.append(found)
        if at_us != END and state[_LAST_US] < at_us:
            state = new_state()
        elif at_us != END:
            tables.pop()
        first = stop
    excursions, seconds_us, rests_mpa = map(np.concatenate, zip(*tables, strict=True))
    return Detected(excursions, seconds_us, rests_mpa, state)


@njit(cache=True)
def cut_time_us(start_us: int) -> int:
    """Return the first quarter of an hour by the clock that is over 14 minutes after a start.

    Nothing lasts beyond it. Cuts by the clock fall alike, wherever a search has begun.
    """
    return ((start_us - MINUTE) // _QUARTER_HOUR_US + 2) * _QUARTER_HOUR_US


@njit(cache=True, nogil=True)
def _scan(
    times_us: Ints,
    stress: Floats,
    thinned: Mask,
    state: Floats,
    threshold: float,
    quiet_us: float,
    on_change: bool,
    jumps: bool,
) -> tuple[Ints, Ints, Floats]:
    """Take the samples a second at a time, and return the tables of `Detected`."""
    size = len(times_us)
    most = min(size, (times_us[-1] - times_us[0]) // SECOND + 2) if size else 0
    seconds_us, rests = np.empty(most, np.int64), np.empty(most)
    excursions = np.empty((min(size, most * (2 + int(SECOND / quiet_us))) + 2, 3), np.int64)
    found = seconds = first = 0
    of_drift = state[_OF_DRIFT:]
    while first < size:
        at_us, stop = times_us[first], first
        until_us, low, high, total = (at_us // SECOND + 1) * SECOND, np.inf, -np.inf, 0.0
        while stop < size and times_us[stop] < until_us:
            low, high, total = min(low, stress[stop]), max(high, stress[stop]), total + stress[stop]
            stop += 1
        if math.isnan(state[_REST]):
            state[_REST] = state[_MEAN] = state[_LAST_MPA] = stress[first]
            state[_LAST_US] = state[_QUIET_US] = at_us
        silent_us = at_us - state[_LAST_US]
        is_gap = silent_us > GAP_US and not on_change
        # Thinning keeps no sample at rest between two loads that act in opposite directions.
        has_crossed = thinned[first] and state[_SIDE] * (stress[first] - state[_REST]) < -threshold
        has_crossed = has_crossed and silent_us > quiet_us
        if state[_SIDE] and (is_gap or has_crossed or _is_over(state, at_us, quiet_us)):
            found = _close(state, excursions, found)
        if state[_SIDE] and at_us >= cut_time_us(int(state[_START_US])):
            if at_us - state[_QUIET_US] > MINUTE:
                _adopt_level(state, (at_us - state[_START_US]) / SECOND)
            found = _close(state, excursions, found)
        if silent_us > SECOND and not state[_SIDE]:
            has_stood = jumps or (thinned[first] and silent_us <= GAP_US)
            _follow_through_silence(state, stress[first], silent_us, threshold, has_stood)
        seconds_us[seconds], rests[seconds] = at_us, state[_REST]
        seconds += 1
        furthest = max(high - state[_REST], state[_REST] - low)
        if state[_SIDE] or furthest > threshold:
            for i in range(first, stop):
                if state[_SIDE] and _is_over(state, times_us[i], quiet_us):
                    found = _close(state, excursions, found)
                _take_sample(state, times_us[i], stress[i] - state[_REST], threshold)
        state[_LAST_US], state[_LAST_MPA] = times_us[stop - 1], stress[stop - 1]
        mean, lasted_s = total / (stop - first), 1.0 if is_gap else max(silent_us / SECOND, 1.0)
        is_steady = abs(mean - state[_MEAN]) < 0.1 * threshold and high - low < threshold
        state[_MEAN], state[_STEADY_FOR_S] = mean, is_steady * (state[_STEADY_FOR_S] + lasted_s)
        state[_SHIFT_S] = max(state[_SHIFT_S] - lasted_s, 0.0)
        state[_DRIFT] += drift.new_drift_mpa(of_drift, at_us, mean, threshold)
        is_level = state[_STEADY_FOR_S] >= _STEADY_S
        if furthest <= (0.5 if state[_SIDE] else 1.0) * threshold:
            _take_up_drift(state, threshold)
            step = threshold * SECOND / FOLLOWING_US
            state[_REST] = min(max(mean, state[_REST] - step), state[_REST] + step)
            state[_QUIET_US] = at_us
            state[_RESTED_S] = min(state[_RESTED_S] + is_steady * lasted_s, _MEMORY_S)
        elif state[_SIDE] and (is_level or thinned[first]) and _has_only_drifted(state, threshold):
            unloaded_us = min(state[_LAST_US] - state[_STEADY_FOR_S] * SECOND, at_us - silent_us)
            found = _close_at_new_level(state, excursions, found, unloaded_us)
        elif state[_SIDE] and is_level:
            _note_level(state, threshold)
            found = _settle_at_another_level(state, excursions, found, threshold)
        first = stop
    if state[_SIDE]:
        found = _close(state.copy(), excursions, found)
    return excursions[:found].copy(), seconds_us[:seconds], rests[:seconds]


@njit(cache=True)
def _take_sample(state: Floats, at_us: int, departure: float, threshold: float) -> None:
    """Begin or prolong an excursion. A small one goes on down to half its own peak."""
    if abs(departure) > threshold:
        if not state[_SIDE]:
            state[_START_US], state[_PEAK] = at_us, 0.0
            state[_LEVEL] = state[_LEVEL_BEFORE] = state[_RECURRING] = np.nan
        state[_SIDE], state[_PEAK] = math.copysign(1, departure), max(state[_PEAK], abs(departure))
        state[_STOP_US] = state[_BUSY_US] = at_us
    elif state[_SIDE] * departure > 0.5 * threshold:
        state[_BUSY_US] = at_us
        if abs(departure) > 0.5 * state[_PEAK]:
            state[_STOP_US] = at_us
    state[_LAST_US] = at_us


@njit(cache=True)
def _is_over(state: Floats, at_us: int, quiet_us: float) -> bool:
    """Say whether an excursion has ended before a new sample's time."""
    is_quiet = state[_LAST_US] > state[_BUSY_US] and at_us - state[_BUSY_US] > quiet_us
    has_lingered = at_us - state[_STOP_US] > LINGER_US + quiet_us
    return bool(is_quiet or (has_lingered and state[_LAST_US] > state[_STOP_US]))


@njit(cache=True)
def _close(state: Floats, excursions: Ints, found: int) -> int:
    excursions[found, START], excursions[found, STOP] = state[_START_US], state[_STOP_US]
    excursions[found, BUSY], state[_SIDE] = state[_BUSY_US], 0.0
    return found + 1


@njit(cache=True)
def _close_at_new_level(state: Floats, excursions: Ints, found: int, at_us: float) -> int:
    """End an excursion at an earlier time, since when the present stress has been the level."""
    state[_REST], state[_DRIFT] = state[_MEAN], 0.0
    state[_STOP_US] = min(state[_STOP_US], max(at_us, state[_START_US]))
    state[_BUSY_US] = min(state[_BUSY_US], max(at_us, state[_START_US]))
    return _close(state, excursions, found)


@njit(cache=True)
def _has_only_drifted(state: Floats, threshold: float) -> bool:
    """Say whether the drift during an excursion explains the departure that is left."""
    departure, drifted = state[_MEAN] - state[_REST], state[_DRIFT]
    allowed = min(0.4 * threshold + 0.25 * abs(drifted), threshold)
    return bool(abs(departure - drifted) < min(allowed, 0.5 * abs(departure)))


@njit(cache=True)
def _take_up_drift(state: Floats, threshold: float) -> None:
    """Move the resting level by the drift, but only towards the present stress."""
    departure, drifted = state[_MEAN] - state[_REST], state[_DRIFT]
    if state[_SIDE] * drifted < -0.5 * threshold and abs(departure - drifted) > 0.5 * threshold:
        # Drift against a load may have hidden it, and then it is still on.
        state[_SHIFT], state[_SHIFT_S] = departure - drifted, _REMEMBERED_S
    state[_REST] += min(max(departure, min(drifted, 0.0)), max(drifted, 0.0))
    state[_DRIFT] = 0.0


@njit(cache=True)
def _note_level(state: Floats, threshold: float) -> None:
    """Remember an excursion's steady levels, and any that it comes back to."""
    level = state[_MEAN] - state[_DRIFT]
    if not abs(level - state[_LEVEL]) < threshold:
        if abs(level - state[_LEVEL_BEFORE]) < 0.5 * threshold:
            state[_RECURRING] = level
        state[_LEVEL_BEFORE] = state[_LEVEL]
    state[_LEVEL] = level


@njit(cache=True)
def _adopt_level(state: Floats, held_s: float) -> None:
    """Take a new resting level at a cut, and remember the old one if it lasted longer.

    If the old one was found under a load, the excursion has been pauses and lifts by turns. So the
    new one is the level that the stress came back to, or had first, or else the present one.
    """
    level = state[_RECURRING] + state[_DRIFT]
    if math.isnan(level) and state[_RESTED_S] < held_s:
        level = state[_LEVEL_BEFORE] + state[_DRIFT]
    if math.isnan(level):
        level = state[_MEAN]
    if not state[_SHIFT_S]:
        state[_SHIFT], state[_SHIFT_S] = 0.0, max(state[_RESTED_S] - held_s, 0.0)
    state[_SHIFT] += level - state[_REST]
    state[_RESTED_S] = state[_STEADY_FOR_S] if level == state[_MEAN] else _PROOF_S
    state[_REST], state[_DRIFT] = level, 0.0


@njit(cache=True)
def _follow_through_silence(
    state: Floats, stress: float, silent_us: float, threshold: float, has_stood: bool
) -> None:
    """Move the resting level as far as it could have followed while no sample came.

    If the reading `has_stood` at one of the two samples, that was the one nearer to rest.
    """
    move = stress - state[_REST]
    if has_stood and abs(state[_LAST_MPA] - state[_REST]) < abs(move):
        move = state[_LAST_MPA] - state[_REST]
    most = threshold * (silent_us - SECOND) / FOLLOWING_US
    move = min(max(move, -most), most)
    state[_REST] += move
    if abs(move) > 0.5 * threshold and not has_stood:
        state[_RESTED_S], state[_MEAN] = 0.0, stress
        if not state[_SHIFT_S]:
            state[_SHIFT], state[_SHIFT_S] = move, _REMEMBERED_S


@njit(cache=True)
def _settle_at_another_level(state: Floats, excursions: Ints, found: int, threshold: float) -> int:
    """End an excursion that has become steady, if it has shown the resting level to be wrong."""
    way_back = state[_REST] - state[_MEAN]
    if state[_SHIFT_S] and abs(way_back - state[_SHIFT]) < 0.5 * threshold < abs(way_back):
        is_only_unloading = state[_PEAK] < 1.5 * abs(way_back) + 0.5 * threshold
        state[_RESTED_S], state[_SHIFT_S] = max(state[_SHIFT_S], _PROOF_S), 0.0
    elif state[_RESTED_S] < _PROOF_S:
        is_only_unloading, state[_RESTED_S] = False, state[_STEADY_FOR_S]
        state[_SHIFT] -= way_back
    else:
        return found
    steady_us = state[_LAST_US] - state[_STEADY_FOR_S] * SECOND
    found = _close_at_new_level(state, excursions, found, steady_us)
    return found - 1 if is_only_unloading else found
