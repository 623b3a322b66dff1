"""The limits that a crane's classes set on its use, and the share of each that lifts have used."""

import math
from datetime import UTC, date, datetime
from typing import NamedTuple, Self

from strainwatch.config.alert_metrics import DUTY_USED, HOIST_USED, LIFTS_USED
from strainwatch.config.structure import Crane, Hoist, PriorUse
from strainwatch.store.lifts import LiftTotals
from strainwatch.times import BEGINNING, to_us
from strainwatch_core import crane_duty
from strainwatch_core.internal import design_limit


class Tally(NamedTuple):
    """All that the shares take from the events of a period."""

    weighed: int = 0
    unweighed: int = 0
    opposite: int = 0
    weighed_cycles: float = 0.0

    @classmethod
    def of(cls, totals: LiftTotals) -> Self:
        weighed, cycles = int(totals.counts.sum()), float(totals.cubes.sum())
        return cls(weighed, totals.unweighed, totals.opposite, cycles)

    def plus(self, other: "Tally") -> "Tally":
        return Tally._make(a + b for a, b in zip(self, other, strict=True))

    @property
    def lifts(self) -> int:
        return self.weighed + self.unweighed

    @property
    def spectrum_factor(self) -> float | None:
        return self.weighed_cycles / self.weighed if self.weighed else None

    @property
    def full_load_cycles(self) -> float | None:
        """Unweighed lifts count as average ones. None if there are events, but none has a load."""
        if self.spectrum_factor is None:
            return None if self.unweighed or self.opposite else 0.0
        return self.lifts * self.spectrum_factor


class Limit(NamedTuple):
    """One limit on a crane's use, named by the metric of its alert."""

    metric: str
    design: float
    unit: str
    from_us: int
    """The midnight from which recorded lifts count."""
    prior_share: float | None
    share_of_full_lift: float

    def share_of(self, lifts: float, full_load_cycles: float) -> float:
        """Return the share that some recorded lifts use."""
        return self.share_of_full_lift * (lifts if self.metric == LIFTS_USED else full_load_cycles)

    def share_used(self, tally: Tally) -> float | None:
        """Return the share with prior use, given the lifts since `from_us`."""
        if (cycles := tally.full_load_cycles) is None:
            return None
        return (self.prior_share or 0.0) + self.share_of(tally.lifts, cycles)


def midnight_us(day: date) -> int:
    return to_us(datetime(day.year, day.month, day.day, tzinfo=UTC))


def counted_from_us(crane: Crane) -> int:
    """Return the time from which recorded lifts count, since prior use stands for those before."""
    prior = crane.prior_use
    return midnight_us(prior.until) if prior and prior.until else BEGINNING


def limits_of(crane: Crane) -> list[Limit]:
    """Return the limits that a crane's settings give: none without a class."""
    limits, prior, from_us = [], crane.prior_use, counted_from_us(crane)
    if name := crane.duty_class:
        # The lifts that a U class allows are its full-load cycles at a spectrum factor of 1.
        kinds = [(DUTY_USED, "full-load cycles", crane.design_spectrum_factor)]
        kinds += [(LIFTS_USED, "lifts", 1.0)] if name.startswith("U") else []
        for metric, unit, factor in kinds:
            share = prior.share if prior else None
            if prior and prior.lifts is not None:
                share = crane_duty(
                    load_tonnes=1.0 if metric == LIFTS_USED else _mean_load(prior),
                    count=prior.lifts, rated_tonnes=1.0, duty_class=name,
                    design_spectrum_factor=factor, safety_factor=prior.safety_factor,
                ).share_used  # fmt: skip
            design = design_limit(name, factor)
            limits.append(Limit(metric, design, unit, from_us, share, 1 / design))
    if crane.hoist:
        limits.append(_hoist_limit(crane.hoist, prior, from_us))
    return limits


def _hoist_limit(hoist: Hoist, prior: PriorUse | None, from_us: int) -> Limit:
    def share(lifts: int, load: float, safety_factor: float) -> float:
        return crane_duty(
            load_tonnes=load, count=lifts, rated_tonnes=1.0, duty_class=hoist.duty_class,
            hours_per_lift=hoist.hours_per_lift, safety_factor=safety_factor,
        ).share_used  # fmt: skip

    design, prior_share = design_limit(hoist.duty_class), None
    if hoist.overhauled_on:
        from_us, prior_share = midnight_us(hoist.overhauled_on), 0.0
    elif hoist.prior_full_load_hours is not None:
        prior_share = hoist.prior_full_load_hours / design
    elif prior and prior.lifts is not None:
        factor = max(hoist.safety_factor, prior.safety_factor)
        prior_share = share(prior.lifts, _mean_load(prior), factor)
    one_lift = share(1, 1.0, hoist.safety_factor)
    return Limit(HOIST_USED, design, "full-load hours", from_us, prior_share, one_lift)


def _mean_load(prior: PriorUse) -> float:
    """Return the share of the rated capacity at which equal lifts have the same duty."""
    return math.cbrt(prior.spectrum_factor or 0.0)
