"""Decide which column of a file is the time, and which columns are gauges."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from strainwatch_ingest.files.table import Column, FileError, Table
from strainwatch_ingest.files.units import is_unit, microseconds_in

_TIME_NAME = re.compile(
    r"(t|ts)( [mun]?s| sec)?|secs?|seconds|millis|x value|"
    r"(.* )?(time|timestamp|datetime|date|epoch|elapsed|zeit|zeitstempel|temps|tiempo)( .*)?"
)
_COUNTER_NAME = re.compile(
    r"|#|n|i|id|nr|no|index|row|unnamed 0|index level 0|"
    r"count(er)?|(sample|record|scan)s?( (no|nr|number|id))?"
)
_OTHER_SENSOR_NAME = re.compile(
    r"(.* )?(p?temp(eratur|erature)?|batt(ery|v)?|humidity|acc(el|eleration)?)\d*( .*)?"
)


def _words(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(re.findall(r"[^\W_]+|#", plain))


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(_words(name)) is not None


def time_unit_us(column: Column) -> float | None:
    """Return the unit of a column of numeric times, from "Time (ms)" or "time_ms"."""
    return microseconds_in(column.unit) or microseconds_in(_words(column.name).rpartition(" ")[2])


def find_column(table: Table, wanted: str) -> Column:
    """Return the column of that name, whatever its case and padding, or at that position."""
    folded = _words(wanted)
    position = int(wanted) - 1 if wanted.strip().isdecimal() else None
    for matches in (
        [c for c in table.columns if c.label == wanted.strip()],
        [c for c in table.columns if c.label.casefold() == wanted.strip().casefold()],
        [c for c in table.columns if wanted in (c.name, c.gauge)],
        [c for c in table.columns if folded and folded in (_words(c.label), _words(c.name))],
        [c for c in table.columns if c.position == position],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            places = " and ".join(str(column.position + 1) for column in matches)
            raise FileError(table.path, f"columns {places} are named {wanted!r}. Give a position.")
    labels = ", ".join(repr(column.label) for column in table.columns)
    raise FileError(table.path, f"has no column {wanted!r}. Its columns are {labels}.")


def time_columns(table: Table, wanted: str | None, gauges: Sequence[Column]) -> list[Column]:
    """Return the time column, or a date column and a time-of-day column, or none."""
    if wanted == "none":
        return []
    if wanted is None and (clock := next((g.clock for g in gauges if g.clock), None)):
        if clock.position is None:
            return [Column(-1, "the sample rate", "", "s", "number", clock=clock)]
        return [replace(table.columns[clock.position], clock=clock)]
    free = [column for column in table.columns if column not in gauges]
    dates = [column for column in free if column.kind == "date"]
    clocks = [column for column in free if column.kind == "clock"]
    if wanted is not None:
        column = find_column(table, wanted)
        if column.kind in ("text", "empty"):
            raise FileError(table.path, f"{column.label!r} holds no times. Check --time-column.")
        if column.kind == "number":
            return [column]
        dates, clocks = ([column], clocks) if column.kind == "date" else (dates, [column])
    if dates or clocks:
        return dates[:1] + clocks[:1]
    numbers = [column for column in free if column.kind == "number"]
    named = [c for c in numbers if is_named_as_time(c)]
    ends = (table.columns[0], table.columns[-1]) if len(table.columns) > 1 else ()
    unnamed = [c for c in numbers if c in ends and not c.name and c.steady_step not in (None, 1)]
    return (named or unnamed)[:1]


def is_named_as_time(column: Column) -> bool:
    """Return whether a column's unit, or else its name, says that it holds times."""
    if column.unit and is_unit(column.unit):
        return microseconds_in(column.unit) is not None
    # A bare "T" is as often a temperature.
    return is_time_name(column.name) and (column.name != "T" or column.steady_step is not None)


def why_not_a_gauge(column: Column, alone: bool) -> str | None:
    """Return why a column is left out when none is asked for by name, or None for a gauge.

    `alone` says that it is the only column of numbers besides the time.
    """
    if column.kind != "number":
        return {"empty": "empty in the first rows", "text": "text"}.get(column.kind, "a time")
    if column.is_load:
        return None
    if is_named_as_time(column):
        return "a time"
    if column.unit and is_unit(column.unit):
        return f"in {column.unit}"
    if _OTHER_SENSOR_NAME.fullmatch(_words(column.name)):
        return "another kind of sensor, by its name"
    is_counter = _COUNTER_NAME.fullmatch(_words(column.name)) is not None
    if column.steady_step and not alone and (is_counter or column.position == 0):
        return "rises evenly, like a time or a counter"
    return None
