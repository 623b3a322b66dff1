"""Choose the sheet of a workbook that holds the record, and find what others say about it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.cells import kind_of
from strainwatch_ingest.files.column_roles import is_time_name
from strainwatch_ingest.files.table import FileError
from strainwatch_ingest.files.units import split_label

_HEAD_ROWS = 400
_FEWEST_ROWS = 3
_MANY_ROWS = 100


@dataclass(frozen=True, slots=True)
class _Survey:
    """Holds what the first rows of a sheet show."""

    sheet: Any
    rows: int
    """The number of rows that look like samples."""
    timed: bool

    @property
    def is_record(self) -> bool:
        return self.rows >= (_FEWEST_ROWS if self.timed else _MANY_ROWS)


def choose_sheet(path: Path, sheets: Sequence[Any], wanted: str | None) -> Any:
    """Return the sheet named, or the first visible one, or the only later one with a record."""
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        raise FileError(path, f"has no sheet {wanted!r}. Its sheets are {_titles(sheets)}.")
    first, *later = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if not later or (front := _survey(path, first)).is_record:
        return first
    others = [_survey(path, sheet) for sheet in later]
    found = [each for each in others if each.is_record]
    if front.rows < _FEWEST_ROWS:
        found = found or [each for each in others if each.rows >= _FEWEST_ROWS]
    elif found and found[0].rows < 10 * front.rows:
        found.insert(0, front)
    if len(found) > 1:
        titles = _titles([each.sheet for each in found])
        raise FileError(path, f"has data on the sheets {titles}. Choose one with --sheet.")
    return found[0].sheet if found else first


def other_records(path: Path, sheets: Sequence[Any], chosen: Any) -> str:
    """Return the titles of the other visible sheets that hold a record, or "" if none does."""
    found = []
    for sheet in sheets:
        # A sheet that is too wide to be a record does not matter here.
        with suppress(FileError):
            if sheet is not chosen and sheet.sheet_state == "visible":
                found += [sheet] if _survey(path, sheet).is_record else []
    return _titles(found)


def channel_properties(sheets: Sequence[Any], chosen: Any) -> dict[str, dict[str, Any]]:
    """Return each channel's properties by its name, if the workbook was made from a TDMS file.

    NI's Excel add-in gives each group a sheet, and lists its channels on the first sheet.
    """
    root = sheets[0]
    root.reset_dimensions()
    rows = root.iter_rows(values_only=True)
    if root is chosen or tuple(next(rows, ()))[:1] != ("Root Name",):
        return {}
    groups: dict[str, dict[str, dict[str, Any]]] = {}
    above, names = "", ()
    for row in rows:
        if not row or row[0] is None:
            names = ()
        elif row[:2] == ("Channel", "Datatype"):
            names, channels = row, groups.setdefault(above, {})
        elif names:
            channels[str(row[0])] = dict(zip(names, row, strict=False))
        else:
            above = str(row[0])
    # A sheet's title may be its group's name cut short, so the order decides if it can.
    if len(groups) == len(sheets) - 1 and chosen.title not in groups:
        return list(groups.values())[sheets.index(chosen) - 1]
    return groups.get(chosen.title, {})


def _survey(path: Path, sheet: Any) -> _Survey:
    """Count the rows of samples. A list of properties or sensors starts its rows with a word."""
    numeric = led = 0
    timed = False
    sheet.reset_dimensions()
    for row in sheet.iter_rows(max_row=_HEAD_ROWS, values_only=True):
        cells = [str(cell).strip() for cell in row if cell is not None]
        arrays.check_width(path, len(cells))
        kinds = [kind_of(cell) for cell in cells[:20]]
        if "number" not in kinds:
            timed = timed or (not led and any(is_time_name(split_label(c)[0]) for c in cells[:20]))
            continue
        numeric += 1
        if kinds[0] != "text":
            led += 1
            timed = timed or kinds[0] in ("date", "clock")
    return _Survey(sheet, numeric if numeric > _HEAD_ROWS * 3 // 4 else led, timed)


def _titles(sheets: Sequence[Any]) -> str:
    return ", ".join(repr(sheet.title) for sheet in sheets)
