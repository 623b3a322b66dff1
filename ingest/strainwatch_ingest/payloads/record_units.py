"""Find the unit that a JSON record states beside a reading."""

import re
from collections.abc import Mapping

from strainwatch_ingest.files.units import is_load, may_be_unit

_UNIT_KEYS = ("unit", "units", "u", "Unit", "Units", "uom", "engUnit")
_ARRAY_INDICES = re.compile(r"(\.\d+)+$")
_READING_KEY = re.compile(r"v|val|values?|reading|.*(strain|stress).*", re.IGNORECASE)
_TEMPERATURE_KEY = re.compile(r"t\d*|.*temp.*", re.IGNORECASE)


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
