"""Detect the decimal mark, heading and columns of a text file from its first lines."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from strainwatch_ingest.files.bragg_peaks import first_peak_column, with_peak_names
from strainwatch_ingest.files.cell_units import (
    CellUnits,
    cell_units,
    split_unit,
    units_in_next_cell,
    without_units,
)
from strainwatch_ingest.files.cells import (
    DATA_KINDS,
    SPACES,
    is_comment,
    kind_of,
    steady_step,
    to_number,
)
from strainwatch_ingest.files.delimiter import ONE_COLUMN, guess_delimiter
from strainwatch_ingest.files.heading import (
    BODY_ROWS,
    Rows,
    column_kinds,
    find_data_line,
    find_header,
    last_filled,
    rows_of,
    without_remarks,
)
from strainwatch_ingest.files.heading_units import with_heading_units
from strainwatch_ingest.files.spaced_names import with_spaced_names
from strainwatch_ingest.files.table import Column, FileError, Kind, ReadOptions
from strainwatch_ingest.files.units import split_label, stated_unit

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True, slots=True)
class Layout:
    """Describes how a delimited text file is laid out."""

    delimiter: str
    decimal: str
    columns: Sequence[Column]
    data_line: int
    width: int
    """The number of cells in a usual row, with any empty ones at its end."""
    heading: Sequence[list[str]]
    """The rows above the data."""
    notes: Sequence[str]
    cell_units: Mapping[int, CellUnits]
    """The columns whose cells state a unit, by position."""
    first_peak: int | None
    """The position from which each row lists Bragg peaks, which may be more or fewer."""
    first_rows: Sequence[list[str]]


def detect_layout(
    path: Path, lines: Sequence[str], options: ReadOptions, *, free_heading: bool = True
) -> Layout:
    """Work out the layout from a file's first lines, or raise `FileError` if it is ambiguous.

    `free_heading` says that no format lays the heading down, so any line of it may state a unit.
    """
    delimiter = options.delimiter or guess_delimiter(lines, options)
    as_written = rows_of(lines, delimiter)
    rows, seen_units = without_units(as_written, options.missing)
    kinds = column_kinds(rows, options)
    if not DATA_KINDS & set(kinds):
        raise _no_numbers(path, rows)
    data_line = options.data_line or find_data_line(rows, kinds, options.header_line)
    heading = {line: cells for line, cells in as_written.items() if line < data_line}
    data = {n: cells for n, cells in rows.items() if n >= data_line and not is_comment(cells)}
    if not data:
        raise FileError(path, f"has no rows from line {data_line} on. Check --data-line.")
    units_after = units_in_next_cell(data, delimiter)
    seen_units |= units_after
    named = with_peak_names(heading, data, kinds)
    if delimiter == SPACES:
        named = with_spaced_names(named, lines, data, kinds, [p + 1 for p in units_after])
    if options.header_line is None:
        named = without_remarks(named, data, kinds, delimiter)
    labels, units = find_header(path, named, kinds, options.header_line)
    if not labels and options.header_line is None:
        if _is_split_decimal(heading, data, delimiter, options):
            return _one_column(path, lines, heading, data_line, options)
        _refuse_doubtful_start(path, heading, data, kinds)
    if delimiter == SPACES and labels and len(labels) != len(kinds):
        raise _unmatched_names(path, labels, kinds)
    kinds = [_revised_kind(kind, p, labels, data) for p, kind in enumerate(kinds)]
    decimal = options.decimal or _decimal(path, data, kinds, delimiter)
    columns, in_cells = [], {}
    for position, kind in enumerate(kinds):
        label = _cell(labels, position)
        name, unit = split_label(label)
        if kind == "empty" and not label and position > last_filled(kinds):
            continue
        unit = None if options.ignore_units else stated_unit(_cell(units, position)) or unit
        if seen := seen_units.get(position):
            in_cells[position] = cell_units(seen, unit, in_next_cell=position in units_after)
            unit = None if options.ignore_units else in_cells[position].unit
        step = _steady_step(data, position, decimal) if kind == "number" else None
        columns.append(Column(position, label or str(position + 1), name, unit, kind, step))
    notes = []
    if len(heading) > bool(labels) + bool(units):
        names = f"the names {', '.join(labels)[:60]!r}" if labels else "no names"
        notes.append(f"the data starts on line {data_line}, below a heading with {names}")
    if free_heading and not options.ignore_units:
        used = (_letters(labels), _letters(units))
        others = (cells for cells in heading.values() if _letters(cells) not in used)
        columns = with_heading_units(columns, others, notes)
    if spare := ", ".join(filter(None, labels[len(kinds) :])):
        notes.append(f"has more names than columns; those left over are {spare[:60]!r}")
    return Layout(
        delimiter,
        decimal,
        columns,
        data_line,
        len(kinds),
        [*heading.values()],
        notes,
        in_cells,
        None if in_cells else first_peak_column(columns, data),
        [*data.values()],
    )


def _letters(cells: Sequence[str]) -> str:
    return re.sub(r"\W", "", "".join(cells))


def _no_numbers(path: Path, rows: Rows) -> FileError:
    line, cells = next(reversed(rows.items()), (None, []))
    if unit := next(filter(None, (split_unit(cell)[1] for cell in cells)), None):
        cause = (
            f"has no rows of numbers, or the unit {unit!r} is unknown. Save it as plain numbers."
        )
        return FileError(path, cause, line)
    cause = "has no rows of numbers. If it does, give --delimiter, --encoding or --data-line."
    return FileError(path, cause)


def declared_layout(
    path: Path,
    lines: Sequence[str],
    options: ReadOptions,
    header_line: int,
    units: Sequence[str],
    data_line: int,
) -> Layout:
    """Return the layout of a format that says where its names, units and data are."""
    if options.header_line is not None:
        return detect_layout(path, lines, options)
    options = replace(options, header_line=header_line, data_line=options.data_line or data_line)
    layout = detect_layout(path, lines, options, free_heading=False)
    if any(not column.name and column.kind != "empty" for column in layout.columns):
        names = [column.label for column in layout.columns if column.name]
        raise _unmatched_names(path, names, [column.kind for column in layout.columns])
    columns = [
        c
        if c.position in layout.cell_units
        else replace(c, unit=stated_unit(_cell(units, c.position)) or split_label(c.label)[1])
        for c in layout.columns
    ]
    notes = [note for note in layout.notes if not note.startswith("the data starts")]
    return replace(layout, columns=layout.columns if options.ignore_units else columns, notes=notes)


def _unmatched_names(path: Path, names: Sequence[str], kinds: Sequence[Kind]) -> FileError:
    return FileError(
        path,
        f"has {len(names)} names for rows of {len(kinds)} cells: {', '.join(names)[:60]!r}. "
        "Put names that have spaces in quotes, or give --delimiter. Or give --header-line 0, "
        "choose columns by position, and state their unit in the settings.",
    )


def _revised_kind(kind: Kind, position: int, labels: Sequence[str], data: Rows) -> Kind:
    """Classify again, from every row, a column that looked empty or has no name."""
    numbers = (kind_of(_cell(cells, position)) == "number" for cells in data.values())
    if kind == "empty" and _cell(labels, position) and any(numbers):
        return "number"
    # A few numbers to the right of the last name have spilled over from a stray delimiter.
    is_spare = kind == "number" and any(labels) and not any(labels[position:])
    return "empty" if is_spare and sum(numbers) * 2 < len(data) else kind


def _cell(cells: Sequence[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def commonest_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that occurs on the most lines: tab, semicolon, comma or bar.

    A tie goes to the first in that order. Use this where the lines include the column names,
    which tell a delimiter from a decimal comma.
    """
    return max("\t;,|", key=lambda mark: sum(mark in line for line in lines))


