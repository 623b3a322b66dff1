"""Constant-amplitude combined loading. Nothing here is stored."""

from fastapi import APIRouter

from strainwatch.calculators.combined_loading import (
    CombinedAnswer,
    CombinedRequest,
    compare_criteria,
)

router = APIRouter(tags=["combined loading"])


@router.post("/combined-loading")
def assess_combined_loading(request: CombinedRequest) -> CombinedAnswer:
    """Return the utilisation and life under any or all multiaxial criteria."""
    return compare_criteria(request)
