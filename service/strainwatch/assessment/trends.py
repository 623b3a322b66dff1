"""How fast a gauge uses its life: by its rule and, on a design code's curve, by Miner's sum."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from strainwatch.counting.counter import GaugeCounter
from strainwatch_core import Outlook, Settings
from strainwatch_core.internal import CODES, RareCycles, RecentLoading

Method = Literal["rule", "miner"]


class Trend(NamedTuple):
    """The life used by one method: as measured, as estimated for gaps, and per window.

    The window is the period of the recent loading.
    """

    measured: float
    in_gaps: float
    per_window: float
    damaging_cycles: float

    @property
    def used(self) -> float:
        return self.measured + self.in_gaps


def is_on_design_curve(settings: Settings) -> bool:
    """Say whether the curve is a design code's, so that the life ends at a Miner's sum of 1."""
    return isinstance(settings.curve, str) and settings.curve in CODES


class Trends:
    """The trends of a gauge since `before`, each on the plane that would fail first.

    `gap_share` is the time in gaps over the time measured, or 0 if gaps carry no load.
    """

    def __init__(self, counter: GaugeCounter, before: GaugeCounter, gap_share: float) -> None:
        self._gap_share = gap_share
        self._initial = counter.counting.settings.initial_life_used
        self._with_miner = is_on_design_curve(counter.counting.settings)
        self._rule_in_gaps = (
            gap_share * counter.chain.outlook().life_per_repeat if gap_share else 0.0
        )
        pairs = zip(counter.chain.chains, before.chain.chains, strict=True)
        self._planes = [RecentLoading(chain, earlier) for chain, earlier in pairs]

    def by_method(self, *, rare_cycles_recur: bool = True) -> dict[Method, Trend]:
        """Return the rule's trend and, on a design code's curve, that of Miner's sum."""
        by_rule = (plane.by_rule(rare_cycles_recur=rare_cycles_recur) for plane in self._planes)
        trends: dict[Method, Trend] = {
            "rule": _first_to_fail(_trend(each, self._rule_in_gaps) for each in by_rule)
        }
        if self._with_miner:
            sums = (plane.by_miner(rare_cycles_recur=rare_cycles_recur) for plane in self._planes)
            trends["miner"] = _first_to_fail(
                _trend(each, self._gap_share * (each.life_used - self._initial)) for each in sums
            )
        return trends

    def rare_cycles(self) -> RareCycles | None:
        """Return the window's rare overloads, on the plane where they are largest."""
        found = (rare for plane in self._planes if (rare := plane.rare_cycles()))
        return max(found, key=lambda rare: rare.largest_range_mpa, default=None)


def _trend(outlook: Outlook, in_gaps: float) -> Trend:
    return Trend(outlook.life_used, in_gaps, outlook.life_per_repeat, outlook.damaging_cycles)


def _first_to_fail(trends: Iterable[Trend]) -> Trend:
    return max(trends, key=lambda t: (t.per_window / max(1.0 - t.used, 1e-300), t.used))
