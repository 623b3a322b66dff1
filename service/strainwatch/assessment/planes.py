"""A rosette's damage by the angle of the plane."""

from pydantic import BaseModel, Field

from strainwatch.ledger import Ledger
from strainwatch_core.derived.chain import DerivedChain


class PlaneDamage(BaseModel):
    angle_deg: float = Field(description="Of the plane's normal, on the scale of `angles_deg`.")
    inclined: bool = Field(description="The plane leans into the depth, and is not upright.")
    critical: bool
    life_used: float
    damage: float
    miner_damage: float
    cycles: float
    max_range_mpa: float


def planes_of(ledger: Ledger) -> list[PlaneDamage]:
    counter = ledger.counter
    if not isinstance(counter, DerivedChain):
        return []
    critical = ledger.chain
    return [
        PlaneDamage(
            angle_deg=plane.angle_deg,
            inclined=plane.inclined,
            critical=chain is critical and figures.cycles > 0,
            **vars(figures),
        )
        for plane, chain in zip(counter.criterion.planes, counter.chains, strict=True)
        if plane.angle_deg is not None
        for figures in [chain.figures()]
    ]
