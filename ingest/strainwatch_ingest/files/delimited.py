"""Read delimited text. Arrow parses each clean block; any other is parsed line by line."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from strainwatch_ingest.files.bragg_peaks import Gratings
from strainwatch_ingest.files.cell_units import split_unit
from strainwatch_ingest.files.cells import (
    MISSING,
    SPACES,
    TABS,
    is_comment,
    kind_of,
    split,
    to_number,
)
from strainwatch_ingest.files.column_roles import is_named_as_time
from strainwatch_ingest.files.delimiter import refuse_too_many_columns
from strainwatch_ingest.files.layout import Layout, detect_layout
from strainwatch_ingest.files.line_parser import LineParser
from strainwatch_ingest.files.quoted_breaks import end_of_whole_rows, join_quoted_breaks
from strainwatch_ingest.files.table import Block, Column, ReadOptions
from strainwatch_ingest.files.text import LEGACY_ENCODING, detect_encoding, line_blocks
from strainwatch_ingest.files.units import is_unit

BLOCK_BYTES = 8 << 20
_HEAD_BYTES = 1 << 20
_HEAD_LINES = 400
_TAIL_BYTES = 1 << 16
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|mittelwert|(max|min)(imum)?):?", re.I
)

TextBlock = tuple[bytes, int, bool]
"""Whole lines, the count of file bytes read, and whether they are the last."""


class DelimitedTable:
    """Reads a CSV or other delimited text file as a `Table`.

    A logger's own text format is a subclass that overrides how the heading is read.
    """

    format = "delimited text"
    sentinels: tuple[float, ...] = ()
    """Numbers that the format writes in place of a reading."""

    def __init__(self, path: Path, head: bytes, options: ReadOptions) -> None:
        self.path = path
        self.notes: list[str] = []
        self._encoding = options.encoding or detect_encoding(head) or "utf-8"
        if self._encoding == LEGACY_ENCODING and not options.encoding:
            self._note("read as Windows-1252; give --encoding if names look wrong")
        with closing(self._line_blocks(_HEAD_BYTES)) as blocks:
            lines = next(blocks)[0].splitlines()[: _HEAD_LINES + (options.data_line or 0)]
        refuse_too_many_columns(path, [decoded(line) for line in lines], options)
        lines = join_quoted_breaks(b"\n".join(lines))[0].splitlines()
        self._layout = self._read_layout([decoded(line) for line in lines], options)
        self.columns = self._layout.columns
        for note in self._layout.notes:
            self._note(note)
        self._missing = MISSING | set(options.missing)
        self._decimal_is_certain = options.decimal is not None
        marks = (self._layout.decimal, ".", ",")
        spelled = ([to_number(text.strip(), mark) for mark in marks] for text in options.missing)
        self._missing_numbers = [
            n for each in spelled for n in [n for n in each if n is not None][:1]
        ]
        self._time_column = (options.time_column or "").casefold()
        self._matched_peaks_noted = False

    def _line_blocks(self, size: int) -> Generator[TextBlock, None, None]:
        return line_blocks(self.path, self._encoding, size)

    def _read_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        return detect_layout(self.path, lines, options)

    def _may_have_heading(self, data: bytes) -> bool:
        """Return whether the block may have heading rows that would pass for numbers."""
        return False

    def _is_heading(self, cells: list[str], line: int) -> bool:
        return cells in self._layout.heading

    def blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        """Yield the given columns in blocks, without comments, headings and closing totals."""
        line, before, repeated = self._layout.data_line, b"", None
        gratings = self._gratings()
        parser = LineParser(
            self.path,
            self._layout,
            self._missing,
            self._missing_numbers,
            self._decimal_is_certain,
            self._is_heading,
            self._note,
            self._note_matched_peaks,
        )
        for data, bytes_read, last in self._data_blocks():
            if last:
                tail = data[-_TAIL_BYTES:]
                if any(row.count(b'"') % 2 for row in tail.splitlines()[-2:]):
                    data = self._with_quoted_breaks_joined(data)
                data = self._without_tail(data, line, before)
            before = (before + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            if not data:
                continue
            block = (
                self._parse_peaks_with_arrow(data, line, numbers, texts, bytes_read, gratings)
                if gratings
                else self._parse_with_arrow(data, line, numbers, texts, bytes_read)
            )
            if block is None:
                data = self._with_quoted_breaks_joined(data)
                text = map(decoded, data.splitlines())
                block = parser.block(text, line, numbers, texts, bytes_read, gratings)
                line += _count_lines(data)
            else:
                line += len(block.lines)
            repeated = repeated or block.repeated_header_line
            if block.lines:
                yield replace(self._without_sentinels(block), repeated_header_line=repeated)
                repeated = None

    def _data_blocks(self) -> Iterator[TextBlock]:
        """Yield the text from the first row of data on. No block ends inside a quoted cell.

        A format that is not a table overrides this, and rewrites each line as a row.
        """
        line, held = 1, b""
        for data, bytes_read, last in self._line_blocks(BLOCK_BYTES):
            if line < self._layout.data_line:
                data, line = _from_line(data, line, self._layout.data_line)
            data = held + data
            end = len(data) if last else end_of_whole_rows(data)
            held = data[end:]
            yield data[:end], bytes_read, last

    def _with_quoted_breaks_joined(self, data: bytes) -> bytes:
        data, stray = join_quoted_breaks(data)
        if stray:
            self._note("a quote spans lines that look like rows of data; they were read as rows")
        return data

    def _gratings(self) -> Gratings | None:
        if (first := self._layout.first_peak) is None:
            return None
        rows = [cells[first:] for cells in self._layout.first_rows]
        return Gratings(rows, self.columns[-1].position + 1 - first)

    def _note_matched_peaks(self, line: int) -> None:
        if not self._matched_peaks_noted:
            self._matched_peaks_noted = True
            self._note(
                f"rows have extra or lost Bragg peaks, first on line {line}. Their peaks were "
                "matched to gratings by wavelength, and a grating with no sure match is missing"
            )

    def _is_time(self, column: Column) -> bool:
        leads = column.position == 0 and len(self.columns) > 1 and column.steady_step is not None
        names = (column.label.casefold(), column.name.casefold(), str(column.position + 1))
        is_chosen = bool(self._time_column) and self._time_column in names
        return is_chosen or is_named_as_time(column) or (leads and not column.is_load)

    def _without_sentinels(self, block: Block) -> Block:
        numbers = dict(block.numbers)
        for position, values in block.numbers.items():
            column = self.columns[position]
            for sentinel in () if is_named_as_time(column) else self.sentinels:
                if (found := values == sentinel).any():
                    numbers[position] = np.where(found, np.nan, numbers[position])
                    self._note(f"{sentinel:.0f} in {column.label!r} is taken as a missing reading")
            for mark in self._missing_numbers if not self._is_time(column) else ():
                numbers[position] = np.where(values == mark, np.nan, numbers[position])
        return replace(block, numbers=numbers)

    def _parse_peaks_with_arrow(
        self,
        data: bytes,
        line: int,
        numbers: Sequence[int],
        texts: Sequence[int],
        bytes_read: int,
        gratings: Gratings,
    ) -> Block | None:
        """Parse a block at once, or return None unless every peak is in its grating's column."""
        peaks = [column.position for column in self.columns[-len(gratings) :]]
        block = self._parse_with_arrow(data, line, [*{*numbers, *peaks}], texts, bytes_read)
        if block is None or not gratings.follow(np.array([block.numbers[p] for p in peaks])):
            return None
        return replace(block, numbers={p: block.numbers[p] for p in numbers})

    def _parse_with_arrow(
        self, data: bytes, line: int, numbers: Sequence[int], texts: Sequence[int], bytes_read: int
    ) -> Block | None:
        """Parse a block at once, or return None unless every line is a whole row of data."""
        layout = self._layout
        if layout.cell_units.keys() & numbers:
            return None
        if layout.delimiter == TABS:
            rows = [b"\t".join(filter(None, row.split(b"\t"))) for row in data.splitlines()]
            data = b"\n".join(rows) + b"\n"
            if b" \t" in data or b" \n" in data:
                return None
        if layout.delimiter == SPACES:
            if b'"' in data:
                return None
            data = b"\n".join([b" ".join(row.split()) for row in data.splitlines()]) + b"\n"
        if self._may_have_heading(data) or any(
            mark in data and (data.startswith(mark) or b"\n" + mark in data)
            for mark in (b"#", b"%")
        ):
            return None
        types = {str(p): pa.float64() for p in numbers} | {str(p): pa.string() for p in texts}
        # A cell beyond the named columns means that a stray delimiter has shifted the row.
        spare = [str(p) for p in range(self.columns[-1].position + 1, layout.width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=[str(p) for p in range(layout.width)]),
                pyarrow.csv.ParseOptions(delimiter=layout.delimiter[0], ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=types | dict.fromkeys(spare, pa.null()),
                    include_columns=[*types, *spare],
                    null_values=list(self._missing),
                    strings_can_be_null=True,
                    decimal_point=layout.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in data and len(table) != _count_lines(data):
            return None
        if all(table[name].null_count for name in types) and self._has_blank_row(data):
            return None
        return Block(
            {p: table[str(p)].to_numpy() for p in numbers},
            {p: table[str(p)] for p in texts},
            range(line, line + len(table)),
            bytes_read,
        )

    def _has_blank_row(self, data: bytes) -> bool:
        filler = b' \t"' + self._layout.delimiter[0].encode()
        return b"" in data.translate(None, filler).splitlines()

    def _without_tail(self, data: bytes, first_line: int, before: bytes) -> bytes:
        """Remove rows of totals, and a last line that the logger did not finish."""
        tail = (before + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        lines = tail.splitlines(keepends=True)[len(tail) == _TAIL_BYTES :]
        rows = [split(decoded(line), self._layout.delimiter) for line in lines[-50:]]
        end = len(data)
        while rows and end:
            cells, raw = rows.pop(), lines.pop()
            what = None
            if self._is_summary(cells, rows):
                what = "a summary"
            elif (
                any(cells) and not raw.endswith((b"\n", b"\r")) and self._is_truncated(cells, rows)
            ):
                what = "cut off"
            elif any(cells):
                break
            end -= len(raw)
            if what:
                line = first_line + _count_lines(data[:end])
                self._note(f"left out line {line}, which is {what}: {decoded(raw).strip()[:80]!r}")
        return data[:end]

    def _is_summary(self, cells: list[str], above: list[list[str]]) -> bool:
        """Return whether the row is labelled as a total, with a word not found in the data."""
        label = next(filter(None, cells), "")
        if not _SUMMARY.fullmatch(label):
            return False
        column = self.columns[min(cells.index(label), len(self.columns) - 1)]
        is_sum = label.lower().startswith(("total", "grand", "sum", "gesamt"))
        return (column.kind != "text" or is_sum) and not any(label in row for row in above)

    def _is_truncated(self, cells: list[str], above: list[list[str]]) -> bool:
        """Return whether a last line with no line end is visibly shorter than the rows above."""
        usual = [row[-1] for row in above if len(row) == self._layout.width]
        if len(cells) != self._layout.width:
            return len(cells) < len(self.columns) and not is_comment(cells)
        if len(cells) - 1 in self._layout.cell_units:
            # "120 µ" is cut off, and so is the "12" that "120 µε" would leave.
            units = {split_unit(cell)[1] for cell in usual}
            return (
                cells[-1] not in self._missing
                and not is_unit(split_unit(cells[-1])[1] or "?")
                and None not in units
            )
        kinds = {kind_of(cell) for cell in usual}
        if len(usual) < 10 or len(kinds) > 1 or (cells[-1] in self._missing and len(cells[-1]) > 1):
            return False
        if kinds != {kind_of(cells[-1])}:
            return True
        # "3" in place of "34.86", or "1.2" in place of "1.2E-05", would count as a large cycle.
        for ending in (r"[.,]\d*", r"[eE][+-]?\d*"):
            lengths = {len("".join(re.findall(ending, cell))) for cell in usual}
            length = len("".join(re.findall(ending, cells[-1])))
            if length < min(lengths) and (length <= 1 or len(lengths) == 1):
                return True
        return False

    def _note(self, text: str) -> None:
        if (note := f"{self.path}: {text}.") not in self.notes:
            self.notes.append(note)


def decoded(line: bytes) -> str:
    """Return a line of UTF-8 as text."""
    # Files joined end to end keep their byte-order marks.
    return line.decode(errors="replace").removeprefix("\ufeff")


def _count_lines(data: bytes) -> int:
    ends = data.count(b"\n")
    if b"\r" in data:
        ends += data.count(b"\r") - data.count(b"\r\n")
    return ends + (bool(data) and not data.endswith((b"\n", b"\r")))


def _from_line(data: bytes, line: int, wanted: int) -> tuple[bytes, int]:
    """Drop the lines before `wanted` from a block that starts at `line`."""
    start = 0
    for end in re.finditer(rb"\r\n|\r|\n", data):
        start, line = end.end(), line + 1
        if line == wanted:
            break
    return data[start:], line
