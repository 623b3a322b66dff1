"""Miner's rule below the knee and with an allowable sum, and the Corten-Dolan rule."""

import math

import numpy as np
import pytest

from strainwatch_core import Chain, Settings

KNEE = 71 * 0.4 ** (1 / 3)
RULES = [
    *({"name": "miner", "below_knee": name} for name in ("original", "elementary", "haibach")),
    "corten-dolan",
    "he-saturation",
]


def run(rule, ranges, counts, curve="en1993:71", **keys):
    chain = Chain(Settings(curve=curve, rule=rule, unit="mpa", **keys))
    chain.feed(np.append(np.outer(np.repeat(ranges, counts), [0, 1]), 0))
    return chain


@pytest.mark.parametrize("low", [40, 20])
@pytest.mark.parametrize(
    ("below_knee", "slope"), [("original", math.inf), ("elementary", 3), ("haibach", 5)]
)
def test_each_treatment_has_its_slope_below_the_knee_and_no_cut_off(below_knee, slope, low):
    chain = run({"name": "miner", "below_knee": below_knee}, [142, low], [10, 5000])
    expected = 10 / 250_000 + 5000 / 5e6 * (low / KNEE) ** slope
    assert chain.figures().life_used == pytest.approx(expected)
    assert chain.outlook().life_per_repeat == pytest.approx(expected)
    assert chain.outlook().damaging_cycles == (10 if below_knee == "original" else 5010)
    plain = run("miner", [142, low], [10, 5000])
    assert chain.figures().miner_damage == plain.figures().life_used


def test_without_a_fatigue_limit_the_knee_is_the_last_point():
    curve = {"measure": "range", "points": [[1e5, 200], [1.6e6, 100]]}
    chain = run({"name": "miner", "below_knee": "haibach"}, [50], [100], curve, mean_stress="none")
    assert chain.figures().life_used == pytest.approx(100 / 1.6e6 / 2**7)


def test_a_curve_without_a_knee_is_refused():
    curve = {"measure": "range", "basquin": {"coefficient_mpa": 900, "exponent": -0.1}}
    with pytest.raises(ValueError, match="needs a knee"):
        Settings(curve=curve, rule={"name": "miner", "below_knee": "original"})


def test_an_allowable_sum_of_a_half_doubles_the_life_used_but_not_miners_sum():
    chain = run({"name": "miner", "allowable_sum": 0.5}, [142], [1000], initial_life_used=0.1)
    assert chain.figures().life_used == pytest.approx(0.108)
    assert chain.figures().miner_damage == pytest.approx(0.104)
    assert chain.outlook().life_per_repeat == pytest.approx(0.008)


def test_the_bare_name_is_still_what_is_stored_for_plain_miner():
    assert Settings(curve="en1993:71", rule="miner").model_dump()["rule"] == "miner"


@pytest.mark.parametrize(("d", "exponent"), [(4.8, 4.8), (None, 2.55)])
def test_corten_dolan_turns_the_line_about_the_highest_level(d, exponent):
    chain = run({"name": "corten-dolan", "d": d}, [142, 20], [10, 5000])
    expected = (10 + 5000 * (20 / 142) ** exponent) / 250_000
    assert chain.figures().life_used == pytest.approx(expected)
    assert chain.outlook().damaging_cycles == 5010


def test_a_new_highest_level_leaves_the_earlier_damage_as_it_is():
    chain = run("corten-dolan", [71, 142], [1000, 10])
    assert chain.figures().life_used == pytest.approx(1000 / 2e6 + 10 / 250_000, rel=1e-3)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_an_overload_uses_a_whole_life(rule):
    assert run(rule, [600], [3]).figures().life_used == pytest.approx(3)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_cutting_and_restoring_the_stream_changes_nothing(rule):
    signal = np.random.default_rng(0).normal(0, 10, 30_000)
    whole = Chain(Settings(curve="en1993:71", rule=rule, unit="mpa"))
    cut = Chain(whole.settings)
    whole.feed(signal)
    for part in np.array_split(signal, 17):
        cut.feed(part)
        cut = Chain.restore(cut.save())
    assert whole.figures().life_used > 0
    assert cut.figures() == whole.figures()


S690 = [[35_180, 990], [42_200, 975], [57_500, 950]]
S960 = [[66_700, 1025], [94_000, 1000], [124_500, 980]]


@pytest.mark.parametrize(
    ("points", "maxima", "counts", "expected"),
    [
        (S690, [950, 975, 990], [100_000, 100_000, 61_700], 5.863),
        (S960, [980, 1000], [100_000, 95_200], 1.816),
        (S960, [1000, 1025], [100_000, 22_700], 1.404),
        (S960, [1025], [76_000], 1.139),
    ],
)
def test_seitls_specimens_failed_at_these_miner_sums(points, maxima, counts, expected):
    # S690 was tested above its ultimate strength, which would make every cycle an overload.
    curve = {"measure": "range", "points": [[cycles, 0.9 * top] for cycles, top in points]}
    ranges = 0.9 * np.array(maxima)
    chain = run("miner", ranges, counts, curve, mean_stress="none", ultimate_strength_mpa=1083)
    assert chain.figures().life_used == pytest.approx(expected, abs=5e-4)
