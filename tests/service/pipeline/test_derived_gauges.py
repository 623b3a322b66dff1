"""Derived gauges' settings, corrections, recounts and alerts."""

import numpy as np
import pytest

from strainwatch.admin import corrections, gauge_changes
from strainwatch.api.figures import GaugeDamage
from strainwatch.assessment.stored import forecast_for
from strainwatch.errors import ConflictError, UserError
from strainwatch.maintenance import forecasting
from strainwatch.state import replay
from strainwatch.times import SECOND
from tests.support.derived import (
    READINGS,
    SIZE,
    SUM,
    TENSOR,
    adjust,
    apart,
    assert_counted,
    put_members,
    put_rosette,
    send,
)
from tests.support.rosettes import NAMES, microstrain, rosette, uniaxial
from tests.support.site import keep_raw, miner_by_peer, signal, window

CRITERIA = [*(f"critical-plane-{of}" for of in ("normal", "shear", "findley")), "signed-von-mises"]


@pytest.fixture
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 400)


def test_a_stuck_member_raises_the_alert_of_the_derived_gauge_until_it_recovers(site):
    def standing(messages):
        send(site, messages)
        site.now_us += 11 * SECOND
        forecasting.refresh(site.live, 60)
        return {(a.gauge, a.metric, a.threshold) for a in site.alerts() if a.cleared_us is None}

    put_members(site, signal={"flat_after_s": 10})
    put_rosette(site)
    put_rosette(site, name="unwatched", signal={"flat_after_s": 0})
    messages = apart(READINGS | {"c": READINGS["c"] * (np.arange(SIZE) >= 2000)})
    assert standing(messages[:60]) == {("c", "flat_line", 10), ("r", "flat_line", 10)}
    assert standing(messages[60:]) == set()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_recount_of_the_thinned_record_is_exact(site, early_thinning, criterion):
    """The twin has the final settings from the start, and is never recounted."""
    final = {"mean_stress": "goodman", "stress_factor": 1.5, "rule": "manson-halford"}
    final["spike_filter"] = {"jump_mpa": 80, "max_samples": 2}
    put_members(site, zero="first")
    put_rosette(site, criterion)
    put_rosette(site, criterion, "twin", **final)
    adjust(site, "b", "rezero", 12, 12, stress_factor=-0.9)
    readings = {name: values.round(0) + 50 for name, values in READINGS.items()}
    readings["c"][[0, 500]] = 7999, np.nan
    readings["a"][[300, 301, 501, 1700]] += 700
    send(site, apart(readings))
    put_rosette(site, criterion, **final)
    site.settle()
    status = site.gauge("r").status
    assert status.progress.thinned_valid
    assert status.figures.spike_samples == 4
    assert not status.progress.coarse_samples
    exact = ("life_used", "miner_damage", "cycles", "samples", "invalid_samples")
    found, expected = ([getattr(site.figures(n), key) for key in exact] for n in ("r", "twin"))
    assert found == pytest.approx(expected, rel=1e-12)
    assert status.figures.non_proportionality == pytest.approx(
        site.figures("twin").non_proportionality, abs=0.05
    )


def test_another_criterion_is_exact_on_raw_samples_and_flagged_on_thinned_ones(site, monkeypatch):
    put_members(site)
    put_rosette(site, "signed-tresca")
    send(site, apart()[:45])
    put_rosette(site)
    site.settle()
    assert_counted(site, TENSOR[:, :1500])
    keep_raw(monkeypatch, 400)
    send(site, apart()[45:])
    with pytest.raises(ConflictError, match="present criterion"):
        put_rosette(site, "critical-plane-shear")
    with pytest.raises(ConflictError, match="derived gauge 'r'"):
        site.put("a", unit="counts", microstrain_per_count=1.1)
    assert site.gauge("a").counting.settings.unit == "microstrain"
    put_rosette(site, "critical-plane-shear", accept_coarse=True)
    site.settle()
    status = site.gauge("r").status
    assert status.progress.coarse_samples == SIZE - status.raw_samples > 0
    put_rosette(site, accept_coarse=True)
    site.settle()
    assert not site.gauge("r").status.progress.coarse_samples
    assert_counted(site, TENSOR)


