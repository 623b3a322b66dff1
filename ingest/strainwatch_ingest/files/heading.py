"""Find where the data of a delimited file starts, and which rows above it hold names and units."""

import re
from collections.abc import Sequence
from pathlib import Path

from strainwatch_ingest.files.cells import is_comment, kind_of
from strainwatch_ingest.files.column_roles import is_time_name
from strainwatch_ingest.files.table import FileError, Kind
from strainwatch_ingest.files.units import is_unit, split_label

Rows = dict[int, list[str]]
"""The cells of each line that has any, by line number."""


def last_filled(kinds: Sequence[Kind]) -> int:
    """Return the position of the last column that is not empty."""
    return max(position for position, kind in enumerate(kinds) if kind != "empty")


def _matches(cells: list[str], kinds: Sequence[Kind]) -> list[bool]:
    """Return, for each filled cell in a column of numbers or times, whether it is one."""
    pairs = ((kind_of(cell), kind) for cell, kind in zip(cells, kinds, strict=False))
    return [
        found == kind for found, kind in pairs if found != "empty" and kind not in ("text", "empty")
    ]


def fits(cells: list[str], kinds: Sequence[Kind]) -> bool:
    """Return whether a row has numbers or times, and each is of its column's kind."""
    return not is_comment(cells) and all(_matches(cells, kinds) or [False])


def find_data_line(rows: Rows, kinds: Sequence[Kind], header_line: int | None) -> int:
    """Return the line number of the first row of data."""
    numbers = [n for n, cells in rows.items() if n > (header_line or 0) and not is_comment(cells)]
    full = (n for n in numbers if len(rows[n]) > last_filled(kinds) and fits(rows[n], kinds))
    first = next(full, numbers[-1])
    # A damaged first row is still data: it must be refused, not taken for a heading.
    above = [n for n in numbers if n < first]
    while above:
        number = above.pop()
        matches = _matches(rows[number], kinds)
        follows_names = bool(header_line) or (
            bool(above) and number - above[-1] == 1 and _is_names(rows[above[-1]], kinds)
        )
        all_missing = all(kind_of(cell) == "empty" for cell in rows[number])
        has_bad_start = any(matches) and follows_names and not _has_time_name(rows[number])
        if not (any(matches[:1]) or has_bad_start or (all_missing and not _is_units(rows[number]))):
            break
        first = number
    return first


def _has_time_name(cells: list[str]) -> bool:
    return any(is_time_name(split_label(cell)[0]) for cell in cells)


def _is_names(cells: list[str], kinds: Sequence[Kind]) -> bool:
    """Return whether the row names every column of numbers. A leading index needs no name."""
    wanted = [p for p, kind in enumerate(kinds) if kind == "number" and (p or len(kinds) == 1)]
    return len(cells) > last_filled(kinds) and all(cells[position] for position in wanted)


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if any(is_time_name(cell) and not is_unit(cell) for cell in filled):
        return False
    units = [cell for cell in filled if is_unit(cell) or re.fullmatch(r"\[.*\]|\(.*\)", cell)]
    # "A", "C" and "E" are units, but a row of single capitals is a row of names.
    return len(units) * 2 >= len(filled) and not all(re.fullmatch("[A-Z]", c) for c in units)


def find_header(
    path: Path, heading: Rows, kinds: Sequence[Kind], header_line: int | None
) -> tuple[list[str], list[str]]:
    """Return the row of names and the row of units; either may be empty."""
    if header_line == 0:
        return [], []
    rows = {number: _uncommented(cells) for number, cells in heading.items()}
    if header_line is None:
        named = [number for number, cells in rows.items() if _is_names(cells, kinds)]
        named = [number for number in named if not is_comment(heading[number])] or named
        over_units = [number for number in named if _is_units(rows.get(number + 1) or ["?"])]
        nearly = [n for n, cells in rows.items() if len(cells) >= len(kinds) and n == max(rows)]
        if not (candidates := over_units[:1] or named or nearly):
            return [], []
        header_line = candidates[-1]
    elif header_line not in rows:
        raise FileError(path, "holds no column names. Check --header-line.", header_line)
    labels = rows[header_line]
    below = (cells for number, cells in rows.items() if number > header_line)
    return labels, next(filter(_is_units, below), [])


def _uncommented(cells: list[str]) -> list[str]:
    if not is_comment(cells) or (cells[0] == "#" and len(cells) == 1):
        return cells
    first = cells[0].lstrip("#%/ ")
    return [first or cells[0], *cells[1:]]
