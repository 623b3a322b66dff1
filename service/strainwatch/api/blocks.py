"""Block programmes. Nothing here is stored."""

from fastapi import APIRouter, Response

from strainwatch.calculators.programmes import BlocksAnswer, BlocksRequest, compare, damage_curves

router = APIRouter(tags=["block programmes"])


class Svg(Response):
    media_type = "image/svg+xml"


@router.post("/blocks")
def assess_blocks(request: BlocksRequest) -> BlocksAnswer:
    """Return a block programme's damage and remaining life under any or all rules."""
    return compare(request)


@router.post("/blocks/plot", response_class=Svg)
def plot_blocks(request: BlocksRequest) -> Svg:
    """Plot each rule's damage curve for a block programme, as SVG."""
    return Svg(damage_curves(compare(request)))
