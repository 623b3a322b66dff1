"""Keeping a stray timestamp, some hours ahead, out of a gauge's record.

In the record it would open a false gap, make every later message late, and in the end displace the
true samples of its time. One message cannot tell a stray from a clock that was set forward. So it
waits as a dead letter, and counts if the messages after it go on from there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strainwatch.alerts import silence
from strainwatch.archive.placement import BRIEF_JITTER_US
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import dead_letters, held_letters, segments
from strainwatch.store.database import AnyRow
from strainwatch.store.dead_letters import Letter
from strainwatch.times import BEGINNING, END, MINUTE, to_iso
from strainwatch_ingest.payloads import decode
from strainwatch_ingest.samples import FUTURE_US, Samples, usual_step_us

AHEAD_US = 10 * MINUTE
"""A time is ahead of a clock if it is later by more than this."""

_HELD_MESSAGES = 2
"""So many messages in a row are held. The next one shows that the clock was set."""


class Jump(NamedTuple):
    """Samples that jump ahead, and the end of the record before them, which may be `BEGINNING`."""

    samples: Samples
    after_us: int

    @property
    def reason(self) -> str:
        ending = "" if self.after_us == BEGINNING else f", which end at {to_iso(self.after_us)}"
        return (
            f"the time {to_iso(self.samples.start_us)} jumps ahead of the service's clock and of "
            f"the gauge's other samples{ending}. It counts if the next messages go on from there; "
            "otherwise check the logger's clock"
        )


class Screened(NamedTuple):
    """The samples to count, in order, and those to hold as dead letters."""

    to_count: list[Samples]
    to_hold: list[Jump]


class _Held(NamedTuple):
    samples: Samples
    received_us: int
    is_unrefuted: bool
    """The record has not grown since it came."""
    stored_as: int | Letter
    """The letter's id, or the letter itself if it still waits in the batch."""


def screen(batch: Batch, live: LiveGauge, samples: Samples, received_us: int) -> Screened:
    """Hold the samples that jump ahead, and bring back the held ones that these bear out."""
    if samples.end_us <= live.imported_until_us:
        return Screened([samples], [])
    to_hold = _take_out_a_stray_start(batch, live, samples, received_us)
    newest_us = live.newest_us
    first = _first_jump(samples, _latest_expected_us(live, samples, received_us))
    held = _held(batch, live) if _leaves_room(live, samples, received_us) else []
    borne_out = _borne_out(held, live, samples, received_us, jumps=first == 0)
    if first == 0 and not _shows_a_new_clock(borne_out, received_us):
        if not any(each.is_unrefuted for each in held):
            _note_a_sign_of_life(batch, live)
        return Screened([], [*to_hold, Jump(samples, newest_us)])
    if 0 < first < len(samples):
        samples, stray = cut_apart(samples, 0, first), cut_apart(samples, first, len(samples))
        to_hold.append(Jump(stray, max(newest_us, samples.end_us)))
    _remove_letters(batch, borne_out)
    return Screened([*(each.samples for each in borne_out), samples], to_hold)


def cut_apart(samples: Samples, first: int, stop: int) -> Samples:
    """Return some of a message's samples, with a usual step in which the others have no part."""
    kept = samples.cut(first, stop)
    if kept.irregular_us is None:
        return kept
    return replace(kept, period_us=usual_step_us(kept.irregular_us))


def _latest_expected_us(live: LiveGauge, samples: Samples, received_us: int) -> int:
    """Return the latest time that is ahead of neither the service's clock nor the logger's."""
    if (heard_us := live.gauge.status.heard_us) is None or live.newest_us == BEGINNING:
        # A logger's first message is all that is known of its clock.
        return END if samples.start_us > received_us + AHEAD_US else received_us + AHEAD_US
    return max(received_us, live.newest_us + max(received_us - heard_us, 0)) + AHEAD_US


def _first_jump(samples: Samples, latest_us: int) -> int:
    """Return the index of the first sample that jumps beyond a time, or else their number."""
    if samples.start_us > latest_us:
        return 0
    if samples.end_us <= latest_us or (times_us := samples.irregular_us) is None:
        return len(samples)
    jumps = np.flatnonzero((times_us[1:] > latest_us) & (np.diff(times_us) > AHEAD_US))
    return int(jumps[0]) + 1 if len(jumps) else len(samples)


