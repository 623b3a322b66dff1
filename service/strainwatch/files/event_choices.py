"""Checking the options that say how a file's events are found, listed and weighed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any, Literal, NamedTuple

from strainwatch.config.structure import EventSettings, Weighing
from strainwatch.errors import M, UserError, validated
from strainwatch.times import SECOND, to_datetime, to_us
from strainwatch_ingest.samples import EARLIEST_US

_FLAGS = {
    "threshold_mpa": "--threshold-mpa",
    "quiet_s": "--quiet-s",
    "gauges": "--weigh",
    "mpa_per_tonne": "--mpa-per-tonne",
    "known_load.tonnes": "--known-tonnes",
}


def _checked(model: type[M], keys: Mapping[str, Any]) -> M:
    """Validate a structure's settings, and name a faulty one by its flag."""
    try:
        return validated(model, {k: v for k, v in keys.items() if v is not None}, "option")
    except UserError as error:
        fields = f"({'|'.join(_FLAGS)}):"
        raise UserError(re.sub(fields, lambda f: f"{_FLAGS[f[1]]}:", str(error))) from None


def event_settings(threshold_mpa: float | None, quiet_s: float | None) -> EventSettings:
    """Return what counts as an event, with a structure's defaults for what is not given."""
    return _checked(EventSettings, {"threshold_mpa": threshold_mpa, "quiet_s": quiet_s})


@dataclass(frozen=True, slots=True)
class Selection:
    """Says which events are listed, and in which order."""

    order: Literal["time", "damage"]
    min_range_mpa: float
    limit: int | None

    def __post_init__(self) -> None:
        if not self.min_range_mpa >= 0:
            raise UserError(f"--min-range-mpa must be 0 or more, not {self.min_range_mpa:g}.")


class FileWeighing(NamedTuple):
    """How a file's events are weighed."""

    gauge_ids: list[int]
    is_lift: bool
    mpa_per_tonne: float | None
    known_load: tuple[int, float] | None
    """A time in the event, on the file's own clock, and the load in tonnes."""


class WeighingChoices(NamedTuple):
    """The options for weighing, as the user wrote them."""

    gauges: Sequence[str]
    mpa_per_tonne: float | None
    known_at: str | None
    known_tonnes: float | None
    lifts: bool

    def parsed(self, names: Sequence[str], is_dated: bool, zone: tzinfo) -> FileWeighing | None:
        """Check the options against a file's gauges. A single gauge need not be named."""
        if (self.known_at is None) != (self.known_tonnes is None):
            raise UserError("--known-at and --known-tonnes go together, and one is missing.")
        has_scale = self.mpa_per_tonne is not None, self.known_at is not None
        if not (any(has_scale) or self.gauges or self.lifts):
            return None
        if sum(has_scale) != 1:
            raise UserError(
                "weighing needs one scale: give either --mpa-per-tonne, or --known-at with "
                "--known-tonnes."
            )
        if not self.gauges and len(names) > 1:
            raise UserError(f"say with --weigh which gauges weigh, of {', '.join(names)}.")
        gauges = self.gauges or names
        for name in gauges:
            if name not in names:
                raise UserError(f"--weigh {name!r} is not one of {', '.join(names)}.")
        keys: dict[str, Any] = {"gauges": gauges, "mpa_per_tonne": self.mpa_per_tonne}
        known_load = None
        if self.known_at is not None and self.known_tonnes is not None:
            known_load = _time_us(self.known_at, is_dated, zone), self.known_tonnes
            # A file's time need be no date, so only the load is checked as a structure's is.
            keys["known_load"] = {"at": to_datetime(EARLIEST_US), "tonnes": self.known_tonnes}
        _checked(Weighing, keys)
        gauge_ids = [names.index(name) for name in gauges]
        return FileWeighing(gauge_ids, self.lifts, self.mpa_per_tonne, known_load)


def _time_us(text: str, is_dated: bool, zone: tzinfo) -> int:
    """Read a time as the list writes it: a date, or seconds in a file that has none."""
    try:
        if not is_dated:
            return round(float(text) * SECOND)
        at = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        like = "a time like 2024-05-21T14:30:00Z" if is_dated else "a number of seconds"
        raise UserError(
            f"--known-at {text!r} is not {like}. Give the event's start from the list."
        ) from None
    return to_us(at.replace(tzinfo=at.tzinfo or zone))
