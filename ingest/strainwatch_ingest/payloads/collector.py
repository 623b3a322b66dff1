"""Collect single readings into a series for each channel."""

import math
import re
from collections import defaultdict

import numpy as np

from strainwatch_ingest.payloads.decoding import Decoded, Options, Series
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.limits import MAX_CHANNELS, MAX_MESSAGE_BYTES, MAX_SAMPLES
from strainwatch_ingest.payloads.timestamps import END_US
from strainwatch_ingest.samples import EARLIEST_US, Samples, usual_step_us

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII
)
_MAX_NAME = 1024


def to_text(payload: bytes) -> str:
    """Decode a payload as UTF-8, or raise `PayloadError` if it is too large or not text."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise PayloadError(f"payload: over the limit of {MAX_MESSAGE_BYTES:,} bytes")
    try:
        return payload.decode("utf-8-sig").rstrip("\0")
    except UnicodeDecodeError:
        raise PayloadError("payload: not UTF-8 text; check the source's format") from None


def to_reading(value: object) -> float | None:
    """Return a number, quoted or not; NaN for a missing one; or None for anything else."""
    if type(value) is int or type(value) is float:
        return float(value)
    if value is None or value == "null":
        return math.nan
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip(" \t\r\n")):
        return float(value)
    return None


def checked_name(name: str) -> str:
    """Return a channel name, or raise `PayloadError` if it is too long."""
    if len(name) > _MAX_NAME:
        raise PayloadError(f"{shown(name)}: a name is longer than {_MAX_NAME} characters")
    return name


class SeriesCollector:
    """Collects the readings of one message into a series for each channel.

    A fault in one channel drops only that channel, and is reported.
    """

    def __init__(self, options: Options) -> None:
        self._mapped = frozenset(options.channels)
        self._readings: dict[str, dict[int, tuple[float, int | None]]] = defaultdict(dict)
        self._units: dict[str, str] = {}
        self._refused: set[str] = set()
        self._problem: str | None = None
        self._count = 0

    def add(
        self,
        channel: str,
        time_us: int | None,
        value: object,
        *,
        unit: object = None,
        number: int | None = None,
    ) -> None:
        """Add a reading, with its record number if it has one. Without a time it is left out."""
        if time_us is None or (self._mapped and channel not in self._mapped):
            return
        if (reading := to_reading(value)) is None:
            # Text and flags are usual beside readings, but not in a channel named as a gauge's.
            if self._mapped:
                self._problem = f"{shown(channel)}: expected a number, not {shown(value)}"
            return
        if not 0 <= time_us < END_US:
            raise PayloadError(f"{shown(channel)}: its time is outside the years 1970 to 9999")
        self._count += 1
        readings = self._readings[checked_name(channel)]
        if self._count > MAX_SAMPLES or len(self._readings) > MAX_CHANNELS:
            raise PayloadError(
                f"payload: over the limit of {MAX_SAMPLES:,} samples or {MAX_CHANNELS:,} channels"
            )
        if isinstance(unit, str) and unit and self._units.setdefault(channel, unit) != unit:
            self.refuse(channel, "has two units in one message")
        if time_us < EARLIEST_US and time_us in readings:
            # An unset clock repeats its time, which must not cost the channel its other readings.
            time_us += self._count
        first, _ = readings.setdefault(time_us, (reading, number))
        if first != reading and not (math.isnan(first) and math.isnan(reading)):
            self.refuse(channel, "has two readings for one time; send a finer time with each")

    def refuse(self, channel: str, why: str) -> None:
        """Drop a channel from the result, and report why."""
        self._refused.add(channel)
        self.report(channel, why)

    def report(self, channel: str, why: str) -> None:
        """Report why a reading of a channel was not added."""
        self._problem = f"{shown(channel)} {why}"

    def channels(self) -> list[str]:
        return list(self._readings)

    def decoded(self) -> Decoded:
        """Return the series in time order, and the last problem found."""
        series = [
            Series(channel, _samples(readings), self._units.get(channel))
            for channel, readings in self._readings.items()
            if channel not in self._refused
        ]
        return Decoded(series, problem=self._problem)


def _samples(readings: dict[int, tuple[float, int | None]]) -> Samples:
    times = sorted(readings)
    values, numbers = zip(*(readings[time_us] for time_us in times), strict=True)
    index = numbers[0]
    if index is not None and numbers != tuple(range(index, index + len(numbers))):
        index = None
    times_us = np.array(times, np.int64)
    step_us = usual_step_us(times_us)
    return Samples(np.array(values, np.float64), times[0], step_us, times_us, index)
