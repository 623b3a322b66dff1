"""What the checks of a signal have found. It is stored with a gauge's progress, as JSON."""

from typing import TypedDict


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


class SignalFindings(TypedDict, total=False):
    """A sound signal has none of these keys."""

    zero_shifts: list[ZeroShift]
    """In order of time."""
    sampling_loss: SamplingLoss
    slow_us: float
    """The measured time in which readings were too far apart to see traffic."""
    slow_readings: int
