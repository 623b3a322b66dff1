"""A crane's duty record, from simulated lifts."""

import numpy as np
import pytest
from pytest import approx

from strainwatch.assessment.duty import duty_of
from strainwatch.config.structure import Crane
from strainwatch.errors import UserError, validated
from strainwatch.events.earlier import Change, Reason
from strainwatch.store import event_changes
from strainwatch.times import DAY, SECOND, to_datetime, to_us
from tests.support.cranes import FS, duty, hoist, set_up, stress, warned
from tests.support.loads import lift, send
from tests.support.reading_api import reading_api
from tests.support.site import T0, Site

TEN_LIFTS = [50] + [35] * 3 + [15] * 6
PRIOR = {"lifts": 60000, "spectrum_factor": 0.2191, "recorded": "documented-production"}
HOIST = {"duty_class": "M5", "lift_height_m": 6, "speed_m_per_min": 2}
BY_FIRST_LIFT = {"gauges": ["g"], "known_load": {"at": "2025-12-22T02:31:00Z", "tonnes": 25}}


@pytest.fixture
def crane(site):
    site.put()
    set_up(site, duty_class="A5")
    return site


def age(site, after_s):
    """Let a record that has ended grow so old that its events age."""
    site.find_events()
    site.now_us += 40 * DAY
    hoist(site, [0], after_s + 40 * 86400)


def test_the_examples_prior_use_comes_through_the_api(site):
    site.put()
    with reading_api(site) as api:
        assert "crane.rated_tonnes" in api.get("/structures/s/duty").json()["detail"]
        assert api.get("/structures/other/duty").status_code == 404
        set_up(site, duty_class="A5", prior_use=PRIOR)
        record = api.get("/structures/s/duty").json()
    assert record["working_period"]["share_used"] == approx(0.1262, abs=5e-5)
    assert record["working_period"]["runs_out_at"] is None
    assert "ISO 12482" in record["unconfirmed"][0]


def test_lifts_give_the_examples_spectrum_before_and_after_ageing(any_site):
    site = any_site
    site.put()
    set_up(site, duty_class="A5")
    hoist(site, TEN_LIFTS)
    fresh = duty(site)
    assert (fresh.lifts, fresh.overloads.count, fresh.threshold_tonnes) == (10, 0, 5)
    assert (fresh.spectrum_factor, fresh.full_load_cycles) == approx((0.2191, 2.191), rel=0.005)
    assert fresh.working_period.share_used == approx(2.191 / 125e3, rel=0.005)
    classes = [(c.from_tonnes, c.to_tonnes, c.lifts) for c in fresh.spectrum if c.lifts]
    assert classes == [(12.5, 17.5, 6), (32.5, 37.5, 3), (47.5, 52.5, 1)]
    factor = fresh.dynamic_factor
    assert (factor.mean, factor.largest) == approx([1 + 0.15 * np.exp(-0.1)] * 2, abs=0.01)
    assert warned(fresh, "only the monitored time")
    assert (fresh.working_period.status, fresh.working_period.runs_out_at) == (
        "too-little-data",
        None,
    )
    age(site, 1200)
    aged = duty(site)
    assert len(site.events()) == 1
    assert aged.full_load_cycles == approx(fresh.full_load_cycles, rel=1e-12)
    assert [c.lifts for c in aged.spectrum] == [c.lifts for c in fresh.spectrum]
    assert dict(aged.dynamic_factor) == approx(dict(factor))


def test_a_shock_during_a_lift_gives_a_warning_about_its_dynamic_factor(crane):
    record = stress([10])
    record[40 * FS + 1] = 60
    send(crane, {"g": record}, FS)
    assert duty(crane).dynamic_factor.largest == approx(60 / 20, rel=0.05)
    assert warned(duty(crane), "shock")


def test_the_capacity_alone_gives_all_but_the_share(crane):
    set_up(crane)
    hoist(crane, [25, 60])
    record = duty(crane)
    assert (record.lifts, record.overloads.count, record.unconfirmed) == (2, 1, [])
    assert record.working_period.share_used is None
    assert "crane.duty_class" in record.working_period.explanation


@pytest.mark.parametrize(
    ("weighing", "words"),
    [(None, "No scale is set"), ({"gauges": ["g"], "mpa_per_tonne": -2}, "wrong sign")],
)
def test_lifts_without_loads_give_no_share(crane, weighing, words):
    set_up(crane, weighing, duty_class="A5", prior_use={"share": 0.5})
    hoist(crane, [25, 60])
    record = duty(crane)
    assert (record.working_period.share_used, record.working_period.prior_share) == (None, 0.5)
    assert record.full_load_cycles is record.logbook[0].share_used_at_end is None
    assert warned(record, words)


