"""Corrections, late data and recounts correct the alerts on exceedances, and repeat none."""

import numpy as np
import pytest

from strainwatch.admin import corrections
from strainwatch.times import DAY
from tests.support.derived import adjust
from tests.support.exceedances import (
    DAY_S,
    HOUR_S,
    MONTH_S,
    OVER_160,
    THREE_PEAKS,
    peak,
    reported,
    send_live,
)
from tests.support.site import T0, keep_raw, signal, window


def put(site, **settings):
    site.put(**{"alerts": OVER_160, **settings})
    site.settle()


def test_a_new_calibration_corrects_clears_and_reveals_exceedances(any_site):
    site = any_site
    put(site)
    send_live(site, [*THREE_PEAKS, (3 * MONTH_S, 100)])
    put(site, stress_factor=2, ultimate_strength_mpa=900)
    assert reported(site) == [(0, 340), (MONTH_S, 520), (2 * MONTH_S, 680), (3 * MONTH_S, 200)]
    put(site, stress_factor=0.5)
    assert reported(site) == [(2 * MONTH_S, 170)]
    assert len(site.alerts()) == 4


@pytest.mark.parametrize(("factor", "stays_acknowledged"), [(1.05, True), (2, False)])
def test_an_acknowledged_peak_that_a_correction_raises_must_be_seen_again(
    site, factor, stays_acknowledged
):
    put(site)
    send_live(site, [(0, 170)], acknowledging=True)
    put(site, stress_factor=factor)
    [alert] = site.alerts()
    assert (alert.value, bool(alert.acknowledged_us)) == (170 * factor, stays_acknowledged)


def test_a_peak_far_above_frequent_ones_alerts_although_an_earlier_was_higher(site):
    put(site)
    peaks = [340, *[170] * 6, 300]
    send_live(site, [(2 * HOUR_S * number, mpa) for number, mpa in enumerate(peaks)])
    assert [mpa for _, mpa in reported(site)] == [340, 170, 170, 170, 170, 300]


def test_an_exclusion_clears_only_its_exceedance_and_withdrawing_it_alerts_again(site):
    put(site)
    send_live(site, THREE_PEAKS)
    exclusion = adjust(site, "g", "exclusion", MONTH_S - 60, MONTH_S + 60)
    assert (reported(site), reported(site, cleared=True)) == (THREE_PEAKS[::2], [THREE_PEAKS[1]])
    corrections.withdraw(site.live, ("s", "g"), exclusion.id, "test")
    site.settle()
    assert reported(site) == THREE_PEAKS


def test_excluding_the_peak_of_a_long_exceedance_leaves_the_highest_of_the_rest(site):
    put(site)
    lorries = [(1800 * i, {3: 170, 140: 175}.get(i, 165)) for i in range(150)]
    send_live(site, lorries)
    assert reported(site) == [(1800 * 140, 175)]
    adjust(site, "g", "exclusion", 1800 * 140 - 60, 1800 * 140 + 60)
    assert (reported(site), len(site.alerts())) == ([(1800 * 3, 170)], 1)


@pytest.mark.parametrize("apart_s", [20, 600])
@pytest.mark.parametrize("excluded", [0, 1])
def test_two_alerts_of_one_exceedance_are_corrected_each_by_itself(site, apart_s, excluded):
    put(site)
    peaks = [(10, 170), (10 + apart_s, 300)]
    send_live(site, peaks)
    put(site, stress_factor=1.5)
    scaled = [(10, 255), (10 + apart_s, 450)]
    assert reported(site) == scaled
    at_s = peaks[excluded][0]
    adjust(site, "g", "exclusion", at_s - 2, at_s + 2)
    assert (reported(site), len(site.alerts())) == ([scaled[1 - excluded]], 2)


@pytest.mark.parametrize("apart_s", [20, 600])
def test_a_clearly_higher_peak_that_comes_late_alerts(site, apart_s):
    put(site)
    site.send(peak(10, 170), peak(2000, 100))
    site.send(peak(10 + apart_s, 300))
    assert reported(site) == [(10, 170), (10 + apart_s, 300)]


def test_a_late_temperature_that_explains_a_peak_clears_its_alert(site):
    heat = {"channel": "t", "microstrain_per_c": [10], "reference_c": 20}
    put(site, unit="microstrain", temperature=heat)
    site.send({"t0": T0 - 60, "fs": 1, "values": [20]}, topic="strainwatch/s/t")
    site.send(peak(HOUR_S, 800))
    assert reported(site) == [(HOUR_S, 168)]
    site.send({"t0": T0 + HOUR_S - 600, "fs": 1, "values": [40]}, topic="strainwatch/s/t")
    assert (reported(site), len(site.alerts())) == ([], 1)


def test_a_thinned_record_gives_the_same_alerts_to_a_recount_and_to_a_new_threshold(
    site, monkeypatch
):
    keep_raw(monkeypatch, 500)
    peaks = [(1000, 170), (9000, 260), (17000, 165)]
    values = signal(20000)
    for at_s, mpa in peaks:
        values[at_s] = mpa
    for name, alerts in (("g", OVER_160), ("later", [])):
        site.put(name, alerts=alerts)
        windows = [window(values, at, at + 500, fs=1) for at in range(0, 20000, 500)]
        site.send(*windows, topic=f"strainwatch/s/{name}")
        assert site.gauge(name).status.coarsest
    before = site.alerts()
    put(site, rule="miner")
    assert site.alerts() == before
    put(site, gauge="later")
    assert reported(site) == reported(site, "later") == peaks


def test_a_threshold_added_to_a_long_record_reports_the_highest_and_a_recount_adds_none(site):
    put(site, alerts=[])
    weekly = np.random.default_rng(2).uniform(161, 300, 200).round(3)
    peaks = [(7 * DAY_S * week, mpa) for week, mpa in enumerate(weekly)]
    site.send(*(peak(*each) for each in peaks))
    put(site)
    assert reported(site) == sorted(sorted(peaks, key=lambda each: each[1])[-5:])
    site.now_us += 2 * DAY
    put(site, stress_factor=1.01)
    assert len(site.alerts()) == 5


def test_excluding_a_false_peak_brings_out_the_highest_that_it_had_held_back(site):
    put(site)
    for month, mpa in enumerate([480, 170, 170, 170, 170, 170, 340, 200]):
        site.send(peak(month * MONTH_S, mpa))
    assert (6 * MONTH_S, 340) not in reported(site)
    adjust(site, "g", "exclusion", -60, 60)
    assert max(reported(site), key=lambda each: each[1]) == (6 * MONTH_S, 340)


def test_removing_a_threshold_clears_its_alerts_and_no_others(site):
    put(site, alerts=[*OVER_160, {"metric": "peak_stress_mpa", "threshold": 300}])
    send_live(site, THREE_PEAKS)
    put(site, alerts=[{"metric": "peak_stress_mpa", "threshold": 300}])
    assert (reported(site), reported(site, cleared=True)) == (THREE_PEAKS[2:], THREE_PEAKS)
