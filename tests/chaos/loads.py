"""A structure that rests between trucks and lifts, and what its two loggers read."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tests.chaos.reference import MPA_PER_MICROSTRAIN
from tests.support.loads import lift, truck
from tests.support.site import signal

SECONDS = 13_000
LOGGERS = {20: ("girder", "brace"), 5: ("bearing", "deck")}
"""The gauges of each, by its rate in Hz."""
THINNED = LOGGERS[20]
"""Only these have enough samples to be thinned."""
RECALIBRATED = ("brace", "bearing")
REGISTERED_LATE = "deck"
RAMP_S = 2.0
"""A truck's crossing, and a lift's way up or down, take so long."""
SWING = 0.15
DRIFT_MPA_S = 0.004

_ON_THE_GIRDER = {"girder": 1.0, "brace": -0.5, "bearing": 0.6, "deck": 0.15}
_ON_THE_DECK = {"girder": 0.1, "brace": 0.05, "bearing": -0.4, "deck": 1.0}
_LEAST_SHARE_OF_A_LIFT = 0.5
"""A held load under the threshold is followed as drift, which a revision repeats only roughly."""
_NEVER_THINNED_FROM_S = 8_200
_HELD_BACK = {20: 20, 5: 50}
"""For each logger, the number of the load whose message it sends last of all."""
_LONG_LIFT = 150


class Load(NamedTuple):
    """A truck or a lift, which must become one event."""

    start_s: float
    end_s: float
    worst_gauge: str
    peak_mpa: float
    held_mpa: float | None


@dataclass
class Loaded:
    """The structure's loads and readings, and which of its messages come very late."""

    structure: str
    loads: list[Load]
    microstrain: dict[str, np.ndarray]
    late_s: list[tuple[float, float]] = field(default_factory=list)
    """The periods of the thinned gauges' messages that are sent late, after thinning can begin."""

    def held_back_s(self, fs):
        """Return a time under load, for which a logger's message comes last of all."""
        return self.loads[_HELD_BACK[fs]].start_s + RAMP_S / 2


def simulate(structure, seed, chance):
    """Return a structure under loads, drift and noise."""
    times_s = {name: np.arange(SECONDS * fs) / fs for fs, own in LOGGERS.items() for name in own}
    stress = {
        name: chance.uniform(-20, 40)
        + 4000 * DRIFT_MPA_S * np.sin(t / 4000 + number)
        + signal(len(t), [seed, 1000 + number], scale=0.05)
        for number, (name, t) in enumerate(times_s.items())
    }
    loads, at_s = [], 30.0
    while at_s < SECONDS - 700:
        hold_s = 600 if len(loads) == _LONG_LIFT else chance.choice([0, 0, 0, 20, 100])
        size_mpa = chance.uniform(32 if hold_s else 24, 60)
        # The archive does not show whether the slow logger's message came after the fast one's
        # were thinned. So it has the worst gauge only where the plan decides that.
        is_on_deck = at_s > _NEVER_THINNED_FROM_S and chance.random() < 0.4
        shares = _ON_THE_DECK if is_on_deck or len(loads) == _HELD_BACK[5] else _ON_THE_GIRDER
        end_s, peaks_mpa = at_s + (hold_s + 2 * RAMP_S if hold_s else RAMP_S), {}
        for name, t in times_s.items():
            during, share = slice(*t.searchsorted([at_s, end_s])), shares[name]
            if hold_s:
                share = math.copysign(max(abs(share), _LEAST_SHARE_OF_A_LIFT), share)
                added = lift(t[during], at_s, share * size_mpa, hold_s, SWING, RAMP_S)
            else:
                added = truck(t[during], at_s, share * size_mpa, RAMP_S)
            stress[name][during] += added
            peaks_mpa[name] = float(abs(added).max())
        worst = max(peaks_mpa, key=peaks_mpa.get)
        loads.append(Load(at_s, end_s, worst, peaks_mpa[worst], size_mpa if hold_s else None))
        at_s = end_s + chance.uniform(10, 60)
    readings = {name: mpa / MPA_PER_MICROSTRAIN for name, mpa in stress.items()}
    return Loaded(structure, loads, readings)
