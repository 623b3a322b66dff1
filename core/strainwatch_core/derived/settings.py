"""Defines how a derived gauge follows from its members, as weights on their E·ε."""

import math
from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from strainwatch_core._arrays import Floats
from strainwatch_core._document import Document

_Angle = Annotated[float, Field(strict=True, ge=-360, le=360)]
_Weight = Annotated[float, Field(strict=True, ge=-1000, le=1000)]

_CLOSEST_DEG = 1.0


class Derivation(Document):
    """The base of a derived gauge's settings, which names its member gauges."""

    gauges: tuple[str, ...]

    @model_validator(mode="after")
    def _members_differ(self) -> Self:
        if len(set(self.gauges)) < len(self.gauges):
            raise ValueError("gauges: one of them is named twice")
        return self


class Combination(Derivation):
    """A weighted sum of stresses: a hot spot from two or three gauges, or axial and bending."""

    gauges: tuple[str, ...] = Field(min_length=2, max_length=8)
    weights: tuple[_Weight, ...] = Field(description="One for each gauge.")

    @model_validator(mode="after")
    def _has_a_weight_each(self) -> Self:
        if len(self.weights) != len(self.gauges):
            raise ValueError(f"{len(self.gauges)} gauges came with {len(self.weights)} weights")
        if max(map(abs, self.weights)) < 1e-9:
            raise ValueError("weights of 0 would hide all damage")
        return self


class Rosette(Derivation):
    """Three gauges at one point of a free surface, which is in plane stress."""

    gauges: tuple[str, ...] = Field(min_length=3, max_length=3)
    angles_deg: tuple[_Angle, ...] = Field(
        min_length=3, max_length=3, description="Of each gauge. Results are on the same scale."
    )
    criterion: Literal[
        "critical-plane-normal",
        "critical-plane-shear",
        "critical-plane-findley",
        "signed-principal",
        "signed-von-mises",
        "signed-tresca",
    ] = "critical-plane-normal"
    poisson_ratio: float = Field(0.3, ge=0, le=0.5)
    planes: int = Field(
        36, ge=4, le=180, description="In 180°. 18 can miss 2.3% of the damage at slope 3."
    )
    findley_k: float = Field(0.3, ge=0, le=1, description="The weight of the normal stress.")

    @model_validator(mode="after")
    def _directions_differ(self) -> Self:
        for one, other in combinations(self.angles_deg, 2):
            if abs(math.remainder(one - other, 180)) < _CLOSEST_DEG:
                raise ValueError(
                    f"angles_deg: {one:g} and {other:g} are the same direction, or within "
                    f"{_CLOSEST_DEG:g} degree of it; give three directions, in degrees"
                )
        return self

    @property
    def is_signed(self) -> bool:
        return self.criterion.startswith("signed")

    def mohr_rows(self) -> Floats:
        """Return the rows of (σx + σy)/2, (σx − σy)/2 and τxy."""
        twice = 2 * np.radians(self.angles_deg)
        strains = np.linalg.inv(np.column_stack([np.ones(3), np.cos(twice), np.sin(twice)]))
        nu = self.poisson_ratio
        rows: Floats = strains / np.array([[1 - nu], [1 + nu], [1 + nu]])
        return rows

    def _plane_rows(self, planes: int) -> tuple[Floats, Floats]:
        """Return the rows of the normal and the shear stress on planes spread over 180°."""
        centre, half_difference, shear = self.mohr_rows()
        twice = 2 * np.pi * np.arange(planes)[:, None] / planes
        cos, sin = np.cos(twice), np.sin(twice)
        return centre + cos * half_difference + sin * shear, cos * shear - sin * half_difference
