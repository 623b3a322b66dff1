"""Decide which columns are gauges, where the user names none."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from strainwatch_ingest.files import column_names as names
from strainwatch_ingest.files.column_roles import is_named_as_time
from strainwatch_ingest.files.table import Column, FileError, Table
from strainwatch_ingest.files.units import is_unit

_MOST_NAMED = 40


def likely_gauges(path: Path, columns: Sequence[Column], notes: list[str]) -> list[Column]:
    """Return the gauges among columns other than the time, and add a note on those left out.

    Where some columns are evidently strain or stress, only those are gauges.
    """
    alone = sum(column.kind == "number" for column in columns) == 1
    reasons = [_why_not_a_gauge(column, alone) for column in columns]
    if any(
        is_strain(column) and (reason is None or column.kind == "empty")
        for column, reason in zip(columns, reasons, strict=True)
    ):
        reasons = [
            reason or (None if is_named_as_gauge(column) else "not marked as strain, as others are")
            for column, reason in zip(columns, reasons, strict=True)
        ]
    by_reason: dict[str | None, list[Column]] = defaultdict(list)
    for column, reason in zip(columns, reasons, strict=True):
        by_reason[reason].append(column)
    gauges = by_reason.pop(None, [])
    left_out = "; ".join(f"{_listed(group)} ({reason})" for reason, group in by_reason.items())
    if not gauges and "in nm" in by_reason:
        raise FileError(
            path,
            f"holds wavelengths, in {_listed(by_reason['in nm'])}, and each needs its grating's "
            'calibration. Choose one with --column, and give --settings a file with unit = "nm" '
            "and bragg = {wavelength_nm = ..., gauge_factor = ...}.",
        )
    if not gauges:
        raise FileError(
            path,
            f"has no column of strain or stress, only {left_out or 'a time'}. "
            "Choose one with --column.",
        )
    if left_out:
        notes.append(f"Left out: {left_out}. Choose columns with --column.")
    return gauges


def columns_besides(tables: Sequence[Table], others: Sequence[Column]) -> list[Column]:
    """Return the first file's columns that are not among `others`, to choose gauges from.

    A gauge's column that is empty in the first rows counts as numbers if any file has some in it.
    """
    taken = {column.position for column in others}
    columns = [column for column in tables[0].columns if column.position not in taken]
    if is_influx(tables[0]):
        columns = [column for column in columns if column.label not in ("result", "table")]
    late = {c.label for c in columns if c.kind == "empty" and is_named_as_gauge(c)}
    empty = set(late)
    for table in tables:
        sought = {c.position: c.label for c in table.columns if c.label in empty}
        for block in table.blocks(list(sought), ()) if sought else ():
            empty -= {label for p, label in sought.items() if not np.isnan(block.numbers[p]).all()}
            if not empty:
                break
    return [replace(c, kind="number") if c.label in late - empty else c for c in columns]


def is_influx(table: Table) -> bool:
    """Return whether the table has the columns of an InfluxDB export."""
    labels = {column.label for column in table.columns}
    return "_time" in labels and bool(labels & {"table", "_value", "_measurement"})


def is_strain(column: Column) -> bool:
    """Return whether a column's unit or name shows that it holds strain or stress."""
    if column.gauge_unit in ("microstrain", "strain"):
        return True
    if is_other_quantity(column):
        return False
    if column.unit and is_unit(column.unit):
        return column.is_load
    return names.STRAIN.search(names.terms(column.name)) is not None


def is_named_as_gauge(column: Column) -> bool:
    """Return whether a column is evidently strain, or has a gauge's usual name, such as SG1."""
    is_gauge = names.GAUGE.fullmatch(names.terms(column.name)) and not is_other_quantity(column)
    return is_strain(column) or bool(is_gauge)


def may_be_gauge(column: Column, alone: bool) -> bool:
    """Return whether nothing rules a column out as a gauge. `alone`: no other holds numbers."""
    is_late = column.kind == "empty" and is_named_as_gauge(column)
    return is_late or _why_not_a_gauge(column, alone) is None


def is_other_quantity(column: Column) -> bool:
    """Return whether a column's name is that of a quantity such as a temperature or an angle."""
    terms = names.terms(column.name)
    if names.OTHER_QUANTITY.fullmatch(terms) or names.SENSOR_NUMBER.fullmatch(terms):
        return True
    if names.names_other_quantity(terms) and not (names.STRAIN.search(terms) or column.is_load):
        return True
    other, strain = names.OTHER_SENSOR.search(terms), names.STRAIN.search(terms)
    if other and (strain or column.is_load):
        # "Strain gauge temperature" is a temperature, but "temperature-corrected strain" is not.
        return bool(strain and strain.start() < other.start() and not names.CORRECTED.search(terms))
    return other is not None


def _why_not_a_gauge(column: Column, alone: bool) -> str | None:
    """Return why a column is no gauge, whatever the others are.

    `alone` says that it is the only column of numbers besides the time.
    """
    if column.kind == "empty":
        return "empty" if is_named_as_gauge(column) else "empty in the first rows"
    if column.kind != "number":
        return "text" if column.kind == "text" else "a time"
    if column.is_load and is_strain(column):
        return None
    if is_named_as_time(column):
        return "a time"
    if column.unit and is_unit(column.unit) and not column.is_load:
        return f"in {column.unit}"
    if is_other_quantity(column):
        return "another quantity, by its name"
    is_counter = names.COUNTER.fullmatch(names.words(column.name)) is not None
    if column.steady_step and not alone and (is_counter or column.position == 0):
        return None if is_strain(column) else "rises evenly, like a time or a counter"
    return None


def _listed(columns: Sequence[Column]) -> str:
    more = f" and {len(columns) - _MOST_NAMED:,} more" if columns[_MOST_NAMED:] else ""
    return ", ".join(repr(column.label) for column in columns[:_MOST_NAMED]) + more
