"""The curves, materials and rules that settings can name."""

from dataclasses import asdict

from fastapi import APIRouter
from pydantic import BaseModel

from strainwatch.api.paging import Page, Paging
from strainwatch.assessment.rule_list import RuleEntry, rule_entries
from strainwatch_core import CURVES, MATERIALS, Curve

router = APIRouter(tags=["catalogue"])


class CurveEntry(BaseModel):
    """A named S-N curve, with its source and limits of validity."""

    name: str
    source: str
    validity: str
    default_mean_stress: str
    material: str
    reference_thickness_mm: float | None
    thickness_exponent: float | None
    curve: Curve


class MaterialEntry(BaseModel):
    """A named material, with its source and constants."""

    name: str
    source: str
    youngs_modulus_mpa: float
    yield_strength_mpa: float
    ultimate_strength_mpa: float


def curve_entries() -> list[CurveEntry]:
    keys = CurveEntry.model_fields.keys() - {"name"}
    return [
        CurveEntry(name=name, **{key: getattr(named, key) for key in keys})
        for name, named in CURVES.items()
    ]


@router.get("/curves")
async def list_curves(paging: Paging) -> Page[CurveEntry]:
    """List the named S-N curves."""
    return paging.of_list(curve_entries())


@router.get("/materials")
async def list_materials(paging: Paging) -> Page[MaterialEntry]:
    """List the named materials."""
    return paging.of_list([MaterialEntry(name=name, **asdict(m)) for name, m in MATERIALS.items()])


@router.get("/rules")
async def list_rules(paging: Paging) -> Page[RuleEntry]:
    """List the damage rules, with their parameters and limits."""
    return paging.of_list(rule_entries())
