"""Signals that are sampled too slowly. All are simulated, but for the field records."""

import re
from dataclasses import replace

import numpy as np
import pytest
import rainflow

from strainwatch.api.figures import GaugeDamage
from strainwatch.archive import raw_limits
from strainwatch.archive.segment import Segment
from strainwatch.assessment.gauge_warnings import gauge_warnings
from strainwatch.assessment.signal_warnings import RecordSource, slow_sampling_warning
from strainwatch.assessment.stored import recount
from strainwatch.config.gauge import GaugeSettings
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.settings import CountingSettings
from strainwatch_ingest.files import ReadOptions, open_record
from strainwatch_ingest.samples import Samples
from tests.support.derived import SUM
from tests.support.forecasts import forecast
from tests.support.rosettes import rosette
from tests.support.signal_warnings import analyze, damage, send
from tests.support.site import PLAIN, SLOPE_3, T0, keep_raw

FINER = 16
RANDOM = np.random.default_rng(5)
NOISE = RANDOM.normal(size=20_000)
TIME_S = np.arange(3000) / 10
VIBRATION = 50 * np.sin(2 * np.pi * 3.7 * TIME_S) + 0.1 * NOISE[:3000]


def warnings(values, fs, **settings):
    counter = GaugeCounter(CountingSettings(settings=GaugeSettings(**PLAIN | settings)))
    counter.add(Segment(0, Samples(np.asarray(values, float), 0, 1e6 / fs)))
    return gauge_warnings(counter.counting, counter.figures(), counter.progress, RecordSource(None))


def stated_loss(found):
    [warning] = found
    return int(re.search(r"An estimated (\d+)% of the damage is missing", warning)[1]) / 100


def sine(cycles_per_sample, size):
    return 40 * np.sin(2 * np.pi * cycles_per_sample * np.arange(size) + 0.3)


def narrow_band(cycles_per_sample, size):
    random, ratio = np.random.default_rng(2), np.fft.rfftfreq(size) / cycles_per_sample
    spectrum = np.exp(-0.5 * ((ratio - 1) / 0.08) ** 2 + 2j * np.pi * random.random(len(ratio)))
    values = np.fft.irfft(spectrum)
    return 15 * values / values.std()


@pytest.mark.parametrize("slope", [3, 5])
@pytest.mark.parametrize("make", [sine, narrow_band])
@pytest.mark.parametrize(("hz", "fs"), [(3.7, 10), (0.43, 1), (8.3, 50), (4.7, 20), (29.3, 100)])
def test_the_estimated_loss_is_near_that_against_fine_sampling(hz, fs, make, slope):
    fine = make(hz / fs / FINER, 3000 * FINER)
    coarse = fine[::FINER] + 0.05 * NOISE[:3000]
    counted, true = (
        sum(count * size**slope for size, count in rainflow.count_cycles(values))
        for values in (coarse, fine)
    )
    curve = {"measure": "range", "points": [[2e6, 71], [2e6 * 10**slope, 7.1]]}
    found = warnings(coarse, fs, curve=curve)
    assert stated_loss(found) == pytest.approx(1 - counted / true, abs=0.06)
    assert float(re.search(r"about (\S+) Hz", found[0])[1]) == pytest.approx(hz, rel=0.06)


ALTERNATING = RANDOM.uniform(0, 60, 3000) * (-1) ** np.arange(3000)
SOUND = {
    "a well sampled vibration": sine(0.037, 5000) + 0.1 * NOISE[:5000],
    "a slow load with noise over the gate": sine(0.003, 20_000) + NOISE,
    "noise under the gate": 0.3 * NOISE,
    "noise near the gate": NOISE,
    "noise with a deviation of the gate": 2 * NOISE,
    "steps of load with noise": np.tile(np.repeat([0, 80], 100), 100) + NOISE,
    "spikes in noise": np.where(np.arange(20_000) % 200, 0, 80) + NOISE,
    "two levels": [0, 100] * 500,
    "two levels, in repeated blocks": [0, 100, 0] * 500,
    "a triangle": [0, 50, 100, 50] * 500,
    "the example of ASTM E1049": 20 * np.tile([-2, 1, -3, 5, -1, 3, -4, 4, -2], 100),
    "random turning points": ALTERNATING,
}


@pytest.mark.parametrize("curve", [SLOPE_3, "en1993:71"])
@pytest.mark.parametrize("name", SOUND)
def test_what_is_no_undersampled_vibration_gets_no_warning(name, curve):
    found = warnings(SOUND[name], 100, curve=curve)
    assert ["isolated readings" in each for each in found] == [True] * (name == "spikes in noise")


@pytest.mark.parametrize("curve", [SLOPE_3, "en1993:36", "en1993:71"])
@pytest.mark.parametrize("gate_mpa", [0, 2])
def test_the_field_records_at_100_hz_get_no_warning_even_if_repeated(field_data, curve, gate_mpa):
    checked = 0
    for path in field_data.glob("*.csv"):
        record = open_record([path], ReadOptions())
        chunks = list(record.chunks())
        for place, column in enumerate(record.columns):
            if column.label.startswith(("B", "DMS")):
                readings = np.concatenate([chunk.samples[place].values for chunk in chunks])
                keys = {"unit": "microstrain", "curve": curve, "gate_mpa": gate_mpa}
                for repeats in (1, 30):
                    assert warnings(np.tile(readings, repeats), 100, **keys) == [], column.label
                checked += 1
    assert checked >= 33 + 3 * 29 + 1


