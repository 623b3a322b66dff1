import json
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from strainwatch.assessment.spectrum import Spectrum
from strainwatch.cli import app
from strainwatch.config.gauge import GaugeSettings
from strainwatch_core import CURVES, Chain, Settings, stress_history

# Class, m1, log a1 in air and protected, log a2, the range at 1e7, log a under free corrosion.
DNV = """
b1 4 15.117 14.917 17.146 106.97 12.436
b2 4 14.885 14.685 16.856 93.59 12.262
c 3 12.592 12.192 16.320 73.10 12.115
c1 3 12.449 12.049 16.081 65.50 11.972
c2 3 12.301 11.901 15.835 58.48 11.824
d 3 12.164 11.764 15.606 52.63 11.687
e 3 12.010 11.610 15.350 46.78 11.533
f 3 11.855 11.455 15.091 41.52 11.378
f1 3 11.699 11.299 14.832 36.84 11.222
f3 3 11.546 11.146 14.576 32.75 11.068
g 3 11.398 10.998 14.330 29.24 10.921
w1 3 11.261 10.861 14.101 26.32 10.784
w2 3 11.107 10.707 13.845 23.39 10.630
w3 3 10.970 10.570 13.617 21.05 10.493
"""
CATEGORIES = (140, 125, 112, 100, 90, 80, 71, 63, 56, 50, 45, 40, 36)
OWN = {"measure": "amplitude", "basquin": {"coefficient_mpa": 900, "exponent": -0.1}}


def life(curve, range_mpa, **keys):
    return float(Settings(curve=curve, **keys).sn_curve.cycles_to_failure(range_mpa=range_mpa))


def fed(signal, **keys):
    chain = Chain(Settings(unit="mpa", rule="miner", **keys))
    chain.feed(np.array(signal, float))
    return chain


def test_the_branches_of_every_curve_meet_at_each_knee():
    knees = [(name, a) for name, n in CURVES.items() for a, _ in pairwise(n.curve._branches)]
    assert len(knees) > len(CURVES)
    for name, (amplitude, *_) in knees:
        above, below = (life(name, 2 * amplitude * (1 + step)) for step in (1e-10, -1e-10))
        assert above == approx(below, rel=1e-7), name


@pytest.mark.parametrize("row", DNV.strip().splitlines())
def test_dnv_curves_follow_the_published_lines(row):
    name, *numbers = row.split()
    slope, air, protected, log_a2, limit, free = map(float, numbers)
    for suffix, log_a1, knee in (("", air, 1e7), (":cp", protected, 1e6)):
        key = f"dnv:{name}{suffix}"
        assert life(key, 300) == approx(10**log_a1 / 300**slope)
        assert life(key, 10) == approx(10**log_a2 / 10**5)
        assert CURVES[key].curve.points[1][0] == approx(knee, rel=0.01)
        assert CURVES[key].curve.fatigue_limit_range_mpa == approx(limit, rel=5e-4)
    for size in (5, 300):
        assert life(f"dnv:{name}:free-corrosion", size) == approx(10**free / size**3)


@pytest.mark.parametrize(
    ("name", "ksi3", "mpa3", "threshold_mpa"),
    [
        ("a", 250, 8.19e12, 165.5), ("b", 120, 3.93e12, 110.3), ("b'", 61, 2e12, 82.7),
        ("c", 44, 1.44e12, 68.9), ("c'", 44, 1.44e12, 82.7), ("d", 22, 7.21e11, 48.3),
        ("e", 11, 3.61e11, 31.0), ("e'", 3.9, 1.28e11, 17.9),
    ],
)  # fmt: skip
def test_aashto_curves_are_converted_from_ksi(name, ksi3, mpa3, threshold_mpa):
    key = f"aashto:{name}"
    assert life(key, 6.894757) == approx(ksi3 * 1e8)
    assert life(key, 200) == approx(mpa3 / 200**3, rel=2e-3)
    assert CURVES[key].curve.fatigue_limit_range_mpa == approx(threshold_mpa, abs=0.05)


