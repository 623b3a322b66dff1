"""What the reader makes of a record: its channels, rate, span and gaps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from strainwatch.times import to_iso
from strainwatch_ingest.files import Chunk, Column, Record
from strainwatch_ingest.samples import Samples

_GAP_STEPS = 1.5
_LISTED_GAPS = 20
_STEPS_FOR_RATE = 100_000
_MOST_HELD_READINGS = 10_000_000


@dataclass(slots=True)
class ChannelSummary:
    position: int
    column: str
    gauge: str
    unit: str | None
    missing: int = 0
    min: float | None = None
    max: float | None = None
    sensor: str | None = None
    """In a long table, the sensor whose rows these are."""
    rows: int = 0
    rate_hz: float | None = None
    gap_count: int = 0
    first_sample_at: str | None = None
    last_sample_at: str | None = None

    def add(self, samples: Samples) -> None:
        values = samples.values[np.isfinite(samples.values)]
        self.missing += len(samples) - len(values)
        if len(values):
            low, high = float(values.min()), float(values.max())
            self.min = low if self.min is None else min(self.min, low)
            self.max = high if self.max is None else max(self.max, high)


@dataclass(frozen=True, slots=True)
class Gap:
    after_s: float
    """The time from the first sample to the gap."""
    length_s: float


@dataclass(frozen=True, slots=True)
class Inspection:
    """The format, channels, rate and gaps that the reader found in a record.

    In a long table, the rows and rate are those of the sensor with the most rows, and the gaps
    those of the sensor with the most gaps.
    """

    format: str
    channels: list[ChannelSummary]
    other_columns: list[str]
    rows: int
    rate_hz: float | None
    span_s: float | None
    first_sample_at: str | None
    last_sample_at: str | None
    gap_count: int
    gaps: list[Gap]
    """Only the first few gaps are listed."""
    notes: list[str]


class _Timing:
    """Finds the rate and gaps of one series. A gap is a step of over 1.5 times the usual one."""

    def __init__(self, usual_us: float) -> None:
        self._usual_us, self._gaps_us = usual_us, 0
        self.rows = self.gap_count = self.first_us = self.last_us = 0
        self.gaps: list[Gap] = []

    def add(self, samples: Samples) -> None:
        times = samples.times_us()
        if not self.rows:
            self.first_us = self.last_us = int(times[0])
        steps = np.diff(times, prepend=self.last_us)
        after = np.flatnonzero(steps > self._usual_us * _GAP_STEPS)
        for row in after[: _LISTED_GAPS - len(self.gaps)]:
            start_us = int(times[row] - steps[row]) - self.first_us
            self.gaps.append(Gap(start_us / 1e6, int(steps[row]) / 1e6))
        self.gap_count += len(after)
        self._gaps_us += int(steps[after].sum())
        self.rows, self.last_us = self.rows + len(times), int(times[-1])

    @property
    def rate_hz(self) -> float | None:
        sampled_us = self.last_us - self.first_us - self._gaps_us
        return (self.rows - 1 - self.gap_count) * 1e6 / sampled_us if sampled_us else None


def inspect_record(record: Record, on_progress: Callable[[int], None]) -> Inspection:
    """Read the whole record, and return what was found."""
    channels = [_channel(column) for column in record.columns]
    timings = [_read_series(record, chunks, channels, on_progress) for chunks in record.series()]
    longest = max(timings, key=lambda timing: timing.rows)
    most_broken = max(timings, key=lambda timing: timing.gap_count)
    first_us, last_us = min(t.first_us for t in timings), max(t.last_us for t in timings)
    taken = {column.position for column in record.columns}
    return Inspection(
        format=", ".join(record.formats),
        channels=channels,
        other_columns=[c.label for c in record.all_columns if c.position not in taken],
        rows=longest.rows,
        rate_hz=longest.rate_hz if record.timed else None,
        span_s=(last_us - first_us) / 1e6 if record.timed else None,
        first_sample_at=to_iso(first_us) if record.dated else None,
        last_sample_at=to_iso(last_us) if record.dated else None,
        gap_count=most_broken.gap_count,
        gaps=most_broken.gaps,
        notes=record.notes,
    )


def _read_series(
    record: Record,
    chunks: Iterator[Chunk],
    channels: Sequence[ChannelSummary],
    on_progress: Callable[[int], None],
) -> _Timing:
    """Read one series into the summaries of its channels, and return its timing."""
    head: list[Chunk] = []
    times: list[int] = []
    for chunk in chunks:
        head.append(chunk)
        times += chunk.samples[0].times_us()[: _STEPS_FOR_RATE - len(times)].tolist()
        if len(times) == _STEPS_FOR_RATE or len(times) * len(chunk.samples) > _MOST_HELD_READINGS:
            break
    timing = _Timing(float(np.median(np.diff(times))) if len(times) > 1 else 0.0)
    for chunk in chain(head, chunks):
        timing.add(chunk.samples[0])
        for place, samples in zip(chunk.places, chunk.samples, strict=True):
            channels[place].add(samples)
        on_progress(chunk.bytes_read)
    for channel in (channels[place] for chunk in head[:1] for place in chunk.places):
        channel.rows, channel.gap_count = timing.rows, timing.gap_count
        channel.rate_hz = timing.rate_hz if record.timed else None
        if record.dated:
            channel.first_sample_at = to_iso(timing.first_us)
            channel.last_sample_at = to_iso(timing.last_us)
    return timing


def _channel(column: Column) -> ChannelSummary:
    unit = column.gauge_unit or column.unit
    position = column.position + 1
    return ChannelSummary(position, column.label, column.gauge, unit, sensor=column.sensor)
