"""Measures false alarms and the days to detection of the relative response, on simulated events.

python -m benchmarks.response [--years 20] [--losses 20]
"""

import argparse
from collections.abc import Callable, Iterable

import numpy as np

from benchmarks.girders import Bridge, Crane, weakened
from strainwatch.assessment.response.tracker import Tracker
from strainwatch.config.structure import ResponseSettings
from strainwatch_core.internal import Floats

STRUCTURES: dict[str, Callable[[int], Bridge]] = {
    "5 girders, 200 events a day": lambda seed: Bridge(seed),
    "5 girders, 20 events a day": lambda seed: Bridge(seed, events_a_day=20),
    "3 girders": lambda seed: Bridge(seed, girders=3),
    "8 girders at 8 sections": lambda seed: Bridge(seed, girders=8, sections=8),
    "Crane, 6 gauges, 40 lifts a day": lambda seed: Crane(seed, 2, 3, 40),
}


def new_tracker(gauges: int) -> Tracker:
    tracker = Tracker.new()
    tracker.set_gauges(dict.fromkeys(range(gauges), 1.0))
    return tracker


def alerts(tracker: Tracker, days: Iterable[tuple[int, Floats]]) -> dict[int, int]:
    """Feed numbered days of responses, and return the first day on which each gauge alerted."""
    first: dict[int, int] = {}
    for number, responses in days:
        for _ in tracker.add_responses(number, np.log(np.abs(responses))):
            pass
        tracker.last_day = number
        tracker.judge(ResponseSettings().alert_change)
        first = dict.fromkeys(np.flatnonzero(tracker.is_changed).tolist(), number) | first
    return first


def healthy_year(structure: Bridge) -> Iterable[tuple[int, Floats]]:
    """Yield a year in which each lane closes for three weeks, and the gauges have their troubles.

    Of five or more gauges, one is added late, one is dead for a month, and one has gaps.
    """
    chance = np.random.default_rng(structure.seed)
    closed_from, dead_from = chance.integers(20, 300, 2)
    for number in range(365):
        lane = {0: 0, 2: 1}.get(int(number - closed_from) // 21)
        responses = structure.day(number, lane=lane, shift=0.0 if lane is None else 0.02)
        if structure.gauges >= 5:
            added, dead, patchy = (structure.seed + np.arange(3)) % structure.gauges
            responses[:, added] *= np.nan if number < 30 else 1
            responses[:, dead] *= np.nan if 0 <= number - dead_from < 30 else 1
            responses[chance.random(len(responses)) < 0.1, patchy] = np.nan
        yield number, responses


def loss(structure: Bridge, size: float, *, sheds: bool, days: int) -> tuple[float, int]:
    """Return the days until a sudden loss is flagged, or infinity, and how many others alert.

    It comes up to half a year after the reference. The seed chooses the gauge.
    """
    gauge, start = structure.seed % structure.gauges, 40 + 37 * structure.seed % 150
    girders = structure.girders if sheds else 0
    before = [(n, structure.day(n)) for n in (*range(12), *range(start - 14, start))]
    after = [
        (n, weakened(structure.day(n), gauge, size, girders)) for n in range(start, start + days)
    ]
    found = alerts(new_tracker(structure.gauges), before + after)
    return found.pop(gauge, np.inf) - start + 1, len(found)


def moved_traffic(structure: Bridge, lane: int | None, shift: float) -> bool:
    """Say whether traffic that is moved sideways for two weeks raises an alert."""
    days = [(n, structure.day(n)) for n in range(20)]
    days += [(n, structure.day(n, lane=lane, shift=shift)) for n in range(20, 34)]
    return bool(alerts(new_tracker(structure.gauges), days))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=20, help="healthy ones, of each structure")
    parser.add_argument("--losses", type=int, default=20, help="of each kind on each structure")
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    options = parser.parse_args()
    for name, make in STRUCTURES.items():
        years = [make(options.seed + i) for i in range(options.years)]
        false = [
            each.seed for each in years if alerts(new_tracker(each.gauges), healthy_year(each))
        ]
        print(f"{name}\n  healthy years with an alert: {len(false)} of {len(years)} {false}")
        seeds = range(options.seed, options.seed + options.losses)
        for size, sheds in ((0.15, True), (0.15, False), (0.6, True)) if seeds else ():
            days, others = np.array([loss(make(s), size, sheds=sheds, days=7) for s in seeds]).T
            print(
                f"  {size:.0%} {'shed' if sheds else 'lost'}: {(days <= 7).sum()} of {len(days)} "
                f"within a week, median {np.median(days):g} days; "
                f"{(others > 0).sum()} with an alert on another gauge"
            )
        for lane, shift in ((None, 0.05), (0, 0.23)) if seeds else ():
            count = sum(moved_traffic(make(seed), lane, shift) for seed in seeds)
            traffic = "both lanes" if lane is None else "a single lane"
            print(f"  {traffic} moved by {shift:.0%} of the width: {count} of {len(seeds)} alert")


if __name__ == "__main__":
    main()
