"""What the reader makes of a record: its channels, rate, span and gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from strainwatch.times import to_iso
from strainwatch_ingest.files import Column, Record
from strainwatch_ingest.samples import Samples

_GAP_STEPS = 1.5
_LISTED_GAPS = 20
_STEPS_FOR_RATE = 100_000


@dataclass(slots=True)
class ChannelSummary:
    position: int
    column: str
    gauge: str
    unit: str | None
    missing: int = 0
    min: float | None = None
    max: float | None = None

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
    """The format, channels, rate and gaps that the reader found in a record."""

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


def inspect_record(record: Record, on_progress: Callable[[int], None]) -> Inspection:
    """Read the whole record. A gap is a step of over 1.5 times the usual one at its start."""
    channels = [_channel(column) for column in record.columns]
    usual_us = _usual_step_us(record)
    rows = gap_count = gaps_us = first_us = last_us = 0
    gaps: list[Gap] = []
    for chunk in record.chunks():
        times = chunk.samples[0].times_us()
        if not rows:
            first_us = last_us = int(times[0])
        steps = np.diff(times, prepend=last_us)
        after = np.flatnonzero(steps > usual_us * _GAP_STEPS)
        for row in after[: _LISTED_GAPS - len(gaps)]:
            gaps.append(Gap(int(times[row] - steps[row] - first_us) / 1e6, int(steps[row]) / 1e6))
        gap_count += len(after)
        gaps_us += int(steps[after].sum())
        rows, last_us = rows + len(times), int(times[-1])
        for channel, samples in zip(channels, chunk.samples, strict=True):
            channel.add(samples)
        on_progress(chunk.bytes_read)
    sampled_us = last_us - first_us - gaps_us
    return Inspection(
        format=", ".join(record.formats),
        channels=channels,
        other_columns=[c.label for c in record.all_columns if c not in record.columns],
        rows=rows,
        rate_hz=(rows - 1 - gap_count) * 1e6 / sampled_us if record.timed and sampled_us else None,
        span_s=(last_us - first_us) / 1e6 if record.timed else None,
        first_sample_at=to_iso(first_us) if record.dated else None,
        last_sample_at=to_iso(last_us) if record.dated else None,
        gap_count=gap_count,
        gaps=gaps,
        notes=record.notes,
    )


def _channel(column: Column) -> ChannelSummary:
    unit = column.gauge_unit or column.unit
    return ChannelSummary(column.position + 1, column.label, column.gauge, unit)


def _usual_step_us(record: Record) -> float:
    """Return the median time between samples at the start of the record."""
    times: list[int] = []
    for chunk in record.chunks():
        times += chunk.samples[0].times_us()[: _STEPS_FOR_RATE - len(times)].tolist()
        if len(times) == _STEPS_FOR_RATE:
            break
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0
