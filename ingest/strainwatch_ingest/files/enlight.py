"""Read the peak and sensor files of ENLIGHT, the software of Micron Optics and Luna interrogators.

A row of a peak file has a time, the number of peaks on each channel, and then all the peaks.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from strainwatch_ingest.files.bragg_peaks import Gratings, wavelength_nm
from strainwatch_ingest.files.delimited import DelimitedTable, TextBlock, decoded
from strainwatch_ingest.files.layout import Layout, declared_layout, detect_layout
from strainwatch_ingest.files.table import FileError, ReadOptions

_PEAKS_HEADER = re.compile(r"^Timestamp\t# ?CH ?\d", re.M | re.I)
_US_DATE = re.compile(rb"(?<![^\r\n])(\d\d?)/(\d\d?)/(\d{4})")


def is_enlight(text: str) -> bool:
    signed = re.search(r"^ENLIGHT Version", text, re.M | re.I) and "\nTimestamp\t" in text
    return bool(signed or _PEAKS_HEADER.search(text))


class EnlightTable(DelimitedTable):
    """Reads an ENLIGHT file. A peak file gets a column for each grating in its first rows."""

    format = "ENLIGHT"

    def _read_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        is_us = any(re.match(r"Culture: *en-US", line) for line in lines)
        self._month_first = is_us and options.date_order is None
        self._channels: list[str] = []
        starts = (n for n, line in enumerate(lines, 1) if line.lower().startswith("timestamp\t"))
        if not (header_line := options.header_line or next(starts, 0)):
            raise FileError(
                self.path, "has a very long heading. Give --header-line and --data-line."
            )
        options = replace(options, delimiter="\t", header_line=None)
        if not _PEAKS_HEADER.match(header := "".join(lines[header_line - 1 : header_line])):
            return self._sensors_layout(lines, replace(options, header_line=header_line))
        self._channels = [name.strip("# ") for name in header.strip().split("\t")[1:]]
        self._first_rows = [peaks for line in lines[header_line:] if (peaks := self._peaks(line))]
        fibres = self._fibres()
        names = [
            f"{channel} peak {n + 1}"
            for channel, gratings in zip(self._channels, fibres, strict=True)
            for n in range(len(gratings))
        ]
        if not names:
            raise FileError(self.path, "is an ENLIGHT file with no peaks in its first rows.")
        table = [*lines[: header_line - 1], "\t".join(["Timestamp", *names])]
        table += [self._row(line, fibres)[0] for line in lines[header_line:]]
        units = ["", *["nm"] * len(names)]
        layout = declared_layout(self.path, table, options, header_line, units, header_line + 1)
        return replace(layout, first_peak=None)

    def _sensors_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        """Return the layout of a sensor file, which lists wavelengths as `FBG_…` without a unit."""
        layout = detect_layout(self.path, lines, options)
        first = lines[layout.data_line - 1].split("\t")
        in_band = {p for p, cell in enumerate(first) if wavelength_nm(cell.strip()) > 0}
        columns = [
            replace(c, unit="nm")
            if c.position in in_band and c.name.startswith("FBG") and not options.ignore_units
            else c
            for c in layout.columns
        ]
        return replace(layout, columns=columns, first_peak=None)

    def _peaks(self, line: str) -> list[list[str]] | None:
        """Return a row's peaks by channel, or None if they are not as many as it says."""
        cells = [cell.strip() for cell in line.rstrip().split("\t")[1:]]
        counts, peaks = cells[: len(self._channels)], cells[len(self._channels) :]
        if len(counts) < len(self._channels) or not all(map(str.isdecimal, counts)):
            return None
        if sum(map(int, counts)) != len(peaks):
            return None
        each = iter(peaks)
        return [[next(each) for _ in range(int(count))] for count in counts]

    def _fibres(self) -> list[Gratings]:
        fibres = []
        for channel in range(len(self._channels)):
            rows = [row[channel] for row in self._first_rows]
            usual = Counter(map(len, rows)).most_common(1)
            fibres.append(Gratings(rows, usual[0][0] if usual else 0))
        return fibres

    def _row(self, line: str, fibres: Sequence[Gratings]) -> tuple[str, bool]:
        """Return a line with one cell a grating, and whether it was matched by wavelength."""
        if (peaks := self._peaks(line)) is None:
            return "", False
        found = [gratings.sorted(own) for gratings, own in zip(fibres, peaks, strict=True)]
        cells = [line.partition("\t")[0], *(cell for own, _ in found for cell in own)]
        return "\t".join(cells), any(matched for _, matched in found)

    def _data_blocks(self) -> Iterator[TextBlock]:
        fibres, number = self._fibres(), self._layout.data_line
        for data, bytes_read, last in super()._data_blocks():
            if self._month_first:
                data = _US_DATE.sub(rb"\3/\1/\2", data)
            if self._channels:
                rows = []
                for raw in data.splitlines(keepends=True):
                    rows.append(self._checked_row(decoded(raw), number, fibres))
                    number += 1
                data = "".join(rows).encode()
            yield data, bytes_read, last

    def _checked_row(self, line: str, number: int, fibres: Sequence[Gratings]) -> str:
        row, matched = self._row(line, fibres)
        if matched:
            self._note_matched_peaks(number)
        if not line.endswith(("\n", "\r")):
            if not row:
                self._note(f"left out line {number}, which is cut off")
            return row
        if not row and line.strip():
            cause = "has another number of peaks than its counts say. Mend or remove the line."
            raise FileError(self.path, cause, number)
        return row + "\n"