def test_corrections_to_a_member_reach_the_derived_gauge(site):
    put_members(site)
    put_rosette(site)
    readings = READINGS | {"a": READINGS["a"] / 2 + 100 * (np.arange(SIZE) >= 2000)}
    send(site, apart(readings))
    site.put("a", unit="counts", microstrain_per_count=2)
    adjust(site, "a", "rezero", 20, 20, zero=100.0)
    exclusion = adjust(site, "c", "exclusion", 5, 8)
    assert_counted(site, np.delete(TENSOR[:, :2000], slice(500, 800), axis=1), TENSOR[:, 2000:])
    corrections.withdraw(site.live, ("s", "c"), exclusion.id, "test")
    site.restart()
    site.settle()
    assert_counted(site, TENSOR[:, :2000], TENSOR[:, 2000:])


def test_reversed_wiring_and_a_replacements_stress_factor_carry_over(site):
    put_members(site)
    site.put("b", unit="microstrain", stress_factor=-1.2)
    put_rosette(site)
    adjust(site, "b", "rezero", 20, 20, zero=0.0, stress_factor=2.4)
    send(site, apart(READINGS | {"b": READINGS["b"] * np.where(np.arange(SIZE) < 2000, -1, 0.5)}))
    assert_counted(site, TENSOR[:, :2000], TENSOR[:, 2000:])


@pytest.mark.parametrize("late", [False, True])
def test_a_members_first_reading_is_its_zero_also_if_another_joins_under_load(site, late):
    put_members(site, zero="first")
    site.put("c", unit="microstrain")
    put_rosette(site)
    stress = np.r_[np.zeros(100), 120 + signal(SIZE - 100, 1, scale=5)]
    readings = np.add(microstrain(uniaxial(stress, 30)), [[400], [-250], [0]])
    messages = apart(dict(zip(NAMES, readings, strict=True)))
    at_rest, loaded = messages[:2], messages[3:]
    send(site, loaded + at_rest if late else at_rest + loaded, restarts=late, batch=29)
    assert site.figures("r").peak_stress_mpa == pytest.approx(stress.max())


def test_samples_in_a_members_excluded_period_are_there_when_it_is_withdrawn(site):
    put_members(site)
    put_rosette(site)
    exclusion = adjust(site, "a", "exclusion", 5, 25)
    send(site, apart())
    corrections.withdraw(site.live, ("s", "a"), exclusion.id, "test")
    site.settle()
    assert_counted(site, TENSOR)


def test_each_member_is_compensated_by_its_own_temperature_also_if_that_is_late(site):
    put_members(site)
    site.put("b", unit="microstrain", temperature={"channel": "t", "microstrain_per_c": [12]})
    put_rosette(site)
    celsius = np.array([20.0, 45, 10, 30])
    apparent = 12 * (np.interp(np.arange(SIZE) / 100, [0, 10, 20, 30], celsius) - 20)
    send(site, apart(READINGS | {"b": READINGS["b"] + apparent}))
    send(site, apart({"t": celsius}, [1], fs=0.1), batch=1)
    assert_counted(site, TENSOR)


def test_a_rosette_has_alerts_history_and_a_forecast(site):
    stress = signal(6000, 5, scale=60)
    _, damage = miner_by_peer(stress)
    put_members(site, alerts=[])
    threshold = {"metric": "miner_damage", "threshold": damage / 2}
    put_rosette(site, rule="miner", alerts=[threshold], forecast={"min_hours": 0})
    readings = dict(zip(NAMES, microstrain(uniaxial(stress, 120)), strict=True))
    send(site, apart(readings, fs=1))
    assert [(alert.gauge, alert.metric) for alert in site.alerts()] == [("r", "miner_damage")]
    assert len(site.history("r")) == 100
    forecasting.refresh(site.live, 60)
    gauge = site.gauge("r")
    forecast = site.read(lambda c: forecast_for(c, gauge, replay.present_counter(c, gauge)))
    years = (1 - damage) / damage * 6000 / (365.25 * 86400)
    assert forecast.remaining.years == pytest.approx(years, rel=0.01)


