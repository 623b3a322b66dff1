"""Find where the data of a delimited file starts, and which rows above it hold names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from strainwatch_ingest.files.cells import (
    DATA_KINDS,
    SPACES,
    is_comment,
    kind_of,
    split,
    steady_step,
    to_number,
)
from strainwatch_ingest.files.column_roles import is_time_name
from strainwatch_ingest.files.table import FileError, Kind, ReadOptions
from strainwatch_ingest.files.units import gauge_unit, is_unit, split_label

Rows = dict[int, list[str]]
"""The cells of each line that has any, by line number."""

BODY_ROWS = 40
"""How many of the last rows show what the columns hold."""


def rows_of(lines: Sequence[str], delimiter: str) -> Rows:
    """Split lines into cells, keyed by line number from 1. Empty rows are left out."""
    rows = {number: split(line, delimiter) for number, line in enumerate(lines, 1)}
    return {number: cells for number, cells in rows.items() if any(cells)}


def column_kinds(rows: Rows, options: ReadOptions) -> list[Kind]:
    """Return what each column holds, judged by the last rows, which are below any heading."""
    first = options.data_line or (options.header_line or 0) + 1
    upwards = (
        ["empty" if cell in options.missing else kind_of(cell) for cell in cells]
        for number, cells in reversed(rows.items())
        if number >= first and not is_comment(cells)
    )
    body = list(islice((row for row in upwards if DATA_KINDS & set(row)), BODY_ROWS))
    if not body:
        return []
    # The very last row may be cut off, so it loses a tie.
    width = Counter(len(row) for row in body[1:] + body[:1]).most_common(1)[0][0]
    kinds: list[Kind] = []
    for column in zip(*(row for row in body if len(row) == width), strict=True):
        seen = Counter[Kind](kind for kind in column if kind != "empty")
        kinds.append(seen.most_common(1)[0][0] if seen else "empty")
    return kinds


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
        if not (any(matches[:1]) or has_bad_start or (all_missing and not is_units(rows[number]))):
            break
        first = number
    return first


def _has_time_name(cells: list[str]) -> bool:
    return any(is_time_name(split_label(cell)[0]) for cell in cells)


def _is_names(cells: list[str], kinds: Sequence[Kind]) -> bool:
    """Return whether the row names every column of numbers. A leading index needs no name."""
    wanted = [p for p, kind in enumerate(kinds) if kind == "number" and (p or len(kinds) == 1)]
    return len(cells) > last_filled(kinds) and all(cells[position] for position in wanted)


def is_units(cells: list[str]) -> bool:
    """Return whether a heading row holds units."""
    filled = [cell for cell in cells if cell]
    if any(is_time_name(cell) and not is_unit(cell) for cell in filled):
        return False
    units = [cell for cell in filled if is_unit(cell) or re.fullmatch(r"\[.*\]|\(.*\)", cell)]
    # "A", "C" and "E" are units, but a row of single capitals is a row of names.
    return len(units) * 2 >= len(filled) and not all(re.fullmatch("[A-Z]", c) for c in units)


def _units_named(comment: list[str]) -> set[str]:
    names = [comment[0].lstrip("#%/ "), *comment[1:]]
    words = (word for name in names for word in (name, *name.split()))
    return {unit for word in words if (unit := split_label(word)[1])}


def unit_in_comments(heading: Rows) -> str | None:
    """Return a unit of gauges, other than microstrain, that a comment above the data names."""
    named = (_units_named(cells) for cells in heading.values() if is_comment(cells))
    units = sorted(unit for each in named for unit in each)
    return next((u for u in units if gauge_unit(u) not in (None, "microstrain", "celsius")), None)


def without_remarks(heading: Rows, data: Rows, kinds: Sequence[Kind], delimiter: str) -> Rows:
    """Leave out the comments that are remarks, and keep those that may name columns or units."""
    first = (to_number(row[0].replace(",", "."), ".") for row in islice(data.values(), 100))
    starts_with_time = len(kinds) > 1 and steady_step(first) not in (None, 1)

    def is_remark(cells: list[str]) -> bool:
        names = _uncommented(cells)
        if delimiter == SPACES and any(name.endswith((":", "=")) for name in names):
            return True
        if len(names) != len(kinds) and delimiter == SPACES:
            # To drop "MPa" with its comment would have the numbers read as microstrain.
            return unit_in_comments({0: cells}) is None
        if _units_named(cells) or is_units(names) or _has_time_name(names):
            return False
        is_prose = any(re.search(r"=|: |\S+ \S+ \S", name) for name in names)
        # Words that spaces separate may be as many as the columns by chance.
        is_prose = is_prose or (delimiter == SPACES and re.match(r"\W+\s", cells[0]) is not None)
        is_prose = is_prose or (starts_with_time and " " in names[0])
        return is_prose and (starts_with_time or len(names) != len(kinds))

    return {
        n: cells for n, cells in heading.items() if not (is_comment(cells) and is_remark(cells))
    }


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
        over_units = [number for number in named if is_units(rows.get(number + 1) or ["?"])]
        nearly = [n for n, cells in rows.items() if len(cells) >= len(kinds) and n == max(rows)]
        if not (candidates := over_units[:1] or named or nearly):
            return [], []
        header_line = candidates[-1]
    elif header_line not in rows:
        raise FileError(path, "holds no column names. Check --header-line.", header_line)
    labels = rows[header_line]
    below = (cells for number, cells in rows.items() if number > header_line)
    return labels, next(filter(is_units, below), [])


def _uncommented(cells: list[str]) -> list[str]:
    if not is_comment(cells) or (cells[0] == "#" and len(cells) == 1):
        return cells
    first = cells[0].lstrip("#%/ ")
    return [first or cells[0], *cells[1:]]
