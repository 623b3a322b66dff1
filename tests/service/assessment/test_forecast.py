import math

import numpy as np
import pytest
import rainflow
from scipy import stats

from strainwatch.assessment.forecast import _remaining
from strainwatch.assessment.spectrum import Spectrum
from strainwatch.assessment.spread import student_95
from strainwatch.times import DAY, SECOND
from strainwatch_core import Chain, Settings
from tests.support.forecasts import (
    PER_DAY,
    YEAR_HOURS,
    forecast,
    refreshed_alerts,
    send_days,
    steady,
)
from tests.support.site import SLOPE_3, T0


def true_failure_day(values, exponent):
    """Step D = r^q through every cycle, as the `rainflow` package counts them, until it is 1."""
    log_damage = -math.inf
    for size, _, count, _, end in rainflow.extract_cycles(values):
        if size >= 2:
            life = 2e6 * (71 / size) ** 3
            q = exponent(size / 2, life)
            log_damage = q * math.log(math.exp(log_damage / q) + count / life)
            if log_damage >= 0:
                return end / PER_DAY
    raise AssertionError("the record is too short to fail")


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize(
    ("rule", "exponent"),
    [
        ("miner", lambda amplitude, life: 1),
        ("rege-pavlou", lambda amplitude, life: (amplitude / 510) ** -0.75),
        ("manson-halford", lambda amplitude, life: (life / 1000) ** 0.4),
    ],
)
def test_the_forecast_at_a_fifth_of_the_life_is_within_5_percent_of_the_true_failure(
    site, rule, exponent, missing
):
    random = np.random.default_rng(7)
    peaks = random.rayleigh(60, 300 * PER_DAY // 2)
    values = np.column_stack([-peaks, peaks]).ravel()
    failure_day = true_failure_day(values, exponent)
    known = round(failure_day / 5)
    skip = set(random.choice(np.arange(1, known - 1), round(missing * known), replace=False))
    site.put(rule=rule)
    send_days(site, values.reshape(-1, PER_DAY)[:known], skip=skip)
    made = forecast(site)
    assert (made.remaining.date.timestamp() - T0) / 86400 == pytest.approx(failure_day, rel=0.05)
    assert made.gap_hours == pytest.approx(24 * len(skip))
    assert made.life_used == pytest.approx(0.2 * (1 - missing), rel=0.08)
    assert made.gap_life_used == pytest.approx(0.2 * missing, rel=0.08)
    assert made.earliest.years < made.remaining.years < made.latest.years


def test_the_recent_loading_is_run_forward_by_the_rules_own_sequence_effect(site):
    site.put(forecast={"window_days": 3})
    send_days(site, [steady(200.0)] * 10 + [steady(100.0)] * 4)
    high, low = (2e6 * (71 / size) ** 3 for size in (200, 100))
    used = (7200 / high) ** (0.5**0.75) + 2880 / low  # Wahidi 2023, eq. 4.6
    assert forecast(site).remaining.hours == pytest.approx((1 - used) * low / 30, rel=1e-3)


def test_growth_and_earlier_use_shorten_the_life_as_summing_years_does(site):
    life_years = 2e6 / 30 / YEAR_HOURS * (71 / 30) ** 3
    site.put(initial_life_used=0.5, forecast={"growth_percent_per_year": 2})
    send_days(site, [steady(30.0)] * 2)
    years, used = 0, 0.5
    while (used := used + 1.02**years / life_years) < 1:
        years += 1
    assert years < forecast(site).remaining.years < years + 1 < life_years / 2


def test_growth_gives_the_published_life_of_a_detail_aged_forty():
    # 50 years at today's traffic, which is 1.02^39 times that of its first year.
    assert _remaining(50 * 1.02**39, None, 0.02).years == pytest.approx(58.2, abs=0.05)


def test_the_range_is_the_t_interval_of_the_daily_damage(site):
    sizes = [50.0, 60.0, 45.0, 70.0, 55.0, 52.0]
    site.put(rule="miner")
    send_days(site, map(steady, sizes))
    made, daily = forecast(site), np.power(sizes, 3)
    factor = math.exp(stats.t.ppf(0.95, 5) * stats.sem(daily) / daily.mean())
    assert made.latest.years / made.remaining.years == pytest.approx(factor, rel=2e-3)
    assert "day-to-day" in made.range_covers
    assert "leaves out S-N scatter" in made.range_covers


@pytest.mark.parametrize("freedom", [2, 3, 10, 300])
def test_students_t_is_within_a_percent(freedom):
    assert student_95(freedom) == pytest.approx(stats.t.ppf(0.95, freedom), rel=0.01)


def test_a_curves_scatter_widens_the_range(site):
    site.put(curve=SLOPE_3 | {"survival_probability": 0.5, "log10_life_sd": 0.2})
    send_days(site, [steady(20.0)] * 4)
    made = forecast(site)
    spread = [made.earliest.years / made.remaining.years, made.latest.years / made.remaining.years]
    assert spread == pytest.approx([10 ** (-0.2 * 1.645), 10 ** (0.2 * 1.645)], rel=2e-3)


def test_gaps_carry_no_load_for_a_logger_that_records_on_a_trigger(site):
    site.put(forecast={"estimate_gaps": False})
    send_days(site, [steady(71.0)] * 4, skip={1, 2})
    made = forecast(site)
    assert made.gap_life_used == 0
    assert made.life_used_per_year == pytest.approx(15 * YEAR_HOURS / 2e6, rel=1e-3)


@pytest.mark.parametrize(
    ("days", "status", "said"),
    [
        ([], "too-little-data", "0 hours"),
        ([steady(71.0)[:600]], "too-little-data", "10 hours"),
        ([steady(10.0)] * 2, "no-damage", "No cycle"),
        (
            [steady(10.0), [*steady(10.0)[:-4], 0, 90, 0, 90]],
            "too-little-data",
            "1.5 recent cycles",
        ),
    ],
)
def test_without_enough_data_or_damage_there_is_no_number(site, days, status, said):
    site.put(curve="en1993:71")
    send_days(site, days)
    made = forecast(site)
    assert (made.status, made.remaining, made.earliest) == (status, None, None)
    assert said in made.explanation


def test_a_short_remaining_life_alerts_once(any_site):
    site = any_site
    site.put(alerts=[{"metric": "remaining_life_years", "threshold": 10}], rule="miner")
    send_days(site, [steady(71.0)] * 2)  # 7.6 years
    site.restart()
    assert refreshed_alerts(site) == [("remaining_life_years", True)]
    assert site.alerts()[0].value == pytest.approx(2e6 / 30 / YEAR_HOURS, rel=1e-3)
    site.put(alerts=[{"metric": "remaining_life_years", "threshold": 10}], title="renamed")
    send_days(site, [steady(71.0)], first=2)
    assert refreshed_alerts(site) == [("remaining_life_years", True)]


def test_a_jump_in_the_damage_rate_alerts_and_clears_when_it_is_over(site):
    site.put(alerts=[{"metric": "damage_rate_ratio", "threshold": 3}])
    send_days(site, [steady(40.0)] * 9)
    assert refreshed_alerts(site) == []
    send_days(site, [steady(80.0)], first=9)
    assert refreshed_alerts(site) == [("damage_rate_ratio", True)]
    assert site.alerts()[0].value == pytest.approx(8, rel=0.01)
    send_days(site, [steady(40.0)], first=10)
    assert refreshed_alerts(site) == [("damage_rate_ratio", False)]


def test_the_spectrum_gives_the_equivalent_range_the_share_over_the_limit_and_the_worst_cycles():
    values = [0] + [30, 0] * 300 + [120, 0] + [60, 0] * 99
    chain = Chain(Settings(curve="en1993:71", unit="mpa"))
    chain.feed(values, T0 * SECOND + DAY * np.arange(len(values)))
    spectrum = Spectrum.of(chain, reference_cycles=1000)
    cubes = 300 * 30**3 + 120**3 + 99 * 60**3
    assert (spectrum.equivalent_range_mpa, spectrum.slope) == pytest.approx(
        ((cubes / 1000) ** (1 / 3), 3)
    )
    assert spectrum.fatigue_limit_range_mpa == pytest.approx(0.737 * 71, rel=1e-3)
    assert spectrum.share_above_fatigue_limit == 0.25
    assert [(round(level.range_mpa, 6), level.cycles) for level in spectrum.levels] == [
        (120, 1),
        (60, 99),
        (30, 300),
    ]
    worst = spectrum.most_damaging[0]
    assert (worst.range_mpa, worst.at.timestamp()) == (120, T0 + 601 * 86400)
    corners = [(round(math.log10(cycles), 2), round(size, 1)) for cycles, size in spectrum.curve]
    assert corners == [(3, 894.5), (6.7, 52.3), (8, 28.7), (10, 28.7)]
