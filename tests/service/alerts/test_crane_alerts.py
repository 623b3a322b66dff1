"""A crane's alerts: the share used, and lifts above the rated capacity."""

import pytest
from pytest import approx

from strainwatch.admin import corrections
from strainwatch.alerts.alert import Alert
from strainwatch.alerts.chat import Note
from strainwatch.archive import raw_limits
from strainwatch.maintenance.events import turns
from strainwatch.store import events
from strainwatch.times import DAY, SECOND, to_datetime
from tests.support.cranes import FS, WEIGHING, duty, hoist, set_up, stress, warned
from tests.support.loads import configure, frames, send
from tests.support.site import T0

NEARLY = {"duty_class": "A1", "prior_use": {"share": 0.8 - 2.5 / 8000}}
"""The third lift of the rated load reaches 80%."""


def raised(site):
    """Return each crane alert's metric and value, and whether it stands."""
    site.find_events()
    return [(a.metric, round(a.value, 1), a.cleared_us is None) for a in site.alerts()]


def exclude(site, from_s, until_s):
    period = {"start_us": (T0 + from_s) * SECOND, "end_us": (T0 + until_s) * SECOND}
    corrections.adjust(site.live, ("s", "g"), "test", kind="exclusion", reason="x", **period)


@pytest.fixture
def crane(site):
    site.now_us = (T0 + 3600) * SECOND
    site.put()
    set_up(site, **NEARLY)
    return site


def test_each_comes_once_through_restarts_and_reads_well(any_site):
    site = any_site
    site.put()
    set_up(site, **NEARLY)
    for frame in frames({"g": stress([50, 60, 30])}, FS, seconds=36):
        site.send(frame, topic="strainwatch/s")
        for _ in range(4):
            turns.run_due(site.live, 0.0)
        site.restart()
    assert raised(site) == [("lift_overload", 60, True), ("duty_used", 0.8, True)]
    overload, share = (Note.of(Alert.of(row), "").sentence for row in site.alerts())
    assert overload == (
        "A lift weighed about 60 t, above the limit of 52.5 t. The rated capacity is 50 t."
    )
    assert share.startswith("80.0% of the crane's design working period is used")


def test_a_restart_at_any_step_of_a_correction_still_clears_them(crane):
    hoist(crane, [50, 60])
    for steps in range(3, 9):
        stands = steps % 2 == 1
        crane.put(stress_factor=1 if stands else 0.5)
        crane.settle()
        for _ in range(steps):
            turns.run_due(crane.live, 0.0)
        crane.restart()
        assert sum(holds for *_, holds in raised(crane)) == 2 * stands


def test_a_gauges_own_settings_and_recounts_leave_them(crane):
    hoist(crane, [50, 60])
    before = raised(crane)
    crane.put(title="Girder")
    crane.put(gate_mpa=3)
    assert raised(crane) == before == [("lift_overload", 60, True), ("duty_used", 0.8, True)]


def test_excluding_the_lift_clears_both_and_the_share_can_fire_again(crane):
    hoist(crane, [50, 60, 20])
    crane.find_events()
    exclude(crane, 120, 240)
    assert [holds for *_, holds in raised(crane)] == [False, False]
    hoist(crane, [50, 50], at_s=360)
    assert raised(crane)[2:] == [("duty_used", 0.8, True)]


def test_an_overload_with_a_gap_keeps_its_alert_and_its_place_in_the_record(crane):
    set_up(crane)
    hoist(crane, [56, 60, 20])
    crane.find_events()
    exclude(crane, 55, 60)
    fresh = duty(crane).overloads
    listed = [(each.tonnes, each.has_gap) for each in fresh.latest]
    assert listed == [(approx(60, abs=0.1), False), (approx(56, abs=0.1), True)]
    assert raised(crane) == [("lift_overload", 56, True), ("lift_overload", 60, True)]
    assert "Samples of the lift are missing" in crane.alerts()[0].message
    crane.now_us += 40 * DAY
    hoist(crane, [0], at_s=40 * 86400)
    assert (duty(crane).overloads, fresh.count, len(crane.events())) == (fresh, 2, 2)


