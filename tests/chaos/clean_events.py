"""The events of one search of a whole record, with no messages, archive or revisions."""

import numpy as np

from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import EventSettings
from strainwatch.events.search import Bookmark, search
from strainwatch.events.signal import Signal
from strainwatch.times import END, SECOND
from strainwatch_core.internal import cycle_lives
from tests.chaos import loads, reference
from tests.support.site import T0


class _WholeRecord:
    """A gauge's stress, as a source for the search."""

    gate_mpa = reference.GATE_MPA

    def __init__(self, its_id, settings, stress_mpa):
        self.id, self._settings = its_id, GaugeSettings(**settings)
        step_us = loads.SECONDS * SECOND // len(stress_mpa)
        times_us = T0 * SECOND + step_us * np.arange(len(stress_mpa))
        self._signal = Signal(times_us, stress_mpa, np.zeros(len(times_us), bool), step_us)

    def signal(self, from_us, until_us, _enough):
        return self._signal.between(from_us, until_us), until_us

    def lives(self, range_mpa, mean_mpa):
        return cycle_lives(self._settings, range_mpa, mean_mpa)


def find(plan, ids, stress_factors=None):
    """Return the events of the plan's resting structure, with parts in the order of `ids`."""
    settings, sources = {gauge.name: gauge.settings for gauge in plan.gauges}, []
    for name in filter(plan.loaded.microstrain.__contains__, ids):
        scale = reference.MPA_PER_MICROSTRAIN * (stress_factors or {}).get(name, 1.0)
        sources += [_WholeRecord(ids[name], settings[name], scale * plan.loaded.microstrain[name])]
    steps = search(sources, EventSettings(), Bookmark(T0 * SECOND, T0 * SECOND), END, END)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value.events
