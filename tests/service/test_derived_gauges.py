"""Derived gauges in the pipeline: alignment, recovery, thinning and corrections."""

import json
import random

import numpy as np
import pytest

from strainwatch.api.figures import GaugeDamage
from strainwatch.assessment.stored import forecast_for
from strainwatch.documents import Damage
from strainwatch.errors import ConflictError, UserError
from strainwatch.pipeline import changes, compaction, forecasting, upkeep
from strainwatch.store import entries
from strainwatch.times import SECOND
from strainwatch_ingest.mqtt import Message
from tests.support.rosettes import NAMES, along, microstrain, rosette, uniaxial
from tests.support.site import T0, miner_by_peer, signal, window

SIZE = 3000
TENSOR = np.array([signal(SIZE, seed) for seed in (1, 2, 3)])
READINGS = dict(zip(NAMES, microstrain(TENSOR), strict=True))
SUM = {"gauges": ["a", "b"], "weights": [1.67, -0.67]}
CRITERIA = [*(f"critical-plane-{of}" for of in ("normal", "shear", "findley")), "signed-von-mises"]


@pytest.fixture
def early_thinning(monkeypatch):
    monkeypatch.setattr(compaction, "RAW_SAMPLES_KEPT", 400)


def put_members(site, **settings):
    for name in NAMES:
        site.put(name, unit="microstrain", **settings)


def put_rosette(site, criterion="critical-plane-normal", name="r", **settings):
    site.put(name, unit="microstrain", rosette=rosette(criterion, planes=6), **settings)


def apart(readings=READINGS, steps=(100, 100, 100), **timing):
    """Return a message for each window of each member, in order of time."""
    timed = [
        (first, name, window(values, first, first + step, **timing))
        for (name, values), step in zip(readings.items(), steps, strict=False)
        for first in range(0, len(values), step)
    ]
    return [(name, payload) for _, name, payload in sorted(timed, key=lambda each: each[:2])]


def send(site, messages, batch=7, restarts=False):
    for at in range(0, len(messages), batch):
        site.pipeline.receive(
            [
                Message(f"strainwatch/s/{name}", json.dumps(payload).encode(), False, site.now_us)
                for name, payload in messages[at : at + batch]
            ]
        )
        site.settle()
        if restarts:
            site.restart()


def worst_by_peer(*tensors):
    """Each tensor is counted by itself, as after a re-zero."""
    planes = range(0, 180, 30)
    return max(sum(miner_by_peer(along(*each, angle))[1] for each in tensors) for angle in planes)


def assert_counted(site, *tensors):
    figures = site.figures("r")
    assert figures.samples == sum(each.shape[1] for each in tensors)
    assert figures.miner_damage == pytest.approx(worst_by_peer(*tensors), rel=1e-9)


def adjust(site, name, kind, start_s, end_s, **more):
    period = {"start_us": round((T0 + start_s) * SECOND), "end_us": round((T0 + end_s) * SECOND)}
    made = changes.adjust(
        site.pipeline, ("s", name), "test", kind=kind, reason="", **period, **more
    )
    site.settle()
    return made


@pytest.mark.parametrize("steps", [(100, 100, 100), (100, 37, 250)])
@pytest.mark.parametrize("seed", range(3))
def test_members_that_come_apart_late_and_twice_give_the_clean_pass(site, steps, seed):
    put_members(site)
    put_rosette(site)
    chance = random.Random(seed)
    messages = apart(steps=steps, indexed=seed == 1)
    messages += chance.sample(messages, 15)
    chance.shuffle(messages)
    send(site, messages, batch=15, restarts=seed == 2)
    assert_counted(site, TENSOR)
    assert site.gaps("r") == []


@pytest.mark.parametrize("seed", range(3))
def test_a_jitter_that_the_members_share_changes_nothing(site, seed):
    put_members(site)
    put_rosette(site)
    chance, messages = random.Random(seed), apart(indexed=True)
    for at in range(0, len(messages), 3):
        late_s = chance.choice([-0.03, -0.013, 0.0, 0.02])
        for _, payload in messages[at : at + 3]:
            payload["t0"] += late_s
    order = sorted(range(len(messages)), key=lambda at: at + chance.uniform(0, 9))
    send(site, [messages[at] for at in order])
    assert_counted(site, TENSOR)