def test_an_alert_clears_if_the_rest_of_its_lift_is_light_and_stays_if_nothing_is_left(crane):
    set_up(crane)
    crane.put("h")
    faulty = stress([30, 60])
    faulty[50 * FS : 60 * FS] = 140
    send(crane, {"g": faulty, "h": stress([30, 60])}, FS)
    assert raised(crane) == [("lift_overload", 70, True), ("lift_overload", 60, True)]
    exclude(crane, 49, 61)
    exclude(crane, 120, 240)
    assert [holds for *_, holds in raised(crane)] == [False, True]
    assert duty(crane).overloads.count == 0
    assert warned(duty(crane), "not in the count of overloads: 1.")


def test_new_crane_settings_correct_and_clear_them(crane):
    hoist(crane, [50, 60, 70])
    crane.find_events()
    proof = [to_datetime((T0 + 300) * SECOND)]
    set_up(crane, WEIGHING | {"mpa_per_tonne": 2.1}, proof_loads=proof, **NEARLY)
    assert raised(crane) == [
        ("lift_overload", 57.1, True), ("lift_overload", 70, False), ("duty_used", 0.8, True),
    ]  # fmt: skip
    set_up(crane, None, **NEARLY)
    assert [holds for *_, holds in raised(crane)] == [True, False, True]
    configure(crane, weighing=WEIGHING)
    assert not any(holds for *_, holds in raised(crane))


def test_another_weighing_gauge_repeats_no_alert(crane):
    crane.put("h")
    send(crane, {"g": stress([50, 60]), "h": 3 * stress([50, 60])}, FS)
    before = raised(crane)
    set_up(crane, {"gauges": ["h"], "mpa_per_tonne": 6}, **NEARLY)
    assert raised(crane) == before


def test_the_share_follows_days_of_lifts_and_late_data(crane):
    crane.now_us += 104 * DAY
    for day in (0, 100, 103):
        hoist(crane, [45], at_s=day * 86400)
        assert raised(crane) == []
    hoist(crane, [45], at_s=50 * 86400)
    assert raised(crane) == [("duty_used", 0.8, True)]
    assert crane.alerts()[0].value == approx(0.8 + (4 * 0.729 - 2.5) / 8000, abs=1e-6)


def test_a_hoist_and_a_u_classs_lifts_have_their_own(crane):
    hoisting = {"duty_class": "M3", "lift_height_m": 6, "speed_m_per_min": 2}
    prior = {"lifts": 12799, "spectrum_factor": 0.1, "recorded": "automatic"}
    set_up(
        crane, duty_class="U0", design_spectrum_factor=1, prior_use=prior,
        hoist=hoisting | {"prior_full_load_hours": 319.9},
    )  # fmt: skip
    hoist(crane, [50, 10])
    assert raised(crane) == [("lifts_used", 0.8, True), ("hoist_used", 0.8, True)]


def test_a_wrong_scale_raises_no_flood_and_every_overload_is_counted(crane):
    set_up(crane)
    hoist(crane, [55] * 25)
    assert len(raised(crane)) == 10
    hoist(crane, [56, 65], at_s=3000)
    assert raised(crane)[10:] == [("lift_overload", 65, True)]
    crane.now_us += 40 * DAY
    hoist(crane, [0], at_s=40 * 86400)
    assert duty(crane).overloads.count == 27
    assert len(raised(crane)) == 11


def test_an_overload_outlasts_ageing_with_its_waveform(crane, monkeypatch):
    monkeypatch.setattr(raw_limits, "RAW_SAMPLES_KEPT", 300)
    set_up(crane)
    hoist(crane, [20, 55, 60, 20, 20, 20])
    crane.find_events()
    crane.now_us += 40 * DAY
    hoist(crane, [0], at_s=40 * 86400)
    kept = crane.events()
    assert [(row.is_aged, row.waveform_bytes > 0) for row in kept] == [(True, True)] * 2
    assert [crane.read(events.at, "s", a.peak_us).id for a in crane.alerts()] == [
        r.id for r in kept
    ]
