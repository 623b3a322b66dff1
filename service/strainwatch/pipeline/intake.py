"""Putting a channel's samples into its gauge's record, each exactly once."""

from dataclasses import dataclass, replace

from strainwatch.alerts import silence
from strainwatch.archive import placement
from strainwatch.archive.segment import Segment, stretches
from strainwatch.pipeline import clock_jumps, outages
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.clock_jumps import AHEAD_US
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import segments
from strainwatch.store.dead_letters import Kind, Letter
from strainwatch.times import to_iso
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads import encode
from strainwatch_ingest.payloads.unread_times import may_be_timed_by_arrival
from strainwatch_ingest.samples import Channel, Samples

_LETTER_SAMPLES = 1 << 17
"""Samples can take more room when written out again, and a letter must stay a valid message."""


@dataclass(slots=True)
class Receipt:
    """Counts how many samples were new, duplicates, in conflict or set aside."""

    new_samples: int = 0
    duplicate_samples: int = 0
    conflicting_samples: int = 0
    """Duplicates by their time, but with other values. The first to arrive stand."""
    set_aside_samples: int = 0
    """Their time cannot be right, or their gauge is derived or quarantined: see dead letters."""

    @property
    def refused_samples(self) -> int:
        return self.conflicting_samples + self.set_aside_samples

    def add(self, other: "Receipt") -> None:
        for name in self.__slots__:
            setattr(self, name, getattr(self, name) + getattr(other, name))


def set_message_aside(batch: Batch, message: Message, kind: Kind, reason: str) -> None:
    """Keep a message as a dead letter, as it came."""
    letter = Letter(
        kind, reason, message.topic, message.payload, message.received_us,
        retained=message.retained, timed_by_arrival=may_be_timed_by_arrival(message),
    )  # fmt: skip
    batch.letters.append(letter)


def set_aside(
    batch: Batch,
    channel: Channel,
    kind: Kind,
    reason: str,
    received_us: int,
    *,
    contradicts_record: bool = False,
    held_after_us: int | None = None,
) -> None:
    """Keep a channel's samples as dead letters, in Strainwatch's own payload format."""
    samples, topic = channel.samples, f"strainwatch/{channel.structure}"
    for first in range(0, len(samples), _LETTER_SAMPLES):
        part = samples.cut(first, min(first + _LETTER_SAMPLES, len(samples)))
        payload = encode({channel.gauge: part}, {channel.gauge: channel.unit})
        letter = Letter(
            kind, reason, topic, payload, received_us, channel.structure, channel.gauge,
            contradicts_record=contradicts_record, held_after_us=held_after_us,
        )  # fmt: skip
        batch.letters.append(letter)


def place_and_count(
    batch: Batch, live: LiveGauge, channel: Channel, received_us: int, receipt: Receipt
) -> list[Segment]:
    """Place samples in a gauge's record, count the new ones, and return their segments."""
    if live.gauge.counting.members:
        members = ", ".join(live.gauge.counting.settings.members)
        reason = f"{channel.gauge!r} is derived, and takes no samples: send them to {members}"
        set_aside(batch, channel, "conflict", reason, received_us)
        receipt.set_aside_samples += len(channel.samples)
        return []
    samples = plausible_part(batch, channel, received_us, receipt)
    if live.gauge.deleted_until_us is not None:
        samples = _after_deleted(
            batch, live, replace(channel, samples=samples), received_us, receipt
        )
    if not len(samples.values):
        return []
    if samples is not channel.samples:
        channel = replace(channel, samples=samples)
    batch.touch(live)
    if live.fault is not None:
        # This kind of letter has the most room, and is counted once its gauge can take it.
        reason = f"{channel.gauge!r} is quarantined, since its stored record is damaged"
        set_aside(batch, channel, "unknown-gauge", reason, received_us)
        receipt.set_aside_samples += len(samples)
        batch.alert_events += silence.heard(batch.connection, live, batch.now_us)
        return []
    last_us, ahead_us = live.counter.progress.last_us or 0, received_us + AHEAD_US
    if samples.end_us <= ahead_us and samples.start_us - AHEAD_US <= last_us <= ahead_us:
        return _place(batch, live, channel, received_us, receipt)
    to_count, to_hold = clock_jumps.screen(batch, live, samples, received_us)
    for jump in to_hold:
        ahead = replace(channel, samples=jump.samples)
        set_aside(batch, ahead, "clock", jump.reason, received_us, held_after_us=jump.after_us)
        receipt.set_aside_samples += len(jump.samples)
    return [
        segment
        for part in to_count
        for segment in _place(batch, live, replace(channel, samples=part), received_us, receipt)
    ]


