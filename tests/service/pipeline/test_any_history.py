"""Whatever happens to a gauge, its figures equal a full recount and one clean pass.

The suite runs a few fixed histories. Set STRAINWATCH_HISTORIES to run so many random ones.
"""

import os
import tempfile
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from strainwatch.admin import corrections, gauge_changes
from strainwatch.counting.counter import GaugeCounter
from strainwatch.errors import ConflictError
from strainwatch.state import replay
from strainwatch.times import SECOND
from tests.support.site import T0, Site, keep_raw, miner_by_peer, signal, window

KEY = "s", "g"
START_US = (T0 + 86400 - 150) * SECOND
"""Most records run over midnight."""

picks = st.integers(0, 999)
messages = st.fixed_dictionaries(
    {
        "period_us": st.sampled_from([None, 1_000, 10_000, 50_000, SECOND, 7 * SECOND]),
        "size": st.integers(2, 60),
        "lost": st.sampled_from([0, 0, 0, 1, 3, 500]),
        "is_late": st.sampled_from([False, False, True]),
        "has_times": st.sampled_from([False, False, False, True]),
        "has_invalid": st.booleans(),
        "back_us": st.sampled_from([0, 0, 0, 4_000, 30_000, 90_000, 400_000, 20 * SECOND]),
    }
)


class GaugeHistory(RuleBasedStateMachine):
    """One logger that changes its rate at will, and one engineer who corrects its record."""

    def __init__(self):
        super().__init__()
        self.stack = ExitStack()
        folder = self.stack.enter_context(tempfile.TemporaryDirectory())
        self.site = self.stack.enter_context(Site(Path(folder)))
        self.site.put()
        self.made, self.sent = [], set()
        self.last_us, self.period_us, self.factor = START_US, 10_000, 1.0

    @initialize(overlaps=st.booleans(), first=st.lists(messages, min_size=4, max_size=8))
    def begin(self, overlaps, first):
        """With overlaps, placement decides which samples count, so there is no clean pass."""
        self.overlaps = overlaps
        self.record(first, settle=True)

    @rule(some=st.lists(messages, min_size=1, max_size=6), settle=st.booleans())
    def record(self, some, settle):
        due = []
        for each in some:
            self.period_us = period_us = each["period_us"] or self.period_us
            start_us = self.last_us + (1 + each["lost"]) * period_us
            times_us = start_us + period_us * np.arange(each["size"])
            times_us -= self.overlaps * each["back_us"]
            values = signal(16 + each["size"], len(self.made))[: each["size"]]
            if each["has_invalid"]:
                values[len(values) // 2 :][:3] = np.nan
            payload = {"values": [None if np.isnan(value) else value for value in values]}
            if each["has_times"]:
                payload["times"] = list(times_us / SECOND)
            else:
                payload |= {"t0": times_us[0] / SECOND, "fs": SECOND / period_us}
            if not each["is_late"]:
                due.append(len(self.made))
            self.made.append((times_us, values, payload))
            self.last_us = int(times_us[-1])
        self.send(due, settle)

    @rule(some=st.lists(picks, min_size=1, max_size=4), settle=st.booleans())
    def send_late_or_again(self, some, settle):
        self.send([pick % len(self.made) for pick in some], settle)

    def send(self, numbers, settle):
        self.sent.update(numbers)
        self.site.send(*(self.made[number][2] for number in numbers), settle=settle)

    @rule(
        kind=st.sampled_from(["exclusion", "rezero"]),
        message=picks,
        sample=st.integers(-3, 3),
        length_us=st.sampled_from([1, 25_000, SECOND, 70 * SECOND]),
    )
    def adjust(self, kind, message, sample, length_us):
        times_us = self.made[message % len(self.made)][0]
        start_us = int(times_us[sample % len(times_us)])
        period = {"start_us": start_us, "end_us": start_us + length_us}
        with suppress(ConflictError):  # a second re-zero at one time
            corrections.adjust(self.site.live, KEY, "test", kind=kind, reason="", zero=0, **period)

    @precondition(lambda self: self.adjustments())
    @rule(pick=picks)
    def withdraw(self, pick):
        adjustments = self.adjustments()
        corrections.withdraw(self.site.live, KEY, adjustments[pick % len(adjustments)].id, "test")

    @rule(factor=st.sampled_from([0.7, 1.0, 1.5]), name=st.sampled_from(["miner", "rege-pavlou"]))
    def change_settings(self, factor, name):
        self.factor = factor
        self.site.put(stress_factor=factor, rule=name)

    @rule()
    def restart(self):
        self.site.restart()

    @rule()
    def recount(self):
        self.figures_are_right()
        gauge_changes.recount(self.site.live, KEY, "test")

    def teardown(self):
        with self.stack:
            self.figures_are_right()

    def adjustments(self):
        return self.site.gauge().counting.adjustments

    def figures_are_right(self):
        self.site.settle()
        gauge = self.site.gauge()
        assert not gauge.is_recounting
        counter = GaugeCounter(gauge.counting)
        with self.site.database.read() as connection:
            for segment in replay.segments_after(connection, gauge, counter):
                counter.add(segment)
        found = results(gauge.status.figures, gauge.status.progress)
        assert found == pytest.approx(results(counter.figures(), counter.progress), rel=1e-9)
        assert self.site.gaps() == counter.history.entries.gaps
        if self.sent and not self.overlaps:
            expected, gaps = self.clean_pass()
            assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-9)
            assert self.site.letters() == []
            if not self.adjustments():
                assert self.site.gaps() == gaps

    def clean_pass(self):
        """Return the figures by the `rainflow` package, and the gaps if nothing is excluded."""
        sent = [self.made[number] for number in sorted(self.sent)]
        times_us, values = (np.concatenate([each[part] for each in sent]) for part in (0, 1))
        excluded = np.zeros(len(values), bool)
        for each in self.adjustments():
            excluded |= (each.start_us <= times_us) & (times_us < each.end_us)
        valid = ~excluded & ~np.isnan(values)
        rezeros_us = sorted(each.start_us for each in self.adjustments() if each.kind == "rezero")
        parts = np.split(self.factor * values[valid], times_us[valid].searchsorted(rezeros_us))
        # The package counts nothing in two samples, so the last one is given twice.
        counts = [miner_by_peer([*part, part[-1]]) for part in parts if len(part)]
        gaps = [
            (a[-1], b[0])
            for (a, *_), (b, *_) in pairwise(sent)
            if b[0] - a[-1] > 1.75 * max(a[1] - a[0], b[1] - b[0])
        ]
        return {
            "samples": valid.sum(),
            "invalid_samples": (~excluded & ~valid).sum(),
            "excluded_samples": excluded.sum(),
            "cycles": sum(cycles for cycles, _ in counts),
            "miner_damage": sum(damage for _, damage in counts),
        }, gaps


