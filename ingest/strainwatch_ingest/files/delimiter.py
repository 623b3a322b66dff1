"""Guess the delimiter of a text file, and refuse a file whose lines are too wide to be samples."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from strainwatch_ingest.files.cell_units import without_units
from strainwatch_ingest.files.cells import DATA_KINDS, SPACES, TABS, is_comment, kind_of
from strainwatch_ingest.files.heading import BODY_ROWS, Rows, column_kinds, fits, rows_of
from strainwatch_ingest.files.table import FileError, ReadOptions

MAX_COLUMNS = 10_000
ONE_COLUMN = "\x1f"
"""The delimiter of a file with one column: a character that no line holds."""

_DELIMITERS = ("\t", ";", "|", ",", SPACES, ONE_COLUMN)


def refuse_too_many_columns(path: Path, lines: Sequence[str], options: ReadOptions) -> None:
    """Raise `FileError` if a line has more than `MAX_COLUMNS` cells."""
    for number, line in enumerate(lines, 1):
        if len(line) < MAX_COLUMNS or line.startswith("#") or number < (options.data_line or 0):
            continue
        marks = {*"\t;|,", options.delimiter or ","} - {SPACES}
        count = max(len(line.split()), *(line.rstrip(mark).count(mark) + 1 for mark in marks))
        if count > MAX_COLUMNS:
            raise FileError(
                path,
                f"has {count:,} columns, and the limit is {MAX_COLUMNS:,}. The record is likely "
                "saved along its rows. Transpose it, so that each line holds one sample.",
                number,
            )


def guess_delimiter(lines: Sequence[str], options: ReadOptions) -> str:
    """Return the delimiter under which the last lines read best as columns of numbers.

    A recording may have no column names, so its data has to decide. A `sep=` line overrides it.
    """
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.I)):
        return declared[1]
    tail = [line for line in lines if line.strip(' \t,;|"')][-BODY_ROWS:]
    plain = ReadOptions(missing=options.missing)
    tables = {d: without_units(rows_of(tail, d), options.missing)[0] for d in _DELIMITERS}
    kinds_by = {delimiter: column_kinds(rows, plain) for delimiter, rows in tables.items()}

    def misfit(delimiter: str) -> tuple[bool, bool, int]:
        rows, kinds = tables[delimiter], kinds_by[delimiter]
        fitting = sum(len(cells) == len(kinds) and fits(cells, kinds) for cells in rows.values())
        numeric = sum(any(kind_of(c) == "number" for c in cells) for cells in rows.values())
        splits = len(kinds) > 1 or delimiter == ONE_COLUMN
        # One title such as "Test 3" must not make a single column look like two.
        rare = len(rows) > 4 and max(fitting, numeric) < len(rows) / 4
        return not (splits and kinds) or rare, "number" not in kinds, kinds.count("text")

    def has_names(delimiter: str) -> bool:
        return any(
            len(cells) == len(kinds_by[delimiter]) and not DATA_KINDS & set(map(kind_of, cells))
            for cells in rows_of(lines[:BODY_ROWS], delimiter).values()
        )

    def has_decimal_commas(delimiter: str) -> bool:
        cells = (cell for row in tables[delimiter].values() for cell in row)
        return any("," in cell and kind_of(cell) == "number" for cell in cells)

    def beats(rival: str, best: str) -> bool:
        """Return whether `best` has only split decimals or remarks, as in "100,5;S1;failed"."""
        rows = [cells for cells in tables[best].values() if fits(cells, kinds_by[best])]
        left_in = sum(any(rival in cell for cell in cells) for cells in rows)
        if left_in <= 0.9 * len(rows) or any(misfit(rival)[:2]):
            return False
        if has_names(rival) != has_names(best):
            return has_names(rival)
        more = kinds_by[rival].count("number") - kinds_by[best].count("number")
        return more > 0 or (more == 0 and has_decimal_commas(rival))

    best = min(_DELIMITERS, key=misfit)
    if best in (",", SPACES):
        best = next((d for d in ("\t", ";", "|", SPACES) if d != best and beats(d, best)), best)
    elif best != ONE_COLUMN and not has_decimal_commas(best) and beats(",", best):
        best = "," if has_names(",") else best
    return TABS if best in ("\t", SPACES) and _is_padded_with_tabs(rows_of(lines, "\t")) else best


def _is_padded_with_tabs(rows: Rows) -> bool:
    """Return whether the readings line up with their names only if runs of tabs count as one."""
    places: list[tuple[int, ...]] = []
    headers = []
    for cells in rows.values():
        filled = tuple(position for position, cell in enumerate(cells) if cell)
        if not is_comment(cells) and DATA_KINDS & set(map(kind_of, cells)):
            places.append(filled)
        else:
            headers.append(filled)
    if not places:
        return False
    count, usual = Counter(map(len, places[-BODY_ROWS:])).most_common(1)[0]
    data = [filled for filled in places[-BODY_ROWS:] if len(filled) == count]
    used = {position for filled in data for position in filled} - {0}
    return (
        count > 1
        and usual >= 0.75 * len(places[-BODY_ROWS:])
        and any(len(names) == count for names in headers)
        and not any(used <= set(names) for names in headers)
    )