def test_a_lift_that_the_weighing_gauge_missed_counts_as_an_average_one(crane):
    crane.put("other")
    hoist(crane, [50, 25, 40], gauge="other")
    hoist(crane, [50, 25])
    record = duty(crane)
    assert (record.lifts, record.unweighed_lifts) == (3, 1)
    assert record.full_load_cycles == approx(1.5 * 1.125, rel=0.005)
    assert record.availability_percent == approx(200 / 3, abs=0.1)
    assert warned(record, "1 of 3 lifts could not be weighed")


def test_a_lift_across_a_long_gap_counts_twice_and_the_warning_says_so(crane):
    record = lift(np.arange(720.0), 60, 80, 600, swing=0)
    send(crane, {"g": record[:300]}, 1, seconds=300)
    send(crane, {"g": record[430:]}, 1, seconds=300, t0=T0 + 430)
    found = duty(crane)
    assert found.lifts == 2
    assert 0.8**3 < found.full_load_cycles <= 2 * 0.8**3
    assert warned(found, "no data for 2 minutes")
    assert warned(found, "can count twice")


def test_cut_events_light_lifts_and_a_past_under_revision_are_warned_of(crane):
    set_up(crane, events={"threshold_mpa": 30}, duty_class="A5")
    send(crane, {"g": lift(np.arange(2400.0), 100, 80, 2000)}, 1, seconds=2400)
    record = duty(crane)
    assert (record.cut_events, record.recomputing) == (1, False)
    assert warned(record, "cut by the clock: 1")
    assert warned(record, "Lifts under 15 t")
    with crane.live.transaction() as batch:
        event_changes.add(batch.connection, "s", [Change(0, 0, T0 * SECOND, Reason.STRESS)])
    record = crane.read(duty_of, "s", crane.now_us)
    assert record.recomputing
    assert warned(record, "being revised")


def test_overloads_are_told_from_rated_lifts_and_proof_loads_also_after_ageing(crane):
    set_up(crane, proof_loads=[to_datetime((T0 + 60) * SECOND), "2026-06-01T00:00:00Z"])
    # The last three share a class of the daily counts, whose mean is over the limit.
    hoist(crane, [62.5, 50, 51, 58, 54, 52.48, 52.48, 52.9])
    ids = [row.id for row in crane.events()]
    fresh = duty(crane).overloads
    assert (fresh.count, fresh.heaviest.tonnes) == (3, approx(58, rel=0.002))
    assert [each.event_id for each in fresh.latest] == [ids[7], ids[4], ids[3]]
    assert [each.event_id for each in fresh.proof_loads] == ids[:1]
    age(crane, 960)
    record = duty(crane)
    assert len(crane.events()) == 4
    assert (record.overloads, record.logbook[0].overloads) == (fresh, 3)
    assert warned(record, "no event at 2026-06-01")


def test_a_capacity_lowered_after_ageing_still_counts_the_overloads(crane):
    hoist(crane, [45, 44, 43, 20])
    age(crane, 480)
    crane.find_events()
    set_up(crane, rated_tonnes=40)
    overloads = duty(crane).overloads
    assert (overloads.count, overloads.estimated, len(overloads.latest)) == (3, 2, 1)


def test_the_known_load_is_a_proof_load_and_gives_the_scale(crane):
    known = {"at": to_datetime((T0 + 60) * SECOND), "tonnes": 62.5}
    set_up(crane, {"gauges": ["g"], "known_load": known})
    send(crane, {"g": -0.5 * stress([62.5, 25])}, FS)
    record = duty(crane)
    assert (record.overloads.count, len(record.overloads.proof_loads)) == (0, 1)
    assert record.full_load_cycles == approx(1.25**3 + 0.125, rel=1e-3)


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """Four lifts of 25 t a day from 22 December to 10 January, with no data for 2 to 5 January."""
    day = np.zeros(2880)
    day.reshape(4, -1)[:, 300:305] = 50
    with Site(tmp_path_factory.mktemp("weeks")) as site:
        site.put()
        set_up(site, BY_FIRST_LIFT)
        for first, days in ((-10, 11), (5, 5)):
            send(site, {"g": np.tile(day, days)}, 1 / 30, seconds=86400, t0=T0 + first * 86400)
        yield site


