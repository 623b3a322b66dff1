"""The archive: recounting under other settings, exclusions, re-zeros and thinning."""

import struct
from dataclasses import asdict

import numpy as np
import pytest
from sqlalchemy import func, select

from strainwatch.admin import applying, corrections
from strainwatch.errors import ConflictError
from strainwatch.maintenance import scheduler
from strainwatch.store import audit
from strainwatch.store.schema import segments
from strainwatch.times import DAY, END, SECOND
from tests.support.site import T0, clean_pass, keep_raw, miner_by_peer, signal, window

KEY = ("s", "g")


@pytest.fixture(autouse=True)
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 500)


def stream(site, values, size=250, fs=10):
    site.send(*(window(values, at, at + size, fs=fs) for at in range(0, len(values), size)))


def same(figures, expected):
    return asdict(figures) == pytest.approx(asdict(expected), rel=1e-12, abs=0)


def adjust(site, kind, start_s, end_s=None, **more):
    start_us, end_us = (round((T0 + s) * SECOND) for s in (start_s, end_s or start_s))
    made = corrections.adjust(
        site.live, KEY, "test", kind=kind, start_us=start_us, end_us=end_us, reason="", **more
    )
    site.settle()
    return made


def spoiled_signal():
    values = signal(8000) * np.repeat([1, 0.01, 0.05, 1], 2000) + 30
    values[[0, 700, 701, 3000]] = 7999
    values[4000:4100] = values[5003] = np.nan
    values[7000] = 1100  # invalid at 510 MPa, a valid overload at 600
    return values


@pytest.mark.parametrize(
    "settings",
    [
        {"curve": "en1993:50"},
        {"rule": "manson-halford", "mean_stress": "goodman", "initial_life_used": 0.2},
        {"stress_factor": -3.9, "zero": 12.5, "static_stress_mpa": 40, "mean_stress": "gerber"},
        {"zero": "first", "mean_stress": "goodman"},
        {"gate_mpa": 0.5},
        {"gate_mpa": 20},
        {"unit": "microstrain"},
        {"ultimate_strength_mpa": 600},
    ],
    ids=str,
)
def test_recounting_under_new_settings_equals_analysing_the_original_record(site, settings):
    values = spoiled_signal()
    site.put()
    stream(site, values)
    assert site.gauge().status.raw_samples < 1000
    site.put(**settings)
    site.settle()
    assert same(site.figures(), clean_pass(values, **settings))
    assert site.gauge().status.progress.coarse_samples == 0


def test_a_wrong_unit_is_corrected_exactly_while_the_record_is_raw(site):
    strain = signal(900) / 210_000
    site.put(unit="microstrain")
    stream(site, strain)
    assert site.figures().cycles == 0
    site.put(unit="strain")
    assert site.figures().miner_damage == pytest.approx(miner_by_peer(signal(900))[1])


def test_settings_finer_than_the_archive_are_refused_unless_accepted_and_then_flagged(site):
    site.put()
    stream(site, signal(3000))
    before = site.figures()
    with pytest.raises(ConflictError, match=r"0\.5 MPa or more"):
        site.put(gate_mpa=0.1)
    assert (site.figures(), site.gauge().counting.settings.gate_mpa) == (before, 2)
    site.put(gate_mpa=0.1, accept_coarse=True)
    assert site.gauge().status.progress.coarse_samples == 2500


def test_ingestion_goes_on_during_a_recount_which_shows_progress_and_survives_a_crash(
    any_site, monkeypatch
):
    site, values = any_site, signal(9000)
    monkeypatch.setattr(applying, "_WAIT_S", 0)
    keep_raw(monkeypatch, 10**6)
    site.put()
    site.send(*(window(values, at, at + 500) for at in range(0, 8000, 500) if at != 1000))
    site.put(curve="en1993:36")
    shown = []
    for turn in range(10):
        scheduler.run_slice(site.live, slice_s=0)
        shown.append(site.gauge().recount_progress)
        site.send(window(values, 8000 + 100 * turn, 8100 + 100 * turn), settle=False)
        assert site.figures().samples >= 7600 + 100 * turn
        if turn == 3:
            site.restart()
    assert 0 < shown[1] < shown[3] < shown[9] < 1
    assert site.gauge().counted.settings.curve != "en1993:36"
    site.send(window(values, 1000, 1500))
    assert same(site.figures(), clean_pass(values, curve="en1993:36"))


