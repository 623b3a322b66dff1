"""Parse dates and times of day into microseconds since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from strainwatch_ingest.files.table import FileError, ReadOptions
from strainwatch_ingest.times import EPOCH, MICROSECOND

# The patterns are read by Python's `re` and by Arrow's RE2.
CLOCK_PATTERN = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[AaPp][Mm])?"
)
MINUTES_PATTERN = r"(?P<minute>\d{1,5}):(?P<second>[0-5]\d)[.,](?P<fraction>\d+)"
"""Excel's mm:ss.0, which only its fraction tells from hh:mm."""
DATE_PATTERN = (
    r"(?P<a>\d{1,4}|[A-Za-z]{3,9})(?P<mark>[-/. ])(?P<b>\d{1,2}|[A-Za-z]{3,9}),?[-/. ]"
    rf"(?P<c>\d{{1,4}})(?:(?:T|,? +|[-_]){CLOCK_PATTERN}"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAY_US = 86_400_000_000
_HOUR_US = 3_600_000_000
_QUARTER_HOUR_US = 900_000_000

Integers = NDArray[np.int64]


class DateParser:
    """Parses one file's time column block by block.

    It remembers the order of day and month, the direction of time and the last time.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        self._zone = options.timezone
        self._order: str | None = options.date_order
        self._last_us: int | None = None
        self._rising_steps = 0
        self.lacks_hours = False
        """Whether the times are minutes and seconds. It is known once the first is read."""
        self._counts_on = False  # Minutes beyond 59 show that the clock does not turn over.
        self._texts = pa.chunked_array([], pa.string())
        self._lines: Sequence[int] = ()

    def dates_us(self, texts: pa.ChunkedArray, lines: Sequence[int]) -> Integers:
        """Return dates and times as microseconds since 1970, UTC. `lines` is for error messages."""
        self._texts, self._lines = texts, lines
        times = self._iso_us()
        if times is None:
            times = self._non_iso_us()
        self._last_us = int(times[-1])
        return times

    def clocks_us(self, texts: pa.ChunkedArray, lines: Sequence[int]) -> Integers:
        """Return times of day as time since the first midnight, or mm:ss.0 since the first hour."""
        self._texts, self._lines = texts, lines
        if self._last_us is None:
            self.lacks_hours = bool(re.fullmatch(MINUTES_PATTERN, (texts[0].as_py() or "").strip()))
        if self.lacks_hours:
            fields, turn_us = self._fields(MINUTES_PATTERN), _HOUR_US
            seconds = _to_integers(fields["minute"]) * 60 + _to_integers(fields["second"])
            times = seconds * 1_000_000 + _fraction_us(fields["fraction"])
            self._counts_on |= bool(times.max() >= _HOUR_US)
        else:
            times, turn_us = self._time_of_day_us(self._fields(CLOCK_PATTERN)), _DAY_US
        if not self._counts_on:
            last_us = int(times[0]) if self._last_us is None else self._last_us
            turns, before = divmod(last_us, turn_us)
            # Only a step from the very end of the day or hour into its start is a turn.
            steps, direction = np.diff(times, prepend=before), self._direction(times)
            turned = np.cumsum(direction * steps < -turn_us * 22 // 24)
            times += (turns + direction * turned) * turn_us
        self._last_us = int(times[-1])
        return times

    def _direction(self, times: Integers) -> int:
        """Return -1 if the rows so far are mostly newest first, and otherwise 1."""
        self._rising_steps += int(np.sign(np.diff(times)).sum())
        return -1 if self._rising_steps < -1 else 1

    def _iso_us(self) -> Integers | None:
        if self._texts.null_count:
            return None
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                # Arrow is slow to fail on a whole block, so one row goes first.
                self._texts[:1].cast(pa.timestamp("us", zone))
                stamps = self._texts.cast(pa.timestamp("us", zone))
                times: Integers = stamps.cast(pa.int64()).to_numpy()
                return times if zone else self._from_local(times)
        return None

    def _non_iso_us(self) -> Integers:
        fields = self._fields(DATE_PATTERN)
        year, month, day = self._calendar(fields)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        self._refuse(
            (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months),
            "is not a day of the calendar. Check --date-order.",
        )
        wall: Integers = days.astype(np.int64) * _DAY_US + self._time_of_day_us(fields)
        zones = fields["zone"].dictionary_encode()
        spellings = zones.dictionary.to_pylist()
        if spellings == [""]:
            return self._from_local(wall)
        self._refuse(_is(fields["zone"], ""), "has no time zone, but other rows do. Add it.")
        offsets = np.array([_offset_us(zone) for zone in spellings], dtype=np.int64)
        utc: Integers = wall - offsets[zones.indices.to_numpy()]
        return utc

    def _fields(self, pattern: str) -> dict[str, pa.Array]:
        found = pc.extract_regex(self._texts.fill_null(""), rf"^\s*{pattern}\s*$").combine_chunks()
        self._refuse(
            found.is_null().to_numpy(zero_copy_only=False),
            "is not a time. Mend or remove the line.",
        )
        return {field.name: found.field(field.name) for field in found.type}

    def _calendar(self, fields: dict[str, pa.Array]) -> tuple[Integers, Integers, Integers]:
        """Return the years, months and days, working out their order if it was not given."""
        parts = [_to_integers(fields[name]) for name in "abc"]
        first, second, third = (fields[name][0].as_py() for name in "abc")
        if first.isdigit() and len(first) == 4:
            order = "ymd"
        elif self._order:
            order = self._order
        elif first.isalpha():
            order = "mdy"
        elif second.isalpha() or fields["mark"][0].as_py() == ".":
            order = "dmy"
        elif len(third) == 4 and (parts[0].max() > 12) != (parts[1].max() > 12):
            order = self._order = "dmy" if parts[0].max() > 12 else "mdy"
        else:
            raise self._error(0, "could have the day or the month first. Give --date-order.")
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        return np.where(year < 100, year + 2000, year), month, day

    def _time_of_day_us(self, fields: dict[str, pa.Array]) -> Integers:
        hour, minute, second = (_to_integers(fields[name]) for name in ("hour", "minute", "second"))
        self._refuse((hour > 24) | (minute > 59) | (second > 60), "is not a time of day. Mend it.")
        half = pc.utf8_lower(fields["half"])
        hour = np.where(_is(half, ""), hour, hour % 12 + 12 * _is(half, "pm"))
        return ((hour * 60 + minute) * 60 + second) * 1_000_000 + _fraction_us(fields["fraction"])

    def _from_local(self, wall: Integers) -> Integers:
        """Convert local times to UTC, allowing for changes to and from summer time."""
        if self._zone is UTC:
            return wall
        quarters, which = np.unique(wall // _QUARTER_HOUR_US, return_inverse=True)
        epoch = EPOCH.replace(tzinfo=self._zone)
        moments = [epoch + timedelta(minutes=15 * int(quarter)) for quarter in quarters]
        early, late = (
            wall - np.array([_utc_offset_us(m.replace(fold=fold)) for m in moments])[which]
            for fold in (0, 1)
        )
        self._refuse(late < early, f"does not exist in {self._zone}. Check --timezone.")
        # When summer time ends an hour comes twice: the second begins where the clock steps back.
        twice = early != late
        direction = self._direction(wall)
        times, second = (early, late)[::direction]
        before = times[0] if self._last_us is None else self._last_us
        for row in np.flatnonzero(twice & (direction * np.diff(times, prepend=before) < 0)):
            stop = row + np.argmin(np.append(twice[row:], False))
            times[row:stop] = second[row:stop]
        return np.asarray(times, dtype=np.int64)

    def _refuse(self, wrong: NDArray[np.bool_], cause: str) -> None:
        if wrong.any():
            raise self._error(int(wrong.argmax()), cause)

    def _error(self, row: int, cause: str) -> FileError:
        return FileError(
            self._path, f"{self._texts[row].as_py() or ''!r} {cause}", self._lines[row]
        )


def _is(texts: pa.Array, value: str) -> NDArray[np.bool_]:
    return np.asarray(pc.equal(texts, value))


def _fraction_us(fractions: pa.Array) -> Integers:
    digits = pc.utf8_slice_codeunits(pc.utf8_rpad(fractions, 6, "0"), 0, 6)
    micro: Integers = digits.cast(pa.int64()).to_numpy()
    return micro


def _to_integers(texts: pa.Array) -> Integers:
    """Return digits and English month names as numbers, and anything else as 0."""
    encoded = texts.dictionary_encode()
    months = {name: number for number, name in enumerate(_MONTHS, 1)}
    numbers = [
        int(word) if word.isdigit() else months.get(word[:3].lower(), 0)
        for word in encoded.dictionary.to_pylist()
    ]
    return np.array(numbers, dtype=np.int64).take(np.asarray(encoded.indices))


def _offset_us(zone: str) -> int:
    if zone.isalpha():
        return 0
    minutes = int(zone[1:3]) * 60 + int(zone[3:].lstrip(":") or 0)
    return minutes * (-60_000_000 if zone[0] == "-" else 60_000_000)


def _utc_offset_us(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // MICROSECOND
