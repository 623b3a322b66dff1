"""Counting again from memory leaves a counter in the very state that one clean pass does."""

import numpy as np
import orjson
import pytest

from strainwatch.archive.segment import Segment
from strainwatch.archive.temperature_series import Temperatures
from strainwatch.config.gauge import GaugeSettings
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.settings import CountingSettings
from strainwatch.times import SECOND
from strainwatch_ingest.samples import Samples
from tests.support.rosettes import rosette
from tests.support.site import PLAIN, T0, signal

RATE, WINDOWS = 30, 150
COMPENSATED = PLAIN | {"temperature": {"channel": "t", "microstrain_per_c": [12, 0.1]}}
KINDS = {
    "plain": {"rule": "peng-memory", "initial_life_used": 0.2, "zero": "first"},
    "spike filter": {"spike_filter": {"jump_mpa": 100}},
    "on change": {"on_change": True},
    "rosette": {"rosette": rosette("critical-plane-findley", planes=4)},
}


def windows(columns):
    """Return windows of a second with jitter, rest, a spike, invalid readings and gaps."""
    values = np.column_stack([signal(RATE * WINDOWS, seed) for seed in range(columns)])
    values[900:1500] *= 0.005
    values[2000] += 300
    values[[700, 3100, 3101]] = np.nan
    values = values[:, 0] if columns == 1 else values
    jitter_us = np.random.default_rng(1).integers(-3000, 3000, WINDOWS).tolist()
    return [
        Samples(values[RATE * at : RATE * (at + 1)], (T0 + at) * SECOND + late_us, SECOND / RATE)
        for at, late_us in enumerate(jitter_us)
        if at not in (40, 41, 95)
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_the_state_equals_that_of_a_counter_that_knew_every_temperature(kind):
    members = (CountingSettings(settings=GaugeSettings(**COMPENSATED)),) * 3 * (kind == "rosette")
    settings = GaugeSettings(**(PLAIN if members else COMPENSATED) | KINDS[kind])
    live, clean = (GaugeCounter(CountingSettings(settings=settings, members=members)) for _ in "12")
    live.watch_peaks()
    times_us = (T0 - 5 + 23 * np.arange(8)) * SECOND + 400_000
    every = Temperatures(times_us, 20 + 8 * np.sin(np.arange(8)))
    known = 1

    def so_far():
        return {"t": Temperatures(every.times_us[:known], every.celsius[:known])}

    for samples in windows(len(members) or 1):
        clean.add(Segment(samples.start_us, samples, temperatures={"t": every}))
        live.add(Segment(samples.start_us, samples, temperatures=so_far()))
        if samples.start_us > times_us[known] + 2 * SECOND:
            known += 1
            live.count_again("t", so_far())
    known += 1
    live.count_again("t", so_far())
    assert live.figures() == clean.figures()
    assert live.chain.save() == clean.chain.save()
    assert live.progress == clean.progress
    made, expected = live.history.take_entries(), clean.history.take_entries()
    assert made.gaps == expected.gaps
    assert list({point.at_us: point for point in made.history}.values()) == expected.history
    chains = [{c.position_us: c.chain for c in each.checkpoints} for each in (made, expected)]
    assert chains[0] == chains[1] != {}
    monitors = [orjson.loads(each.snapshot(0).progress)["monitor"] for each in (live, clean)]
    assert monitors[0]["losses"] == monitors[1]["losses"]
    assert monitors[0]["jumps"] == monitors[1]["jumps"]
