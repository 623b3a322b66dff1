"""Rosettes and combinations, against closed forms and the `rainflow` package."""

from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError

from strainwatch_core import Settings
from strainwatch_core.derived import shear
from strainwatch_core.derived.chain import DerivedChain
from strainwatch_core.derived.settings import Combination, Rosette
from tests.support.rosettes import along, microstrain, rosette, uniaxial
from tests.support.site import SLOPE_3, miner_by_peer, signal

PLANES = ["critical-plane-normal", "critical-plane-shear", "critical-plane-findley"]
SIGNED = ["signed-principal", "signed-von-mises", "signed-tresca"]
TURNS = np.linspace(0, 2 * np.pi * 50, 50 * 360 + 1)


def new_chain(derivation, members=None, **keys):
    settings = Settings(**{"curve": SLOPE_3, "mean_stress": "none", **keys})
    kind = Rosette if "angles_deg" in derivation else Combination
    members = [Settings(curve=SLOPE_3, **m) for m in members or [{}] * len(derivation["gauges"])]
    return DerivedChain(settings, kind(**derivation), members)


def feed(chain, readings, first=0):
    readings = np.array(readings, float).T
    chain.feed(readings, first + np.arange(len(readings)), [None] * readings.shape[1])
    return chain


def counted(tensor, criterion, **more):
    return feed(new_chain(rosette(criterion, **more)), microstrain(tensor)).figures()


def apart_deg(one, other):
    return abs((one - other + 90) % 180 - 90)


@pytest.mark.parametrize("criterion", PLANES + SIGNED)
@pytest.mark.parametrize("angles", [(0, 45, 90), (0, 60, 120), (200, -15, 77)])
def test_a_uniaxial_history_at_any_angle_gives_the_damage_of_an_aligned_gauge(criterion, angles):
    stress = signal(3000, 1) + 20
    _, expected = miner_by_peer(stress)
    for angle in [0, 2.5, 5, 31, 47.5, 90, 133, 177.4]:
        chain = new_chain(rosette(criterion, angles, poisson_ratio=0.28))
        figures = feed(chain, microstrain(uniaxial(stress, angle), angles, 0.28)).figures()
        assert figures.miner_damage == pytest.approx(expected, rel=0.006)
        assert figures.non_proportionality < 1e-6
        assert figures.biaxiality == pytest.approx(0, abs=1e-9)
        # Findley's plane in the surface is as bad as the inclined one, at ½·atan(1/k) to the load.
        offsets = [0, 36.65, -36.65] if criterion.endswith("findley") else [0]
        offsets += [45, -45] * criterion.endswith("shear")
        assert min(apart_deg(figures.critical_angle_deg, angle + o) for o in offsets) <= 2.5


def test_the_critical_plane_is_the_one_with_most_life_used_not_the_largest_miners_sum():
    """High before low uses more life under Manson-Halford than low before high."""
    high, low = np.tile([150.0, -150], 8000), np.tile([50.0, -50], 200_000)
    tensor = np.hstack(
        [uniaxial(high, 0), uniaxial(low, 0), uniaxial(1.02 * low, 90), uniaxial(1.02 * high, 90)]
    )
    chain = feed(new_chain(rosette(planes=4), rule="manson-halford"), microstrain(tensor))
    first, _, second, _ = (plane.figures() for plane in chain.chains)
    assert first.miner_damage < second.miner_damage == chain.figures().miner_damage
    assert second.life_used < first.life_used == chain.figures().life_used
    assert chain.figures().critical_angle_deg == 0


def test_each_plane_has_the_damage_of_its_own_normal_stress():
    tensor = np.array([signal(4000, seed) for seed in (1, 2, 3)])
    chain = feed(new_chain(rosette(planes=18)), microstrain(tensor))
    expected = [miner_by_peer(along(*tensor, angle))[1] for angle in range(0, 180, 10)]
    assert [c.figures().miner_damage for c in chain.chains] == pytest.approx(expected, rel=1e-9)
    assert chain.figures().miner_damage == pytest.approx(max(expected), rel=1e-9)
    assert chain.figures().non_proportionality > 0.5


@pytest.mark.parametrize(
    ("criterion", "times_tau", "angles"),
    [
        ("critical-plane-normal", 1, (45, 135)),
        ("critical-plane-shear", 2, (0, 90)),
        # Findley: f = τ·√(1 + k²) in torsion, and σ·(k + √(1 + k²))/2 in tension.
        ("critical-plane-findley", 2 * np.sqrt(1.09) / (0.3 + np.sqrt(1.09)), (8, 82, 98, 172)),
    ],
)
def test_pure_torsion_has_its_closed_form(criterion, times_tau, angles):
    zero = 0 * TURNS
    figures = counted([zero, zero, 40 * np.sin(TURNS)], criterion, planes=180)
    assert figures.max_range_mpa == pytest.approx(80 * times_tau, rel=1e-4)
    assert figures.critical_angle_deg in angles
    assert figures.biaxiality == pytest.approx(-1)


