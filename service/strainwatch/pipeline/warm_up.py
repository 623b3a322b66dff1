"""Compiling the kernels at start-up, or loading them from numba's cache."""

import gc
import sys
from dataclasses import replace

import numpy as np

from strainwatch.archive.segment import Segment
from strainwatch.archive.thinning import thin
from strainwatch.ledger import Ledger
from strainwatch.recipe import Recipe
from strainwatch.settings import GaugeSettings
from strainwatch_core import Chain, Settings
from strainwatch_core._counting import SHORT
from strainwatch_ingest.samples import Samples


def compile_kernels() -> None:
    samples = Samples(np.array([0.0, 900.0, 100.0, 800.0, -100.0]), 0, 1.0)
    for rule in ("miner", "rege-pavlou"):
        chain = Chain(Settings(curve="en1993:71", rule=rule))
        chain.feed(samples.values, samples.times_us())
        chain.feed(np.zeros(SHORT + 1), np.zeros(SHORT + 1, np.int64))
        chain._rests_through(samples.values)
        chain.figures()
        chain.outlook()
    chain.spectrum()
    plain = Recipe(settings=GaugeSettings(curve="en1993:71"))
    thin([Segment(0, samples)], chain, plain, follows_on=False)
    _compile_for_rosettes(plain, samples)


def _compile_for_rosettes(member: Recipe, samples: Samples) -> None:
    rosette = {"gauges": list("abc"), "angles_deg": [0, 45, 90], "planes": 4}
    settings = member.settings.replace(rosette=rosette | {"criterion": "critical-plane-findley"})
    ledger = Ledger(Recipe(settings=settings, members=(member,) * 3))
    segment = Segment(0, replace(samples, values=np.outer(samples.values, [1.0, 0.5, 0.0])))
    ledger.watch_peaks()
    ledger.add(segment)
    ledger.figures()
    ledger.monitor.before_rezero()
    thin([segment], ledger.counter, ledger.recipe, follows_on=False)


def tune_the_interpreter() -> None:
    # A batch makes thousands of objects and no cycles, so frequent collections are wasted.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    # A request needs Python's lock some thirty times, and waits this long for a busy writer's.
    sys.setswitchinterval(0.0005)
