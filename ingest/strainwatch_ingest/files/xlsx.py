"""Read Excel workbooks. Rows become text, so titles, units and totals are handled as in CSV."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.column_roles import time_columns
from strainwatch_ingest.files.compression import CORRUPTION_ERRORS
from strainwatch_ingest.files.delimited import DelimitedTable
from strainwatch_ingest.files.number_formats import as_shown
from strainwatch_ingest.files.sheets import channel_properties, choose_sheet, other_records
from strainwatch_ingest.files.table import Clock, Column, FileError, ReadOptions
from strainwatch_ingest.files.units import stated_unit

_BLOCK_ROWS = 20_000
_AS_SPACES = str.maketrans('\t\r\n"', "    ")


def is_xlsx(path: Path) -> bool:
    try:
        if not is_zipfile(path):
            return False
        with ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except CORRUPTION_ERRORS:
        return False


class XlsxTable(DelimitedTable):
    """Reads one sheet of a workbook as tab-delimited text."""

    format = "Excel workbook"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._sheet = options.sheet
        self._properties: dict[str, dict[str, Any]] = {}
        super().__init__(path, b"", replace(options, delimiter="\t", encoding="utf-8"))
        if self._properties:
            self.columns = [self._with_unit(column, options) for column in self.columns]
            if not time_columns(self, None, []):
                self.columns = [self._with_rate(column) for column in self.columns]

    def _with_unit(self, column: Column, options: ReadOptions) -> Column:
        unit = stated_unit(str(self._properties.get(column.label, {}).get("Unit") or ""))
        return column if options.ignore_units else replace(column, unit=unit or column.unit)

    def _with_rate(self, column: Column) -> Column:
        step_s = self._properties.get(column.label, {}).get("wf_increment")
        if isinstance(step_s, int | float) and step_s > 0:
            return replace(column, clock=Clock(None, step_s * 1e6, None))
        return column

    def _line_blocks(self, size: int) -> Generator[tuple[bytes, int, bool], None, None]:
        lines = self._lines()
        block = list(islice(lines, _BLOCK_ROWS))
        while following := list(islice(lines, _BLOCK_ROWS)):
            yield "".join(line for line, _ in block).encode(), block[-1][1], False
            block = following
        yield "".join(line for line, _ in block).encode(), self.path.stat().st_size, True

    def _lines(self) -> Iterator[tuple[str, int]]:
        # Importing openpyxl takes a noticeable time, which other formats need not wait for.
        from openpyxl import load_workbook

        # Given a path, openpyxl would judge the file by its name.
        with self.path.open("rb") as file:
            try:
                sheets = load_workbook(file, read_only=True, data_only=True).worksheets
                widths = {sheet.title: sheet.max_column or 0 for sheet in sheets}
                sheet = choose_sheet(self.path, sheets, self._sheet)
                if self._sheet is None and len(sheets) > 1:
                    which = "the first" if sheet is sheets[0] else "one"
                    self._note(
                        f"read only {sheet.title!r}, {which} of {len(sheets)} sheets; "
                        "--sheet chooses another"
                    )
                    if others := other_records(self.path, sheets, sheet):
                        self._note(
                            f"the data on {others} is not counted. If the record continues "
                            "there, save each sheet as a file, and name all the files"
                        )
                self._properties = channel_properties(sheets, sheet)
                self._sheet, width = sheet.title, widths[sheet.title]
                # Some programs state too small a size, which would cut the record short.
                sheet.reset_dimensions()
                for row in sheet.iter_rows():
                    width = max(width, len(row))
                    arrays.check_width(self.path, sum(cell.value is not None for cell in row))
                    cells = [_text(cell) for cell in row] + [""] * (width - len(row))
                    yield "\t".join(cells) + "\n", file.tell()
            except FileError:
                raise
            except (*CORRUPTION_ERRORS, LookupError, ValueError, SyntaxError) as error:
                cause = f"is a damaged workbook ({error}). Save it again, or as CSV."
                raise FileError(self.path, cause) from error


def _text(source: Any) -> str:
    cell = source.value
    if type(cell) in (int, float):
        return as_shown(cell, source.number_format)
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else str(cell).translate(_AS_SPACES)
