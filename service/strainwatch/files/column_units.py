"""Decides in which unit a file's column is counted, and says why."""

from collections.abc import Mapping, Sequence
from typing import Any

from strainwatch.assessment.damage import Damage, UnitSource
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.reading_units import UnitMismatchError, factor_to_gauge
from strainwatch.errors import UserError, validated
from strainwatch_ingest.files import Column
from strainwatch_ingest.files.units import names_stress, possible_unit

_NAME_IT = 'as unit = "mpa", say, in --settings'


def settings_for(column: Column, keys: Mapping[str, Any]) -> GaugeSettings:
    """Return the settings, in the column's own unit where they name none."""
    if column.gauge_unit == "celsius":
        raise UserError(f"{column.label!r} is a temperature. Choose a gauge with --column.")
    stated = {"unit": column.gauge_unit} if column.gauge_unit else {}
    settings = validated(GaugeSettings, {**stated, **keys}, "settings")
    check_assumption(column, keys)
    column_factor(column, settings)
    return settings


def column_factor(column: Column, settings: GaugeSettings, gauge: str | None = None) -> float:
    """Return what turns a column's readings into the gauge's unit, or raise a `UserError`."""
    try:
        return factor_to_gauge(column.unit, settings)
    except UnitMismatchError as error:
        remedy = (
            f"Correct the gauge {gauge!r} or choose another with --gauge"
            if gauge
            else f'Correct the settings, where unit = "{column.gauge_unit}" fits the file'
        )
        raise UserError(
            f"the file has {column.label!r} in {column.unit}, {error}. {remedy}, or give "
            f"--ignore-units to take the numbers as {settings.unit}."
        ) from None


def check_assumption(column: Column, keys: Mapping[str, Any]) -> None:
    """Refuse to assume microstrain for a stress whose label seems to state an unknown unit."""
    if _source(column, keys) == "assumed" and column.doubtful_unit:
        raise UserError(
            f"the file names {column.doubtful_unit}, which may or may not be the unit of "
            f"{column.label!r}. Give its true unit with --unit, or {_NAME_IT}."
        )
    if _source(column, keys) != "assumed" or not (word := possible_unit(column.name)):
        return
    if names_stress(column.name) or ("[" in column.name and "strain" in column.name.casefold()):
        raise UserError(
            f"{column.label!r} seems to be in {word}, which is not understood. Give its true "
            f"unit, {_NAME_IT}."
        )


def with_unit(
    damage: Damage,
    columns: Sequence[Column],
    sensors: Sequence[GaugeSettings],
    keys: Mapping[str, Any],
) -> Damage:
    """Return a result that says which unit each of its columns was counted in, and why."""
    notes = [_note(column, each.unit, keys) for column, each in zip(columns, sensors, strict=True)]
    if len(set(notes)) > 1:
        notes = [f"{note} ({c.gauge})" for c, note in zip(columns, notes, strict=True)]
    sources = {_source(column, keys) for column in columns}
    doubts = [
        f"{column.label!r} {doubt}, but was read as microstrain. Give its unit, {_NAME_IT}."
        for column in columns
        if _source(column, keys) == "assumed" and (doubt := _doubt(column))
    ]
    return damage.model_copy(
        update={
            "unit_source": next(s for s in ("assumed", "settings", "file") if s in sources),
            "unit_note": "; ".join(dict.fromkeys(notes)),
            "warnings": [*doubts, *damage.warnings],
        }
    )


def _source(column: Column, keys: Mapping[str, Any]) -> UnitSource:
    return "file" if column.unit else "settings" if "unit" in keys else "assumed"


def _note(column: Column, unit: str, keys: Mapping[str, Any]) -> str:
    if not column.unit:
        return f"{unit}, {'given in the settings' if 'unit' in keys else 'assumed'}"
    converted = "" if column.gauge_unit == unit else f", converted to the settings' {unit}"
    return f"{column.unit}, stated in the file{converted}"


def _doubt(column: Column) -> str | None:
    if word := possible_unit(column.name):
        return f"may be in {word}"
    return (
        "is named as a stress" if names_stress(f"{column.name} {column.quantity or ''}") else None
    )
