"""An entry of the catalogue."""

from dataclasses import dataclass

from strainwatch_core.curves import Curve


@dataclass(frozen=True, slots=True, kw_only=True)
class NamedCurve:
    """An S-N curve of the catalogue, with its source, validity and defaults."""

    curve: Curve
    source: str
    validity: str
    includes_mean_stress: bool = False
    """Weld curves of design codes assume a high tensile mean, so correcting counts it twice."""
    material: str = "s355"
    reference_thickness_mm: float | None = None
    thickness_exponent: float | None = None

    @property
    def default_mean_stress(self) -> str:
        return "none" if self.includes_mean_stress else "goodman"
