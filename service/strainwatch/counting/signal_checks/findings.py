"""What the checks of a signal have found. It is stored with a gauge's progress, as JSON."""

from typing import NotRequired, TypedDict


class ZeroShift(TypedDict):
    """A step in the zero, at an outage that ended at `at_us`."""

    at_us: int
    step_mpa: float
    step: float
    """In the gauge's unit. For a derived gauge it is `step_mpa`, the step in the member's E·ε."""
    new_zero: float | None
    """The reading at the static stress from then on. A derived gauge has none."""
    member: int | None
    """The place, among a derived gauge's members, of the one that shifted."""


class SamplingLoss(TypedDict):
    """A vibration whose peaks fall between the samples."""

    share: float
    """The lost damage, over the counted and the lost damage together."""
    vibration_hz: float
    sampling_hz: float


class Dropout(TypedDict):
    """A few readings in a row that the signal jumped to and straight back from."""

    start_us: int
    end_us: int
    """The time of the next sound reading."""
    reading: float
    """The one that is furthest out, as the logger gave it."""
    jump_mpa: float
    member: int | None


class Dropouts(TypedDict):
    """Isolated readings that cause most of the damage, or markers that cause any."""

    readings: int
    highest: list[Dropout]
    """In order of time."""
    longest: int
    filter_above_mpa: float
    filter_below_mpa: float
    """A spike filter with a `jump_mpa` between the two removes them all, and nothing else."""
    marker: float | None
    """The value, such as -999, that they all have."""
    has_edges: NotRequired[bool]
    """Some runs of the marker begin or end with a half-way reading."""
    is_minor: NotRequired[bool]
    """They cause less than half of the damage."""


class Alternation(TypedDict):
    """A period in which the signal went round a few levels."""

    first_us: int
    last_us: int
    levels: int
    jump_mpa: float
    member: int | None


class SignalFindings(TypedDict, total=False):
    """A sound signal has none of these keys."""

    zero_shifts: list[ZeroShift]
    """In order of time."""
    sampling_loss: SamplingLoss
    dropouts: Dropouts
    alternation: Alternation
    slow_us: float
    """The measured time in which readings were too far apart to see traffic."""
    slow_readings: int
