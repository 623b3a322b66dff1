"""Old signal is thinned further, and figures stay as they are."""

import numpy as np
import pytest
from sqlalchemy import text

from strainwatch.admin import corrections
from strainwatch.counting import thinning
from strainwatch.errors import ConflictError
from strainwatch.store import audit, segments
from strainwatch.times import DAY, END
from tests.support import derived
from tests.support.aged_record import (
    DAYS,
    KEY,
    RECORD,
    SIZE,
    WHOLE,
    assert_as_the_peer_counts,
    at_us,
    fill,
    recount,
    resolutions,
    send_day,
    traffic,
)
from tests.support.reading_api import reading_api
from tests.support.retention import apply, choose, stored
from tests.support.rosettes import NAMES, microstrain
from tests.support.site import T0, clean_pass, keep_raw, miner_by_peer, window

WHAT_IF = "/structures/s/gauges/g/what-if"


@pytest.fixture(autouse=True)
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 300)


def kept(site, day, name="g"):
    return [s for s in stored(site, name) if at_us(day) <= s.position_us < at_us(day + 1)]


def test_signal_is_thinned_to_half_the_gate_and_then_to_the_gate_with_the_same_figures(any_site):
    site = any_site
    fill(site)
    figures, gaps, sizes = site.figures(), site.gaps(), [len(s.samples) for s in kept(site, 0)]
    apply(site)
    assert resolutions(site) == {0: {2}, 40: {2}, 100: {1}, 200: {1}, 380: {0.5}, 400: {0.5}}
    [merged] = kept(site, 0)
    assert len(merged.samples) < sum(sizes) / 2
    assert site.figures() == figures
    site.restart()
    recount(site)
    assert (site.figures(), site.gaps()) == (figures, gaps)
    assert site.gauge().status.progress.coarse_samples == 0
    assert_as_the_peer_counts(site, WHOLE)


@pytest.mark.parametrize(
    "other",
    [
        {"curve": "en1993:36", "rule": "manson-halford"},
        {"mean_stress": "goodman", "static_stress_mpa": 90, "rule": "miner"},
        {"gate_mpa": 3.05},
    ],
)
def test_another_curve_rule_or_correction_recounts_exactly_at_the_gate(site, other):
    fill(site)
    apply(site)
    site.put(**other)
    site.settle()
    assert vars(site.figures()) == pytest.approx(vars(clean_pass(WHOLE, **other)), rel=1e-12)


def test_a_whole_minute_can_still_be_excluded(site):
    fill(site)
    apply(site)
    period = {"start_us": at_us(0, 1), "end_us": at_us(0, 2)}
    corrections.adjust(site.live, KEY, "test", kind="exclusion", reason="works", **period)
    site.settle()
    assert_as_the_peer_counts(site, np.delete(WHOLE, slice(600, 1200)))


def test_spikes_and_invalid_readings_are_still_told_apart(site):
    values = RECORD[0].copy()
    values[[700, 1500]], values[2000:2010], values[2500] = 120.0, 7999.0, np.nan
    fill(site, RECORD | {0: np.array([None if np.isnan(v) else v for v in values])})
    apply(site)
    assert resolutions(site)[0] == {2}
    spike_filter = {"jump_mpa": 60}
    site.put(spike_filter=spike_filter)
    site.settle()
    expected = clean_pass(np.concatenate([values, WHOLE[SIZE:]]), spike_filter=spike_filter)
    assert (expected.spike_samples, expected.invalid_samples) == (2, 11)
    assert vars(site.figures()) == pytest.approx(vars(expected), rel=1e-12)


def test_a_finer_gate_or_larger_calibration_is_refused_with_a_gate_that_will_do(site):
    fill(site)
    apply(site)
    with pytest.raises(ConflictError, match=r"only cycles that would be 2 MPa or more"):
        site.put(gate_mpa=1.9)
    with pytest.raises(ConflictError, match=r"would be 2\.07 MPa or more"):
        site.put(stress_factor=1.031)
    site.put(stress_factor=1.031, gate_mpa=2.07)
    site.settle()
    assert_as_the_peer_counts(site, 1.031 * WHOLE, gate=2.07)


def test_a_what_if_that_needs_dropped_cycles_says_so(site):
    fill(site)
    apply(site)
    with reading_api(site) as api:
        finer, coarser = (
            " ".join(api.post(WHAT_IF, json={"gate_mpa": gate}).json()["warnings"])
            for gate in (1.5, 2.5)
        )
    assert "6,000 samples are archived too coarsely" in finer
    assert "too coarsely" not in coarser


def with_dropouts(record):
    record[0][[700, 1500, 2400]] = 0.0


def with_a_zero_shift(record):
    for day in DAYS[1:]:
        record[day] += 200