def _is_split_decimal(heading: Rows, data: Rows, delimiter: str, options: ReadOptions) -> bool:
    """Return whether rows such as "12,5" may be one column, in a file that does not name two."""
    pattern = re.compile(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?")
    numeric = [cells for cells in data.values() if kind_of(cells[0]) != "empty"]
    undecided = delimiter == "," and not options.delimiter and options.decimal != "."
    return undecided and all(pattern.fullmatch(",".join(cells)) for cells in numeric)


def _one_column(
    path: Path, lines: Sequence[str], heading: Rows, data_line: int, options: ReadOptions
) -> Layout:
    if not heading and options.decimal is None:
        raise FileError(
            path,
            f"{lines[data_line - 1]!r} could be one number or two. "
            "Give --decimal , for one or --delimiter , for two.",
            data_line,
        )
    return detect_layout(path, lines, replace(options, delimiter=ONE_COLUMN))


def _refuse_doubtful_start(path: Path, heading: Rows, data: Rows, kinds: Sequence[Kind]) -> None:
    line, first = next(iter(data.items()))
    above = heading.get(line - 1, [])
    if len(above) > 1 and not is_comment(above) and all(kind_of(c) != "number" for c in above):
        raise _unmatched_names(path, above, kinds)
    if kinds.count("number") > max(len(data), 4) and len(data) < BODY_ROWS:
        raise FileError(
            path,
            "has more columns than rows, as if time ran along the line. Save it with one sample "
            "a line, or give --header-line 0 if it is so already.",
        )
    filled = [cell for cell in first if cell]
    if len(filled) > 1 and any(filled == [str(i + k) for i in range(len(filled))] for k in (0, 1)):
        raise FileError(
            path,
            f"{', '.join(filled)} could be column names or readings. "
            f"Give --header-line {line} for names or --header-line 0 for readings.",
            line,
        )


def _decimal(path: Path, data: Rows, kinds: Sequence[Kind], delimiter: str) -> str:
    """Return the decimal mark, or raise `FileError` if it could be a thousands separator."""
    cells = [
        (line, cell)
        for line, row in data.items()
        for cell, kind in zip(row, kinds, strict=False)
        if kind == "number" and ("," in cell or "." in cell)
    ]
    for _, cell in cells:
        if not _MAYBE_THOUSANDS.fullmatch(cell) and kind_of(cell) == "number":
            return "." if cell.rfind(".") > cell.rfind(",") else ","
    for line, cell in cells:
        if "," in cell or delimiter == ";":
            raise FileError(
                path,
                f"{cell!r} could have a decimal mark or a thousands separator. "
                "Give --decimal , or --decimal .",
                line,
            )
    return "."


def _steady_step(data: Rows, position: int, decimal: str) -> float | None:
    rows = islice(data.values(), 100)
    return steady_step(to_number(_cell(cells, position), decimal) for cells in rows)