def test_a_missing_member_is_a_gap_until_it_comes(site):
    put_members(site)
    put_rosette(site)
    messages = apart()
    lost = messages.pop(3 * 10 + 1)
    send(site, messages)
    assert_counted(site, np.delete(TENSOR, slice(1000, 1100), axis=1))
    assert site.gaps("r") == [((T0 + 10) * SECOND - 10_000, (T0 + 11) * SECOND)]
    send(site, [lost])
    assert_counted(site, TENSOR)
    assert site.gaps("r") == []


def test_waiting_for_a_member_ends_when_the_others_are_thinned(site, monkeypatch):
    monkeypatch.setattr(compaction, "RAW_SAMPLES_KEPT", 100)
    put_members(site)
    put_rosette(site)
    messages = apart()
    send(site, [m for m in messages if m[0] != "c"], batch=60)
    assert site.gauge("a").status.raw_samples == 1000
    send(site, [m for m in messages if m[0] == "c"], batch=60)
    assert_counted(site, TENSOR[:, -1000:])


def test_a_member_that_stops_raises_the_silent_alert_and_holds_up_nobody(site):
    put_members(site)
    put_rosette(site)
    send(site, apart()[:30])
    site.now_us += 3601 * SECOND
    send(site, [m for m in apart()[30:] if m[0] != "b"])
    upkeep.patrol(site.pipeline, 0)
    assert {(a.gauge, a.metric) for a in site.alerts()} == {("b", "silent"), ("r", "silent")}
    assert (site.figures("a").samples, site.figures("r").samples) == (SIZE, 1000)


def test_a_stuck_member_raises_the_alert_of_the_derived_gauge_until_it_recovers(site):
    def standing(messages):
        send(site, messages)
        site.now_us += 11 * SECOND
        forecasting.refresh(site.pipeline, 60)
        return {(a.gauge, a.metric, a.threshold) for a in site.alerts() if a.cleared_us is None}

    put_members(site, signal={"flat_after_s": 10})
    put_rosette(site)
    put_rosette(site, name="unwatched", signal={"flat_after_s": 0})
    messages = apart(READINGS | {"c": READINGS["c"] * (np.arange(SIZE) >= 2000)})
    assert standing(messages[:60]) == {("c", "flat_line", 10), ("r", "flat_line", 10)}
    assert standing(messages[60:]) == set()


@pytest.mark.parametrize(("slow", "fs", "late_s"), [("b", 100, 0.004), ("a", 20, 0), ("b", 20, 0)])
def test_a_member_on_other_times_is_interpolated_at_the_faster_rate(site, slow, fs, late_s):
    def stress(name, times):
        return {"a": 60, "b": 40}[name] * np.sin(2 * np.pi * times * (0.2 if name == slow else 9))

    put_members(site, stress_factor=1.0)
    site.put("r", unit="microstrain", combination=SUM)
    fast, times = "ab".replace(slow, ""), np.arange(SIZE) / 100
    coarse = stress(slow, np.arange(-fs, 31 * fs) / fs + late_s) / 0.21
    messages = apart({fast: stress(fast, times) / 0.21})
    messages += apart({slow: coarse}, [fs], fs=fs, late=late_s - 1)
    send(site, sorted(messages, key=lambda message: message[1]["t0"]))
    _, expected = miner_by_peer(1.67 * stress("a", times) - 0.67 * stress("b", times))
    assert site.figures("r").samples == SIZE
    assert site.figures("r").miner_damage == pytest.approx(expected, rel=2e-3)


def test_a_sentinel_is_not_interpolated_into_a_cycle(site):
    put_members(site)
    site.put("r", unit="microstrain", combination=SUM)
    flat = np.zeros(200)
    send(
        site,
        apart({"a": flat}) + apart({"b": np.where(np.arange(200) == 50, 7999, 0.0)}, late=0.003),
    )
    assert (site.figures("r").cycles, site.figures("r").invalid_samples) == (0, 2)


