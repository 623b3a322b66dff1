"""A rosette's damage by the angle of the plane."""

from pydantic import BaseModel, Field

from strainwatch.counting.counter import GaugeCounter


class PlaneDamage(BaseModel):
    """A rosette's damage on one plane."""

    angle_deg: float = Field(
        description="The angle of the plane's normal, on the scale of `angles_deg`."
    )
    inclined: bool = Field(description="The plane leans into the depth, and is not upright.")
    critical: bool
    life_used: float
    damage: float
    miner_damage: float
    cycles: float
    max_range_mpa: float


def planes_of(counter: GaugeCounter) -> list[PlaneDamage]:
    """Return the damage on each plane. Only a critical-plane criterion has any."""
    critical = counter.critical_chain
    return [
        PlaneDamage(
            angle_deg=plane.angle_deg,
            inclined=plane.inclined,
            critical=chain is critical and figures.cycles > 0,
            **vars(figures),
        )
        for plane, chain in zip(counter.chain.planes, counter.chain.chains, strict=True)
        if plane.angle_deg is not None
        for figures in [chain.figures()]
    ]
