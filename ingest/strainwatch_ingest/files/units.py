"""Recognise units as file headers spell them."""

import re
import unicodedata

_GAUGE_UNITS = {
    "microstrain": "microstrain microstrains micro-strain microdef ustrain ustr ust ue ueps um/m "
    "uin/in umm/mm um/um 1e-6 10^-6 ppm",
    "strain": "strain e m/m mm/mm in/in",
    "mpa": "mpa n/mm2 mn/m2",
    "mv/v": "mv/v",
    "counts": "counts count cts",
    "nm": "nm nanometers nanometres",
    "celsius": "celsius °c degc c oc",
}
_GAUGE_UNIT_OF = {word: unit for unit, words in _GAUGE_UNITS.items() for word in words.split()}
_TIME_UNITS = {
    1e-3: "ns",
    1.0: "us usec microseconds",
    1e3: "ms msec millis milliseconds",
    1e6: "s sec secs second seconds",
    60e6: "min minutes",
    3600e6: "h hr hours",
    86400e6: "d days",
}
_MICROSECONDS_IN = {word: us for us, words in _TIME_UNITS.items() for word in words.split()}
_OTHER_UNIT = re.compile(
    r"mm/m|millistrain|mstrain|%|‰|%rh|[mu]?v/v|[mu]?v|volts?|[mu]?a|k?ohms?|ω|[km]?n|k?nm|kips?|"
    r"lbf?s?|kg|[kgh]?pa|m?bar|psi|ksi|k?n/c?m2|[ucmp]?m|in|ft|m?g|m?m/s2?|k?hz|k?w|"
    r"(°|deg)[cfk]?|c|f|k|celsius|m?rad|counts?|db"
)
_NO_UNIT = {"", "-", "--", "1", "none", "ts", "rn", "utc"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIXED = re.compile(r"(.*?)(\s+in\s+|\s*/\s*|[\s_]+)([^\s_]+)")


def _normalised(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit).casefold()
    # One stray byte has a UTF-8 file read as Windows-1252, which puts "Â" before "µ" and "°".
    plain = plain.replace("â", "").replace("îμ", "ε")
    return re.sub(r"[\s()\[\]]", "", plain).replace("μ", "u").replace("ε", "e").replace("^2", "2")


def gauge_unit(unit: str | None) -> str | None:
    """Return the settings' name for a unit that a gauge or its thermometer reads."""
    if "Nm" in (unit or ""):  # A torque, which only its capital tells from a wavelength.
        return None
    return _GAUGE_UNIT_OF.get(_normalised(unit or ""))


def microseconds_in(unit: str | None) -> float | None:
    """Return the microseconds in a unit of time, or None if it is not one."""
    return _MICROSECONDS_IN.get(_normalised(unit or ""))


def is_unit(text: str) -> bool:
    """Return whether the text is a known unit, or a usual mark for having none."""
    folded = _normalised(text)
    known = folded in _GAUGE_UNIT_OF or folded in _MICROSECONDS_IN or folded in _NO_UNIT
    return known or _OTHER_UNIT.fullmatch(folded) is not None


def stated_unit(cell: str) -> str | None:
    """Return the unit in a cell of a units row."""
    return None if _normalised(cell) in _NO_UNIT else cell.strip("()[] ")


def split_label(label: str) -> tuple[str, str | None]:
    """Return a column's name and unit. Brackets that hold no unit stay in the name."""
    plain = unicodedata.normalize("NFKC", label)
    if (match := _BRACKETED.fullmatch(plain)) and is_unit(match[2]):
        # "SG1 (A)" and "SG1 (N)" are more often an arm of a rosette or a side than a unit.
        if re.fullmatch(r"[A-Z]|\d", match[2]) and match[2] != "V" and "[" not in plain:
            return label, None
        return match[1], stated_unit(match[2])
    if (match := _SUFFIXED.fullmatch(plain)) and _is_unit_without_brackets(match[3]):
        return (label if "_" in match[2] else match[1]), match[3]
    return label, label if _is_unit_without_brackets(label) else None


def _is_unit_without_brackets(word: str) -> bool:
    """Return whether a word is surely a unit even without brackets around it.

    Without brackets, "strain" is a quantity and "E" or "S" a side of the bridge.
    """
    return gauge_unit(word) in ("microstrain", "mpa") or _normalised(word) in ("degc", "°c", "mv/v")
