"""Counting a simulated signal in pieces, and reading the warnings about its jumps."""

import re

import numpy as np

from strainwatch.archive.segment import Segment
from strainwatch.assessment.gauge_warnings import gauge_warnings
from strainwatch.assessment.signal_warnings import RecordSource
from strainwatch.config.gauge import GaugeSettings
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.settings import CountingSettings
from strainwatch_ingest.samples import Samples
from tests.support.site import PLAIN


def about_jumps(warnings):
    return [each for each in warnings if "isolated reading" in each or "alternates" in each]


def count(values, fs=10, size=10**9, **settings):
    """Return the figures, and the warnings about jumps as a file would get them."""
    counter = GaugeCounter(CountingSettings(settings=GaugeSettings(**PLAIN | settings)))
    values = np.asarray(values, float)
    for first in range(0, len(values), size):
        start_us = round(first * 1e6 / fs)
        counter.add(Segment(start_us, Samples(values[first : first + size], start_us, 1e6 / fs)))
    figures, source = counter.figures(), RecordSource(None, "seconds")
    return figures, about_jumps(gauge_warnings(counter.counting, figures, counter.progress, source))


def advised_filter(warning):
    found = re.search(r"`spike_filter = { jump_mpa = (\S+), max_samples = (\d) }`", warning)
    return {"jump_mpa": float(found[1]), "max_samples": int(found[2])}
