"""Detect the delimiter, decimal mark, heading and columns of a text file from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from strainwatch_ingest.files.cells import (
    SPACES,
    is_comment,
    kind_of,
    split,
    steady_step,
    to_number,
)
from strainwatch_ingest.files.heading import Rows, find_data_line, find_header, fits, last_filled
from strainwatch_ingest.files.table import Column, FileError, Kind, ReadOptions
from strainwatch_ingest.files.units import split_label, stated_unit

_ONE_COLUMN = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",", SPACES, _ONE_COLUMN)
_BODY_ROWS = 40
_DATA_KINDS = {"number", "date", "clock"}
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


def detect_layout(path: Path, lines: Sequence[str], options: ReadOptions) -> Layout:
    """Work out the layout from a file's first lines, or raise `FileError` if it is ambiguous."""
    delimiter = options.delimiter or _delimiter(lines, options)
    rows = rows_of(lines, delimiter)
    kinds = _kinds(rows, options)
    if not _DATA_KINDS & set(kinds):
        raise FileError(
            path,
            "has no rows of numbers. If it does, give --delimiter, --encoding or --data-line.",
        )
    data_line = options.data_line or find_data_line(rows, kinds, options.header_line)
    heading = {line: cells for line, cells in rows.items() if line < data_line}
    data = {n: cells for n, cells in rows.items() if n >= data_line and not is_comment(cells)}
    if not data:
        raise FileError(path, f"has no rows from line {data_line} on. Check --data-line.")
    labels, units = find_header(path, heading, kinds, options.header_line)
    if not labels and options.header_line is None:
        if _is_split_decimal(heading, data, delimiter, options):
            return _one_column(path, lines, heading, data_line, options)
        _refuse_doubtful_start(path, heading, data, kinds)
    if delimiter == SPACES and labels and len(labels) != len(kinds):
        raise _unmatched_names(path, labels, kinds)
    kinds = [_revised_kind(kind, p, labels, data) for p, kind in enumerate(kinds)]
    decimal = options.decimal or _decimal(path, data, kinds, delimiter)
    columns = []
    for position, kind in enumerate(kinds):
        label = _cell(labels, position)
        name, unit = split_label(label)
        if kind == "empty" and not label and position > last_filled(kinds):
            continue
        unit = None if options.ignore_units else stated_unit(_cell(units, position)) or unit
        step = _steady_step(data, position, decimal) if kind == "number" else None
        columns.append(Column(position, label or str(position + 1), name, unit, kind, step))
    notes = []
    if len(heading) > bool(labels) + bool(units):
        names = f"the names {', '.join(labels)[:60]!r}" if labels else "no names"
        notes.append(f"the data starts on line {data_line}, below a heading with {names}")
    if spare := ", ".join(filter(None, labels[len(kinds) :])):
        notes.append(f"has more names than columns; those left over are {spare[:60]!r}")
    return Layout(delimiter, decimal, columns, data_line, len(kinds), [*heading.values()], notes)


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
    layout = detect_layout(path, lines, options)
    if any(not column.name and column.kind != "empty" for column in layout.columns):
        names = [column.label for column in layout.columns if column.name]
        raise _unmatched_names(path, names, [column.kind for column in layout.columns])
    columns = [
        replace(c, unit=stated_unit(_cell(units, c.position)) or split_label(c.label)[1])
        for c in layout.columns
    ]
    notes = [note for note in layout.notes if not note.startswith("the data starts")]
    return replace(layout, columns=layout.columns if options.ignore_units else columns, notes=notes)


def _unmatched_names(path: Path, names: Sequence[str], kinds: Sequence[Kind]) -> FileError:
    return FileError(
        path,
        f"has {len(names)} names for rows of {len(kinds)} cells: {', '.join(names)[:60]!r}. "
        "Give --delimiter, or --header-line 0 to choose columns by position.",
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


def rows_of(lines: Sequence[str], delimiter: str) -> Rows:
    """Split lines into cells, keyed by line number from 1. Empty rows are left out."""
    rows = {number: split(line, delimiter) for number, line in enumerate(lines, 1)}
    return {number: cells for number, cells in rows.items() if any(cells)}


def _kinds(rows: Rows, options: ReadOptions) -> list[Kind]:
    """Return what each column holds, judged by the last rows, which are below any heading."""
    first = options.data_line or (options.header_line or 0) + 1
    upwards = (
        ["empty" if cell in options.missing else kind_of(cell) for cell in cells]
        for number, cells in reversed(rows.items())
        if number >= first and not is_comment(cells)
    )
    body = list(islice((row for row in upwards if _DATA_KINDS & set(row)), _BODY_ROWS))
    if not body:
        return []
    # The very last row may be cut off, so it loses a tie.
    width = Counter(len(row) for row in body[1:] + body[:1]).most_common(1)[0][0]
    kinds: list[Kind] = []
    for column in zip(*(row for row in body if len(row) == width), strict=True):
        seen = Counter[Kind](kind for kind in column if kind != "empty")
        kinds.append(seen.most_common(1)[0][0] if seen else "empty")
    return kinds


def commonest_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that occurs on the most lines: tab, semicolon, comma or bar.

    A tie goes to the first in that order. Use this where the lines include the column names,
    which tell a delimiter from a decimal comma.
    """
    return max("\t;,|", key=lambda mark: sum(mark in line for line in lines))


def _delimiter(lines: Sequence[str], options: ReadOptions) -> str:
    """Return the delimiter under which the last lines read best as columns of numbers.

    A recording may have no column names, so its data has to decide. A `sep=` line overrides it.
    """
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.I)):
        return declared[1]
    tail = [line for line in lines if line.strip(' \t,;|"')][-_BODY_ROWS:]
    plain = ReadOptions(missing=options.missing)

    def misfit(delimiter: str) -> tuple[bool, bool, int]:
        rows = rows_of(tail, delimiter)
        kinds = _kinds(rows, plain)
        fitting = sum(len(cells) == len(kinds) and fits(cells, kinds) for cells in rows.values())
        numeric = sum(any(kind_of(c) == "number" for c in cells) for cells in rows.values())
        splits = len(kinds) > 1 or delimiter == _ONE_COLUMN
        # One title such as "Test 3" must not make a single column look like two.
        rare = len(rows) > 4 and max(fitting, numeric) < len(rows) / 4
        return not (splits and kinds) or rare, "number" not in kinds, kinds.count("text")

    return min(_DELIMITERS, key=misfit)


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
    return detect_layout(path, lines, replace(options, delimiter=_ONE_COLUMN))


def _refuse_doubtful_start(path: Path, heading: Rows, data: Rows, kinds: Sequence[Kind]) -> None:
    line, first = next(iter(data.items()))
    above = heading.get(line - 1, [])
    if len(above) > 1 and not is_comment(above) and all(kind_of(c) != "number" for c in above):
        raise _unmatched_names(path, above, kinds)
    if kinds.count("number") > max(len(data), 4) and len(data) < _BODY_ROWS:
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
