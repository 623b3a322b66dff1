"""Materials that a gauge can name instead of giving its own constants."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Material:
    """A material's Young's modulus and strengths, with their source."""

    youngs_modulus_mpa: float
    yield_strength_mpa: float
    ultimate_strength_mpa: float
    source: str


_NOMINAL = "EN 1993-1-1:2005, nominal values for plates up to 40 mm"
_SEITL = "Seitl et al. 2024, measured strengths; Young's modulus assumed"
_GRADE = "The grade's nominal values, unconfirmed: Möller et al. 2015 give none"

MATERIALS: dict[str, Material] = {
    "s235": Material(210_000.0, 235.0, 360.0, _NOMINAL),
    "s275": Material(210_000.0, 275.0, 430.0, _NOMINAL),
    "s355": Material(210_000.0, 355.0, 510.0, _NOMINAL),
    "s355j2+n": Material(202_000.0, 470.0, 600.0, "Wahidi 2023, measured"),
    "s690": Material(210_000.0, 817.0, 875.0, _SEITL),
    "s960": Material(210_000.0, 1040.0, 1083.0, _SEITL),
    "2rm2": Material(200_000.0, 928.0, 968.0, "He et al. 2020; Young's modulus assumed"),
    "s960ql": Material(210_000.0, 960.0, 980.0, _GRADE),
    "s960m": Material(210_000.0, 960.0, 980.0, _GRADE),
    "s1100ql": Material(210_000.0, 1100.0, 1250.0, _GRADE),
}
