"""A crane's lifts above its rated capacity, told apart from its proof loads."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple, Self

from sqlalchemy import Connection

from strainwatch.assessment.weighing import scale_of
from strainwatch.config.structure import Crane, StructureSettings
from strainwatch.store import events, lifts, structures
from strainwatch.store.database import AnyRow
from strainwatch.store.lifts import Lift
from strainwatch.times import DAY, to_us

KEPT_A_DAY = 20
"""So many of a day's heaviest overloads outlast ageing. A wrong scale must not keep every lift."""

_ROUNDING = 1e-9
_REWEIGHED = 1.01
"""A small correction weighs an aged day's single events again, and leaves its counts."""


class HeavyLifts(NamedTuple):
    """The lifts above a crane's limit, in two lists."""

    overloads: list[Lift]
    proof_loads: list[Lift]


class Capacity(NamedTuple):
    """A crane's rated capacity as its weighing gauges show it, and what is allowed above it."""

    structure: str
    crane: Crane
    rated_mpa: float
    proof_times: tuple[datetime, ...]
    """The known load is among them: whoever weighed it meant to lift it."""
    gauge_ids: frozenset[int]

    @classmethod
    def of(cls, connection: Connection, structure: str, settings: StructureSettings) -> Self | None:
        """Return a structure's capacity, or None unless it is a crane with a scale."""
        crane, weighing = settings.crane, settings.weighing
        if crane is None or weighing is None:
            return None
        if (mpa_per_tonne := scale_of(connection, structure, settings).mpa_per_tonne) is None:
            return None
        known = (weighing.known_load.at,) if weighing.known_load else ()
        ids = structures.gauge_ids(connection, structure)
        rated_mpa, own = crane.rated_tonnes * mpa_per_tonne, (ids[n] for n in weighing.gauges)
        return cls(structure, crane, rated_mpa, crane.proof_loads + known, frozenset(own))

    @property
    def limit(self) -> float:
        """The share of the rated capacity above which a lift is an overload."""
        return 1 + self.crane.overload_margin + _ROUNDING

    @property
    def limit_tonnes(self) -> float:
        return round(self.crane.rated_tonnes * (1 + self.crane.overload_margin), 9)

    def recorded_load(self, row: AnyRow) -> float | None:
        """Return the load that a lift shows in what was recorded of it, even if that has gaps.

        There is none if a weighing gauge missed all of it.
        """
        event = events.event_of(row)
        event.parts = event.parts.copy()
        event.parts["has_gap"] = False
        weighed_mpa = event.weighed(self.gauge_ids, is_lift=True)[0]
        return None if weighed_mpa is None else weighed_mpa / self.rated_mpa

    def heavy_lifts(self, connection: Connection, from_us: int, until_us: int) -> HeavyLifts:
        """Return the single events of a period that are above the limit, heaviest first."""
        period_us = from_us, until_us
        rows = lifts.heavier_than(connection, self.structure, period_us, self.rated_mpa, self.limit)
        rows += self._heavy_with_gaps(connection, period_us)
        rows.sort(key=lambda row: (-row.load, row.start_us))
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

    def _heavy_with_gaps(
        self, connection: Connection, period_us: tuple[int, int]
    ) -> Iterator[Lift]:
        """Yield the unweighed lifts that are above the limit in what was recorded of them."""
        # One gauge has at least its even part of the sum. The margin leaves room for drift.
        least_mpa = 0.8 * abs(self.rated_mpa) / len(self.gauge_ids)
        for row in lifts.unweighed(connection, self.structure, period_us, least_mpa):
            if (load := self.recorded_load(row)) and load > self.limit:
                yield Lift(row.id, row.start_us, row.end_us, None, row.is_ongoing, load, True)


def lasting_times_us(
    connection: Connection, structure: str, settings: StructureSettings, day_us: int
) -> list[int]:
    """Return when a day's overloads and proof loads began, which ageing is to keep."""
    if (capacity := Capacity.of(connection, structure, settings)) is None:
        return []
    heavy = capacity.heavy_lifts(connection, day_us, day_us + DAY)
    marked_us = [at for at in map(to_us, capacity.proof_times) if abs(at - day_us) < 2 * DAY]
    # The day's counts have no load for a lift with a gap, so it does not compete with the others.
    kinds = ([row for row in heavy.overloads if row.has_gap == gap] for gap in (False, True))
    return marked_us + [row.start_us for kind in kinds for row in kind[:KEPT_A_DAY]]


def aged_away(
    rows: Sequence[Lift], aged_over: Mapping[int, tuple[int, float]], limit: float
) -> dict[int, int]:
    """Return about how many overloads each aged day has besides its single events, `rows`.

    A day's loads are merged in narrow classes, so one overload can lift a class of sound lifts
    over the limit. There are further ones only if the single events do not explain the excess.
    """
    kept, explained = Counter[int](), defaultdict[int, float](float)
    for row in (each for each in rows if not each.has_gap):
        day_us = row.start_us // DAY * DAY
        kept[day_us] += 1
        explained[day_us] += (_REWEIGHED * row.load) ** 3 - limit**3
    return {
        day_us: max(count - kept[day_us], 1)
        for day_us, (count, excess) in aged_over.items()
        if excess > explained[day_us]
    }