def test_an_excluded_period_counts_as_if_never_sent_until_it_is_withdrawn(any_site):
    site, values = any_site, signal(6000)
    site.put()
    stream(site, values)
    made = adjust(site, "exclusion", 120, 575.55)
    assert same(site.figures(), clean_pass(np.delete(values, slice(1200, 5756))))
    assert site.gauge().status.progress.excluded_samples == 4556
    assert len(site.gaps()) == 1
    corrections.withdraw(site.live, KEY, made.id, "test")
    site.settle()
    assert same(site.figures(), clean_pass(values))
    assert site.gaps() == []
    entries = site.read(audit.newest, before=END, limit=9, structure="s", gauge="g")
    assert [entry.action for entry in entries] == [
        "exclusion.withdrawn",
        "exclusion.added",
        "gauge.created",
    ]


def test_an_exclusion_in_the_thinned_record_widens_to_whole_minutes_and_says_so(site):
    values = signal(6000)
    site.put()
    stream(site, values)
    made = adjust(site, "exclusion", 70, 130)
    assert (made.start_us, made.end_us) == ((T0 + 60) * SECOND, (T0 + 180) * SECOND)
    assert same(site.figures(), clean_pass(np.delete(values, slice(600, 1800))))


def test_an_exclusion_made_beforehand_stays_exact_once_the_record_is_thinned(site):
    values = signal(6000)
    site.put()
    adjust(site, "exclusion", 70.05, 130.05)
    stream(site, values)
    site.put(rule="miner")
    site.settle()
    assert same(site.figures(), clean_pass(np.delete(values, slice(701, 1301)), rule="miner"))


@pytest.mark.parametrize("beforehand", [True, False])
def test_a_rezero_keeps_the_damage_and_does_not_count_the_step(site, beforehand):
    old, new = signal(3000, 1), signal(3000, 2)
    site.put()
    if beforehand:
        adjust(site, "rezero", 300, zero=400.0, stress_factor=2.0)
    stream(site, np.concatenate([old, 400 + new / 2]))
    if not beforehand:
        assert site.figures().max_range_mpa > 400
        adjust(site, "rezero", 300, zero=400.0, stress_factor=2.0)
    both = np.add(miner_by_peer(old), miner_by_peer(new))
    figures = site.figures()
    assert (figures.cycles, figures.miner_damage) == pytest.approx(both, rel=1e-9)
    assert figures.samples == 6000


def test_a_quiet_signal_is_archived_in_a_small_part_of_its_size(site):
    values = signal(60_000, scale=0.02)
    site.put()
    stream(site, values, size=1000, fs=100)
    stored = site.read(lambda c: c.scalar(select(func.sum(func.length(segments.c.data)))))
    assert stored < values.nbytes / 40
    assert site.figures().samples == 60_000


def test_history_is_thinned_with_age(site):
    values = signal(100 * 144)
    site.put()
    for at in range(0, len(values), 144):
        site.send(
            window(values, at, at + 72, fs=1 / 600), window(values, at + 72, at + 144, fs=1 / 600)
        )
    ages = [(site.history()[-1].at_us - point.at_us) // DAY for point in site.history()[:1]]
    per_day = np.bincount([(point.at_us - T0 * SECOND) // DAY for point in site.history()])
    assert ages == [99]
    assert (per_day[0], per_day[50], per_day[99]) == (1, 24, 144)


def test_binary_frames_are_archived_as_sent_and_recount_exactly(site):
    counts = (signal(3000) * 100).astype("<i2")
    counts[700] = -32768
    values = np.where(counts == -32768, np.nan, counts * 0.01 + 5)
    site.put()
    for at in (*range(0, 3000, 300), 2850):
        part = counts[at : at + 400]
        header = struct.pack("<BBHIqdq", 0xB5, 1, 1, len(part), T0 * SECOND + at * 10_000, 100, -1)
        site.send(header + struct.pack("<ddBB", 0.01, 5, 1, 0) + part.tobytes())
        site.restart()
    site.put(rule="miner")
    site.settle()
    assert same(site.figures(), clean_pass(values, rule="miner"))
    newest = select(func.length(segments.c.data)).order_by(segments.c.position_us.desc())
    assert site.read(lambda c: c.scalar(newest)) == 20 + 2 * 200
