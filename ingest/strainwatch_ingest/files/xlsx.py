"""Read Excel workbooks. Rows become text, so titles, units and totals are handled as in CSV."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from zipfile import ZipFile, is_zipfile

from strainwatch_ingest.files.compression import CORRUPTION_ERRORS
from strainwatch_ingest.files.delimited import DelimitedTable
from strainwatch_ingest.files.table import FileError, ReadOptions, missing_extra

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
    """Reads the first visible sheet of a workbook as tab-delimited text."""

    format = "Excel workbook"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, b"", replace(options, delimiter="\t", encoding="utf-8"))

    def _line_blocks(self, size: int) -> Generator[tuple[bytes, int, bool], None, None]:
        lines = self._lines()
        block = list(islice(lines, _BLOCK_ROWS))
        while following := list(islice(lines, _BLOCK_ROWS)):
            yield "".join(line for line, _ in block).encode(), block[-1][1], False
            block = following
        yield "".join(line for line, _ in block).encode(), self.path.stat().st_size, True

    def _lines(self) -> Iterator[tuple[str, int]]:
        try:
            from openpyxl import load_workbook
        except ImportError:
            raise missing_extra(self.path, "an Excel workbook", "xlsx") from None
        # Given a path, openpyxl would judge the file by its name.
        with self.path.open("rb") as file:
            try:
                sheets = load_workbook(file, read_only=True, data_only=True).worksheets
                shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
                sheet = shown[0]
                if len(sheets) > 1:
                    self._note(f"read only {sheet.title!r}, the first of {len(sheets)} sheets")
                width = sheet.max_column or 0
                # Some programs state too small a size, which would cut the record short.
                sheet.reset_dimensions()
                for row in sheet.iter_rows(values_only=True):
                    width = max(width, len(row))
                    cells = [_text(cell) for cell in row] + [""] * (width - len(row))
                    yield "\t".join(cells) + "\n", file.tell()
            except (*CORRUPTION_ERRORS, LookupError, ValueError, SyntaxError) as error:
                cause = f"is a damaged workbook ({error}). Save it again, or as CSV."
                raise FileError(self.path, cause) from error


def _text(cell: object) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else str(cell).translate(_AS_SPACES)