def test_the_estimate_outlasts_a_quiet_night_a_restart_and_a_recount_of_the_thinned_record(
    site, monkeypatch
):
    keep_raw(monkeypatch, 500)
    monkeypatch.setattr(raw_limits, "RAW_SEGMENTS_KEPT", 1)
    site.put()
    send(site, VIBRATION, size=20)
    first = damage(site).warnings
    assert stated_loss(first) == pytest.approx(0.47, abs=0.03)
    site.restart()
    send(site, 0.3 * NOISE, at=300, size=5000)
    assert damage(site).warnings == first
    gauge = site.gauge()
    assert gauge.status.raw_from_us > (T0 + 300) * 1e6
    counter = site.read(recount, gauge, GaugeCounter(gauge.counting))
    assert counter.progress.signal == gauge.status.progress.signal
    site.put(rule="miner")
    site.settle()
    assert damage(site).warnings == first


@pytest.mark.parametrize(
    "derivation", [{"combination": SUM}, {"rosette": rosette("critical-plane-normal", planes=6)}]
)
def test_a_derived_gauge_is_warned_of_its_members_vibration(site, derivation):
    [members] = [each["gauges"] for each in derivation.values()]
    for name in members:
        site.put(name)
    site.put("r", **derivation)
    for name, share in zip(members, (1.0, 0.6, 0.2), strict=False):
        send(site, share * VIBRATION, gauge=name)
    assert stated_loss(damage(site, "r").warnings) == pytest.approx(0.47, abs=0.03)


@pytest.mark.parametrize("reports", [False, True])
def test_analyze_judges_the_sampling_only_of_a_file_with_a_time_base(tmp_path, reports):
    report = tmp_path / "report.html"
    options = ["--report", report] if reports else []
    assert analyze(tmp_path, {"g": VIBRATION}, PLAIN, *options)[0] == []
    found, printed = analyze(tmp_path, {"g": VIBRATION}, PLAIN, "--fs", 10, *options)
    assert stated_loss(found) == pytest.approx(0.47, abs=0.03)
    assert "A vibration of about 3.7 Hz is sampled at only 10 Hz" in printed
    assert not reports or found[0] in report.read_text()


WARMTH = 5 * np.sin(np.arange(288) / 23)
"""Two days of readings 10 minutes apart."""


@pytest.mark.parametrize("size", [1, 288])
def test_a_reading_each_ten_minutes_is_too_slow_for_traffic(site, size):
    site.put(curve="en1993:71")
    send(site, WARMTH, fs=1 / 600, size=size)
    [warning] = damage(site).warnings
    assert warning.startswith("There is only one reading every 10 minutes.")


def test_readings_that_come_alone_with_only_their_times_are_judged_too(site):
    site.put()
    site.send(*({"times": [T0 + 600 * i], "values": [value]} for i, value in enumerate(WARMTH)))
    [warning] = damage(site).warnings
    assert warning.startswith("There is only one reading every 10 minutes.")


@pytest.mark.parametrize("fs", [1, 100])
def test_lone_readings_are_judged_by_their_times_and_not_by_the_rate_they_declare(site, fs):
    site.put()
    site.send(*({"t0": T0 + 600 * i, "fs": fs, "values": [v]} for i, v in enumerate(WARMTH)))
    [warning] = GaugeDamage.stored(site.gauge()).warnings
    assert warning.startswith("There is only one reading every 10 minutes")


def test_a_forecast_that_sees_no_damage_says_that_the_readings_are_too_slow(site):
    site.put(curve="en1993:71")
    send(site, WARMTH, fs=1 / 600, size=288)
    found = forecast(site)
    assert found.status == "no-damage"
    assert "only one reading every 10 minutes" in found.explanation


def test_analyze_says_that_a_reading_each_ten_minutes_is_too_slow(tmp_path):
    [warning], _ = analyze(tmp_path, {"time": T0 + 600 * np.arange(288), "g": WARMTH}, PLAIN)
    assert warning.startswith("There is only one reading every 10 minutes.")


def test_readings_ten_seconds_apart_are_too_slow_if_they_show_no_damage():
    [warning] = warnings(WARMTH, 0.1, curve="en1993:71")
    assert "every 10 seconds" in warning
    assert warnings(ALTERNATING, 0.1, curve="en1993:71") == []


def test_a_slow_period_is_warned_of_by_its_share_of_the_time_in_question(site):
    site.put()
    send(site, WARMTH[:12], fs=1 / 600)
    then = replace(site.gauge().status.progress)
    send(site, np.zeros(7200), at=7200, fs=1, size=7200)
    now = site.gauge().status.progress
    assert slow_sampling_warning(now, has_damage=False).startswith("For 50% of the measured time")
    assert slow_sampling_warning(now, has_damage=False, since=then) is None
