"""Running the kernels on a few samples, so that no message need wait for numba."""

from dataclasses import replace
from functools import cache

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
from strainwatch.pipeline import kernel_cache
from strainwatch_core.internal import SHORT
from strainwatch_ingest.samples import Samples

_SAMPLES = Samples(np.array([0.0, 900.0, 100.0, 800.0, -100.0]), 0, 1.0)


def compile_kernels() -> None:
    """Compile the kernels of plain and derived gauges in this process, unless they are cached."""
    _run_plain_gauge()
    _run_rosette()


def load_kernels() -> None:
    """Load the kernels that every site needs."""
    kernel_cache.load(_run_plain_gauge, fill_cache=compile_kernels)


@cache
def load_derived_kernels() -> None:
    """Load the kernels of rosettes and combinations. Other threads can count meanwhile."""
    kernel_cache.load(_run_rosette, fill_cache=compile_kernels)


def _plain(rule: str) -> CountingSettings:
    return CountingSettings(settings=GaugeSettings(curve="en1993:71", rule=rule))


def _run_plain_gauge() -> None:
    """Count and thin a few samples, and search them for events."""
    samples = _SAMPLES
    for rule in ("miner", "rege-pavlou"):
        plain = _plain(rule)
        chain = plain.new_chain()
        chain.feed(samples.values, samples.times_us(), [None])
        chain.feed(np.zeros(SHORT + 1), np.zeros(SHORT + 1, np.int64), [None])
        chain.skip_rest(samples.values)
        chain.figures()
        chain.outlook()
    chain.chains[0].spectrum()
    thin([Segment(0, samples)], chain, plain, follows_on=False)
    _count(plain, Segment(0, replace(samples, values=np.array([900.0, 901.0, 0.0, 902.0]))))
    _search_for_events(plain, samples)


def _run_rosette() -> None:
    member = _plain("rege-pavlou")
    rosette = {"gauges": list("abc"), "angles_deg": [0, 45, 90], "planes": 4}
    settings = member.settings.replace(rosette=rosette | {"criterion": "critical-plane-findley"})
    segment = Segment(0, replace(_SAMPLES, values=np.outer(_SAMPLES.values, [1.0, 0.5, 0.0])))
    counter = _count(CountingSettings(settings=settings, members=(member,) * 3), segment)
    thin([segment], counter.chain, counter.counting, follows_on=False)


def _count(counting: CountingSettings, segment: Segment) -> GaugeCounter:
    counter = GaugeCounter(counting)
    counter.watch_peaks()
    counter.add(segment)
    counter.figures()
    counter.monitor.before_rezero()
    return counter


def _search_for_events(counting: CountingSettings, samples: Samples) -> None:
    calibration = Calibration(counting, lambda _: [])
    signal = calibration.signal([Segment(0, samples)], 1.0, on_change=False)
    detect(signal, new_state(), EventSettings())
    measure(signal, np.array([[0, 1, 3, 4]]), np.zeros(1), 10.0, 2.0, calibration.lives)
    cut_time_us(0)
