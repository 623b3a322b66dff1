import dataclasses
import math
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from strainwatch_core import Chain, Settings
from strainwatch_core._life_curve import LifeCurve
from strainwatch_core.rules import _power_kernel

FIRST_RULES = ["miner", "rege-pavlou", "manson-halford"]
HIGH, MIDDLE, LOW = (400, 80_000), (350, 450_000), (300, 3_500_000)
# The shares depend only on ratios of cycles, so lives and blocks are both divided by 100.
WAHIDI = {
    "material": "s355j2+n",
    "curve": {"measure": "amplitude", "points": [[800, 280], [4500, 225], [35_000, 3000 / 17]]},
}
RAYLEIGH = np.random.default_rng(5).rayleigh(90, 300).clip(5, 480)
SLOPE_3 = {"curve": {"measure": "range", "points": [[2e3, 710], [2e6, 71]]}, "mean_stress": "none"}


def swings(ranges):
    """One cycle from zero for each range."""
    return np.append(np.column_stack([np.zeros(len(ranges)), ranges]), 0.0)


def after(ranges, **keys):
    chain = Chain(Settings(**{**SLOPE_3, "unit": "mpa", **keys}))
    chain.feed(swings(ranges))
    return chain.figures()


def share_left(rule, *blocks, last):
    """Apply Wahidi's blocks, then the last level until well past failure, where D - 1 = Σ n/N."""
    chain = Chain(Settings(unit="mpa", rule=rule, **WAHIDI))
    for (peak, _), cycles in [*blocks, (last, last[1])]:
        chain.feed(np.resize([50.0, peak], 2 * cycles // 100 + 1))
        # Otherwise the first half cycle of a block could be charged partly at the level before.
        chain.rezero(0)
    return 2 - chain.figures().damage


def log_life_to(log_damage, ratios, exponents):
    """ln ∫ dD / Σ (n/N)·q·D^(1 - 1/q) from 0, by adaptive quadrature over ln(-ln D)."""

    def log_density(depth):
        return -np.logaddexp.reduce(np.log(ratios) + np.log(exponents) + depth / exponents)

    start = log_density(-log_damage)
    edges = np.linspace(math.log(exponents.min()) - 30, math.log(exponents.max()) + 7, 16)
    parts = [
        quad(
            lambda t: math.exp(t + log_density(math.exp(t) - log_damage) - start),
            *edges[i : i + 2],
            epsabs=1e-13 * exponents.min(),
            epsrel=1e-9,
        )[0]
        for i in range(len(edges) - 1)
    ]
    return start + math.log(sum(parts))


def share_used(log_damage, ratios, exponents):
    return math.exp(log_life_to(log_damage, ratios, exponents) - log_life_to(0, ratios, exponents))


def life_curve(ratios, exponents):
    mix = _power_kernel.spectrum_terms(ratios, np.ones(len(ratios)), exponents)
    return LifeCurve(partial(_power_kernel.log_miner_sum, *mix))


@pytest.mark.parametrize(
    ("rule", "first", "last", "shares", "digits"),
    [
        ("miner", HIGH, LOW, [0.9625, 0.925, 0.8875], 4),
        ("rege-pavlou", HIGH, LOW, [0.9020, 0.8399, 0.7868], 4),
        ("manson-halford", HIGH, LOW, [0.5153, 0.4353, 0.3824], 4),
        ("miner", LOW, HIGH, [0.99914, 0.99829, 0.99743], 5),
        ("rege-pavlou", LOW, HIGH, [0.99995, 0.99988, 0.99978], 5),
    ],
)
def test_two_levels_leave_the_lives_of_wahidis_equations(rule, first, last, shares, digits):
    left = [share_left(rule, (first, cycles), last=last) for cycles in (3000, 6000, 9000)]
    assert left == approx(shares, abs=0.5 * 10**-digits)


@pytest.mark.parametrize(("rule", "share"), [("miner", 0.8768), ("rege-pavlou", 0.8690)])
def test_three_levels_leave_the_lives_of_wahidis_equations(rule, share):
    assert share_left(rule, (HIGH, 3000), (LOW, 300_000), last=MIDDLE) == approx(share, abs=5e-5)


def test_life_adds_up_while_d_is_too_small_for_a_float():
    range_mpa = 71 * (2e6 / 1e8) ** (1 / 3)  # N = 1e8, so q = 100 and one cycle gives 1e-800
    for cycles in 1, 1000:
        figures = after([range_mpa] * cycles, rule="manson-halford")
        assert figures.damage == 0
        assert figures.life_used == approx(cycles / 1e8, rel=1e-8)


def test_under_random_loading_life_used_follows_the_time_while_d_lags():
    # Detail 71 with a tenth of its lives: the shares are the same, and the test is shorter.
    knee = 71 * 0.4 ** (1 / 3)
    points = [[2e5, 71], [5e5, knee], [1e7, knee * 0.05**0.2]]
    curve = {"measure": "range", "points": points, "below_last_point": "no-damage"}
    chain = Chain(Settings(curve=curve, mean_stress="none", unit="mpa"))
    rng, history = np.random.default_rng(0), []
    while not history or history[-1].damage < 1:
        chain.feed(swings(rng.rayleigh(55, 500)))
        history.append(chain.figures())
    elapsed = np.arange(1, len(history) + 1) / len(history)
    damage = [figures.damage for figures in history]
    assert np.interp([0.1, 0.5, 0.8], damage, elapsed) == approx([0.63, 0.87, 0.96], abs=0.015)
    assert [figures.life_used for figures in history] == approx(elapsed, abs=0.015)


@pytest.mark.parametrize("rule", FIRST_RULES)
@pytest.mark.parametrize("cycles", [1, 500, 1999, 2001, 6000])
def test_at_one_level_life_used_is_n_over_n_also_past_failure(rule, cycles):
    figures = after([710] * cycles, rule=rule, ultimate_strength_mpa=1000)
    q = {"miner": 1, "rege-pavlou": 0.355**-0.75, "manson-halford": 2**0.4}[rule]
    share = cycles / 2000
    assert (figures.life_used, figures.miner_damage) == approx((share, share), rel=1e-8)
    assert figures.damage == approx(share**q if share < 1 else share, rel=1e-8)


@pytest.mark.parametrize(
    ("rule", "ranges", "rel"),
    [
        # Levels that share no bin are exact. Otherwise the bounds are those in docs/method.md.
        ("rege-pavlou", np.geomspace(5, 480, 30), 1e-7),
        ("manson-halford", np.geomspace(5, 480, 30), 1e-7),
        ("rege-pavlou", RAYLEIGH, 1e-3),
        ("manson-halford", RAYLEIGH, 3e-3),
    ],
)
def test_the_outlook_from_binned_levels_equals_the_integral_over_every_cycle(rule, ranges, rel):
    chain = Chain(Settings(unit="mpa", rule=rule, **SLOPE_3))
    # Without the re-zeros, a half cycle would be charged in parts as it passes smaller loops.
    for size in np.tile(ranges, 10):
        chain.feed(swings([size] * 4))
        chain.rezero(0)
    lives = 2e6 * (71 / ranges) ** 3
    q = (ranges / 1020) ** -0.75 if rule == "rege-pavlou" else (lives / 1000) ** 0.4
    expected = share_used(math.log(chain.figures().damage), 1 / lives, q)
    assert chain.outlook().life_used == approx(expected, rel=rel)


@pytest.mark.parametrize(
    ("ratios", "exponents"),
    [
        ([0.3, 0.2, 0.1], [2, 5, 11]),
        ([0.5, 1e-9], [1, 3000]),
        ([1e-7, 0.5], [1, 3000]),
        ([1e-12, 1e-3, 0.1], [1e-6, 1, 1e6]),
        ([1e-4, 1e-30], [10, 1e27]),
    ],
)
def test_life_used_equals_an_independent_integral_also_for_extreme_exponents(ratios, exponents):
    ratios, exponents = np.array(ratios), np.array(exponents, float)
    for log_damage in -exponents[0] * np.array([1e-3, 0.7, 12]):
        used = life_curve(ratios, exponents).share_at(log_damage)
        assert used == approx(share_used(log_damage, ratios, exponents), rel=1e-5, abs=0)


def test_half_an_overload_among_tiny_cycles_equals_the_integral():
    chain = Chain(Settings(unit="mpa", gate_mpa=0, **SLOPE_3))
    chain.feed(np.append(swings([0.5] * 50_000), 510))
    ratios = np.array([0.5, 50_000 / 2e6 * (0.5 / 71) ** 3])
    expected = share_used(math.log(0.5), ratios, np.array([1, (0.25 / 510) ** -0.75]))
    assert (chain.figures().damage, chain.outlook().life_used) == approx((0.5, expected))


def test_the_most_extreme_settings_and_loads_give_finite_figures():
    rules = [
        {"name": "rege-pavlou", "exponent": -3},
        {"name": "manson-halford", "exponent": 1, "reference_cycles": 1},
        {"name": "manson-halford", "exponent": 1, "reference_cycles": 1e9},
    ]
    for seed in range(600):
        rng = np.random.default_rng(seed)
        basquin = {"coefficient_mpa": 900, "exponent": float(rng.choice([-1, -0.3, -0.005]))}
        initial = float(rng.choice([0, 1e-300, 1e-6, 0.5, 0.999999]))
        figures = after(
            np.append(10 ** rng.uniform(-40, 2, 3), 10 ** rng.uniform(-2, 3, rng.integers(6))),
            curve={"measure": "range", "basquin": basquin},
            rule=rules[seed % 3],
            gate_mpa=0,
            initial_life_used=initial,
        )
        assert all(0 <= value < math.inf for value in dataclasses.astuple(figures)), seed
        assert figures.life_used >= initial, seed
        assert figures.damage <= 1 or figures.life_used >= 1, seed


@pytest.mark.parametrize("initial", [1e-6, 0.4, 0.9, 2])
def test_at_one_level_life_used_before_monitoring_counts_like_cycles(initial):
    figures = after([710] * 400, initial_life_used=initial, ultimate_strength_mpa=1000)
    share = initial + 0.2
    assert (figures.life_used, figures.miner_damage) == approx((share, share))
    assert figures.damage == approx(share ** (0.355**-0.75) if share < 1 else share)


def test_with_life_used_before_monitoring_d_is_that_of_a_part_so_far_used():
    ratios, exponents = np.array([1e-4, 1e-2]), np.array([2.0, 30.0])
    curve = life_curve(ratios, exponents)
    used = 0.3 + curve.share_at(-25.0)
    damage = curve.damage_at(used)
    assert used == approx(0.3 + share_used(-25, ratios, exponents))
    expected = brentq(lambda x: share_used(x, ratios, exponents) - used, -25, 0, xtol=1e-7)
    assert math.log(damage) == approx(expected, rel=1e-5)


@pytest.mark.parametrize("rule", FIRST_RULES)
def test_cycles_under_the_cut_off_use_no_life(rule):
    figures = after([20] * 100, curve="en1993:71", rule=rule, initial_life_used=0.25)
    assert (figures.cycles, figures.life_used, figures.miner_damage) == (100, 0.25, 0.25)
