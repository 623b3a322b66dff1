"""Defines the units of strain and stress that a gauge can read, and their sizes."""

import unicodedata
from typing import TYPE_CHECKING, Literal

# The pound, the inch and standard gravity are exact by definition.
_MPA_PER_PSI = 0.45359237 * 9.80665 / 25.4**2

STRAIN_PER_UNIT = {"microstrain": 1e-6, "strain": 1.0, "mm/m": 1e-3, "%": 1e-2, "nanostrain": 1e-9}
MPA_PER_UNIT = {
    "mpa": 1.0,
    "pa": 1e-6,
    "kpa": 1e-3,
    "gpa": 1e3,
    "psi": _MPA_PER_PSI,
    "ksi": 1e3 * _MPA_PER_PSI,
    "psf": _MPA_PER_PSI / 144,
    "ksf": 1e3 * _MPA_PER_PSI / 144,
    "n/cm2": 1e-2,
    "dan/cm2": 0.1,
    "dan/mm2": 10.0,
    "kn/cm2": 10.0,
    "kgf/cm2": 9.80665e-2,
    "kgf/mm2": 9.80665,
}
UNITS = (*STRAIN_PER_UNIT, *MPA_PER_UNIT, "mv/v", "counts", "nm")

if TYPE_CHECKING:
    Unit = str
else:
    Unit = Literal[*UNITS]

_SYNONYMS = {
    "με": "microstrain",
    "ue": "microstrain",
    "μm/m": "microstrain",
    "um/m": "microstrain",
    "m/m": "strain",
    "millistrain": "mm/m",
    "‰": "mm/m",
    "percent": "%",
    "n/mm2": "mpa",
    "n/m2": "pa",
    "kn/m2": "kpa",
    "kn/mm2": "gpa",
}
_OTHER_BY_CASE = {"mPa": 'millipascals; write "MPa"', "Nm": 'a torque; write "nm"'}


def unit_name(spelling: str) -> str:
    """Return a unit as settings store it. An unknown one comes back in lower case.

    >>> unit_name("Microstrain"), unit_name("daN/mm²"), unit_name("µε")
    ('microstrain', 'dan/mm2', 'microstrain')
    """
    plain = unicodedata.normalize("NFKC", spelling).strip().replace("^", "")
    if plain in _OTHER_BY_CASE:
        raise ValueError(f"{plain} means {_OTHER_BY_CASE[plain]} if that is what the gauge reads")
    return _SYNONYMS.get(plain.casefold(), plain.casefold())


def conversion_factor(source: str, target: str) -> float | None:
    """Return what turns readings in one unit into another, or None if their quantities differ.

    >>> conversion_factor("dan/mm2", "mpa"), conversion_factor("mpa", "microstrain")
    (10.0, None)
    """
    for sizes in (STRAIN_PER_UNIT, MPA_PER_UNIT):
        if source in sizes and target in sizes:
            # Rounding keeps a power of ten exact, where the division alone would not.
            return float(f"{sizes[source] / sizes[target]:.15g}")
    return 1.0 if source == target else None