def _place(
    batch: Batch, live: LiveGauge, channel: Channel, received_us: int, receipt: Receipt
) -> list[Segment]:
    """Add those of a channel's plausible samples that are new, and return their segments."""
    samples = channel.samples
    size = len(samples.values)
    new = conflicts = 0
    added = []
    for block in stretches(samples):
        if segment := live.follow_on(block):
            placed = [segment]
        else:
            found = placement.place(block, stored_near(batch, live, *_reach_us(block)))
            placed = found.segments
            conflicts += found.conflicts
        for segment in placed:
            if channel.sending or live.gauge.counting.on_change:
                outages.mark(batch, live, channel, segment)
            add(batch, live, segment)
            added.append(segment)
            new += len(segment.samples.values)
    if new:
        batch.alert_events += silence.heard(batch.connection, live, batch.now_us)
        receipt.new_samples += new
    if conflicts:
        reason = (
            f"{conflicts} samples from {to_iso(samples.start_us)} on have the time of stored "
            "samples but other values; the stored ones stand. Is a second logger sending to "
            "this gauge, or was the clock set back?"
        )
        set_aside(batch, channel, "conflict", reason, received_us, contradicts_record=True)
    if new < size:
        live.gauge.status.duplicate_samples += size - new
        receipt.duplicate_samples += size - new
        receipt.conflicting_samples += conflicts
    return added


def _after_deleted(
    batch: Batch, live: LiveGauge, channel: Channel, received_us: int, receipt: Receipt
) -> Samples:
    """Set aside the samples from the time whose signal is deleted, and return the others."""
    samples, from_us = channel.samples, live.gauge.signal_from_us
    if not len(samples) or samples.start_us >= from_us:
        return samples
    early = samples.count_before(from_us)
    reason = (
        f"retention has deleted the signal from before {to_iso(from_us)}, so samples from then "
        "can neither be told from repeats nor be put in their place"
    )
    set_aside(
        batch, replace(channel, samples=samples.cut(0, early)), "conflict", reason, received_us
    )
    receipt.set_aside_samples += early
    return samples.cut(early, len(samples)) if early < len(samples) else samples.cut(0, 0)


def add(batch: Batch, live: LiveGauge, segment: Segment) -> None:
    """Give a placed segment to its gauge, and queue it to be stored."""
    if channels := live.counter.counting.temperature_channels:
        gauge, samples, thermometers = live.gauge, segment.samples, batch.gauges.thermometers
        segment.temperatures = thermometers.around(
            batch.connection, gauge.structure, channels, samples.start_us, samples.end_us
        )
        live.counter.provisional.room_bytes = thermometers.room_bytes(gauge.id)
    live.add(segment)
    batch.add_segment(live, segment)


def _reach_us(block: Samples) -> tuple[int, int]:
    reach_us = placement.reach_us(block)
    return block.start_us - reach_us, block.end_us + reach_us


def stored_near(batch: Batch, live: LiveGauge, start_us: int, end_us: int) -> list[Segment]:
    """Return at least the segments that reach into a period."""
    if (recent := live.recent_since(start_us)) is not None:
        return recent
    batch.write_segments()
    return segments.around(batch.connection, live.gauge.id, start_us, end_us)


def plausible_part(batch: Batch, channel: Channel, received_us: int, receipt: Receipt) -> Samples:
    """Set aside the samples whose time cannot be right, and return the others."""
    samples = channel.samples
    first, stop = samples.plausible_span(received_us)
    if stop - first == len(samples.values):
        return samples
    for start, end, why in (
        (0, first, "is before 2001: the logger's clock is not set"),
        (stop, len(samples), "is more than a day in the future: check the logger's clock"),
    ):
        if start < end:
            part = Channel(channel.structure, channel.gauge, samples.cut(start, end))
            reason = f"the time {to_iso(part.samples.start_us)} {why}"
            set_aside(batch, part, "clock", reason, received_us)
            receipt.set_aside_samples += end - start
    return clock_jumps.cut_apart(samples, first, stop) if first < stop else samples.cut(0, 0)
