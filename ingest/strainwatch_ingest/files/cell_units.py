"""Read cells that hold a unit after their number, such as "120 µε" in an export from Grafana."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from strainwatch_ingest.files.cells import MISSING, SPACES, is_comment, kind_of
from strainwatch_ingest.files.heading import Rows
from strainwatch_ingest.files.units import gauge_unit, is_unit, microseconds_in, stated_unit

_NUMBER_AND_WORD = re.compile(
    r"([-+−]?[.,]?\d(?:[\d.,'’]|\s(?=\d{3}))*(?:[eE][-+]?\d+)?)(\s*)((?:[^\W\d_]|[%‰°])\S*)"
)
# A dashboard picks the prefix that suits each value. Each group gives its units' relative sizes.
_PREFIXED = (
    {"nanostrain": 1.0, "microstrain": 1e3, "mm/m": 1e6, "%": 1e7, "strain": 1e9},
    {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9},
    {"psi": 1.0, "ksi": 1e3},
)


@dataclass(frozen=True, slots=True)
class CellUnits:
    """Describes the units in the cells of one column."""

    unit: str
    """The unit to which every cell is converted."""
    header_unit: str | None
    in_next_cell: bool
    """Whether spaces separate the columns, so that a unit is a cell of its own."""

    def factor(self, unit: str | None) -> float:
        """Return the factor from a cell's unit to the column's, or raise `ValueError`."""
        if self.header_unit not in (None, self.unit):
            raise ValueError(
                f"contradicts the header, which says {self.header_unit}. Mend the header, or give "
                f"--ignore-units and set the gauge's unit to {gauge_unit(self.unit) or self.unit}."
            )
        if unit is None and self.header_unit is None:
            raise ValueError(f"has no unit, where other cells are in {self.unit}. Mend the cell.")
        if (ratio := _ratio(unit or self.unit, self.unit)) is None:
            what = f"cannot be converted to {self.unit}" if is_unit(unit or "") else "is unknown"
            raise ValueError(f"has the unit {unit!r}, which {what}. Save the column in one unit.")
        return ratio


def _ratio(unit: str, target: str) -> float | None:
    if unit == target:
        return 1.0
    if (time_us := microseconds_in(unit)) and (target_us := microseconds_in(target)):
        return time_us / target_us
    name, target_name = gauge_unit(unit) or unit, gauge_unit(target) or target
    for sizes in _PREFIXED:
        if name in sizes and target_name in sizes:
            return sizes[name] / sizes[target_name]
    return 1.0 if name == target_name else None


def split_unit(cell: str) -> tuple[str, str | None]:
    """Return a cell's number and the word after it, or else the whole cell and None."""
    match = _NUMBER_AND_WORD.fullmatch(cell)
    if match is None or kind_of(cell) != "text" or kind_of(match[1]) != "number":
        return cell, None
    # "1A" and "2C" are the names of sensors.
    is_name = not match[2] and re.fullmatch("[A-Za-z]", match[3])
    return (cell, None) if is_name else (match[1], match[3])


def without_units(rows: Rows, missing: Iterable[str] = ()) -> tuple[Rows, dict[int, Counter[str]]]:
    """Take the units out of the columns whose last cells mostly have a known one.

    Returns the rows, and how often each unit occurs by column position.
    """
    blank = MISSING.union(missing)
    last = [cells for cells in rows.values() if not is_comment(cells)][-20:]
    found: dict[int, Counter[str]] = {}
    for position in range(max(map(len, last), default=0)):
        cells = [row[position] for row in last if position < len(row)]
        units = [split_unit(cell)[1] for cell in cells if cell not in blank]
        known = sum(unit is not None and is_unit(unit) for unit in units)
        if known and known * 2 >= len(units):
            found[position] = Counter()
    plain = {line: list(cells) for line, cells in rows.items()}
    for cells in plain.values():
        for position in (p for p in found if p < len(cells)):
            cells[position], unit = split_unit(cells[position])
            found[position].update([unit] if unit and is_unit(unit) else [])
    return plain, found


def units_in_next_cell(data: Rows, delimiter: str) -> dict[int, Counter[str]]:
    """Return the units that follow numbers where spaces separate columns, by the number's place."""
    found: dict[int, Counter[str]] = {}
    for cells in data.values() if delimiter == SPACES else ():
        for position, word in enumerate(cells[1:]):
            # A lone letter is more often a flag or a side than a unit.
            if re.fullmatch("[A-UW-Za-z]|in", word) or not (is_unit(word) and stated_unit(word)):
                continue
            if kind_of(cells[position]) == "number":
                found.setdefault(position, Counter())[word] += 1
    return {position: units for position, units in found.items() if units.total() * 2 > len(data)}


def cell_units(seen: Counter[str], header_unit: str | None, *, in_next_cell: bool) -> CellUnits:
    """Choose a column's unit: the header's if any cell agrees with it, or else the commonest."""
    # A ratio may be shown as a percentage.
    is_ratio = gauge_unit(header_unit) == "strain" and set(seen) == {"%"}
    if header_unit and (is_ratio or any(_ratio(unit, header_unit) == 1 for unit in seen)):
        return CellUnits(header_unit, header_unit, in_next_cell)
    return CellUnits(seen.most_common(1)[0][0], header_unit, in_next_cell)