@pytest.mark.parametrize(
    ("fault", "findings"),
    [(len, set()), (with_dropouts, {"dropouts"}), (with_a_zero_shift, {"zero_shifts"})],
)
def test_a_recount_at_the_gate_finds_the_same_faults_of_the_signal(site, fault, findings):
    record = {day: values + 100 for day, values in RECORD.items()}
    fault(record)
    fill(site, record)
    assert set(site.gauge().status.progress.signal) == findings
    apply(site)
    recount(site)
    assert set(site.gauge().status.progress.signal) == findings


def test_a_new_calibration_from_a_recent_day_on_needs_nothing_of_the_old_signal(site):
    fill(site)
    apply(site)
    rezero = {"kind": "rezero", "reason": "new gauge", "zero": 0.0, "stress_factor": 1.5}
    with pytest.raises(ConflictError, match="would be 3 MPa or more"):
        corrections.adjust(site.live, KEY, "test", start_us=at_us(30), end_us=at_us(30), **rezero)
    corrections.adjust(site.live, KEY, "test", start_us=at_us(90), end_us=at_us(90), **rezero)
    site.settle()
    parts = miner_by_peer(WHOLE[: 2 * SIZE]), miner_by_peer(1.5 * WHOLE[2 * SIZE :])
    assert site.figures().miner_damage == pytest.approx(parts[0][1] + parts[1][1], rel=1e-9)


def test_repeats_of_an_old_day_count_once_and_a_late_day_is_thinned_in_its_turn(site):
    fill(site)
    apply(site)
    late = traffic(7)
    send_day(site, 0, RECORD[0])
    send_day(site, 20, late)
    send_day(site, 401, RECORD[0])
    apply(site)
    assert resolutions(site)[20] == {2}
    assert site.letters() == []
    assert_as_the_peer_counts(site, np.concatenate([RECORD[0], late, WHOLE[SIZE:], RECORD[0]]))


def test_an_imported_past_waits_until_the_gauge_itself_is_old(site):
    site.now_us = at_us(401)
    site.put()
    for day, values in RECORD.items():
        send_day(site, day, values)
    apply(site)
    assert resolutions(site)[0] == {0.5}
    site.now_us += 30 * DAY
    apply(site)
    assert resolutions(site)[0] == {1}


def test_a_clock_that_jumps_ahead_ages_nothing(site):
    choose(site, delete_after_days=90)
    fill(site, dict.fromkeys((0, 20), RECORD[0]))
    site.now_us += 5000 * DAY
    apply(site)
    assert resolutions(site) == {0: {0.5}, 20: {0.5}}


def test_a_day_that_would_count_differently_is_left_as_it_is(site, monkeypatch):
    fill(site)
    essential = thinning._essential
    monkeypatch.setattr(thinning, "_essential", lambda *args: essential(*args[:3], 5.0))
    apply(site)
    assert resolutions(site)[0] == {0.5}


def test_an_old_segment_that_cannot_be_read_stops_neither_counting_nor_retention(site):
    fill(site)
    with site.database.write() as connection:
        connection.execute(text(f"UPDATE segments SET data = x'43' WHERE position_us = {at_us(0)}"))
    apply(site)
    send_day(site, 401, RECORD[0])
    assert_as_the_peer_counts(site, np.concatenate([WHOLE, RECORD[0]]))
    assert (
        site.read(segments.around, site.gauge().id, at_us(40), at_us(40))[0].thinning.resolution > 1
    )
    newest = site.read(audit.newest, before=END, limit=1, structure="s", gauge="g")[0]
    assert newest.action == "gauge.damage_found"


def test_a_rosette_and_a_compensated_gauge_recount_the_same(site):
    site.now_us = at_us(0)
    derived.put_members(site)
    derived.put_rosette(site)
    site.put(temperature={"channel": "air", "microstrain_per_c": [5]})
    for day in (0, 400, 401, 402):
        site.now_us = at_us(day + 1)
        celsius = 20 + 5 * np.sin(np.arange(32) / 3)
        site.send(window(celsius, 0, 32, fs=0.1, t0=T0 + day * 86400), topic="strainwatch/s/air")
        send_day(site, day, traffic(day))
        tensor = np.array([traffic(day + seed) for seed in (1, 2, 3)])
        for name, values in zip(NAMES, microstrain(tensor), strict=True):
            send_day(site, day, values, name)
    before = {name: (site.figures(name), kept(site, 0, name)) for name in "rg"}
    apply(site)
    for name, (figures, old) in before.items():
        [merged] = kept(site, 0, name)
        assert len(merged.samples) < sum(len(segment.samples) for segment in old)
        recount(site, name)
        for key, value in vars(figures).items():
            slack = 0.05 if key in ("non_proportionality", "biaxiality") else 0
            assert getattr(site.figures(name), key) == pytest.approx(value, rel=1e-12, abs=slack)