def results(figures, progress):
    of_figures = ("samples", "invalid_samples", "cycles", "miner_damage", "life_used")
    of_progress = ("excluded_samples", "coarse_samples", "missing_us", "span_us")
    return {name: getattr(figures, name) for name in of_figures} | {
        name: getattr(progress, name) for name in of_progress
    }


def test_any_history_gives_the_figures_of_a_full_recount_and_of_a_clean_pass(monkeypatch):
    keep_raw(monkeypatch, 40, with_events=True)
    histories = int(os.environ.get("STRAINWATCH_HISTORIES", "0"))
    run_state_machine_as_test(
        GaugeHistory,
        settings=settings(
            max_examples=histories or 8,
            derandomize=not histories,
            stateful_step_count=15,
            deadline=None,
            suppress_health_check=list(HealthCheck),
            phases=["generate"],
            report_multiple_bugs=False,
        ),
    )


VALUES = signal(3000)


def leave_out(site, kind, start_s, end_s):
    period = {"start_us": round((T0 + start_s) * SECOND), "end_us": round((T0 + end_s) * SECOND)}
    corrections.adjust(site.live, KEY, "test", kind=kind, reason="", zero=0, **period)


def thin_and_recount(site, monkeypatch):
    """Return the results and gaps of a raw record, and those of its recount once it is thinned."""
    site.send(window(VALUES, 0, 100, t0=T0 + 1000))
    found = []
    for _ in ("raw", "thinned"):
        status = site.gauge().status
        found.append((results(status.figures, status.progress), site.gaps()))
        keep_raw(monkeypatch, 1, with_events=True)
        for _ in ("this ends with thinning", "this counts what was thinned"):
            gauge_changes.recount(site.live, KEY, "test")
            site.settle()
    assert site.gauge().status.coarsest > 0
    (raw, gaps), thinned = found
    assert thinned == (pytest.approx(raw, rel=1e-9), gaps)
    return raw, gaps


def test_an_overlap_at_the_edge_of_an_exclusion_is_cut_alike_when_thinned(site, monkeypatch):
    site.put()
    leave_out(site, "exclusion", 0.98, 1.5)
    site.send(window(VALUES, 0, 100), window(VALUES, 100, 200, late=-0.035))
    thin_and_recount(site, monkeypatch)


def test_the_period_that_a_rezero_leaves_out_stays_a_gap_when_thinned(site, monkeypatch):
    site.put()
    leave_out(site, "rezero", 1, 2)
    site.send(window(VALUES, 0, 300))
    _, gaps = thin_and_recount(site, monkeypatch)
    assert gaps[0] == (T0 * SECOND + 990_000, (T0 + 2) * SECOND)


def test_invalid_samples_keep_their_own_rate_when_thinned(site, monkeypatch):
    site.put()
    site.send(window([0, None, None, 9], 0, 4), window(VALUES, 0, 5, fs=1, t0=T0 + 0.04))
    raw, _ = thin_and_recount(site, monkeypatch)
    assert raw["missing_us"] == 20_000 + (1000 - 5.04) * SECOND


def test_a_slow_message_around_a_stored_burst_counts_once(site):
    slow = window(VALUES, 0, 100, fs=0.1)
    site.put()
    site.send(window(VALUES, 0, 50, t0=T0 + 12), slow, window(VALUES, 100, 110, fs=0.1))
    site.restart()
    site.send(window(VALUES, 50, 100, fs=0.1))
    assert site.figures().samples == 160