@pytest.mark.parametrize("category", CATEGORIES)
def test_codes_agree_at_two_million_cycles_and_part_below(category):
    for code in ("en1993", "iiw", "en13001"):
        assert life(f"{code}:{category}", category) == approx(2e6)
        assert life(f"{code}:{category}", 2 * category) == approx(2.5e5)
    assert life(f"en1993:{category}", 0.7368063 * category) == approx(5e6, rel=1e-5)
    assert life(f"en1993:{category}", 0.40472 * category) == approx(1e8, rel=1e-3)
    assert life(f"en1993:{category}", 0.4047 * category) == np.inf
    assert life(f"iiw:{category}", 0.5848035 * category / 2) == approx(32e7, rel=1e-5)
    assert life(f"en13001:{category}", category / 10) == approx(2e9)


@pytest.mark.parametrize(
    ("name", "amplitude_mpa", "cycles", "tolerance"),
    [
        ("en1993:160", 80, 2e6, 1e-9),
        ("en1993:shear-100", 25, 64e6, 1e-9),
        ("wahidi:s355j2+n", 280, 8e4, 1e-9),
        ("wahidi:s355j2+n", 225, 4.5e5, 1e-9),
        ("wahidi:s355j2+n", 176.471, 3.5e6, 1e-4),
        ("he:2rm2", 650, 1.249e5, 6e-3),
        ("he:2rm2", 700, 4.233e4, 6e-3),
        ("he:2rm2", 575, 7.486e5, 6e-3),
        ("seitl:s690", 468.57 * 1e6**-0.018, 1e6, 1e-9),
        ("seitl:s960", 630.27 * 1e6**-0.032, 1e6, 1e-9),
    ],
)
def test_curves_give_the_published_lives(name, amplitude_mpa, cycles, tolerance):
    assert life(name, 2 * amplitude_mpa) == approx(cycles, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "amplitude_mpa", "slope"),
    [
        ("s960ql-manual", 28, 2.7),
        ("s960ql-automated", 110, 5),
        ("s1100ql", 53, 3.5),
        ("s960m", 57, 3.3),
    ],
)
def test_moellers_welds_are_median_curves_in_amplitude(name, amplitude_mpa, slope):
    key = f"moeller:{name}"
    assert life(key, 2 * amplitude_mpa) == approx(2e6)
    assert life(key, 4 * amplitude_mpa) == approx(2e6 / 2**slope)
    assert (CURVES[key].curve.stress_ratio, CURVES[key].curve.survival_probability) == (0.1, 0.5)


@pytest.mark.parametrize(
    ("name", "strengths", "ratio", "limit_range_mpa"),
    [
        ("wahidi:s355j2+n", (470, 600), -1, None),
        ("seitl:s690", (817, 875), 0.1, 2 * 353),
        ("seitl:s960", (1040, 1083), 0.1, 2 * 378),
        ("he:2rm2", (928, 968), -1, 2 * 575),
    ],
)
def test_a_preset_brings_its_material_unless_one_is_named(name, strengths, ratio, limit_range_mpa):
    settings = Settings(curve=name)
    assert (settings.yield_strength_mpa, settings.ultimate_strength_mpa) == strengths
    curve = settings.sn_curve
    assert (curve.stress_ratio, curve.fatigue_limit_range_mpa) == (ratio, limit_range_mpa)
    assert Settings(curve=name, material="s235").ultimate_strength_mpa == 360


def test_wahidis_test_cycle_has_its_life_through_the_chain():
    assert fed([50, 400, 50], curve="wahidi:s355j2+n").figures().miner_damage == approx(1 / 8e4)


def test_a_change_of_curve_takes_the_default_material_along_but_no_chosen_one():
    def after(changes, **keys):
        settings = GaugeSettings(**{"curve": "en1993:71"} | keys).changed(changes)
        return settings.material, settings.ultimate_strength_mpa

    preset = {"curve": "he:2rm2"}
    assert after(preset) == ("2rm2", 968)
    assert after(preset, material="s235") == ("s235", 360)
    assert after(preset, ultimate_strength_mpa=950) == ("2rm2", 950)
    assert after(preset | {"material": "s355"}) == ("s355", 510)
    assert after({"curve": "dnv:d"}, **preset) == ("s355", 510)
    assert after({"gate_mpa": 5}, **preset) == ("2rm2", 968)


@pytest.mark.parametrize("curve", ["en1993:71", "dnv:d:cp", OWN])
def test_partial_factors_act_as_a_larger_range_would(curve):
    factors = {"partial_factor_strength": 1.35, "partial_factor_load": 1.1}
    for size in (15, 25, 40, 200):
        assert life(curve, size, **factors) == approx(life(curve, size * 1.485))


