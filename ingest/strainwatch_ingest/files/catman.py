"""Read HBM catman ASCII files: names, units and some 25 rows about each channel, then data."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from strainwatch_ingest.files.cells import is_data
from strainwatch_ingest.files.column_roles import is_named_as_time
from strainwatch_ingest.files.delimited import DelimitedTable
from strainwatch_ingest.files.heading import Rows, rows_of
from strainwatch_ingest.files.layout import Layout, commonest_delimiter, declared_layout
from strainwatch_ingest.files.table import Clock, Column, FileError, ReadOptions
from strainwatch_ingest.files.units import microseconds_in

_START = re.compile(r"T0 *= *(.*)")
_STEP = re.compile(r"dt *= *(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?) *(\S+)")


def is_catman(text: str) -> bool:
    return re.search(r'^ *"?HBM_CATMAN_DATAFILE', text, re.M | re.I) is not None


class CatmanTable(DelimitedTable):
    """Reads a catman ASCII export, in which each channel may have its own rate and start."""

    format = "HBM catman ASCII"
    sentinels = (-1_000_000.0,)

    def _read_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        last = next((n for n, line in enumerate(lines, 1) if "MAXLINES" in line.upper()), 0)
        names = next((line for line in lines[last:] if line.strip(' \t,;"')), "")
        delimiter = options.delimiter or commonest_delimiter([names])
        rows = {n: cells for n, cells in rows_of(lines, delimiter).items() if n > last}
        data_line = next((n for n in list(rows)[2:] if is_data(rows[n], dates=False)), 0)
        if not (last and data_line):
            cause = "is a catman file that lacks its MAXLINES line or its data. Export it again."
            raise FileError(self.path, cause)
        header_line, units_line = list(rows)[:2]
        options = replace(options, delimiter=delimiter)
        layout = declared_layout(
            self.path, lines, options, header_line, rows[units_line], data_line
        )
        heading = {n: cells for n, cells in rows.items() if n < data_line}
        return replace(layout, columns=_with_clocks(layout.columns, heading, options))


def _with_clocks(columns: Sequence[Column], heading: Rows, options: ReadOptions) -> list[Column]:
    """Give each channel the nearest time channel of its rate, preferring one to its left."""
    starts, steps = _matches_by_column(heading, _START), _matches_by_column(heading, _STEP)
    periods = {
        position: float(step[1].replace(",", ".")) * (microseconds_in(step[2]) or 0) or None
        for position, step in steps.items()
    }
    times = [c.position for c in columns if c.kind == "number" and is_named_as_time(c)]
    timed = []
    for column in columns:
        here, period = column.position, periods.get(column.position)
        fitting = [p for p in times if periods.get(p) == period or not period]
        own = max((p for p in fitting if p <= here), default=min(fitting, default=None))
        start = starts.get(here if own is None else own)
        origin = _parse_datetime(start[1], options) if start else None
        clock = Clock(own, period, origin) if own is not None or period else None
        timed.append(replace(column, clock=clock))
    return timed


def _matches_by_column(heading: Rows, pattern: re.Pattern[str]) -> dict[int, re.Match[str]]:
    """Return the heading cells that match a pattern, by column position."""
    cells = (each for row in heading.values() for each in enumerate(row))
    return {position: found for position, cell in cells if (found := pattern.fullmatch(cell))}


def _parse_datetime(text: str, options: ReadOptions) -> datetime | None:
    """Parse a start time, or return None if it is unreadable or ambiguous.

    catman writes dates as Windows does, so the order of day and month varies.
    """
    slashed = {"dmy": ["%d/%m/%Y"], "mdy": ["%m/%d/%Y"]}.get(options.date_order or "", [])
    for day in ("%d.%m.%Y", "%d.%m.%y", "%Y-%m-%d", *slashed):
        for time in ("%H:%M:%S", "%I:%M:%S %p"):
            with suppress(ValueError):
                return datetime.strptime(text, f"{day} {time}").replace(tzinfo=options.timezone)
    return None
