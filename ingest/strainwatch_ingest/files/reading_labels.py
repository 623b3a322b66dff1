"""Find what a table's columns of text say about its readings: their unit and their quantity."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from strainwatch_ingest.files import column_names as names
from strainwatch_ingest.files.gauge_columns import is_named_as_gauge, is_other_quantity, is_strain
from strainwatch_ingest.files.table import Column, FileError
from strainwatch_ingest.files.units import (
    gauge_unit,
    is_load_unit,
    is_unit,
    split_label,
    stated_unit,
)

_MAY_BE_NO_UNIT = re.compile(r"[A-Za-z]|(?i:strains?)|PA|pa")
"""Units that are as often a side, a quantity or a pier."""


def is_unit_column(column: Column, labels: Collection[str]) -> bool:
    """Return whether a column holds units, by its name or by its labels."""
    if column.kind != "text":
        return False
    terms, stated = names.terms(column.name), [label for label in labels if stated_unit(label)]
    if names.UNIT.fullmatch(terms):
        return True
    if names.UNIT_WORD.search(terms):
        is_a_gauges = is_named_as_gauge(replace(column, name=_subject(column)))
        return is_a_gauges or any(len(label) > 1 and is_unit(label) for label in stated)
    is_sure = any(is_load_unit(each) and not _MAY_BE_NO_UNIT.fullmatch(each) for each in stated)
    return is_sure and all(map(is_unit, stated))


def distinct_units(labels: Collection[str]) -> list[str]:
    """Return one spelling of each unit among the labels."""
    return list({gauge_unit(label) or label: label for label in labels if label}.values())


def unit_columns_of(
    path: Path, readings: Sequence[Column], units: Sequence[Column], others: Sequence[Column]
) -> dict[int, Column]:
    """Return the unit column of each column of readings that has one, by the readings' position.

    A unit column may also be named after one of `others`, such as the time.
    """
    by_name = {names.terms(c.name): c for c in (*others, *readings) if c.name and c.kind != "text"}
    own = {by_name[_subject(u)].position: u for u in units if _subject(u) in by_name}
    loose = [column for column in units if column not in own.values()]
    places = {column.position for column in readings} - own.keys()
    if not (loose and places):
        return own
    sides = [step for step in (-1, 1) if all(u.position + step in places for u in loose)]
    if len(loose) > 1 and len(sides) == 1:
        return own | {column.position + sides[0]: column for column in loose}
    general = [u for u in loose if names.UNIT.fullmatch(names.terms(u.name))] or loose
    if len(general) == 1 and (len(places) == 1 or not _subject(general[0])):
        return own | dict.fromkeys(places, general[0])
    example = next(column.name for column in readings if column.position in places)
    raise FileError(
        path,
        f"{loose[0].label!r} holds units, but does not say of which column. Name it after its "
        f"readings, as in '{example}_unit', or give --ignore-units and the unit in the settings.",
    )


def check_one_unit(path: Path, column: Column, units: Column, stated: Collection[str]) -> None:
    """Refuse readings whose heading states one unit, while their unit column states another."""
    for label in stated if column.is_load else ():
        if gauge_unit(label) not in (None, column.gauge_unit):
            raise FileError(
                path,
                f"{column.label!r} is in {column.unit} by its heading, but in {label} by "
                f"{units.label!r}. Remove the one that is wrong.",
            )


def _subject(column: Column) -> str:
    """Return what a unit column's name says besides "unit": "sg 1" for "SG1_unit"."""
    return " ".join(names.UNIT_WORD.sub(" ", names.terms(column.name)).split())


def may_name_the_quantity(column: Column) -> bool:
    """Return whether a column's name is one under which tables say what was measured."""
    return column.kind == "text" and bool(names.QUANTITY.fullmatch(names.terms(column.name)))


def stated_quantity(labels: Mapping[Column, Collection[str]]) -> Column | None:
    """Return the quantity that a column names on every row, as if it were a column's heading.

    Strain and stress go before other quantities, and a label with a unit before one without.
    """
    found = []
    for column, own in labels.items():
        if column.kind != "text" or len(filled := [label for label in own if label]) != 1:
            continue
        name, unit = split_label(filled[0])
        quantity = replace(column, label=filled[0], name=name, unit=unit, kind="number")
        if may_name_the_quantity(column):
            if unit or is_named_as_gauge(quantity) or is_other_quantity(quantity):
                found.append(quantity)
        elif quantity.is_load and names.STRAIN.search(names.terms(name)):
            found.append(quantity)
    return min(found, key=lambda c: (not is_strain(c), not c.unit), default=None)


def check_quantity(path: Path, quantity: Column | None, gauges: Sequence[Column]) -> None:
    """Refuse readings that only a label describes, where it names neither strain nor stress."""
    if quantity is None or is_strain(quantity) or any(map(is_named_as_gauge, gauges)):
        return
    if is_other_quantity(quantity) or quantity.gauge_unit == "celsius":
        raise FileError(
            path,
            f"has no readings of strain or stress, only of {quantity.label!r}. If they are a "
            f"gauge's all the same, give --column {gauges[0].label!r}.",
        )