def test_factors_reach_the_chain_and_its_fatigue_limit_and_survive_a_restart():
    chain = fed([0, 71, 0], curve="en1993:71", partial_factor_strength=2)
    restored = Chain.restore(chain.save())
    assert restored.figures().miner_damage == approx(8 / 2e6)
    assert restored.settings.sn_curve.fatigue_limit_range_mpa == approx(52.313 / 2, rel=1e-4)
    assert chain.settings.replace(partial_factor_strength=1).sn_curve is CURVES["en1993:71"].curve


@pytest.mark.parametrize(
    ("curve", "keys", "factor"),
    [
        ("en1993:90", {"thickness_mm": 50}, 2**0.2),
        ("dnv:f", {"thickness_mm": 50}, 2**0.25),
        ("dnv:c:cp", {"thickness_mm": 50}, 2**0.05),
        ("dnv:c:free-corrosion", {"thickness_mm": 50}, 2**0.15),
        ("dnv:b1", {"thickness_mm": 50}, 1),
        ("dnv:d", {"thickness_mm": 8}, 1),
        ("dnv:d", {"thickness_mm": 50, "thickness_exponent": 0}, 1),
        ("dnv:d", {"thickness_mm": 32, "reference_thickness_mm": 16}, 2**0.2),
        ("iiw:71", {"thickness_mm": 50, "thickness_exponent": 0.3}, 2**0.3),
    ],
)
def test_a_thick_plate_lowers_the_curve_and_a_thin_one_earns_nothing(curve, keys, factor):
    assert life(curve, 100, **keys) == approx(life(curve, 100 * factor))


@pytest.mark.parametrize(
    ("curve", "keys", "cause"),
    [
        ("iiw:71", {"thickness_mm": 50}, "needs thickness_exponent"),
        (OWN, {"thickness_mm": 50}, "needs reference_thickness_mm and thickness_exponent"),
        ("dnv:d", {"thickness_exponent": 0.2}, "no effect without thickness_mm"),
        ("dnv:d", {"partial_factor_load": 0.9}, "greater than or equal to 1"),
    ],
)
def test_a_correction_that_cannot_be_applied_is_refused(curve, keys, cause):
    with pytest.raises(ValueError, match=cause):
        Settings(curve=curve, **keys)


def test_each_crane_class_includes_its_upper_limit():
    names = ["S02", "S01", *(f"S{i}" for i in range(10)), "above S9"]
    ends = [0.002, 0.004, 0.008, 0.016, 0.032, 0.063, 0.125, 0.25, 0.5, 1, 2, 4]
    for end, expected in zip(ends, pairwise(names), strict=True):
        found = (stress_history(range_mpa=[90], count=[end * 2e6 + more]) for more in (0, 1))
        assert tuple(history.s_class for history in found) == expected


def test_a_level_that_never_occurs_is_not_the_largest():
    assert stress_history(range_mpa=[400, 200, 100], count=[0, 1e5, 8e5]).parameter == approx(0.1)


def test_the_spectrum_holds_the_exact_stress_history():
    def history(signal, **keys):
        spectrum = Spectrum.of(fed(signal, **{"curve": "en13001:71"} | keys))
        return spectrum.stress_history_parameter, spectrum.stress_history_class

    signal = [0, 200, 0, 100, 0] * 4000
    assert history(signal) == (approx(4500 / 2e6), "S01")
    assert history(signal, partial_factor_strength=1.25) == (approx(4500 / 2e6), "S01")
    assert history(signal, curve="dnv:b1") == (approx(4250 / 2e6), None)
    assert history([0, 900, 0, 450, 0]) == (None, None)
    assert history(signal, mean_stress="goodman") == (None, None)
    assert history([0]) == (0, None)


def test_the_command_lists_every_curve():
    listed = json.loads(CliRunner().invoke(app, ["curves", "--json"]).stdout)["curves"]
    assert [entry["name"] for entry in listed] == list(CURVES)
    rows = [line.split() for line in CliRunner().invoke(app, ["curves"]).stdout.splitlines()]
    assert ["dnv:d", "90.0", "MPa", "3", "s355"] in rows
    assert ["moeller:s960m", "114.0", "MPa", "3.3", "s960m"] in rows
