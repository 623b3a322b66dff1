"""Whatever happens to the messages, the figures are those of one clean pass."""

import random
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pytest

from strainwatch.times import DAY, SECOND
from tests.support.site import T0, clean_pass, keep_raw, miner_by_peer, signal, window


def assert_clean(site, values, **settings):
    figures = site.figures()
    assert asdict(figures) == pytest.approx(
        asdict(clean_pass(values, **settings)), rel=1e-12, abs=0
    )
    assert (figures.cycles, figures.miner_damage) == pytest.approx(miner_by_peer(values), rel=1e-9)
    assert site.gauge().stale_from_us is None


def windows(values, size, stride, **more):
    return [window(values, at, at + size, **more) for at in range(0, len(values), stride)]


@pytest.fixture
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 500)


def test_a_resent_message_counts_once(any_site):
    values = signal(300)
    any_site.put()
    messages = windows(values, 100, 100)
    any_site.send(*messages, messages[1])
    any_site.restart()
    any_site.send(messages[2], messages[0])
    assert_clean(any_site, values)
    assert any_site.gauge().status.duplicate_samples == 300
    assert any_site.letters() == []


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("fs", [1, 100, 128, 3000])
@pytest.mark.parametrize("stride", [1, 37, 99])
def test_sliding_windows_count_once(site, stride, fs, indexed):
    values = signal(400).round()
    site.put()
    site.send(*windows(values, 100, stride, fs=fs, indexed=indexed))
    assert_clean(site, values)
    assert site.gaps() == []


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize(
    ("size", "stride", "jitter_s"),
    [
        (100, 100, 0.004),
        (100, 100, 0.04),
        (100, 100, 0.2),
        (100, 50, 0.03),
        (5, 5, 0.02),
        (1, 1, 0.004),
    ],
)
def test_jitter_loses_no_samples_and_a_resend_still_counts_once(
    site, size, stride, jitter_s, indexed
):
    values, chance = signal(30 * size), random.Random(1)
    site.put()
    messages = [
        window(values, at, at + size, late=chance.uniform(-jitter_s, jitter_s), indexed=indexed)
        for at in range(0, len(values) - size + 1, stride)
    ]
    site.send(*messages)
    site.send(*chance.sample(messages, 20))
    assert_clean(site, values)
    assert site.letters() == []
    assert site.gauge().status.progress.measured_us / SECOND == pytest.approx(0.3 * size, rel=0.03)


def test_jitter_loses_no_samples_of_a_constant_signal(site):
    site.put()
    site.send(*(window([7] * 300, at, at + 100, late=-at * 0.000155) for at in (0, 100, 200)))
    assert site.figures().samples == 300


def test_an_index_orders_messages_whose_jitter_is_longer_than_they_are(site):
    values, chance = signal(400), random.Random(2)
    site.put()
    site.send(
        *(
            window(values, at, at + 2, late=chance.uniform(-0.1, 0.1), indexed=True)
            for at in range(0, 400, 2)
        )
    )
    assert_clean(site, values)


@pytest.mark.parametrize("pause_s", [0, 0.5, 3600])
def test_a_logger_that_restarts_its_index_loses_nothing(site, pause_s):
    run = signal(200)
    site.put()
    messages = windows(run, 100, 100, indexed=True)
    messages += windows(run, 100, 100, t0=T0 + 2 + pause_s, indexed=True)
    site.send(*messages, *messages)
    assert_clean(site, np.tile(run, 2))
    assert len(site.gaps()) == bool(pause_s)


def test_samples_sent_again_under_a_restarted_index_count_once(site):
    values = signal(300)
    site.put()
    site.send(window(values, 0, 200) | {"index": 1000}, window(values, 100, 300) | {"index": 0})
    assert_clean(site, values)


def test_a_clock_set_back_while_the_index_runs_on_loses_nothing(site):
    values = signal(2000)
    site.put()
    messages = [
        window(values, at, at + 100, late=-5 * (at >= 1000), indexed=True)
        for at in range(0, 2000, 100)
    ]
    site.send(*messages)
    site.restart()
    site.send(*messages)
    assert_clean(site, values)


def test_other_values_for_a_stored_time_are_kept_aside_and_the_first_stand(site):
    values = signal(300)
    site.put()
    site.send(window(values, 0, 200))
    site.send(window(np.concatenate([-values[:200], values[200:]]), 100, 300))
    assert_clean(site, values)
    [letter] = site.letters()
    assert (letter.kind, letter.reason[:11]) == ("conflict", "100 samples")