def test_readings_that_come_one_at_a_time_are_joined(site):
    put_members(site)
    put_rosette(site)
    single = [
        (name, {"times": [T0 + 0.5 * i], "values": [READINGS[name][i]]})
        for i in range(60)
        for name in NAMES
    ]
    send(site, single)
    assert_counted(site, TENSOR[:, :60])


def test_a_new_derived_gauge_starts_with_what_its_members_have_raw(site):
    put_members(site)
    messages = apart()
    lost = messages.pop(10)
    send(site, messages[:61])
    put_rosette(site)
    send(site, [*messages[61:], lost])
    assert_counted(site, TENSOR)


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
    monkeypatch.setattr(compaction, "RAW_SAMPLES_KEPT", 400)
    send(site, apart()[45:])
    with pytest.raises(ConflictError, match="present criterion"):
        put_rosette(site, "critical-plane-shear")
    with pytest.raises(ConflictError, match="derived gauge 'r'"):
        site.put("a", unit="counts", microstrain_per_count=1.1)
    assert site.gauge("a").recipe.settings.unit == "microstrain"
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
    changes.withdraw(site.pipeline, ("s", "c"), exclusion.id, "test")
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


def test_sending_all_members_together_again_gives_a_new_gauge_their_thinned_past(site, monkeypatch):
    def send_frames(size):
        for first in range(0, SIZE, size):
            channels = {name: v[first : first + size].tolist() for name, v in READINGS.items()}
            site.send({"t0": T0 + first, "fs": 1, "channels": channels}, topic="strainwatch/s")

    def is_warned():
        return "import that period" in " ".join(GaugeDamage.stored(site.gauge("r")).warnings)

    monkeypatch.setattr(compaction, "RAW_SAMPLES_KEPT", 400)
    put_members(site)
    send_frames(100)
    put_rosette(site)
    assert site.figures("r").samples <= 800
    assert is_warned()
    for size in (370, 1000):
        send_frames(size)
        assert_counted(site, TENSOR)
    assert (site.gaps("r"), is_warned()) == ([], False)


@pytest.mark.parametrize("size", [1, 100])
def test_a_faster_member_leads_also_if_it_gives_each_readings_time(site, size):
    put_members(site)
    site.put("r", unit="microstrain", combination=SUM)
    times = (np.arange(300) / 3).round(3)
    send(site, [("a", window(np.zeros(51), 0, 51, fs=0.5))])
    parts = [slice(0, 20), *(slice(at, at + size) for at in range(20, 300, size))]
    fast = READINGS["b"][:300]
    send(
        site,
        [("b", {"times": (T0 + times[p]).tolist(), "values": fast[p].tolist()}) for p in parts],
    )
    assert site.figures("r").samples == 300
    assert site.figures("r").miner_damage == pytest.approx(miner_by_peer(0.21 * 0.67 * fast)[1])


def test_samples_in_a_members_excluded_period_are_there_when_it_is_withdrawn(site):
    put_members(site)
    put_rosette(site)
    exclusion = adjust(site, "a", "exclusion", 5, 25)
    send(site, apart())
    changes.withdraw(site.pipeline, ("s", "a"), exclusion.id, "test")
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
    forecasting.refresh(site.pipeline, 60)
    gauge = site.gauge("r")
    forecast = site.read(lambda c: forecast_for(c, gauge, entries.present_ledger(c, gauge)))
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
        changes.delete_gauge(site.pipeline, ("s", "a"), "test")
    with pytest.raises(UserError, match="re-zero a member"):
        adjust(site, "r", "rezero", 1, 1, zero=5.0)
    assert [letter.reason for letter in site.letters()] == [
        "'r' is derived, and takes no samples: send them to a, b, c"
    ]
    for name in ("r", "a"):
        changes.delete_gauge(site.pipeline, ("s", name), "test")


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
    recipe, figures = site.gauge("r").recipe, site.figures("r")
    damage = Damage.of(
        gauge="r",
        settings=recipe.settings,
        members=recipe.sensors,
        figures=figures,
        last_sample_us=None,
    )
    assert [said in each for each in damage.warnings] == ([True] if said else [])
