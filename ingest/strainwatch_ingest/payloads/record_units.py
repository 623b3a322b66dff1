"""Find the unit that a JSON record states beside a reading, or its document around it."""

import re
from collections.abc import Mapping
from functools import lru_cache

from strainwatch_ingest.files.units import is_load, is_unit, may_be_unit

_UNIT_KEYS = ("unit", "units", "u", "Unit", "Units", "uom", "engUnit")
_ARRAY_INDICES = re.compile(r"(\.\d+)+$")
_READING_KEY = re.compile(r"v|val|values?|reading|.*(strain|stress).*", re.IGNORECASE)
_TEMPERATURE_KEY = re.compile(r"t\d*|.*temp.*", re.IGNORECASE)
_DESCRIPTIONS = ("", "meta.", "metadata.", "header.", "info.", "properties.", "config.")


def unit_fields(fields: Mapping[str, object]) -> dict[str, str]:
    """Return the fields that may state a unit. Most documents have none."""
    return {path: text for path, text in fields.items() if type(text) is str and _names_unit(path)}


@lru_cache(maxsize=4096)
def _names_unit(path: str) -> bool:
    return path.endswith("_unit") or any(key in _UNIT_KEYS for key in path.split("."))


def unit_of(
    path: str, sensor: str, own: Mapping[str, str], around: Mapping[str, str], records_field: str
) -> str | None:
    """Return the nearest unit for a reading, from the `unit_fields` of its record and document.

    >>> unit_of("v", "north", {}, {"unit": "MPa"}, "data")
    'MPa'
    """
    if unit := unit_beside(own, path):
        return unit
    parent, _, key = _ARRAY_INDICES.sub("", path).rpartition(".")
    for fields, start in ((own, parent), (around, records_field)):
        levels = start.split(".") if start else []
        for depth in reversed(range(len(levels) + 1)):
            for description in _DESCRIPTIONS:
                above = "".join(f"{level}." for level in levels[:depth]) + description
                by_sensor = (fields.get(f"{above}{name}.{sensor}") for name in _UNIT_KEYS)
                if _READING_KEY.fullmatch(key) and (unit := next(filter(None, by_sensor), None)):
                    return unit
                if unit := unit_beside(fields, above + key):
                    return unit
                # A nearer unit of another quantity, such as "C", hides those further out.
                if any(is_unit(fields.get(above + name) or "?") for name in _UNIT_KEYS):
                    return None
    return None


def unit_beside(fields: Mapping[str, object], path: str) -> str | None:
    """Return the unit that a record states for a reading. Its fields are keyed by dotted path.

    >>> unit_beside({"sg.value": 1.5, "sg.unit": "ksi"}, "sg.value")
    'ksi'
    >>> unit_beside({"sg": 1.5, "temp": 20, "unit": "ksi"}, "temp")
    """
    path = _ARRAY_INDICES.sub("", path)  # an array's readings share a unit
    if isinstance(own := fields.get(f"{path}_unit"), str):
        return own
    parent, dot, key = path.rpartition(".")
    for unit_key in _UNIT_KEYS:
        if isinstance(own := fields.get(f"{parent}{dot}{unit_key}.{key}"), str):
            return own
        # A "unit" may also be the device that sent the record, or be meant for another field.
        stated = fields.get(f"{parent}{dot}{unit_key}")
        if isinstance(stated, str) and len(stated) <= 64 and _is_meant_for(key, stated):
            return stated
    return None


def _is_meant_for(key: str, unit: str) -> bool:
    if _READING_KEY.fullmatch(key):
        return may_be_unit(unit)
    return is_load(key, unit) and not _TEMPERATURE_KEY.fullmatch(key)