def test_a_late_day_is_put_in_its_place_and_closes_its_gap(any_site):
    values = signal(3 * 1440)
    days = windows(values, 1440, 1440, fs=1 / 60)
    any_site.put()
    any_site.send(days[0], days[2])
    assert any_site.gaps() == [(T0 * SECOND + DAY - 60 * SECOND, T0 * SECOND + 2 * DAY)]
    progress = any_site.gauge().status.progress
    assert progress.measured_us / progress.span_us == pytest.approx(2 / 3)
    any_site.send(days[1], settle=False)
    assert any_site.gauge().stale_from_us is not None
    any_site.restart()
    any_site.settle()
    assert_clean(any_site, values)
    assert any_site.gaps() == []
    for point in any_site.history():
        assert point.cycles == clean_pass(values[: point.samples]).cycles
        assert point.at_us == (T0 + 60 * (point.samples - 1)) * SECOND


@pytest.mark.parametrize("seed", range(12))
def test_any_repeating_overlapping_shuffling_and_restarting_gives_the_clean_pass(
    site, early_thinning, seed
):
    chance, values = random.Random(seed), signal(6000, seed)
    more = {"fs": chance.choice([0.01, 1, 100, 256]), "indexed": seed % 2 == 1}
    cuts = sorted({0, 6000, *chance.sample(range(6000), 60)})
    spans = list(pairwise(cuts))
    spans += [(at, at + chance.randint(1, 400)) for at in chance.sample(range(6000), 30)]
    spans.sort(key=lambda span: span[0] + chance.gauss(0, chance.choice([0, 300, 3000])))
    site.put()
    for first, stop in spans:
        site.send(window(values, first, stop, **more), settle=chance.random() < 0.5)
        if chance.random() < 0.1:
            site.restart()
    site.settle()
    assert_clean(site, values)
    assert site.gauge().status.coarsest > 0
    assert (site.gaps(), site.letters()) == ([], [])


@pytest.mark.parametrize("overlap", [2, 3, 5, 7])
def test_irregular_samples_that_overlap_the_thinned_record_count_once(
    site, early_thinning, overlap
):
    values = signal(3000)
    times = T0 + np.cumsum(np.random.default_rng(0).uniform(0.008, 0.012, 3000)).round(6)
    site.put()
    for a, b in [*((at, at + 500) for at in range(500, 3000, 500)), (0, 500 + overlap)]:
        site.send({"times": list(times[a:b]), "values": list(values[a:b])})
    assert_clean(site, values)


def test_irregular_samples_count_once_in_any_order(site):
    values = signal(300)
    times = T0 + np.cumsum(np.random.default_rng(0).uniform(0.8, 1.2, 300)).round(3)
    spans = [(200, 300), (0, 120), (150, 151), (100, 150), (151, 250), (0, 300)]
    site.put()
    site.send(*({"times": list(times[a:b]), "values": list(values[a:b])} for a, b in spans))
    assert_clean(site, values)
    assert site.gaps() == []


@pytest.mark.parametrize(
    ("t0", "said"), [(12, "clock is not set"), (946684800, "clock is not set"), (4e9, "future")]
)
def test_an_impossible_time_is_set_aside_and_blocks_nothing(site, t0, said):
    values = signal(200)
    site.put()
    site.send(window(values, 0, 100), window([300, -300], 0, 2, t0=t0), window(values, 100, 200))
    assert_clean(site, values)
    [letter] = site.letters()
    assert letter.kind == "clock"
    assert said in letter.reason


def test_data_for_an_unknown_gauge_is_counted_once_it_is_registered(any_site):
    values = signal(500)
    early = windows(values, 100, 100)
    any_site.send(*early[:4], early[0])
    assert [letter.kind for letter in any_site.letters()] == ["unknown-gauge"] * 4
    any_site.put()
    any_site.send(early[4])
    assert_clean(any_site, values)
    assert any_site.letters() == []


def test_a_bad_message_is_kept_with_its_reason_and_its_neighbours_count(any_site):
    values = signal(200)
    any_site.put()
    bad = window(values, 0, 100) | {"fs": -1}
    any_site.send(window(values, 0, 100), b"\x00\xff", bad, window(values, 100, 200))
    assert_clean(any_site, values)
    binary, wrong = any_site.letters()
    assert (binary.kind, bytes(binary.preview)) == ("undecodable", b"\x00\xff")
    assert wrong.reason.startswith("fs")


def test_a_message_that_brings_out_a_fault_of_ours_does_not_stop_the_rest(site, monkeypatch):
    from strainwatch.pipeline import intake

    take = intake.place_and_count

    def faulty(batch, live, channel, *rest):
        take(batch, live, channel, *rest)
        assert channel.samples.values[0] != 666

    monkeypatch.setattr(intake, "place_and_count", faulty)
    values = signal(200)
    site.put()
    site.send(window(values, 0, 100), window([666], 0, 1, t0=T0 + 9), window(values, 100, 200))
    assert_clean(site, values)
    assert [letter.kind for letter in site.letters()] == ["internal"]
