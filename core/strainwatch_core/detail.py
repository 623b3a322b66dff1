"""Defines the detail that is assessed: its S-N curve, material and mean-stress correction."""

import difflib
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, field_validator, model_validator

from strainwatch_core._document import Document
from strainwatch_core._names import curve_name, folded
from strainwatch_core.catalogue import CURVES
from strainwatch_core.curves import Curve
from strainwatch_core.materials import MATERIALS
from strainwatch_core.mean_stress import MeanStress

FROM_MATERIAL = ("youngs_modulus_mpa", "yield_strength_mpa", "ultimate_strength_mpa")
_THICKNESS_LAW = ("reference_thickness_mm", "thickness_exponent")


def _require_known(kind: str, given: str, name: str, names: Iterable[str]) -> str:
    """Return the canonical `name` if it is known, or raise a ValueError that lists the nearest."""
    if name not in names:
        nearest = difflib.get_close_matches(name, names, n=5, cutoff=0.0)
        raise ValueError(f"unknown {kind} {given!r}; the nearest are {', '.join(nearest)}")
    return name


def _filled_in() -> Any:
    """Stand in for a default that depends on other keys; `_fill_in` supplies it."""


class DetailSettings(Document):
    """The settings that give a cycle its life. Once validated, every default is filled in."""

    curve: str | Curve = Field(description='A name such as "en1993:71", or a curve of your own.')
    mean_stress: MeanStress = Field(
        default_factory=_filled_in,
        description="By default none for the weld curves of design codes, and else goodman.",
    )
    material: str = Field(
        "s355", description="Supplies the next three unless they are given. A preset has its own."
    )
    youngs_modulus_mpa: float = Field(default_factory=_filled_in, ge=1e3, le=2e6)
    yield_strength_mpa: float = Field(default_factory=_filled_in, ge=1, le=1e4)
    ultimate_strength_mpa: float = Field(default_factory=_filled_in, ge=1, le=1e4)
    partial_factor_strength: float = Field(1.0, ge=1, le=10, description="Divides the curve.")
    partial_factor_load: float = Field(1.0, ge=1, le=10, description="Divides the curve too.")
    thickness_mm: float | None = Field(
        None, ge=0.1, le=2000, description="Above the reference thickness, it lowers the curve."
    )
    reference_thickness_mm: float | None = Field(
        None, ge=1, le=2000, description="By default the named curve's own."
    )
    thickness_exponent: float | None = Field(
        None, ge=0, le=1, description="By default the named curve's own."
    )

    if TYPE_CHECKING:

        def __init__(self, **keys: Any) -> None:
            """Names and plain tables are accepted wherever a document is."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        curve = given.get("curve")
        named = CURVES.get(curve_name(curve)) if isinstance(curve, str) else None
        name = given.get("material", named.material if named else "s355")
        material = MATERIALS.get(folded(str(name)), MATERIALS["s355"])
        return {
            "mean_stress": named.default_mean_stress if named else "goodman",
            "material": name,
            **{key: getattr(material, key) for key in FROM_MATERIAL},
            **given,
        }

    @field_validator("curve", mode="wrap")
    @classmethod
    def _name_or_curve(cls, value: Any, _: object) -> str | Curve:
        if isinstance(value, str):
            return _require_known("curve", value, curve_name(value), CURVES)
        return Curve.model_validate(value)

    @field_validator("material")
    @classmethod
    def _is_a_material(cls, name: str) -> str:
        return _require_known("material", name, folded(name), MATERIALS)

    @model_validator(mode="after")
    def _yields_before_it_breaks(self) -> Self:
        uses_yield = self.mean_stress.name in ("modified-goodman", "soderberg")
        if uses_yield and self.yield_strength_mpa > self.ultimate_strength_mpa:
            raise self._above_the_strength("yield_strength_mpa")
        return self

    @model_validator(mode="after")
    def _thickness_is_complete(self) -> Self:
        for key in _THICKNESS_LAW:
            if self.thickness_mm is None and getattr(self, key) is not None:
                raise ValueError(f"{key} has no effect without thickness_mm: give both or neither")
        self.sn_curve  # noqa: B018 (Raises now what the first cycle would.)
        return self

    def _above_the_strength(self, key: str) -> ValueError:
        return ValueError(
            f"{key} ({getattr(self, key):g}) must be below "
            f"ultimate_strength_mpa ({self.ultimate_strength_mpa:g})"
        )

    @property
    def sn_curve(self) -> Curve:
        """The curve that gives cycles their lives: after the partial factors and the thickness."""
        return self._design_curve

    def _on_curve(self, counted: Curve) -> Self:
        """Return these settings or, if their `sn_curve` is not the given one, a copy that has it.

        That keeps a corrected catalogue from mixing two curves in one sum.
        """
        if self.sn_curve._gives_the_lives_of(counted):
            return self
        return self.replace(
            curve=counted,
            partial_factor_strength=1.0,
            partial_factor_load=1.0,
            **dict.fromkeys(("thickness_mm", *_THICKNESS_LAW)),
        )

    # A cached value under a public name would be taken for a key by `replace`.
    @cached_property
    def _design_curve(self) -> Curve:
        curve = CURVES[self.curve].curve if isinstance(self.curve, str) else self.curve
        divisor = self.partial_factor_strength * self.partial_factor_load
        if self.thickness_mm is not None:
            reference_mm, exponent = self._thickness_law()
            divisor *= max(self.thickness_mm / reference_mm, 1.0) ** exponent
        return curve if divisor == 1.0 else curve._lowered(divisor)

    def _thickness_law(self) -> list[float]:
        """Return the reference thickness and the exponent: as given, or else the curve's own."""
        named = CURVES[self.curve] if isinstance(self.curve, str) else None
        law = {
            key: getattr(named, key, None) if getattr(self, key) is None else getattr(self, key)
            for key in _THICKNESS_LAW
        }
        if unknown := [key for key, value in law.items() if value is None]:
            raise ValueError(
                f"thickness_mm needs {' and '.join(unknown)}, which this curve does not supply: "
                "take what is missing from your code, or leave out thickness_mm"
            )
        return [float(value or 0) for value in law.values()]
