"""Give columns the units that the lines above their names state, such as "# Unit: MPa"."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from strainwatch_ingest.files.column_names import words
from strainwatch_ingest.files.gauge_columns import is_named_as_gauge, may_be_gauge
from strainwatch_ingest.files.heading import is_units
from strainwatch_ingest.files.table import Column
from strainwatch_ingest.files.units import (
    contradicts_name,
    gauge_unit,
    is_load,
    is_load_unit,
    is_unit,
    names_other_quantity,
    split_label,
    stated_unit,
)

_UNIT_WORD = r"units?|uom|einheit(en)?|unit[eé]s?|unidad(es)?|unit[aà]|单位|単位"
_UNIT_KEY = re.compile(rf"\W*({_UNIT_WORD})\W*", re.I)
_STATED = re.compile(rf"(.*?)(?<![a-z])(?:{_UNIT_WORD})(?![a-z])[\s:=,]*(?P<unit>.+)", re.I)
_ABOUT_READINGS = re.compile(
    r"((all|the|are|is|in|of|y|axis|data|values?|readings?|results?|measure(d|ments?)?|output|"
    r"signals?|channels?|sensors?|gau?ges?|eng(ineering)?|physical|stress(es)?|strains?|alle|"
    r"(mess)?werte|spannung(en)?|dehnung(en)?)( |$))*"
)
_NUMBER = re.compile(r"(?<![\w/^.-])[-+]?\d[\d.]*(e[-+]?\d+)?", re.I)


def with_heading_units(
    columns: Sequence[Column], rows: Iterable[list[str]], notes: list[str]
) -> list[Column]:
    """Return the columns with the units that heading rows state.

    A unit that may or may not be a column's becomes its `doubtful_unit`.
    """
    columns, statements = list(columns), list[tuple[str, str]]()
    for cells in rows:
        if units := _by_position(cells, columns[-1].position + 1):
            columns = [replace(c, unit=c.unit or stated_unit(units[c.position])) for c in columns]
        else:
            statements += _statements(cells)
    alone = sum(column.kind == "number" for column in columns) == 1
    gauges = [column for column in columns if may_be_gauge(column, alone)]
    named = [column for column in gauges if is_named_as_gauge(column)]
    labels = {words(column.name) for column in columns if column.name}
    general = [(about, unit) for about, unit in statements if about not in labels]
    plain = [unit for about, unit in general if _ABOUT_READINGS.fullmatch(about)]
    for column in (each for each in gauges if not each.unit):
        own = [unit for about, unit in statements if about and about == words(column.name)]
        units = own or plain or [unit for _, unit in general]
        is_meant = own or (
            plain and column in (named or gauges) and not any(g.unit for g in gauges)
        )
        if is_meant and _is_certain(units, column):
            found = replace(column, unit=units[0])
            notes.append(f"a comment names {units[0]}, which is taken as the readings' unit")
        else:
            doubts = (unit for unit in units if gauge_unit(unit) != "microstrain")
            found = replace(column, doubtful_unit=next(doubts, None))
        columns[columns.index(column)] = found
    return columns


def _is_certain(units: Sequence[str], column: Column) -> bool:
    agree = len({gauge_unit(unit) for unit in units}) == 1
    return agree and is_load(column.name, units[0]) and not contradicts_name(column.name, units[0])


def _by_position(cells: list[str], width: int) -> list[str]:
    """Return a unit or "" for each column, if the row has its units in the columns' places."""
    keyed = _UNIT_KEY.fullmatch(cells[0]) is not None
    units = ["" if keyed else cells[0].lstrip("#/ "), *cells[1:]]
    if keyed and len(units) == width + 1 and units[-1]:
        units = units[1:]
    filled = [unit for unit in units if unit]
    if len(units) < width or len(filled) < 2 or not any(map(is_load_unit, filled)):
        return []
    return units if is_units(units) and all(map(is_unit, filled)) else []


def _statements(cells: list[str]) -> Iterator[tuple[str, str]]:
    """Yield each unit that a row names for readings, after the words that say for which."""
    line = " ".join(filter(None, cells)).lstrip("#%/ ")
    # Cells may be a key and its value, or the clauses of a sentence.
    stating = [cell for cell in cells if _statement(cell)]
    has_key = any(_UNIT_KEY.fullmatch(cell) for cell in cells)
    clauses = re.split(r"[;,|]", line)
    if has_key:
        after = cells[next(p for p, cell in enumerate(cells) if _UNIT_KEY.fullmatch(cell)) + 1 :]
        clauses += [f"unit {cell}" for cell in after[1:] if is_load_unit(cell)]
    elif len(stating) > 1 or any(_STATED.match(cell) for cell in stating):
        clauses = stating
    return filter(None, map(_statement, clauses))


def _statement(clause: str) -> tuple[str, str] | None:
    clause = clause.lstrip("#/ ").rstrip(". ")
    if stated := _STATED.fullmatch(clause):
        for text in (stated["unit"], *stated["unit"].split()[:1]):
            unit = text.strip("\"'()[]<> ")
            is_unknown = not is_unit(unit) and split_label(f"x ({unit})")[1]
            is_known = gauge_unit(unit) not in (None, "celsius") and unit not in ("e", "E")
            if (is_known or is_unknown) and not _NUMBER.match(unit.replace("1e-6", "")):
                return None if names_other_quantity(stated[1]) else (words(stated[1]), unit)
    found = split_label(clause)[1]
    if not found or not is_load_unit(found) or names_other_quantity(clause):
        return None
    before, _, after = clause.rpartition(found)
    # "Yield 355 MPa" and "Range (MPa): 500" give the unit of a constant.
    numbers = [number.end() for number in _NUMBER.finditer(before.rstrip())]
    if len(before.rstrip()) in numbers or re.match(r"[\W_]*\d", after):
        return None
    if not is_load(clause, found) and not _ABOUT_READINGS.fullmatch(words(before)):
        return None
    return re.sub(r"( (is|are))? in$", "", words(before)), found
