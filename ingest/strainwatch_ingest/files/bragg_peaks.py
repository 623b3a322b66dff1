"""Keep each Bragg peak in its own grating's column.

An interrogator lists the peaks that it finds, so a false or a lost one shifts all after it.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from statistics import median

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.cells import to_number
from strainwatch_ingest.files.heading import Rows
from strainwatch_ingest.files.table import Column, Kind
from strainwatch_ingest.files.units import gauge_unit, split_label

_BAND_NM = (700.0, 1700.0)
_REACH_NM = 2.0
"""How far a grating is looked for from its last peak: about 1,650 microstrain."""
_JUMP_NM = 5.0
"""A step between rows that is taken for another peak, where no peak ever came or went."""
_PEAK_NAME = re.compile(r"(wl|peak|wavelength|fbg|lambda|λ)(?![a-z])", re.I)


def wavelength_nm(cell: str) -> float:
    """Return the wavelength in a cell, or NaN if it holds none."""
    value = to_number(cell.replace(",", "."), ".")
    return value if value is not None and _BAND_NM[0] < value < _BAND_NM[1] else math.nan


class Gratings:
    """Follows the gratings of one list of peaks from row to row."""

    def __init__(self, rows: Sequence[Sequence[str]], count: int) -> None:
        """Find `count` gratings in the first of `rows` that have the usual number of peaks."""
        peaks = [[wavelength_nm(cell) for cell in row] + [math.nan] * count for row in rows]
        found = [sum(not math.isnan(peak) for peak in row) for row in peaks]
        usual = Counter(filter(None, found)).most_common(1)
        first = [row for row, n in zip(peaks, found, strict=True) if usual and n == usual[0][0]][:5]
        known = [[row[p] for row in first if not math.isnan(row[p])] for p in range(count)]
        self._last_nm = [median(values) if values else math.nan for values in known]
        self._jump_nm = _JUMP_NM if len(set(found)) == 1 else _REACH_NM

    def __len__(self) -> int:
        return len(self._last_nm)

    def follow(self, peaks_nm: NDArray[np.float64]) -> bool:
        """Pass over full rows, one a grating, if no peak in them can have changed its column."""
        last = np.array(self._last_nm)
        unused = np.isnan(last) & np.isnan(peaks_nm).all(axis=1)
        steps = np.diff(peaks_nm, prepend=last[:, None])[~unused]
        if not (np.abs(steps) <= self._nearest_nm()[~unused, None] / 2).all():
            return False
        self._last_nm = peaks_nm[:, -1].tolist()
        return True

    def _nearest_nm(self) -> NDArray[np.float64]:
        """Return each grating's distance from its neighbour, up to twice the reach."""
        apart = np.abs(np.subtract.outer(self._last_nm, self._last_nm))
        np.fill_diagonal(apart, np.inf)
        nearest: NDArray[np.float64] = np.fmin.reduce(apart, axis=1, initial=2 * _REACH_NM)
        return nearest

    def sorted(self, cells: Sequence[str]) -> tuple[list[str], bool]:
        """Return one cell a grating, and whether the row had to be matched by wavelength.

        A grating's cell is empty unless exactly one peak can be its own.
        """
        peaks = [wavelength_nm(cell) for cell in cells]
        in_place = self._is_in_place(peaks)
        if in_place:
            own: list[int | None] = [p if p < len(cells) else None for p in range(len(self))]
        else:
            self._jump_nm = _REACH_NM
            near = [
                [n for n, peak in enumerate(peaks) if abs(peak - last) < nearest / 2]
                for last, nearest in zip(self._last_nm, self._nearest_nm(), strict=True)
            ]
            own = [found[0] if len(found) == 1 else None for found in near]
        kept = [""] * len(self)
        for position, n in enumerate(own):
            if n is not None and not math.isnan(peaks[n]):
                self._last_nm[position], kept[position] = peaks[n], cells[n]
        return kept, not in_place

    def _is_in_place(self, peaks: Sequence[float]) -> bool:
        if any(not math.isnan(peak) for peak in peaks[len(self) :]):
            return False
        padded = [*peaks, *[math.nan] * len(self)]
        pairs = list(zip(padded, self._last_nm, strict=False))
        changed = [p for p, (new, last) in enumerate(pairs) if math.isnan(new) != math.isnan(last)]
        # A gap before the last peak shows that the writer keeps a place for each grating.
        last_peak = max((p for p, peak in enumerate(peaks) if not math.isnan(peak)), default=0)
        has_gap = any(math.isnan(peak) for peak in peaks[:last_peak])
        steps = [abs(new - last) for new, last in pairs]
        if changed and not has_gap:
            return not any(steps > self._nearest_nm() / 2)
        # Gratings that all move alike are strained; one that lands on another's place has slipped.
        return not any(
            step > self._jump_nm
            or (step > _REACH_NM / 2 and any(abs(new - old) < step / 4 for old in self._last_nm))
            for step, (new, _) in zip(steps, pairs, strict=True)
        )


def first_peak_column(columns: Sequence[Column], data: Rows) -> int | None:
    """Return the position from which every column holds Bragg peaks, if there is one."""
    first = None
    for column in reversed(columns):
        cells = [row[column.position] for row in data.values() if column.position < len(row)]
        is_nm = gauge_unit(column.unit or split_label(column.label)[1]) == "nm"
        if not (is_nm or (column.unit is None and _PEAK_NAME.match(column.name))):
            break
        if _are_wavelengths(cells):
            first = column.position
        elif any(to_number(cell.replace(",", "."), ".") for cell in cells):
            break
    return first


def _are_wavelengths(cells: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if to_number(cell.replace(",", "."), ".")]
    return sum(not math.isnan(wavelength_nm(cell)) for cell in numbers) * 2 > len(numbers)


def with_peak_names(heading: Rows, data: Rows, kinds: Sequence[Kind]) -> Rows:
    """Name the peaks beyond the end of a header that was written when there were fewer."""
    if not heading:
        return heading
    names = list(heading[line := max(heading)])
    while not names[-1]:
        names.pop()
    extra = [p for p in range(len(names), len(kinds)) if kinds[p] != "empty"]
    cells = ([row[p] for row in data.values() if p < len(row)] for p in extra)
    name, unit = split_label(names[-1])
    if not (extra and name and gauge_unit(unit) == "nm" and all(map(_are_wavelengths, cells))):
        return heading
    return heading | {
        line: names + [f"column_{p + 1} [nm]" for p in range(len(names), extra[-1] + 1)]
    }
