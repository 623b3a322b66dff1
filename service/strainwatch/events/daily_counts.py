"""What is kept of a day's events once they have aged: their counts by hour and by size."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from strainwatch.times import DAY, HOUR

SIZES_PER_DECADE = 10
_LOADS_PER_DECADE = 100


class Counted(NamedTuple):
    """What the counts take of one event."""

    start_us: int
    range_mpa: float
    weighed_mpa: float | None
    dynamic_factor: float | None
    is_cut: bool


@dataclass(slots=True)
class DailyCounts:
    """Sums up the events that began in one day, by UTC."""

    day_us: int
    by_hour: list[int] = field(default_factory=lambda: [0] * 24)
    by_size: list[tuple[int, int]] = field(default_factory=list)
    """Classes of range and their counts. Class k begins at 10^(k / `SIZES_PER_DECADE`) MPa."""
    weighed: list[tuple[float, int]] = field(default_factory=list)
    """The weighing gauges' stress, each with its count. Once `merged`, a class stands at the cube
    root of its mean cube, so that a crane's duty stays exact on any scale."""
    dynamic_factors: tuple[int, float, float] = (0, 0.0, 0.0)
    """How many lifts had one, their sum and the largest."""
    cut: int = 0
    """How many events never came to rest."""

    @property
    def events(self) -> int:
        return sum(self.by_hour)

    @classmethod
    def of(cls, day_us: int, events: Iterable[Counted]) -> Self:
        """Count a day's events."""
        counts, sizes, factors = cls(day_us), Counter[int](), []
        for start_us, range_mpa, weighed_mpa, dynamic_factor, is_cut in events:
            counts.by_hour[start_us % DAY // HOUR] += 1
            sizes[_class_of(range_mpa, SIZES_PER_DECADE)] += 1
            counts.cut += is_cut
            if weighed_mpa is not None:
                counts.weighed.append((weighed_mpa, 1))
            if dynamic_factor is not None:
                factors.append(dynamic_factor)
        counts.by_size = sorted(sizes.items())
        counts.dynamic_factors = len(factors), sum(factors), max(factors, default=0.0)
        return counts

    def merge_loads(self) -> None:
        """Put the weighed events into classes that are 2.3% wide, which bounds a day's size."""
        classes: dict[tuple[bool, int], list[tuple[float, int]]] = defaultdict(list)
        for mpa, count in self.weighed:
            classes[mpa > 0, _class_of(abs(mpa), _LOADS_PER_DECADE)].append((mpa, count))
        self.weighed = []
        for members in classes.values():
            total = sum(count for _, count in members)
            mean_cube = sum(count * mpa**3 for mpa, count in members) / total
            self.weighed.append((math.cbrt(mean_cube), total))
        self.weighed.sort()


def _class_of(mpa: float, per_decade: int) -> int:
    """Return a stress's logarithmic class. The margin keeps 10 MPa in the class that it begins."""
    return math.floor(per_decade * math.log10(max(mpa, 1e-3)) + 1e-9)
