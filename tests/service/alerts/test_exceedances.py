"""Each exceedance raises one alert with its peak and time, and none raises a flood."""

import numpy as np
import pytest

from strainwatch.api.overview import GaugeSummary
from strainwatch.files import import_plan
from strainwatch.pipeline import message_path
from strainwatch.report.page import render
from strainwatch.report.stored import structure_report
from strainwatch.store import forecasts
from strainwatch.times import BEGINNING, END
from strainwatch_ingest.files import open_record
from tests.support.derived import put_members, put_rosette
from tests.support.exceedances import (
    DAY_S,
    HOUR_S,
    MONTH_S,
    OVER_160,
    THREE_PEAKS,
    acknowledge_all,
    peak,
    reported,
    send_live,
)
from tests.support.report import Page
from tests.support.rosettes import NAMES, microstrain, uniaxial
from tests.support.site import T0, window


@pytest.mark.parametrize("acknowledging", [False, True])
def test_each_live_exceedance_has_its_own_alert(any_site, acknowledging):
    any_site.put(alerts=OVER_160)
    send_live(any_site, THREE_PEAKS, acknowledging=acknowledging)
    assert reported(any_site) == THREE_PEAKS


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0, 1, 2)])
@pytest.mark.parametrize("in_one_batch", [False, True])
def test_a_replay_of_past_peaks_gives_each_once_in_any_order(site, order, in_one_batch):
    site.put(alerts=OVER_160)
    messages = [peak(*THREE_PEAKS[i]) for i in order]
    for batch in [messages] if in_one_batch else [[message] for message in messages]:
        site.send(*batch, settle=False)
        site.restart()
        site.settle()
    assert (reported(site), len(site.alerts())) == (THREE_PEAKS, 3)


def test_a_lower_peak_or_one_in_compression_alerts_too(site):
    site.put(alerts=OVER_160)
    send_live(site, [(0, 340), (2 * HOUR_S, -170), (4 * HOUR_S, 159.9), (6 * HOUR_S, 160)])
    assert reported(site) == [(0, 340), (2 * HOUR_S, 170), (6 * HOUR_S, 160)]


def test_each_overload_alerts_and_an_invalid_reading_does_not(site):
    site.put(alerts=[])
    send_live(site, [(0, 600), (DAY_S, 7999), (2 * DAY_S, -520)])
    assert reported(site) == [(0, 600), (2 * DAY_S, 520)]
    assert {(a.metric, a.threshold, a.severity) for a in site.alerts()} == {
        ("overload", 510, "critical")
    }


@pytest.mark.parametrize("size", [1, 7, 100])
def test_a_rise_over_many_messages_updates_one_alert(site, size):
    site.put(alerts=OVER_160)
    values = [*range(0, 341, 2), 100.0]
    for first in range(0, len(values), size):
        site.send(window(values, first, first + size, fs=1))
        site.restart()
    assert reported(site) == [(170, 340)]


def test_a_rise_after_the_acknowledgement_alerts_again(site):
    site.put(alerts=OVER_160)
    site.send(window([0, 170, 260], 0, 2, fs=1))
    acknowledge_all(site)
    site.send(window([0, 170, 260], 2, 3, fs=1))
    assert reported(site) == [(1, 170), (2, 260)]


@pytest.mark.parametrize(("between_mpa", "alerts"), [(153, 1), (151, 2)])
def test_an_exceedance_lasts_while_the_stress_is_within_5_percent(site, between_mpa, alerts):
    site.put(alerts=OVER_160)
    values = [0, 165, *[between_mpa] * 300, 165, 0]  # Five hours at rest.
    for first in range(0, len(values), 10):
        site.send(window(values, first, first + 10, fs=1 / 60))
    assert len(reported(site)) == alerts


