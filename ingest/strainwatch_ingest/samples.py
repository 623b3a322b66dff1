"""Define the timed readings of one channel, which every decoder and file reader produces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

NAME_PATTERN = r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$"
"""Names of structures and gauges are safe in a URL, an MQTT topic and a file name."""

NAME_RULE = "1 to 64 letters, digits, '_', '.' or '-', not starting with '.' or '-'"

EARLIEST_US = 978_307_200_000_000
"""The start of 2001. An earlier time is stray: unset clocks start in 1970, 1980, 1990 or 2000."""
FUTURE_US = 86_400_000_000
"""A time further ahead of its arrival than this is stray."""

_USUAL_SIZE = 1 << 15


def _offsets_us(size: int, period_us: float) -> NDArray[np.int64]:
    offsets: NDArray[np.float64] = np.rint(np.arange(size) * period_us)
    return offsets.astype(np.int64)


_usual_offsets_us = lru_cache(maxsize=64)(_offsets_us)
"""Caches the offsets, because a logger sends windows of one size and rate again and again."""


class Packed(NamedTuple):
    """Holds readings in the numeric type that the logger sent, with their scale and offset.

    The lowest integer of the type marks a missing reading.
    """

    raw: NDArray[Any]
    scale: float
    offset: float

    def values(self) -> NDArray[np.float64]:
        """Return the readings as scaled floats, with NaN for the missing ones."""
        raw = self.raw
        if raw.dtype.kind == "f":
            with np.errstate(invalid="ignore"):  # a signalling NaN is a missing reading too
                values = raw.astype(np.float64)
            values[~np.isfinite(values)] = np.nan
        else:
            values = raw.astype(np.float64)
            if len(raw) and values[values.argmin()] == (lowest := -(1 << 8 * raw.itemsize - 1)):
                values[raw == lowest] = np.nan
        values *= self.scale
        if self.offset:
            values += self.offset
        return values


# Never changed, but not frozen: that would triple the cost of making one for every message.
@dataclass(slots=True)
class Samples:
    """Holds one channel's readings in time order.

    NaN is a missing reading. Times are microseconds since 1970, UTC.

    Sample i is at `start_us + i * period_us`, unless `irregular_us` gives each its own, strictly
    increasing time. Then `start_us` is the first of those and `period_us` their usual step, or 0
    where that is unknown.
    """

    values: NDArray[np.float64]
    start_us: int
    period_us: float
    irregular_us: NDArray[np.int64] | None = None
    index: int | None = None
    """The logger's own number for the first sample."""
    packed: Packed | None = None
    """The same readings in the logger's compact type, if they arrived in one."""
    end_us: int = field(init=False, compare=False)
    """The time of the last sample."""

    def __post_init__(self) -> None:
        size = len(self.values)
        if self.irregular_us is None and size:
            self.end_us = self.start_us + round((size - 1) * self.period_us)
        else:
            self.end_us = self.time_us(size - 1) if size else self.start_us

    def __len__(self) -> int:
        return len(self.values)

    def time_us(self, i: int) -> int:
        """Return the time of sample `i`."""
        if self.irregular_us is not None:
            return int(self.irregular_us[i])
        return self.start_us + round(i * self.period_us)

    def count_before(self, time_us: int) -> int:
        """Return how many samples are earlier than a time."""
        if self.irregular_us is not None or self.period_us < 2:
            return int(self.times_us().searchsorted(time_us))
        count = math.floor((time_us - self.start_us) / self.period_us)
        count += self.time_us(count) < time_us
        return min(max(count, 0), len(self.values))

    def plausible_span(self, received_us: int) -> tuple[int, int]:
        """Return `first` and `stop` of the samples whose time is not stray, as `cut` takes them."""
        latest_us = received_us + FUTURE_US
        if self.start_us >= EARLIEST_US and self.end_us <= latest_us:
            return 0, len(self.values)
        first, stop = self.times_us().searchsorted([EARLIEST_US, latest_us + 1]).tolist()
        return first, stop

    def times_us(self) -> NDArray[np.int64]:
        """Return the time of every sample."""
        if self.irregular_us is not None:
            return self.irregular_us
        size = len(self.values)
        offsets = _usual_offsets_us if size <= _USUAL_SIZE else _offsets_us
        return offsets(size, self.period_us) + self.start_us

    def cut(self, first: int, stop: int) -> "Samples":
        """Return the samples from `first` up to, and without, `stop`."""
        return Samples(
            self.values[first:stop],
            self.time_us(first),
            self.period_us,
            None if self.irregular_us is None else self.irregular_us[first:stop],
            None if self.index is None else self.index + first,
            self.packed and Packed(self.packed.raw[first:stop], *self.packed[1:]),
        )


def usual_step_us(times_us: NDArray[np.int64]) -> float:
    """Return the median step between increasing times, or 0 if there is only one time."""
    return float(np.median(np.diff(times_us))) if len(times_us) > 1 else 0.0


def joined_times_us(blocks: Sequence[Samples]) -> NDArray[np.int64]:
    """Return the times of several blocks in one new array."""
    size, period_us = len(blocks[0]), blocks[0].period_us
    if all(
        len(b.values) == size and b.period_us == period_us and b.irregular_us is None
        for b in blocks
    ):
        starts_us = np.array([block.start_us for block in blocks])
        return (starts_us[:, None] + _offsets_us(size, period_us)).ravel()
    return np.concatenate([block.times_us() for block in blocks])


class Sending(IntEnum):
    """Says what a logger's silence means. The numbers are stored."""

    CONTINUOUSLY = 0
    """Silence is missing data."""
    ON_CHANGE = 1
    """The logger sends on change or on a trigger, so silence is quiet time."""
    IN_SESSIONS = 2
    """As `ON_CHANGE`, and the logger's messages also show each outage, as Sparkplug's do."""


class Outage(NamedTuple):
    """Holds a period in which readings may have been lost."""

    start_us: int
    end_us: int


@dataclass(slots=True)
class Channel:
    """Pairs samples with the structure and gauge that they belong to."""

    structure: str
    gauge: str
    samples: Samples
    unit: str | None = None
    """The unit that the sender states. Without one, the readings are in the gauge's."""
    sending: Sending = Sending.CONTINUOUSLY
    outages: Sequence[Outage] = ()
    """The logger's latest outages, by its own clock, if it sends in sessions."""