def _shows_a_new_clock(held: list[_Held], received_us: int) -> bool:
    """Say whether one more jump, after some held ones, is too many or too lasting to be stray."""
    arrivals_us = {each.samples.start_us: each.received_us for each in held if each.is_unrefuted}
    since_us = min(arrivals_us.values(), default=received_us)
    return len(arrivals_us) >= _HELD_MESSAGES or received_us - since_us > AHEAD_US


def _leaves_room(live: LiveGauge, samples: Samples, received_us: int) -> bool:
    """Say whether held samples can lie between the record and new ones, as before any jump."""
    room_us: float = AHEAD_US
    if samples.start_us - received_us > AHEAD_US:
        room_us = min(2 * live.counter.progress.step_us + BRIEF_JITTER_US, AHEAD_US)
    return live.newest_us != BEGINNING and samples.start_us - live.newest_us > room_us


def _borne_out(
    all_held: list[_Held], live: LiveGauge, samples: Samples, received_us: int, *, jumps: bool
) -> list[_Held]:
    """Return the held samples that lie between the record and new samples, by the same clock."""
    newest_us, lead_us = live.newest_us, samples.start_us - received_us
    is_ahead = lead_us > AHEAD_US
    progress = live.counter.progress

    def fits(held: _Held) -> bool:
        start_us, end_us = held.samples.start_us, held.samples.end_us
        is_near = samples.start_us - end_us <= AHEAD_US + _HELD_MESSAGES * (end_us - start_us)
        goes_on = held.is_unrefuted and (jumps or is_near or progress.on_change)
        has_same_lead = is_ahead and abs(start_us - held.received_us - lead_us) <= AHEAD_US
        return newest_us < start_us < samples.start_us and (goes_on or has_same_lead)

    return sorted(filter(fits, all_held), key=lambda held: held.samples.start_us)


def _held(batch: Batch, live: LiveGauge) -> list[_Held]:
    """Return the gauge's held samples that can be later than its record."""
    key = live.gauge.structure, live.gauge.name
    rows = held_letters.since(batch.connection, *key, live.newest_us - FUTURE_US)
    letters: list[tuple[AnyRow | Letter, int | Letter]] = [(row, row.id) for row in rows]
    letters += [
        (letter, letter)
        for letter in batch.letters
        if (letter.structure, letter.gauge) == key and letter.held_after_us is not None
    ]
    return [
        _Held(
            channel.samples, letter.received_us, letter.held_after_us == live.newest_us, stored_as
        )
        for letter, stored_as in letters
        for channel in decode(letter.topic, letter.payload)
    ]


def _note_a_sign_of_life(batch: Batch, live: LiveGauge) -> None:
    """Restart the wait for the `silent` alert. `heard_us` stays, to tell the logger's clock."""
    heard_us = live.gauge.status.heard_us
    batch.alert_events += silence.heard(batch.connection, live, batch.now_us)
    live.gauge.status.heard_us = heard_us


def _remove_letters(batch: Batch, held: list[_Held]) -> None:
    if ids := [each.stored_as for each in held if isinstance(each.stored_as, int)]:
        dead_letters.remove(batch.connection, ids)
    for each in held:
        if isinstance(each.stored_as, Letter):
            batch.letters.remove(each.stored_as)


def _take_out_a_stray_start(
    batch: Batch, live: LiveGauge, samples: Samples, received_us: int
) -> list[Jump]:
    """Empty a record that has only just begun, if it is ahead and the new samples are not.

    Return its samples, to be held.
    """
    gauge, first_us = live.gauge, live.counter.progress.first_us or BEGINNING
    if (
        not samples.start_us <= received_us + AHEAD_US < first_us
        or first_us <= batch.now_us  # the new samples are a dead letter's, from long ago
        or first_us <= max(samples.end_us + AHEAD_US, live.imported_until_us)
        or gauge.status.raw_segments > _HELD_MESSAGES
    ):
        return []
    batch.write_segments()
    stored = segments.last(batch.connection, gauge.id, _HELD_MESSAGES + 1)
    if len(stored) > _HELD_MESSAGES or any(
        segment.thinning or segment.samples.start_us < first_us for segment in stored
    ):
        return []
    for each in (live, *batch.gauges.dependants([live])):
        if each.fault is None:
            batch.touch(each)
            each.empty_record(batch.connection)
    return [Jump(segment.samples, BEGINNING) for segment in stored]
