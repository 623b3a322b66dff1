"""Find a file's columns by name, and decide which of them holds the time."""

import re
from collections.abc import Sequence
from dataclasses import replace

from strainwatch_ingest.files import column_names as names
from strainwatch_ingest.files.column_names import words
from strainwatch_ingest.files.dates import MINUTES_PATTERN
from strainwatch_ingest.files.table import Column, FileError, Table
from strainwatch_ingest.files.time_units import time_unit_us, without_brackets
from strainwatch_ingest.files.units import is_unit, microseconds_in, split_label


def is_time_name(name: str) -> bool:
    return names.TIME.fullmatch(words(name)) is not None


def find_column(table: Table, wanted: str) -> Column:
    """Return the column of that name, whatever its case and padding, or at that position."""
    folded = words(wanted)
    position = int(wanted) - 1 if wanted.strip().isdecimal() else None
    for matches in (
        [c for c in table.columns if c.label == wanted.strip()],
        [c for c in table.columns if c.label.casefold() == wanted.strip().casefold()],
        [c for c in table.columns if wanted in (c.name, c.gauge)],
        [c for c in table.columns if folded and folded in (words(c.label), words(c.name))],
        [c for c in table.columns if c.position == position],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            places = " and ".join(str(column.position + 1) for column in matches)
            raise FileError(table.path, f"columns {places} are named {wanted!r}. Give a position.")
    labels = ", ".join(repr(column.label) for column in table.columns)
    raise FileError(table.path, f"has no column {wanted!r}. Its columns are {labels}.")


def same_column(table: Table, column: Column, wanted: str) -> Column:
    """Return another file's column in this one, where its label may state another unit."""
    try:
        return find_column(table, wanted)
    except FileError:
        name = _without_unit(column.label)
        matches = [c for c in table.columns if name and _without_unit(c.label) == name]
        if len(matches) != 1:
            raise
        return matches[0]


def _without_unit(label: str) -> str:
    unit = words(split_label(label)[1] or "")
    return words(label).removesuffix(f" {unit}")


def time_columns(table: Table, wanted: str | None, gauges: Sequence[Column]) -> list[Column]:
    """Return the time column, or a date column and a time-of-day column, or none."""
    if wanted == "none":
        return []
    if wanted is None and (clock := next((g.clock for g in gauges if g.clock), None)):
        if clock.position is None:
            return [Column(-1, "the sample rate", "", "s", "number", clock=clock)]
        return [replace(table.columns[clock.position], clock=clock)]
    taken = {gauge.position for gauge in gauges}
    free = [column for column in table.columns if column.position not in taken]
    free.sort(key=_is_other_time)
    dates = [column for column in free if column.kind == "date"]
    clocks = [column for column in free if column.kind == "clock"]
    if wanted is not None:
        column = find_column(table, wanted)
        if _holds_minutes(table, column):
            return [replace(column, kind="clock")]
        if column.kind in ("text", "empty"):
            raise FileError(table.path, f"{column.label!r} holds no times. Check --time-column.")
        if column.kind == "number":
            return [column]
        dates, clocks = ([column], clocks) if column.kind == "date" else (dates, [column])
    numbers = [column for column in free if column.kind == "number"]
    named = [c for c in numbers if is_named_as_time(c)]
    is_outranked = wanted is None and named and all(map(_is_other_time, dates + clocks))
    if (dates or clocks) and not (is_outranked and names.is_plain_time(named[0].name)):
        return dates[:1] + clocks[:1]
    ends = (table.columns[0], table.columns[-1]) if len(table.columns) > 1 else ()
    unnamed = [c for c in numbers if c in ends and not c.name and c.steady_step not in (None, 1)]
    if named or unnamed:
        return (named or unnamed)[:1]
    likely = (c for c in free if is_time_name(c.name) or not (c.name or c.position))
    return [replace(c, kind="clock") for c in likely if _holds_minutes(table, c)][:1]


def _holds_minutes(table: Table, column: Column) -> bool:
    """Return whether a column of text starts with a time such as "59:07.5", which has no hour."""
    if column.kind != "text":
        return False
    block = next(table.blocks((), [column.position]), None)
    first = block.texts[column.position][0].as_py() if block else None
    return re.fullmatch(MINUTES_PATTERN, str(first).strip()) is not None


def _is_other_time(column: Column) -> bool:
    """Return whether a name is that of a query's bounds, or of when a row was stored."""
    return names.OTHER_TIME.search(names.terms(column.name)) is not None


def is_named_as_time(column: Column) -> bool:
    """Return whether a column's unit, or else its name, says that it holds times."""
    if column.unit and is_unit(column.unit):
        return microseconds_in(column.unit) is not None
    if without_brackets(column.name) == "t" and time_unit_us(column):
        return True
    # A bare "T" is as often a temperature.
    return is_time_name(column.name) and (column.name != "T" or column.steady_step is not None)