@pytest.mark.parametrize(
    ("criterion", "amplitude"),
    [
        ("critical-plane-normal", 100),
        ("critical-plane-shear", 100),
        # With τ = σ/2 every plane has the shear amplitude σ/2, and that at 0° has all of σ.
        ("critical-plane-findley", (50 + 0.3 * 100) / ((0.3 + np.sqrt(1.09)) / 2)),
    ],
)
def test_loading_that_is_90_degrees_out_of_phase_has_its_closed_form(criterion, amplitude):
    figures = counted([100 * np.cos(TURNS), 0 * TURNS, 50 * np.sin(TURNS)], criterion)
    assert figures.max_range_mpa == pytest.approx(2 * amplitude, rel=0.01)
    assert figures.miner_damage == pytest.approx(50 * (2 * amplitude / 71) ** 3 / 2e6, rel=0.02)


@pytest.mark.parametrize(
    ("criterion", "expected"),
    [("signed-principal", 100), ("signed-von-mises", np.sqrt(17_500)), ("signed-tresca", 150)],
)
def test_signed_stresses_follow_from_the_principal_ones(criterion, expected):
    load = np.array([0.0, 1, -1, 0])
    tensor = uniaxial(100 * load, 20) + uniaxial(-50 * load, 110)
    figures = counted(tensor, criterion)
    assert figures.max_range_mpa == pytest.approx(2 * expected)
    assert (figures.critical_angle_deg, figures.biaxiality) == pytest.approx((20, -0.5))


@pytest.mark.parametrize("criterion", PLANES + SIGNED)
def test_equal_biaxial_tension_is_not_missed_for_want_of_shear_in_the_surface(criterion):
    stress = 60 * np.sin(TURNS)
    assert counted([stress, stress, 0 * stress], criterion).max_range_mpa == pytest.approx(120)


def test_a_change_of_sign_under_steady_shear_gives_false_cycles():
    ripple = 0.2 * np.sin(TURNS)
    tensor = [ripple, 0 * ripple, 50 + 0 * ripple]
    assert counted(tensor, "signed-von-mises").max_range_mpa == pytest.approx(173.2, rel=0.01)
    assert counted(tensor, "critical-plane-normal").cycles == 0


def test_a_circle_in_von_mises_measure_is_wholly_non_proportional():
    tensor = [100 * np.cos(TURNS), 0 * TURNS, 100 / np.sqrt(3) * np.sin(TURNS)]
    assert counted(tensor, "signed-von-mises").non_proportionality == pytest.approx(1, abs=0.01)


def test_noise_and_a_slow_drift_do_not_pass_for_turning_directions():
    tensor = uniaxial(np.r_[signal(5000, 1), np.zeros(50_000)], 30)
    tensor[1] += np.linspace(0, 30, 55_000)
    noise = np.random.default_rng(0).normal(0, 1, (3, 55_000))
    chain = feed(new_chain(rosette()), microstrain(tensor) + noise)
    assert chain.figures().non_proportionality < 0.15


def test_findley_counts_a_proportional_history_as_the_peer_counts_its_sum():
    """On each plane |τ| + k·σ is then one multiple of the load, mean and all."""
    load, k = signal(3000, 4) + 30, 0.25
    chain = new_chain(rosette(PLANES[2], planes=12, findley_k=k), gate_mpa=0)
    feed(chain, microstrain(uniaxial(load, 7)))
    turned = np.radians(np.arange(0, 180, 15) - 7)
    shares = (np.abs(np.sin(2 * turned)) / 2 + k * np.cos(turned) ** 2) * 2 / (k + np.hypot(1, k))
    for plane, share in zip(chain.chains, shares, strict=False):
        cycles, damage = miner_by_peer(share * load, gate=0)
        assert (plane.figures().cycles, plane.figures().miner_damage) == pytest.approx(
            (cycles, damage), rel=1e-9
        )
        worst = max(plane.spectrum().most_damaging, key=lambda cycle: cycle.range_mpa)
        assert worst.mean_mpa == pytest.approx(share * (load.max() + load.min()) / 2)


def test_findley_keeps_counting_through_an_oscillation_that_outgrows_the_residue(monkeypatch):
    monkeypatch.setattr(shear, "RESIDUE_LIMIT", 64)
    monkeypatch.setattr("strainwatch_core.chain.RESIDUE_LIMIT", 64)
    load = np.linspace(5, 200, 300) * (-1) ** np.arange(300)
    chain = feed(new_chain(rosette(PLANES[2], findley_k=0)), microstrain(uniaxial(load, 45)))
    plane = chain.chains[0].figures()
    assert plane.residue_overflows
    assert plane.miner_damage == pytest.approx(miner_by_peer(load)[1], rel=1e-9)


