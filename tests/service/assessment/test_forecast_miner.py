"""On a design code's curve, the forecast plans by the earlier of the rule's date and Miner's."""

import math

import numpy as np
import pytest

from strainwatch.api.overview import GaugeSummary
from strainwatch.assessment.forecast import Forecast
from strainwatch.report.page import render
from strainwatch.report.stored import structure_report
from strainwatch.store import forecasts
from strainwatch.times import BEGINNING, END
from tests.support.derived import put_members, put_rosette
from tests.support.forecasts import (
    YEAR_HOURS,
    forecast,
    refreshed_alerts,
    send_days,
    send_rosette_days,
    steady,
)
from tests.support.report import Page
from tests.support.rosettes import NAMES, microstrain, uniaxial

CODE = {"curve": "en1993:71", "forecast": {"window_days": 3}}
HEAVIER = [steady(200.0)] * 30 + [steady(400.0)] * 4


def life(range_mpa):
    """EN 1993-1-9, detail 71, above the knee."""
    return 2e6 * (71 / range_mpa) ** 3


def hours_left(days, divisor=1.0):
    """Return the hours at the last day's range by Miner, and by Wahidi 2023, eq. 4.6."""
    first, last = days[0][1], days[-1][1]
    early, late = (720 * days.count(steady(s)) / life(divisor * s) for s in (first, last))
    late -= 0.5 / life(divisor * last)  # The record ends on a peak.
    used = early + late, early ** ((first / last) ** -0.75) + late
    return [(1 - each) * life(divisor * last) / 30 for each in used]


def test_when_traffic_grows_heavier_miners_date_governs_the_range_the_alert_and_the_report(site):
    by_miner, by_rule = hours_left(HEAVIER)
    alert = {"metric": "remaining_life_years", "threshold": 1.05 * by_miner / YEAR_HOURS}
    site.put(**CODE, alerts=[alert])
    send_days(site, HEAVIER)
    made = forecast(site)
    assert (made.status, made.governed_by, made.remaining) == ("ok", "miner", made.miner.remaining)
    assert made.remaining.hours == pytest.approx(by_miner, rel=1e-3)
    assert made.rule_remaining.hours == pytest.approx(by_rule, rel=2e-3)
    assert made.earliest.hours <= made.remaining.hours <= made.latest.hours < by_rule
    assert refreshed_alerts(site) == [("remaining_life_years", True)]
    text = Page(render(site.read(structure_report, "s", (BEGINNING, END), (), site.now_us))).text
    assert f"Remaining life: {by_miner / 24:.3g} days" in text
    assert f"By the rule: {by_rule / 24:.3g} days" in text


def test_when_traffic_grows_lighter_the_rule_governs_and_both_follow_the_partial_factor(site):
    days = [steady(200.0)] * 10 + [steady(100.0)] * 4
    site.put(**CODE, partial_factor_strength=1.35)
    send_days(site, days)
    made = forecast(site)
    assert (made.governed_by, made.remaining) == ("rule", made.rule_remaining)
    hours = [made.miner.remaining.hours, made.remaining.hours]
    assert hours == pytest.approx(hours_left(days, 1.35), rel=1e-3)


def test_a_curve_of_ones_own_has_no_miners_date(site):
    site.put(forecast={"window_days": 3})
    send_days(site, HEAVIER)
    made = forecast(site)
    assert (made.governed_by, made.miner) == ("rule", None)
    assert made.remaining.hours == pytest.approx(hours_left(HEAVIER)[1], rel=2e-3)


def test_miners_date_has_earlier_use_gaps_and_growth_where_the_rule_sees_no_damage(site):
    growing = {"growth_percent_per_year": 3}
    site.put(curve="aashto:e", rule="chaboche", initial_life_used=0.4, forecast=growing)
    send_days(site, [steady(30.0)] * 5, skip={1, 2})  # The threshold is 31 MPa.
    made, per_day = forecast(site), 720 * (30 / 6.894757) ** 3 / 11e8
    years = (0.6 - 5 * per_day) / per_day / 365.25
    assert (made.status, made.governed_by, made.rule_remaining) == ("ok", "miner", None)
    assert made.miner.gap_damage == pytest.approx(2 * per_day, rel=1e-3)
    assert made.remaining.years == pytest.approx(math.log(1 + 0.03 * years, 1.03), rel=1e-3)


@pytest.mark.parametrize(
    ("curve", "status", "is_critical"),
    [({"curve": "en1993:71"}, "exhausted", True), ({}, "ok", False)],
)
def test_a_miners_sum_of_1_ends_the_life_on_a_design_curve(site, curve, status, is_critical):
    site.put(**curve, rule={"name": "miner", "allowable_sum": 2}, alerts=[])
    send_days(site, [steady(480.0)] * 10)  # 7,200 cycles, with a life of 6,473
    assert forecast(site).status == status
    [row] = site.read(forecasts.overview, "s")
    assert (GaugeSummary.of(row, site.now_us).state == "critical") == is_critical


def test_a_rosettes_miner_date_is_that_of_the_plane_that_reaches_1_first(site):
    put_members(site)
    put_rosette(site, **CODE)
    old, recent = uniaxial(steady(200.0) * 3, 0), uniaxial(steady(100.0) * 4, 90)
    send_rosette_days(site, dict(zip(NAMES, microstrain(np.hstack([old, recent])), strict=True)))
    assert site.figures("r").critical_angle_deg == 0
    expected = (life(100) - 4 * 720) / 30
    assert forecast(site, "r").miner.remaining.hours == pytest.approx(expected, rel=1e-3)


def test_a_stored_forecast_without_miners_date_or_warnings_still_parses():
    document = """{"status": "ok", "explanation": "The rule is run forward.",
        "remaining": {"years": 2.0, "hours": 17532.0, "date": "2028-01-02T12:00:00Z"},
        "earliest": null, "latest": null, "range_covers": null,
        "last_sample_at": "2026-01-02T00:00:00Z", "window_start": "2026-01-01T00:00:00Z",
        "window_measured_hours": 24.0, "life_used": 0.1, "gap_hours": 0.0, "gap_life_used": 0.0,
        "life_used_per_year": 0.45, "growth_percent_per_year": 0.0, "damage_rate_ratio": null}"""
    stored = Forecast.model_validate_json(document)
    assert (stored.remaining.years, stored.miner, stored.warnings) == (2, None, [])
