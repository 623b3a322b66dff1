"""Split a line of delimited text into cells, and classify what each cell holds."""

import csv
import re
from collections.abc import Iterable

import numpy as np

from strainwatch_ingest.files.dates import CLOCK_PATTERN, DATE_PATTERN
from strainwatch_ingest.files.table import Kind

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""
TABS = "\t+"
"""The delimiter that stands for any run of tabs."""

DATA_KINDS = frozenset({"number", "date", "clock"})

MISSING = frozenset(
    spelling
    for word in (
        *("", "-", "--", "---", "NaN", "NA", "N/A", "null", "None"),
        *("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"),
    )
    for spelling in (word, word.lower(), word.upper())
)

_NUMBER = {
    mark: re.compile(rf"[+-]?((\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.I)
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}' \xa0\u202f’]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_DATE = re.compile(DATE_PATTERN)
_CLOCK = re.compile(CLOCK_PATTERN)
# A unit in brackets belongs to the name before it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')


def split(line: str, delimiter: str) -> list[str]:
    """Split a line into stripped cells, respecting double quotes."""
    if delimiter == SPACES:
        return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]
    if delimiter == TABS:
        return [cell for cell in split(line, "\t") if cell]
    try:
        quoted = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        cells = next(quoted) if '"' in line else line.split(delimiter)
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def is_comment(cells: list[str]) -> bool:
    """Return whether a row starts with a comment mark. "#N/A" and its like are not comments."""
    return cells[0].startswith(("#", "%", "//", "```")) and cells[0] not in MISSING


def to_number(cell: str, decimal: str, *, decimal_is_certain: bool = False) -> float | None:
    """Return the number in a cell. "1,234" is a thousand only if the decimal mark is certain."""
    cell = cell.replace("−", "-")
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    if _GROUPED[decimal].fullmatch(cell) and (decimal_is_certain or decimal in cell):
        return float(re.sub(rf"[^-\d{decimal}]", "", cell).replace(",", "."))
    return None


def kind_of(cell: str) -> Kind:
    """Classify a cell as empty, a number, a date, a time of day ("clock") or text."""
    if cell in MISSING:
        return "empty"
    if any(to_number(cell, mark) is not None for mark in ".,"):
        return "number"
    if _DATE.fullmatch(cell):
        return "date"
    return "clock" if _CLOCK.fullmatch(cell) else "text"


def is_data(cells: list[str], *, dates: bool = True) -> bool:
    """Return whether a row below a logger's heading holds readings, even if some are corrupt."""
    kinds = [kind for kind in map(kind_of, cells) if kind != "empty"]
    sound = [kind == "number" or (dates and kind == "date") for kind in kinds]
    return any(sound) and (sound[0] or sum(sound) * 2 >= len(sound))


def steady_step(values: Iterable[float | None]) -> float | None:
    """Return the step of values that rise evenly, as a time or a counter does."""
    known = [value for value in values if value is not None and np.isfinite(value)]
    if len(known) < 3:
        return None
    steps = np.diff(known)
    step = float(np.median(steps))
    return step if steps.min() > 0 and np.mean(abs(steps - step) < step * 0.35) > 0.9 else None
