"""The timing of a gauge's record: how far it is counted, its gaps and its availability."""

from dataclasses import dataclass, field
from typing import NamedTuple

from strainwatch.archive.placement import BRIEF_JITTER_US, MAX_JITTER_US, on_grid
from strainwatch.archive.segment import GAP_STEPS
from strainwatch.counting.signal_checks.findings import SignalFindings
from strainwatch.times import BEGINNING
from strainwatch_ingest.samples import Samples


class Gap(NamedTuple):
    """A period without samples, given by the times of the samples on either side."""

    start_us: int
    end_us: int


# Without slots, orjson writes it in half the time.
@dataclass
class Progress:
    """How far a record has been counted, and what is known of its timing and its signal."""

    position_us: int = BEGINNING
    first_us: int | None = None
    last_us: int | None = None
    step_us: float = 0.0
    jitter_us: float = 0.0
    next_index: int | None = None
    missing_us: float = 0.0
    """Time in gaps, and under invalid samples."""
    thinned_valid: int = 0
    thinned_invalid: int = 0
    excluded_samples: int = 0
    coarse_samples: int = 0
    rezeroed_us: int = BEGINNING
    first_zero: float | None = None
    """What a zero of "first" in the settings came to."""
    on_change: bool = False
    """The last sample is from a logger that sends on change or on a trigger."""
    last_is_invalid: bool = False
    """Such a logger's last reading is invalid, so the time until the next one is missing."""
    doubtful_samples: int = 0
    """A derived gauge's samples that were joined by timestamps that jitter apart."""
    signal: SignalFindings = field(default_factory=SignalFindings)

    @property
    def span_us(self) -> float:
        """The time from the first sample to the end of the last one's step."""
        if self.first_us is None or self.last_us is None:
            return 0.0
        return self.last_us - self.first_us + self.step_us

    @property
    def measured_us(self) -> float:
        """The time that valid samples cover."""
        return max(self.span_us - self.missing_us, 0.0)

    @property
    def availability_percent(self) -> float | None:
        return 100 * self.measured_us / self.span_us if self.span_us else None


def advance(progress: Progress, piece: Samples, follows_on: bool) -> Gap | None:
    """Move the progress past the next piece of the record. Return the gap before it, if any.

    `follows_on` says that there is none, which the times of thinned samples cannot show.
    """
    last_us, gap = progress.last_us, None
    if last_us is None:
        progress.first_us = last_us = piece.start_us
    else:
        apart_us = piece.start_us - last_us
        if not follows_on and apart_us != piece.period_us and _is_gap(progress, apart_us, piece):
            gap = Gap(last_us, piece.start_us)
            progress.missing_us += max(apart_us - (progress.step_us or piece.period_us), 0)
        if not piece.period_us and apart_us > 0:
            usual_us = progress.step_us or apart_us
            progress.step_us = 0.8 * usual_us + 0.2 * min(apart_us, 2 * usual_us)
    progress.step_us = piece.period_us or progress.step_us
    progress.last_us = max(last_us, piece.end_us)
    progress.next_index = None if piece.index is None else piece.index + len(piece)
    return gap


def _is_gap(progress: Progress, apart_us: int, piece: Samples) -> bool:
    """Tell missing samples from timestamps that jitter, and learn how much they do."""
    step_us = max(progress.step_us, piece.period_us)
    if not step_us:
        return False
    if piece.irregular_us is not None or not piece.period_us:
        return apart_us > GAP_STEPS * step_us
    missing_us = apart_us - step_us
    if missing_us < 0:
        progress.jitter_us = min(max(progress.jitter_us, -missing_us), MAX_JITTER_US)
    if missing_us <= step_us / 2:
        return False
    if piece.index is not None and progress.next_index is not None:
        return piece.index != progress.next_index or missing_us > MAX_JITTER_US
    brief_us = 0 if on_grid(missing_us, step_us) else BRIEF_JITTER_US
    return missing_us > max(2 * progress.jitter_us, brief_us)
