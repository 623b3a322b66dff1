"""Compiling the kernels at start-up, or loading them from numba's cache."""

from dataclasses import replace

import numpy as np

from strainwatch.archive.segment import Segment
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import EventSettings
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.thinning import thin
from strainwatch.events.detection import cut_time_us, detect, new_state
from strainwatch.events.measuring import measure
from strainwatch.events.stress import Calibration
from strainwatch_core.internal import SHORT
from strainwatch_ingest.samples import Samples


def compile_kernels() -> None:
    """Count and thin a few samples, so that the first message need not wait for numba."""
    samples = Samples(np.array([0.0, 900.0, 100.0, 800.0, -100.0]), 0, 1.0)
    for rule in ("miner", "rege-pavlou"):
        plain = CountingSettings(settings=GaugeSettings(curve="en1993:71", rule=rule))
        chain = plain.new_chain()
        chain.feed(samples.values, samples.times_us(), [None])
        chain.feed(np.zeros(SHORT + 1), np.zeros(SHORT + 1, np.int64), [None])
        chain.skip_rest(samples.values)
        chain.figures()
        chain.outlook()
    chain.chains[0].spectrum()
    thin([Segment(0, samples)], chain, plain, follows_on=False)
    dropout = replace(samples, values=np.array([900.0, 901.0, 0.0, 902.0]))
    GaugeCounter(plain).add(Segment(0, dropout))
    _compile_for_rosettes(plain, samples)
    _compile_for_events(plain, samples)


def _compile_for_rosettes(member: CountingSettings, samples: Samples) -> None:
    rosette = {"gauges": list("abc"), "angles_deg": [0, 45, 90], "planes": 4}
    settings = member.settings.replace(rosette=rosette | {"criterion": "critical-plane-findley"})
    counter = GaugeCounter(CountingSettings(settings=settings, members=(member,) * 3))
    segment = Segment(0, replace(samples, values=np.outer(samples.values, [1.0, 0.5, 0.0])))
    counter.watch_peaks()
    counter.add(segment)
    counter.figures()
    counter.monitor.before_rezero()
    thin([segment], counter.chain, counter.counting, follows_on=False)


def _compile_for_events(counting: CountingSettings, samples: Samples) -> None:
    calibration = Calibration(counting, lambda _: [])
    signal = calibration.signal([Segment(0, samples)], 1.0, on_change=False)
    detect(signal, new_state(), EventSettings())
    measure(signal, np.array([[0, 1, 3, 4]]), np.zeros(1), 10.0, 2.0, calibration.lives)
    cut_time_us(0)
