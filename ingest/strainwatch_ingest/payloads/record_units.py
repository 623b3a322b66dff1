"""Find the unit that a JSON record states beside a reading."""

import re

from strainwatch_ingest.files.units import is_load, may_be_unit

_UNIT_KEYS = ("unit", "units", "Unit", "Units", "uom", "engUnit")
_READING_KEY = re.compile(r"v|val|values?|reading|.*(strain|stress).*", re.IGNORECASE)
_TEMPERATURE_KEY = re.compile(r"t\d*|.*temp.*", re.IGNORECASE)


def unit_beside(record: object, path: str) -> str | None:
    """Return the unit that a record states for the reading at a dotted path.

    >>> unit_beside({"sg": {"value": 1.5, "unit": "ksi"}}, "sg.value")
    'ksi'
    >>> unit_beside({"sg": 1.5, "temp": 20, "unit": "ksi"}, "temp")
    """
    while isinstance(record, dict) and path not in record and "." in path:
        key, _, rest = path.partition(".")
        if not isinstance(record.get(key), dict):
            path = key  # an array, whose readings share a unit
            break
        record, path = record[key], rest
    if not isinstance(record, dict):
        return None
    if isinstance(own := record.get(f"{path}_unit"), str):
        return own
    for key in _UNIT_KEYS:
        stated = record.get(key)
        if isinstance(stated, dict) and isinstance(own := stated.get(path), str):
            return own
        # A "unit" may also be the device that sent the record, or be meant for another field.
        if isinstance(stated, str) and len(stated) <= 64 and _is_meant_for(path, stated):
            return stated
    return None


def _is_meant_for(key: str, unit: str) -> bool:
    if _READING_KEY.fullmatch(key):
        return may_be_unit(unit)
    return is_load(key, unit) and not _TEMPERATURE_KEY.fullmatch(key)
