import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from strainwatch_core import RULES
from strainwatch_core.detail import DetailSettings
from strainwatch_core.rules.base import Detail, Loading

# N = 1e4·(400/σ)^5, with the knee at 100 MPa.
KNEE = 1.024e7
CURVE = {"measure": "amplitude", "points": [[1e4, 400], [KNEE, 100]]}
DETAIL = Detail(
    DetailSettings(curve={**CURVE, "below_last_point": "no-damage"}, ultimate_strength_mpa=600)
)
KEYS = {
    "marco-starkey": {"exponents": [[200, 5], [400, 2]]},
    "double-linear": {"short_life_cycles": 1e4, "long_life_cycles": 3.2e5},
    "double-damage-curve": {"reference_cycles": 2000},
}


def build(name):
    return RULES[name](**KEYS.get(name, {}))


def life(mpa):
    return 1e4 * (400 / mpa) ** 5


def blocks(mpa, counts):
    mpa = np.array(mpa, float)
    return DETAIL.to_loading(2 * mpa, 0 * mpa, np.array(counts, float))


def after(rule, loading):
    state = rule._new_state()
    rule._apply(state, loading, DETAIL)
    return state


def double_linear(r, s1, s2):
    p = (1e4 / 3.2e5) ** 0.25
    knee = {400: 0.35 * p, 200: 1 - 0.65 * p}
    return np.interp(r, [0, knee[s1], 1], [0, knee[s2], 1])


def double_damage_curve(r, s1, s2):
    def damage(r, mpa):
        p, b = (2000 / life(mpa)) ** 0.25, (life(mpa) / 2000) ** 0.4
        a = 0.35 * p / (1 - 0.65 * p)
        return r * (a**5 + (1 - a**5) * r ** (5 * (b - 1))) ** 0.2

    return brentq(lambda x: damage(x, s2) - damage(r, s1), 0, 1, xtol=1e-14)


def rege_pavlou_isodamage(r, s1, s2):
    """Eq. 3.92 to 3.94, with an arbitrary intercept of 1234 MPa."""
    q1, q2 = (2 * s1 / 1234) ** -0.75, (2 * s2 / 1234) ** -0.75
    damage = (math.log10(KNEE / life(s1)) / math.log10(KNEE / (r * life(s1)))) ** q1
    return KNEE / 10 ** (math.log10(KNEE / life(s2)) / damage ** (1 / q2)) / life(s2)


COEFFICIENT = 400 * 2e4**0.2
USED_AT_THE_SECOND_LEVEL = {
    "marco-starkey": lambda r, s1, s2: r ** (2 / 5 if s1 > s2 else 5 / 2),
    "double-linear": double_linear,
    "double-damage-curve": double_damage_curve,
    "subramanyan": lambda r, s1, s2: r ** (math.log(KNEE / life(s2)) / math.log(KNEE / life(s1))),
    "hashin-rotem": lambda r, s1, s2: life(s2) ** (math.log(r * life(s1), life(s1)) - 1),
    "rege-pavlou-isodamage": rege_pavlou_isodamage,
    "si-jian": lambda r, s1, s2: r ** (s2 / s1),
    "batsoulas": lambda r, s1, s2: r ** (math.log(s1 / COEFFICIENT) / math.log(s2 / COEFFICIENT)),
    "kwofie-rahbar": lambda r, s1, s2: 1 - (1 - r) * math.log(life(s1)) / math.log(life(s2)),
}
NAMES = list(USED_AT_THE_SECOND_LEVEL)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("first", "second"), [(400, 200), (200, 400)])
@pytest.mark.parametrize("share", [0.05, 0.4, 0.9])
def test_two_levels_leave_the_life_of_the_closed_form(name, first, second, share):
    rule = build(name)
    state = after(rule, blocks([first], [share * life(first)]))
    left = rule._cycles_left(state, second, life(second), DETAIL) / life(second)
    assert left == approx(1 - USED_AT_THE_SECOND_LEVEL[name](share, first, second), rel=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_blocks_do_the_damage_of_their_single_cycles(name):
    rule, levels, counts = build(name), [50, 400, 200, 300], [10, 2000, 30_000, 500]
    singly = after(rule, blocks(np.repeat(levels, counts), np.ones(sum(counts))))
    assert rule._damage(singly) == approx(rule._damage(after(rule, blocks(levels, counts))))


@pytest.mark.parametrize("name", NAMES)
def test_harmless_cycles_do_nothing_and_an_overload_breaks_the_part(name):
    rule = build(name)
    assert rule._damage(after(rule, blocks([0, 50], [1e9, 1e9]))) == 0
    assert 1 <= rule._damage(after(rule, blocks([200, 700, 200], [100, 1, 100]))) < 3


@pytest.mark.parametrize("name", ["double-linear", "double-damage-curve"])
def test_life_used_is_the_share_of_the_repeats_that_a_mixed_spectrum_lasts(name):
    rule, spectrum = build(name), blocks([400, 250, 150, 50], [0.1, 1, 10, 100])
    repeats = 1 / rule._life_per_repeat(spectrum, DETAIL)

    def run(share):
        columns = (spectrum.count, spectrum.amplitude_mpa, spectrum.life)
        return after(rule, Loading(*(np.tile(c, round(share * repeats)) for c in columns)))

    assert rule._damage(run(0.995)) < 1 < rule._damage(run(1.005))
    assert rule._share_used(run(0.3), spectrum, DETAIL) == approx(0.3, rel=5e-3)
    damage = rule._life_curve(spectrum, DETAIL).damage_at(0.8)
    assert damage == approx(rule._damage(run(0.8)), rel=5e-3)


@pytest.mark.parametrize("name", ["subramanyan", "rege-pavlou-isodamage"])
def test_a_rule_built_on_the_knee_asks_for_one_and_ignores_cycles_below_it(name):
    endless = Detail(DetailSettings(curve=CURVE))
    with pytest.raises(ValueError, match="knee_cycles"):
        build(name)._check(endless)
    rule = RULES[name](knee_cycles=1e5)
    rule._check(endless)
    assert rule._damage(after(rule, blocks([200], [1e9]))) == 0


def test_marco_starkey_asks_for_exponents_in_order():
    with pytest.raises(ValueError, match="needs exponents"):
        RULES["marco-starkey"]()._check(DETAIL)
    with pytest.raises(ValueError, match="amplitudes rising"):
        RULES["marco-starkey"](exponents=[[400, 2], [200, 5]])


def test_the_double_linear_rule_refuses_swapped_lives():
    with pytest.raises(ValueError, match="must be below"):
        RULES["double-linear"](short_life_cycles=1e6, long_life_cycles=1e4)


@pytest.mark.parametrize("name", ["subramanyan", "rege-pavlou-isodamage"])
def test_one_cycle_just_above_the_knee_breaks_a_part_with_half_its_life_left(name):
    rule, half = build(name), 0.5 * life(200)
    assert rule._damage(after(rule, blocks([200, 101], [half, 1]))) < 1
    assert rule._damage(after(rule, blocks([200, 100.000001], [half, 1]))) >= 1
    assert rule.unfit_for_streams
