"""A crane's lifts above its rated capacity, told apart from its proof loads."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple, Self

from sqlalchemy import Connection

from strainwatch.assessment.weighing import scale_of
from strainwatch.config.structure import Crane, StructureSettings
from strainwatch.store import events, lifts
from strainwatch.store.database import AnyRow
from strainwatch.times import DAY, to_us

KEPT_A_DAY = 20
"""So many of a day's heaviest overloads outlast ageing. A wrong scale must not keep every lift."""

_ROUNDING = 1e-9
_REWEIGHED = 1.01
"""A small correction weighs an aged day's single events again, and leaves its counts."""


class HeavyLifts(NamedTuple):
    """The rows of `store.lifts.heavier_than`, in two lists."""

    overloads: list[AnyRow]
    proof_loads: list[AnyRow]


class Capacity(NamedTuple):
    """A crane's rated capacity as its weighing gauges show it, and what is allowed above it."""

    structure: str
    crane: Crane
    rated_mpa: float
    proof_times: tuple[datetime, ...]
    """The known load is among them: whoever weighed it meant to lift it."""

    @classmethod
    def of(cls, connection: Connection, structure: str, settings: StructureSettings) -> Self | None:
        """Return a structure's capacity, or None unless it is a crane with a scale."""
        crane, weighing = settings.crane, settings.weighing
        if crane is None or weighing is None:
            return None
        if (mpa_per_tonne := scale_of(connection, structure, settings).mpa_per_tonne) is None:
            return None
        known = (weighing.known_load.at,) if weighing.known_load else ()
        return cls(structure, crane, crane.rated_tonnes * mpa_per_tonne, crane.proof_loads + known)

    @property
    def limit(self) -> float:
        """The share of the rated capacity above which a lift is an overload."""
        return 1 + self.crane.overload_margin + _ROUNDING

    def heavy_lifts(self, connection: Connection, from_us: int, until_us: int) -> HeavyLifts:
        """Return the single events of a period that are above the limit, heaviest first."""
        period_us = from_us, until_us
        rows = lifts.heavier_than(connection, self.structure, period_us, self.rated_mpa, self.limit)
        near = (to_us(at) for at in self.proof_times) if rows else ()
        proofs = {
            row.id
            for at_us in near
            if from_us - DAY <= at_us <= until_us + DAY
            and (row := events.at(connection, self.structure, at_us))
        }
        return HeavyLifts(
            [row for row in rows if row.id not in proofs], [row for row in rows if row.id in proofs]
        )


def lasting_times_us(
    connection: Connection, structure: str, settings: StructureSettings, day_us: int
) -> list[int]:
    """Return when a day's overloads and proof loads began, which ageing is to keep."""
    if (capacity := Capacity.of(connection, structure, settings)) is None:
        return []
    heavy = capacity.heavy_lifts(connection, day_us, day_us + DAY)
    marked_us = [at for at in map(to_us, capacity.proof_times) if abs(at - day_us) < 2 * DAY]
    return marked_us + [row.start_us for row in heavy.overloads[:KEPT_A_DAY]]


def aged_away(
    rows: Sequence[AnyRow], aged_over: Mapping[int, tuple[int, float]], limit: float
) -> dict[int, int]:
    """Return about how many overloads each aged day has besides its single events, `rows`.

    A day's loads are merged in narrow classes, so one overload can lift a class of sound lifts
    over the limit. There are further ones only if the single events do not explain the excess.
    """
    kept, explained = Counter[int](), defaultdict[int, float](float)
    for row in rows:
        day_us = row.start_us // DAY * DAY
        kept[day_us] += 1
        explained[day_us] += (_REWEIGHED * row.load) ** 3 - limit**3
    return {
        day_us: max(count - kept[day_us], 1)
        for day_us, (count, excess) in aged_over.items()
        if excess > explained[day_us]
    }
