"""Read LabVIEW LVM files: a file header, then segments that may each have tagged header rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from strainwatch_ingest.files.cells import is_comment, to_number
from strainwatch_ingest.files.delimited import DelimitedTable
from strainwatch_ingest.files.heading import rows_of
from strainwatch_ingest.files.layout import Layout, declared_layout
from strainwatch_ingest.files.table import Clock, Column, FileError, ReadOptions

_NAMES = re.compile(r' *"?X_Value"? *([\t,;|])', re.I)
_TAG = re.compile(
    r"\*\*\*\w+\*\*\*|channels|samples|date|time|notes|x0|delta_x|(x|y|test|uut)_\S+", re.I
)
_WORD_AT_START = re.compile(rb'^[ "]*[A-Za-z*]', re.M)
_FIXED_TAGS = ("x_value", "y_unit_label", "delta_x")


def is_lvm(text: str) -> bool:
    """Return whether the text is an LVM file with a segment header.

    Without segment headers there are no names either, and the file is read as plain text.
    """
    signed = re.search(r'^ *"?LabVIEW Measurement', text, re.M | re.I)
    return signed is not None and any(map(_NAMES.match, text.splitlines()))


class LvmTable(DelimitedTable):
    """Reads an LVM file, timing each channel by its X column or by its `Delta_X`."""

    format = "LabVIEW LVM"

    def _read_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        found = ((n, mark) for n, line in enumerate(lines, 1) if (mark := _NAMES.match(line)))
        header_line, mark = next(found, (1, None))
        delimiter = options.delimiter or (mark[1] if mark else "\t")
        rows = rows_of(lines, delimiter)
        # The segment's Date and Time come after the file's, and replace them.
        self._tags = {cells[0].lower(): cells for n, cells in rows.items() if n <= header_line}
        if self._tag("x_dimension", 1).lower() not in ("", "time"):
            raise FileError(self.path, f"runs along {self._tag('x_dimension', 1)}, not time.")
        later = {n for n, cells in rows.items() if n > header_line and _TAG.fullmatch(cells[0])}
        data = [n for n in rows if n > header_line and n not in later and not is_comment(rows[n])]
        if not data:
            raise FileError(self.path, "is an LVM file with no data.")
        options = replace(options, delimiter=delimiter)
        layout = declared_layout(
            self.path,
            ["" if n in later else line for n, line in enumerate(lines, 1)],
            options,
            header_line,
            ["", *self._tags.get("y_unit_label", [])[1:]],
            data[0],
        )
        columns = self._with_clocks(layout.columns, rows[data[0]], layout.decimal, options)
        if self._tag("x_value", len(columns)).lower() == "comment":
            # Only the rows that have a comment have its cell.
            columns.append(Column(len(columns), "Comment", "Comment", None, "empty"))
        notes = [note for note in layout.notes if not note.endswith("are 'Comment'")]
        return replace(layout, columns=columns, notes=notes)

    def _with_clocks(
        self, columns: Sequence[Column], first: list[str], decimal: str, options: ReadOptions
    ) -> list[Column]:
        timed, own = [], None
        for column in columns:
            here = column.position
            if column.label.lower() == "x_value":
                own = here if column.kind == "number" else None
                timed.append(replace(column, unit="s"))
            elif own is not None:
                # Channels that share an X column start together, to within the writer's loop.
                first_s = to_number("".join(first[own : own + 1]), decimal) or 0.0
                start = self._start(own + 1, options)
                origin = start and start - timedelta(seconds=first_s)
                timed.append(replace(column, clock=Clock(own, None, origin)))
            else:
                step_s = to_number(self._tag("delta_x", here).replace(",", "."), ".")
                clock = Clock(None, step_s * 1e6, self._start(1, options)) if step_s else None
                timed.append(replace(column, clock=clock))
        return timed

    def _tag(self, tag: str, position: int) -> str:
        return "".join(self._tags.get(tag, [])[position : position + 1])

    def _start(self, position: int, options: ReadOptions) -> datetime | None:
        text = f"{self._tag('date', position).replace('/', '-')} {self._tag('time', position)}"
        try:
            start = datetime.fromisoformat(text).replace(tzinfo=options.timezone)
        except ValueError:
            return None
        # A signal with no time stamp is dated at LabVIEW's epoch, 1904.
        return start.astimezone(UTC) if start.year > 1970 else None

    def _may_have_heading(self, data: bytes) -> bool:
        return _WORD_AT_START.search(data) is not None

    def _is_heading(self, cells: list[str], line: int) -> bool:
        tag = cells[0].lower()
        if tag in _FIXED_TAGS and cells != self._tags.get(tag):
            cause = f"{cells[0]} differs from the first segment's. Split the file here."
            raise FileError(self.path, cause, line)
        return _TAG.fullmatch(tag) is not None or super()._is_heading(cells, line)