def test_the_logbook_has_each_calendar_year(weeks):
    set_up(weeks, BY_FIRST_LIFT, duty_class="A1", prior_use={"share": 0.5})
    record = duty(weeks)
    years = [
        (
            y.year,
            y.lifts,
            y.spectrum_factor,
            y.full_load_cycles,
            y.share_used_in_year,
            y.share_used_at_end,
        )
        for y in record.logbook
    ]
    assert years == [
        approx((2025, 40, 0.125, 5, 5 / 8000, 0.5 + 5 / 8000)),
        approx((2026, 24, 0.125, 3, 3 / 8000, 0.5 + 8 / 8000)),
    ]
    assert [y.availability_percent for y in record.logbook] == approx([100, 60], abs=0.01)
    assert warned(record, "20.0% of the time")


@pytest.mark.parametrize(("estimate_gaps", "in_gaps", "a_day"), [(True, 2, 0.5), (False, 0, 0.4)])
def test_the_date_allows_for_the_time_without_data(weeks, estimate_gaps, in_gaps, a_day):
    weeks.put(forecast={"estimate_gaps": estimate_gaps})
    set_up(weeks, BY_FIRST_LIFT, duty_class="A1", prior_use={"share": 0.5})
    usage = duty(weeks).working_period
    assert (usage.used, usage.gap_share * 8000) == approx((4008, in_gaps), abs=0.001)
    days_left = to_us(usage.runs_out_at) / DAY - (T0 / 86400 + 10)
    assert days_left == approx((8000 - 4008 - in_gaps) / a_day, rel=1e-4)


def test_prior_use_stands_for_the_lifts_before_its_end(weeks):
    set_up(weeks, BY_FIRST_LIFT, duty_class="A1", prior_use={"share": 0.5, "until": "2026-01-01"})
    record = duty(weeks)
    assert (record.lifts, record.working_period.used) == (24, approx(4003))
    assert [year.year for year in record.logbook] == [2026]
    assert (record.working_period.status, record.working_period.runs_out_at) == (
        "too-little-data",
        None,
    )


def test_a_u_class_also_limits_the_number_of_lifts(weeks):
    set_up(weeks, BY_FIRST_LIFT, duty_class="U4", design_spectrum_factor=0.5, prior_use=PRIOR)
    record = duty(weeks)
    assert record.working_period.used == approx(1.2 * 13146 + 8)
    assert record.lift_count.share_used == approx((72000 + 64) / 250e3)
    assert warned(record, "also limits the number of lifts")


def test_a_hoist_counts_full_load_hours_from_its_prior_lifts_or_its_overhaul(weeks):
    prior = {"lifts": 14400, "spectrum_factor": 0.124, "recorded": "automatic"}
    set_up(weeks, BY_FIRST_LIFT, hoist=HOIST, prior_use=prior)
    record = duty(weeks)
    assert record.hoist.used == approx(214.272 + 1.2 * 8 * 0.1)
    assert [year.hoist_full_load_hours for year in record.logbook] == approx([0.6, 0.36])
    set_up(weeks, BY_FIRST_LIFT, hoist=HOIST | {"overhauled_on": "2026-01-09"}, prior_use=prior)
    assert duty(weeks).hoist.used == approx(1.2 * 1 * 0.1)


def test_there_is_no_date_while_events_are_off(weeks):
    set_up(weeks, BY_FIRST_LIFT, events={"enabled": False}, duty_class="A1")
    record = duty(weeks)
    assert record.working_period.runs_out_at is None
    assert warned(record, "turned off")


@pytest.mark.parametrize(
    ("keys", "field"),
    [
        ({"duty_class": "M5"}, "duty_class"),
        ({"duty_class": "U4"}, "design_spectrum_factor"),
        ({"duty_class": "A5", "design_spectrum_factor": 0.5}, "design_spectrum_factor"),
        ({"design_spectrum_factor": 0.5}, "duty_class"),
        ({"prior_use": {"share": 12.62}}, "prior_use.share"),
        ({"prior_use": PRIOR | {"share": 0.1}}, "prior_use: give either share or lifts"),
        ({"prior_use": PRIOR | {"recorded": None}}, "prior_use: recorded"),
        ({"hoist": {"duty_class": "M5", "lift_height_m": 6}}, "hoist.speed_m_per_min"),
        ({"alerts": [{"threshold": 80}]}, "alerts.0.threshold"),
        ({"alerts": [{"threshold": 1}, {"threshold": 1}]}, "alerts"),
        ({"overload_severity": "loud"}, "overload_severity"),
    ],
)
def test_a_bad_setting_is_named(keys, field):
    with pytest.raises(UserError, match=field):
        validated(Crane, {"rated_tonnes": 50, **keys}, "crane")
