"""The simulated crane in the fixtures from format 0009 on. They hold these lifts: change none.

Its gauges `a` and `b` together show 2 MPa a tonne, wherever the trolley is. It works for a week,
which has aged by the end, and again from day 20, when `d` has lost a fifth of its response.
"""

from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from strainwatch.admin import gauge_changes, structure_changes
from strainwatch.archive import raw_limits
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import StructureEntry, StructureSettings
from strainwatch.store import structures
from strainwatch.times import DAY, SECOND, to_iso
from tests.support.loads import frames, lift
from tests.support.site import PLAIN, T0

CRANE, GAUGES = "crane", "abcd"
FS, APART_S, HOLD_S, REST_MPA = 5, 60, 20, 12.0
RATED_TONNES, DESIGN_CYCLES, PRIOR_SHARE = 50, 8000, 0.25
FIRST_WEEK, LATER_DAYS, LOSS = range(7), range(20, 27), 0.2


class Lift(NamedTuple):
    """One lift, in a minute of its own. The trolley is at 0 when it is midway."""

    day: int
    minute: int
    tonnes: float
    trolley: float = 0.0

    @property
    def start_s(self):
        return T0 + 86400 * self.day + APART_S * self.minute + 10

    def held_mpa(self, gauge):
        near, far = 1 + self.trolley, 1 - self.trolley
        left = 1 - LOSS * (self.day >= LATER_DAYS[0])
        return self.tonnes * {"a": near, "b": far, "c": 0.8 * near, "d": 0.8 * far * left}[gauge]

    def stress(self, gauge, times_s):
        return (REST_MPA + lift(times_s - self.start_s, 0, self.held_mpa(gauge), HOLD_S)).round(2)


def _day_of_work(day, lifts):
    return [Lift(day, 600 + k, 16 + 4 * (k % 4), (k % 5 - 2) / 50) for k in range(lifts)]


KNOWN_LOAD = Lift(0, 630, 55)
OVERLOADS = [Lift(3, 630, 60), Lift(22, 608, 57)]
LIFTS = sorted(
    [KNOWN_LOAD, *OVERLOADS]
    + [each for day in FIRST_WEEK for each in _day_of_work(day, 30)]
    + [each for day in LATER_DAYS for each in _day_of_work(day, 8)]
)
LATE = Lift(23, 700, 20)
"""Its samples are stored, but have yet to be searched."""
NEXT = [Lift(26, minute, RATED_TONNES) for minute in (608, 609)]
"""These are left for a later version. They take the share used past `ALERT_SHARE`."""


def full_load_cycles(lifts):
    return sum((each.tonnes / RATED_TONNES) ** 3 for each in lifts)


ALERT_SHARE = round(PRIOR_SHARE + (full_load_cycles([*LIFTS, LATE]) + 1) / DESIGN_CYCLES, 6)
DECLARED = {
    "crane": {
        "rated_tonnes": RATED_TONNES,
        "duty_class": "A1",
        "prior_use": {"share": PRIOR_SHARE},
        "alerts": [{"threshold": ALERT_SHARE}],
    }
}
"""The table that is from site.toml."""
SETTINGS = DECLARED | {
    "events": {"keep_days": 14},
    "weighing": {
        "gauges": ["a", "b"],
        "known_load": {
            "at": to_iso((KNOWN_LOAD.start_s + 9) * SECOND),
            "tonnes": KNOWN_LOAD.tonnes,
        },
    },
    "response": {"alert_change": 0.1},
}


def hoist(site, lifts, settle=True):
    """Send each lift's minute as one message."""
    messages = []
    for each in lifts:
        times_s = each.start_s - 10 + np.arange(APART_S * FS) / FS
        channels = {gauge: each.stress(gauge, times_s) for gauge in GAUGES}
        messages += frames(channels, FS, APART_S, times_s[0])
    site.send(*messages, topic=f"strainwatch/{CRANE}", settle=settle)


def fill(site):
    """Record `LIFTS`, and thin nearly all of their signal."""
    site.now_us -= 20 * DAY
    for name in GAUGES:
        settings = GaugeSettings(**PLAIN, rule="miner")  # Its checkpoints are the smallest.
        gauge_changes.put_gauge(site.live, (CRANE, name), settings, "test", accept_coarse=False)
    structure_changes.put_structure(site.live, CRANE, StructureEntry(**SETTINGS), "test")
    with site.live.transaction() as batch:
        structures.put_declared(batch.connection, CRANE, StructureSettings(**DECLARED))
    with patch.object(raw_limits, "RAW_SAMPLES_KEPT", APART_S * FS):
        for day in (*FIRST_WEEK, *LATER_DAYS):
            site.now_us += 20 * DAY * (day == LATER_DAYS[-1])
            hoist(site, [each for each in LIFTS if each.day == day])
            site.find_events()
