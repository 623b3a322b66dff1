"""Read Kyowa CSV exports: labelled rows about the test and its channels, then data."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from strainwatch_ingest.files.cells import kind_of, to_number
from strainwatch_ingest.files.delimited import DelimitedTable
from strainwatch_ingest.files.heading import Rows, rows_of
from strainwatch_ingest.files.layout import Layout, declared_layout
from strainwatch_ingest.files.table import Clock, Column, FileError, ReadOptions
from strainwatch_ingest.files.text import LEGACY_ENCODING, detect_encoding

_CHANNELS = re.compile(r'^"?\[?CH ?No\.?\]?"? *([,;\t]) *"?CH', re.M | re.I)
_JAPANESE = "cp932"


def is_kyowa(text: str) -> bool:
    return re.match(r'"?\[?ID', text) is not None and _CHANNELS.search(text) is not None


class KyowaTable(DelimitedTable):
    """Reads a Kyowa export with Japanese or English labels. Its readings are already calibrated."""

    format = "Kyowa CSV"

    def __init__(self, path: Path, head: bytes, options: ReadOptions) -> None:
        is_japanese = any(word.encode(_JAPANESE) in head for word in ("単位", "ε", "℃"))
        if is_japanese and not options.encoding and detect_encoding(head) == LEGACY_ENCODING:
            options = replace(options, encoding=_JAPANESE)
        super().__init__(path, head, options)

    def _read_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        found = ((n, mark) for n, line in enumerate(lines, 1) if (mark := _CHANNELS.match(line)))
        header_line, mark = next(found, (0, None))
        delimiter = options.delimiter or (mark[1] if mark else ",")
        rows = rows_of(lines, delimiter)
        data_line = next((n for n in rows if n > header_line and kind_of(rows[n][0]) != "text"), 0)
        heading = {n: cells for n, cells in rows.items() if n < data_line}
        if not (mark and (units := _labelled(heading, "単位|unit"))):
            raise FileError(
                self.path,
                "is a Kyowa file that lacks its row of units or its data. Export it again, or give "
                "--encoding if its labels are garbled.",
            )
        given = _labelled(heading, "名称|name")
        channels = [channel for channel in rows[header_line][1:] if channel]
        names = ["".join(given[p : p + 1]) or channel for p, channel in enumerate(channels)]
        # Each heading row starts with its label, and each data row with its time if it has one.
        has_time = any(rows[data_line][len(names) :])
        names, units = ["Time"] * has_time + names, ["s"] * has_time + units
        header = delimiter.join('"' + name.replace('"', '""') + '"' for name in names)
        named = [header if n == header_line else line for n, line in enumerate(lines, 1)]
        options = replace(options, delimiter=delimiter)
        layout = declared_layout(self.path, named, options, header_line, units, data_line)
        rate_hz = to_number("".join(_labelled(heading, r"\(hz\)")[:1]).replace(",", "."), ".")
        clock = _clock(layout.columns[0] if has_time else None, rate_hz, _start(heading, options))
        columns = [replace(column, clock=clock) for column in layout.columns]
        return replace(layout, columns=columns, heading=[*heading.values()])


def _labelled(heading: Rows, pattern: str) -> list[str]:
    """Return the cells after the first label that matches a pattern."""
    return next((row[1:] for row in heading.values() if re.search(pattern, row[0], re.I)), [])


def _clock(time: Column | None, rate_hz: float | None, start: datetime | None) -> Clock | None:
    """Time the rows by their first column, unless it counts milliseconds or samples."""
    if not rate_hz:
        return Clock(time.position, None, start) if time else None
    periods = (time.steady_step or 0) * rate_hz if time else 0
    if time is None or not periods or abs(periods - 1000) < 10 or time.steady_step == 1:
        return Clock(None, 1e6 / rate_hz, start)
    return Clock(time.position, None, start)


def _start(heading: Rows, options: ReadOptions) -> datetime | None:
    text = " ".join(filter(None, _labelled(heading, "日時|date"))).replace("-", "/")
    slashed = {"dmy": ["%d/%m/%Y"], "mdy": ["%m/%d/%Y"]}.get(options.date_order or "", [])
    for day in ("%Y/%m/%d", *slashed):
        with suppress(ValueError):
            return datetime.strptime(text, f"{day} %H:%M:%S").replace(tzinfo=options.timezone)
    return None