def test_what_cannot_be_derived_is_refused_with_its_cause(site):
    with pytest.raises(ConflictError, match="no gauge 'a' on 's'"):
        put_rosette(site)
    put_members(site)
    put_rosette(site)
    site.put("own")
    send(site, [*apart()[:3], ("own", window([1, 2], 0, 2)), ("r", window([1, 2], 0, 2))])
    for name, keys, said in [
        ("x", {"combination": SUM | {"gauges": ["a", "r"]}}, "derived itself"),
        ("x", {"combination": SUM | {"gauges": ["a", "x"]}}, "from itself"),
        ("r", {"rosette": rosette() | {"gauges": ["b", "a", "c"]}}, "in that order"),
        ("r", {}, "readings of a, b, c"),
        ("own", {"combination": SUM}, "of its own"),
    ]:
        with pytest.raises(ConflictError, match=said):
            site.put(name, **keys)
    with pytest.raises(ConflictError, match="member of r"):
        gauge_changes.delete_gauge(site.live, ("s", "a"), "test")
    with pytest.raises(UserError, match="re-zero a member"):
        adjust(site, "r", "rezero", 1, 1, zero=5.0)
    assert [letter.reason for letter in site.letters()] == [
        "'r' is derived, and takes no samples: send them to a, b, c"
    ]
    for name in ("r", "a"):
        gauge_changes.delete_gauge(site.live, ("s", name), "test")


def test_a_gauge_without_samples_can_change_its_members(site):
    put_members(site)
    site.put("r")
    send(site, apart({"a": READINGS["a"], "b": READINGS["b"]}))
    put_rosette(site)
    site.put("r", unit="microstrain", combination=SUM)
    site.settle()
    expected = miner_by_peer(0.21 * (1.67 * READINGS["a"] - 0.67 * READINGS["b"]))[1]
    assert site.figures("r").miner_damage == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("members", "own", "tensor", "said"),
    [
        ({"stress_factor": 1.3}, {}, uniaxial(TENSOR[0], 0), "`stress_factor` of a, b, c"),
        ({"stress_factor": -1}, {"stress_factor": -1}, uniaxial(TENSOR[0], 0), "twice"),
        ({}, {"zero": "first"}, uniaxial(TENSOR[0], 0), "`zero` has no effect"),
        ({"zero": 3}, {"zero": "first"}, uniaxial(TENSOR[0], 0), None),
        ({}, {"zero": 40}, uniaxial(TENSOR[0], 0), "`zero` has no effect"),
        ({}, {"youngs_modulus_mpa": 7e4}, uniaxial(TENSOR[0], 0), "modulus of a, b, c"),
        ({}, {"curve": "en1993:shear-100"}, uniaxial(TENSOR[0], 0), "for shear stress"),
        ({}, {}, TENSOR * [[1], [0], [0.5]], "directions turn"),
        ({}, {}, TENSOR * [[0.01], [0], [1]], "near pure shear"),
        ({"stress_factor": 1.2}, {"stress_factor": 1.2}, uniaxial(TENSOR[0], 0), None),
    ],
)
def test_settings_and_loadings_that_would_mislead_are_warned_of(site, members, own, tensor, said):
    put_members(site, **members)
    put_rosette(site, "signed-von-mises", **own)
    send(site, apart(dict(zip(NAMES, microstrain(tensor), strict=True)), [SIZE] * 3))
    damage = GaugeDamage.stored(site.gauge("r"))
    assert [said in each for each in damage.warnings] == ([True] if said else [])