def test_a_signal_that_hovers_for_a_day_alerts_once_and_again_for_a_clearly_higher_peak(site):
    site.put(alerts=OVER_160)
    values = np.random.default_rng(0).uniform(155, 165, DAY_S // 10).round(3)
    highest = 10 * int(values[:8000].argmax()), values[:8000].max()
    values[8050] = 200
    for first in range(0, len(values), 100):
        site.send(window(values, first, first + 100, fs=0.1))
    assert reported(site) == [highest, (80500, 200)]


def test_lorries_that_grow_heavier_by_small_steps_alert_at_each_10_percent(site):
    site.put(alerts=OVER_160)
    send_live(site, [(120 * i, 160 + 5 * i) for i in range(9)])
    assert [mpa for _, mpa in reported(site)] == [175, 195, 200]


@pytest.mark.parametrize(("second_mpa", "expected"), [(250, [250]), (260, [170, 260])])
def test_two_peaks_within_a_minute_are_one_load_unless_the_second_is_far_higher(
    site, second_mpa, expected
):
    site.put(alerts=OVER_160)
    send_live(site, [(0, 170), (20, second_mpa)])
    assert [mpa for _, mpa in reported(site)] == expected


def test_a_gauge_that_exceeds_twice_a_day_alerts_five_times_and_then_monthly(site):
    site.put(alerts=OVER_160)
    send_live(site, [(DAY_S // 2 * i, 170) for i in range(180)], acknowledging=True)
    send_live(site, [(90 * DAY_S - HOUR_S, 200)])
    days = [at_s / DAY_S for at_s, _ in reported(site)]
    assert days == [0, 0.5, 1, 1.5, 2, 32, 62, pytest.approx(90 - 1 / 24)]


@pytest.mark.parametrize("rising", [False, True])
@pytest.mark.parametrize("readings_a_piece", [20, 100_000])
def test_an_imported_year_raises_few_alerts_and_its_highest_peak_is_one(
    site, tmp_path, monkeypatch, rising, readings_a_piece
):
    monkeypatch.setattr(import_plan, "_READINGS_A_PIECE", readings_a_piece)
    site.put(alerts=OVER_160)
    values = np.zeros(365 * 4)
    daily = np.random.default_rng(1).uniform(161, 230, 365).round(3)
    values[1::4] = np.sort(daily) if rising else daily
    rows = (f"{T0 + 6 * HOUR_S * i},{value}\n" for i, value in enumerate(values))
    (path := tmp_path / "year.csv").write_text("time,g\n" + "".join(rows))
    for channels in import_plan.pieces(open_record([path]), "s", ["g"]):
        message_path.ingest(site.live, channels)
    found = reported(site)
    assert len(found) <= 10
    assert (6 * HOUR_S * values.argmax(), values.max()) in found
    send_live(site, [(365 * DAY_S, 161)])
    assert reported(site) == [*found, (365 * DAY_S, 161)]


def test_a_spike_that_the_filter_removes_raises_nothing(site):
    site.put(alerts=OVER_160, spike_filter={"jump_mpa": 100, "max_samples": 1})
    values = [0, 0, 400, 0, 0, 90, 170, 90, 0]
    for at in range(len(values)):
        site.send(window(values, at, at + 1, fs=1))
    assert reported(site) == [(6, 170)]


def send_tensor(site, at_s, tensor):
    channels = {name: v.tolist() for name, v in zip(NAMES, microstrain(tensor), strict=True)}
    site.send({"t0": T0 + at_s, "fs": 1, "channels": channels}, topic="strainwatch/s")


def test_a_rosette_alerts_on_any_plane_and_not_only_the_critical_one(site):
    put_members(site, alerts=[])
    put_rosette(site, alerts=OVER_160)
    send_tensor(site, 0, uniaxial([0, 140] * 500, 0))
    send_tensor(site, DAY_S, uniaxial([0, 170, 0], 90))
    send_tensor(site, 2 * DAY_S, uniaxial([0, -165, 0], 120))
    assert site.figures("r").critical_angle_deg == 0
    assert reported(site, "r") == [(DAY_S + 1, 170), (2 * DAY_S + 1, 165)]


def test_overloads_in_shear_alone_alert_each_once(site):
    put_members(site, alerts=[])
    site.put(
        "r",
        unit="microstrain",
        alerts=[],
        rosette={
            "gauges": NAMES,
            "angles_deg": [0, 45, 90],
            "criterion": "critical-plane-shear",
            "planes": 4,
        },
    )
    # Reversed shear counts as twice its amplitude, while no normal stress is above the amplitude.
    for day, shear_mpa in enumerate([[0, 300, -300, 0], [0, 20, -20, 0], [0, 280, -280, 0]]):
        for second, each in enumerate(shear_mpa):
            send_tensor(site, day * DAY_S + second, np.array([[0.0], [0.0], [each]]))
    assert site.figures("r").peak_stress_mpa == pytest.approx(300)
    # The second is the swing from the first day's -300 to +280.
    assert reported(site, "r") == [
        (2, pytest.approx(600, abs=0.002)),
        (2 * DAY_S + 1, pytest.approx(580, abs=0.002)),
    ]


def test_acknowledging_every_exceedance_lets_the_state_recover(any_site):
    site = any_site

    def states():
        [row] = site.read(forecasts.overview, None)
        page = Page(render(site.read(structure_report, "s", (BEGINNING, END), (), site.now_us)))
        summary = GaugeSummary.of(row, site.now_us)
        return summary.state, summary.open_alerts, page.tables["summary"][1][1]

    site.put(alerts=OVER_160)
    send_live(site, THREE_PEAKS[:2])
    assert states() == ("critical", 2, "critical")
    acknowledge_all(site)
    assert states() == ("ok", 0, "")


def test_the_report_gives_the_time_of_each_peak_in_the_period_that_holds_it(site):
    site.put(alerts=OVER_160)
    site.send(*(peak(at_s + 600, mpa) for at_s, mpa in THREE_PEAKS))
    period = BEGINNING, (T0 + MONTH_S) * 1_000_000
    page = Page(render(site.read(structure_report, "s", period, ["g"], site.now_us)))
    [row] = [row for row in page.tables[None] if "peak_stress_mpa" in row]
    assert (row[2], row[4][:16]) == ("170", "2026-01-01 00:10")