@pytest.mark.parametrize("criterion", PLANES + SIGNED[1:2])
def test_the_figures_depend_neither_on_cuts_nor_on_saving(criterion):
    readings = np.array(microstrain([signal(2000, seed) for seed in (1, 2, 3)]))
    readings[1, [0, 700]] = np.nan
    readings[2, [63, 1500]] += 900
    keys = {"members": [{"zero": "first"}] * 3, "mean_stress": "goodman"}
    keys["spike_filter"] = {"jump_mpa": 100}
    whole = feed(new_chain(rosette(criterion, planes=6), **keys), readings)
    state = new_chain(rosette(criterion, planes=6), **keys).save()
    cuts = [0, 1, 2, 3, 64, 700, 701, 1333, 2000]
    for first, stop in pairwise(cuts):
        chain = new_chain(rosette(criterion, planes=6), **keys)
        chain.load(state)
        state = feed(chain, readings[:, first:stop], first).save()
    assert chain.figures() == whole.figures()
    figures = whole.figures()
    assert (figures.samples, figures.invalid_samples, figures.spike_samples) == (1996, 2, 2)


@pytest.mark.parametrize("criterion", PLANES + SIGNED[:1])
@pytest.mark.parametrize("whose", ["own", "member's"])
def test_a_spike_in_one_member_is_counted_on_no_plane(criterion, whose):
    stress, spikes = signal(3000, 1, scale=8), np.arange(250, 3000, 500)
    readings = microstrain(uniaxial(stress, 30))
    readings[1][spikes] += 450
    keys = {"spike_filter": {"jump_mpa": 80}}
    keys = keys if whose == "own" else {"members": [{}, keys, {}]}
    figures = feed(new_chain(rosette(criterion), **keys), readings).figures()
    assert figures.spike_samples == 6
    assert figures.miner_damage == pytest.approx(miner_by_peer(np.delete(stress, spikes))[1])


@pytest.mark.parametrize("criterion", PLANES + SIGNED)
@pytest.mark.parametrize(
    ("mean", "static", "counted_mean"), [(-120, 0, 0), (-120, 150, 30), (90, 0, 90)]
)
def test_a_uniaxial_mean_is_corrected_as_on_an_aligned_gauge(criterion, mean, static, counted_mean):
    chain = new_chain(rosette(criterion), mean_stress="goodman", static_stress_mpa=static)
    feed(chain, microstrain(uniaxial(mean + 40 * np.cos(TURNS), 30)))
    expected = 50 * (80 / (1 - counted_mean / 510) / 71) ** 3 / 2e6
    assert chain.figures().miner_damage == pytest.approx(expected, rel=1e-6)


def test_a_steady_torque_is_no_mean_stress_for_cycles_of_shear():
    chain = new_chain(rosette(PLANES[1]), mean_stress="goodman")
    feed(chain, microstrain([0 * TURNS, 0 * TURNS, 60 + 20 * np.cos(TURNS)]))
    assert chain.figures().miner_damage == pytest.approx(50 * (80 / 71) ** 3 / 2e6)


def test_a_hot_spot_is_extrapolated_from_members_with_their_own_units_and_zeros():
    near, far = signal(2000, 1), signal(2000, 2)
    members = [{"zero": 300, "stress_factor": 1.4}, {"unit": "mpa"}]
    chain = new_chain({"gauges": ["a", "b"], "weights": [1.67, -0.67]}, members, stress_factor=1.1)
    figures = feed(chain, [near / 0.21 + 300, far]).figures()
    expected = miner_by_peer(1.1 * (1.67 * near - 0.67 * far))
    assert (figures.cycles, figures.miner_damage) == pytest.approx(expected, rel=1e-9)


def test_a_sentinel_in_one_member_is_skipped_however_small_its_weight():
    chain = new_chain({"gauges": ["a", "b"], "weights": [1, 0.01]})
    figures = feed(chain, [[0, 100, 100, 0], [0, 0, 7999, 0]]).figures()
    assert (figures.invalid_samples, figures.max_range_mpa) == (1, pytest.approx(21))


def test_the_outlook_is_that_of_the_plane_that_fails_first():
    chain, earlier = new_chain(rosette(), rule="miner"), new_chain(rosette(), rule="miner")
    old, recent = 100 * np.sin(TURNS), 50 * np.sin(TURNS)
    for each in (chain, earlier):
        feed(each, microstrain(uniaxial(old, 0)))
    feed(chain, microstrain(uniaxial(recent, 90)))
    assert chain.figures().critical_angle_deg == 0
    expected = miner_by_peer(recent)[1]
    assert chain.outlook(since=earlier).life_per_repeat == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"angles_deg": [0, 45, 180]}, "same direction"),
        ({"angles_deg": [0, 0.785, 1.571]}, "in degrees"),
        ({"angles_deg": [0, True, 90]}, "valid number"),
        ({"angles_deg": [0, 45]}, "at least 3"),
        ({"gauges": ["a", "b", "a"]}, "twice"),
    ],
)
def test_a_rosette_that_cannot_give_the_stress_is_refused(keys, said):
    with pytest.raises(ValidationError, match=said):
        Rosette(**rosette() | keys)
