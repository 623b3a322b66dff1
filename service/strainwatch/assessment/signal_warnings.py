"""The findings about a signal, as warnings that say what is wrong and what to do."""

import json
from itertools import groupby
from typing import TYPE_CHECKING, Literal, NamedTuple

from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.signal_checks.findings import ZeroShift
from strainwatch.counting.timing import Progress
from strainwatch.times import HOUR, MINUTE, SECOND, to_iso

if TYPE_CHECKING:
    from strainwatch_ingest.files import Record

_SLOW_SHARE = 0.1
_FEWEST_SLOW_READINGS = 10
_ALWAYS_SLOW_US = 50 * SECOND
"""Readings that are closer than this, and do damage, may be a logger's chosen peaks and valleys."""
_UNIT_NAMES = {"mv/v": "mV/V"}


class RecordSource(NamedTuple):
    """Where a record is kept, and what its times mean."""

    gauge_path: str | None
    """The gauge's path in the API. A file has none."""
    clock: Literal["dates", "seconds", "samples"] = "dates"

    @classmethod
    def stored(cls, structure: str, gauge: str) -> "RecordSource":
        return cls(f"/api/v1/structures/{structure}/gauges/{gauge}")

    @classmethod
    def of_file(cls, record: "Record") -> "RecordSource":
        return cls(None, "dates" if record.dated else "seconds" if record.timed else "samples")


class RezeroOffer(NamedTuple):
    """A warning about a shifted zero, with the request that would correct it."""

    warning: str
    request: dict[str, str | float]
    """The body for `POST GAUGE/rezeros` that keeps the step out of the count."""


def rezero_offers(
    counting: CountingSettings, progress: Progress, source: RecordSource
) -> list[RezeroOffer]:
    """Return an offer for each outage after which a zero has shifted."""
    offers = []
    shifts = progress.signal.get("zero_shifts", ())
    for at_us, group in groupby(shifts, lambda shift: shift["at_us"]):
        together = list(group)
        zero = together[0]["new_zero"]
        request: dict[str, str | float] = {
            "at": to_iso(at_us),
            "zero": "first" if zero is None else zero,
        }
        steps = " and ".join(_describe_step(counting, shift) for shift in together)
        warning = (
            f"After an outage that ended at {moment(at_us, source)}, {steps} than before. That "
            "looks like a shift of the zero, and it is counted as a stress cycle. "
            + _advice(counting, source, request)
        )
        offers.append(RezeroOffer(warning, request))
    return offers


def _describe_step(counting: CountingSettings, shift: ZeroShift) -> str:
    settings, size = counting.settings, f"{rounded(abs(shift['step_mpa']))} MPa"
    whose = "the readings"
    if shift["member"] is not None:
        whose = f"the stresses of the member {settings.members[shift['member']]}"
    elif settings.unit != "mpa":
        unit = _UNIT_NAMES.get(settings.unit, settings.unit)
        size = f"{rounded(abs(shift['step']))} {unit} ({size})"
    return f"{whose} are about {size} {'higher' if shift['step'] > 0 else 'lower'}"


def _advice(
    counting: CountingSettings, source: RecordSource, request: dict[str, str | float]
) -> str:
    if source.gauge_path is None:
        return (
            "Unless the load really changed, analyse the two parts of the record apart, each with "
            "its own `zero`, or import the record and re-zero the gauge there."
        )
    post = f"`POST {source.gauge_path}/rezeros {json.dumps(request)}`"
    if counting.members:
        return (
            "Unless the load really changed, re-zero each such member as its own warning says, "
            f"which mends this gauge too, or re-zero only this gauge: {post}."
        )
    return f"Unless the load really changed, re-zero the gauge: {post}."


def moment(time_us: int, source: RecordSource) -> str:
    """Write a time as the record gives it: a date, seconds, or the number of a sample."""
    if source.clock == "samples":
        return f"sample {time_us // SECOND + 1:,}"
    return to_iso(time_us) if source.clock == "dates" else f"{time_us / SECOND:,.3f} s"


def sampling_loss_warning(progress: Progress) -> str | None:
    """Return a warning if the samples miss enough of a vibration's peaks to matter."""
    if (loss := progress.signal.get("sampling_loss")) is None:
        return None
    share, vibration_hz = loss["share"], loss["vibration_hz"]
    return (
        f"A vibration of about {rounded(vibration_hz, 2)} Hz is sampled at only "
        f"{rounded(loss['sampling_hz'])} Hz, so its peaks fall between the samples. An estimated "
        f"{share:.0%} of the damage is missing: the true damage is about {1 / (1 - share):.1f} "
        "times the counted, or more if the vibration is faster than the samples can show. Sample "
        f"at {rounded(20 * vibration_hz, 1)} Hz or more."
    )


def slow_sampling_warning(
    progress: Progress, *, has_damage: bool, since: Progress | None = None
) -> str | None:
    """Return a warning if the readings are too far apart to see traffic.

    It is about the whole record, or the part after `since`. `has_damage` says whether any cycle
    in that time did damage.
    """
    since = since or Progress()
    slow_us = progress.signal.get("slow_us", 0.0) - since.signal.get("slow_us", 0.0)
    readings = progress.signal.get("slow_readings", 0) - since.signal.get("slow_readings", 0)
    if readings < _FEWEST_SLOW_READINGS:
        return None
    measured_us, step_us = progress.measured_us - since.measured_us, slow_us / readings
    if slow_us < _SLOW_SHARE * measured_us or (has_damage and step_us < _ALWAYS_SLOW_US):
        return None
    when = "There"
    if measured_us - slow_us > 2 * step_us:
        when = f"For {min(slow_us / measured_us, 0.99):.0%} of the measured time there"
    return (
        f"{when} is only one reading every {_interval(step_us)}. That is too slow to "
        "see traffic, lifts or vibration, so their damage is missing. Unless the load changes "
        "only slowly, as with temperature, sample many times a second."
    )


def _interval(span_us: float) -> str:
    for unit_us, name in ((HOUR, "hours"), (MINUTE, "minutes")):
        if span_us >= 1.99 * unit_us:
            return f"{rounded(span_us / unit_us, 2)} {name}"
    return f"{span_us / SECOND:.0f} seconds"


def rounded(value: float, digits: int = 3) -> str:
    """Round to significant digits, and write large numbers in full.

    >>> rounded(1199.6), rounded(3.7049, 2), rounded(0.0012)
    ('1,200', '3.7', '0.0012')
    """
    return f"{float(f'{value:.{digits}g}'):,.12g}"
