"""Parse delimited text line by line. This is slow, but names the line and cause of any fault."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from strainwatch_ingest.files.bragg_peaks import Gratings
from strainwatch_ingest.files.cell_units import split_unit
from strainwatch_ingest.files.cells import MISSING, is_comment, kind_of, split, to_number
from strainwatch_ingest.files.column_names import is_plain_time, terms
from strainwatch_ingest.files.layout import Layout
from strainwatch_ingest.files.table import Block, FileError
from strainwatch_ingest.files.units import is_load_unit, split_label

_NUMBER_START = re.compile(r"[-+−]?[.,]?\d")
_GAUGE_NAME = re.compile(r"(sg|dms|gauge|gage|strain|stress|ch|channel)( \d+| \w)?")
"""Matches names, but not a logger's messages such as "gauge open"."""


@dataclass(frozen=True, slots=True)
class LineParser:
    """Parses the blocks of one file that are not plain rows of data throughout."""

    _path: Path
    _layout: Layout
    _missing: frozenset[str]
    _missing_numbers: Sequence[float]
    _decimal_is_certain: bool
    _is_heading: Callable[[list[str], int], bool]
    _note: Callable[[str], None]
    _note_matched_peaks: Callable[[int], None]

    def block(
        self,
        text: Iterable[str],
        first: int,
        numbers: Sequence[int],
        texts: Sequence[int],
        bytes_read: int,
        gratings: Gratings | None,
    ) -> Block:
        """Parse lines, of which the first is the file's line `first`."""
        readings: dict[int, list[float]] = {position: [] for position in numbers}
        words: dict[int, list[str]] = {position: [] for position in texts}
        lines: list[int] = []
        repeated = None
        width = self._layout.columns[-1].position + 1
        least = (
            max(column.position for column in self._layout.columns if column.kind != "empty") + 1
        )
        for line, raw in enumerate(text, first):
            cells = split(raw, self._layout.delimiter)
            if not any(cells):
                continue
            if is_comment(cells):
                self._note("passed over comment lines among the data")
                continue
            if self._is_heading(cells, line):
                repeated = repeated or line
                continue
            if not any(map(_NUMBER_START.match, cells)) and self._is_other_header(cells):
                raise FileError(
                    self._path,
                    f"another table starts here, with the header {raw[:80]!r}. Split the file "
                    "above this line, and read each part by itself.",
                    line,
                )
            if gratings and len(cells) >= (start := width - len(gratings)):
                for position, cell in enumerate(cells[start:], start):
                    self._number(cell, cell, min(position, width - 1), line)
                cells[start:], matched = gratings.sorted(cells[start:])
                if matched:
                    self._note_matched_peaks(line)
            if len(cells) < least or any(cells[width:]):
                raise FileError(
                    self._path,
                    f"{raw[:80]!r} has {len(cells)} cells where other rows have {width}. "
                    "Mend or remove the line, or check --delimiter.",
                    line,
                )
            cells += [""] * (width - len(cells))
            for position, values in readings.items():
                values.append(self._reading(cells, position, line))
            for position, column in words.items():
                column.append(cells[position])
            lines.append(line)
        return Block(
            {p: np.array(values, dtype=np.float64) for p, values in readings.items()},
            {p: pa.chunked_array([column], pa.string()) for p, column in words.items()},
            lines,
            bytes_read,
            repeated,
        )

    def _is_other_header(self, cells: list[str]) -> bool:
        """Return whether a row holds only names, of which one is a time's or a gauge's."""
        filled = [cell for cell in cells if cell not in MISSING]
        if any(kind_of(cell) != "text" for cell in filled):
            return False
        columns = self._layout.columns
        if len(filled) < min(len(columns), 2):
            return False
        # A column of text may hold any name, such as that of a sensor.
        texts = {column.position for column in columns if column.kind == "text"}
        known = {column.name for column in columns if column.name}
        return any(
            name in known
            or is_plain_time(name)
            or _GAUGE_NAME.fullmatch(terms(name))
            or is_load_unit(unit)
            for position, cell in enumerate(cells)
            if position not in texts and cell not in self._missing
            for name, unit in [split_label(cell)]
        )

    def _reading(self, cells: list[str], position: int, line: int) -> float:
        cell, units = cells[position], self._layout.cell_units.get(position)
        if units is None or cell in self._missing:
            return self._number(cell, cell, position, line)
        number, unit = (cell, cells[position + 1]) if units.in_next_cell else split_unit(cell)
        value = self._number(number, cell, position, line)
        if math.isnan(value) or value in self._missing_numbers:
            return math.nan
        try:
            return value * units.factor(unit if unit or value else units.unit)
        except ValueError as error:
            cause = f"{cell[:80]!r} in {self._layout.columns[position].label!r} {error}"
            raise FileError(self._path, cause, line) from None

    def _number(self, text: str, cell: str, position: int, line: int) -> float:
        """Return the number in `text`, which is all or the start of `cell`."""
        if text in self._missing:
            return math.nan
        decimal = self._layout.decimal
        value = to_number(text, decimal, decimal_is_certain=self._decimal_is_certain)
        if value is not None:
            return value
        if any(to_number(text, mark) in self._missing_numbers for mark in ".,"):
            return math.nan
        if kind_of(text) == "number":
            cure = (
                f"The decimal mark was taken to be {decimal!r}: mend the cell, or give --decimal."
            )
        elif re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
            cure = "Save negative numbers with a minus sign in front."
        elif unit := split_unit(text)[1]:
            cure = f"The unit {unit!r} is unknown, or is not the column's. Save plain numbers."
        else:
            cure = f"Mend the cell, or give --missing {cell[:80]!r} if it marks a missing reading."
        label = self._layout.columns[position].label
        raise FileError(self._path, f"{cell[:80]!r} in {label!r} is not a number. {cure}", line)
