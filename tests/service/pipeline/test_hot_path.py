"""The short cuts that every message takes must change nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import select

from strainwatch.admin import gauge_changes
from strainwatch.store.schema import segments
from strainwatch_core import Chain, Settings
from strainwatch_ingest.samples import Samples, joined_times_us
from tests.support.site import PLAIN, keep_raw, miner_by_peer, signal, window

readings = st.sampled_from([-3.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 4.0, 5000.0, np.nan])


@settings(deadline=None)
@given(st.lists(st.lists(readings, min_size=1, max_size=3)), st.sampled_from([0, 1, 2, 3.5]))
def test_skipping_windows_at_rest_leaves_the_state_that_counting_them_would(windows, gate):
    chosen = Settings(**PLAIN, gate_mpa=gate, stress_factor=-1)
    counted, skipping = Chain(chosen), Chain(chosen)
    for number, values in enumerate(map(np.array, windows)):
        times = 10 * number + np.arange(len(values))
        counted.feed(values, times)
        if not skipping._skip_if_at_rest(values):
            skipping.feed(values, times)
        assert skipping.figures() == counted.figures()
    assert skipping.save() == counted.save()


def test_noise_under_the_gate_is_at_rest():
    chain = Chain(Settings(**PLAIN))
    chain.feed([0, 50, 0])
    assert chain._skip_if_at_rest(np.array([0.3, 1.9, 0.0]))
    assert chain.figures().samples == 6


@settings(deadline=None)
@given(st.floats(1, 1e7), st.integers(1, 300), st.floats(-0.5, 1.5), st.integers(-1, 1))
def test_samples_before_a_time_are_counted_as_a_search_would(period_us, size, share, nudge):
    samples = Samples(np.zeros(size), 1_700_000_000_000_000, period_us)
    at_us = samples.time_us(round(share * size)) + nudge
    assert samples.count_before(at_us) == (samples.times_us() < at_us).sum()


@pytest.mark.parametrize("sizes", [(3, 3), (3, 2)])
def test_joined_times_are_those_of_each_block(sizes):
    blocks = [Samples(np.zeros(n), at, 2.6) for n, at in zip(sizes, (100, 200), strict=True)]
    assert joined_times_us(blocks).tolist() == [100, 103, 105, 200, 203, 205][: sum(sizes)]


def test_deleting_a_gauge_removes_its_segments_and_none_of_its_neighbours(site, monkeypatch):
    keep_raw(monkeypatch, 500)
    records = {"a": signal(3000, 1), "b": signal(3000, 2)}
    for name, values in records.items():
        site.put(name)
        windows = [window(values, at, at + 100) for at in range(0, 3000, 100)]
        site.send(*windows, topic=f"strainwatch/s/{name}")
    gauge_changes.delete_gauge(site.live, ("s", "a"), "test")
    kinds = select(segments.c.gauge_id, segments.c.resolution.is_(None)).distinct()
    kept = site.gauge("b").id
    assert sorted(site.read(lambda c: c.execute(kinds).all())) == [(kept, False), (kept, True)]
    site.put("b", rule="miner")
    site.settle()
    assert site.figures("b").miner_damage == pytest.approx(miner_by_peer(records["b"])[1], rel=1e-9)
