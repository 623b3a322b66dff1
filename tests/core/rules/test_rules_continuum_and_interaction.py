"""Continuum, energy and load-interaction rules against closed forms."""

from math import e, exp, log

import numpy as np
import pytest
from pytest import approx

from strainwatch_core import RULES
from strainwatch_core.detail import DetailSettings
from strainwatch_core.rules.base import Detail

ULTIMATE, LIMIT = 600.0, 100.0
HIGH, MIDDLE, LOW = 250.0, 200.0, 150.0


def life(stress):
    """A curve that reaches the ultimate strength at one cycle."""
    return (ULTIMATE / stress) ** 12


def detail_with(**keys):
    curve = {"measure": "amplitude", "points": [[1, ULTIMATE], [life(LIMIT), LIMIT]], **keys}
    return Detail(DetailSettings(curve=curve, ultimate_strength_mpa=ULTIMATE))


DETAIL = detail_with(fatigue_limit_mpa=LIMIT)
WELD = Detail(DetailSettings(curve="en1993:71"))


def blocks(*rows, detail=DETAIL):
    """Rows are (amplitude, cycles)."""
    amplitudes, counts = np.array(rows, dtype=float).T.copy()
    return detail.to_loading(2 * amplitudes, np.zeros(len(rows)), counts)


def state_after(rule, loading, detail=DETAIL):
    state = rule._new_state()
    rule._apply(state, loading, detail)
    return state


def share_left(rule, *shares, last):
    state = state_after(rule, blocks(*[(s, r * life(s)) for s, r in shares]))
    return rule._cycles_left(state, last, life(last), DETAIL) / life(last)


def damage_stress(r, s1, s2, n1, n2):
    damage = (ULTIMATE / (n1 * (1 - r)) ** (1 / 12) - s1) / (ULTIMATE - s1)
    return life(s2 + damage * (ULTIMATE - s2)) / n2


def chaboche(r, s1, s2, n1, n2):
    return 1 - r ** ((s2 - LIMIT) / (ULTIMATE - s2) * (ULTIMATE - s1) / (s1 - LIMIT))


def peng_energy(r, s1, s2, n1, n2):
    damage = (n1 ** (r / 6) - 1) / (n1 ** (1 / 6) - 1)
    return 1 - 6 * log(1 + damage * (n2 ** (1 / 6) - 1), n2)


def memory(r):
    return (exp(-r) - 1 / e) / (1 - 1 / e)


SHARE_LEFT = {
    "damage-stress": damage_stress,
    "chaboche": chaboche,
    "peng-energy": peng_energy,
    "golos-ellyin": lambda r, s1, s2, n1, n2: 1 - r ** log(n2 / life(LIMIT), n1 / life(LIMIT)),
    "peng-memory": lambda r, s1, s2, n1, n2: (1 - r) * (n1 / n2) ** (1 - memory(r)),
    "ye-wang": lambda r, s1, s2, n1, n2: (1 - r) ** log(n2, n1),
    "lv": lambda r, s1, s2, n1, n2: (1 - r) ** (log(n2, n1) * s1 / s2),
    "aeran": lambda r, s1, s2, n1, n2: (1 - r) ** (log(n2, n1) * (s1 / s2) ** 2),
    "gao": lambda r, s1, s2, n1, n2: 1 - r ** ((n1 / n2) ** (0.4 * min(s1 / s2, s2 / s1))),
}
STREAM_RULES = [name for name in SHARE_LEFT if not RULES[name].unfit_for_streams]
# These two differ from their papers by one cycle in N, so as to fail at n = N.
ONE_CYCLE = {"damage-stress": 1e-4, "ye-wang": 1e-4}


@pytest.mark.parametrize("used", [0.1, 0.6])
@pytest.mark.parametrize(("first", "last"), [(HIGH, LOW), (LOW, HIGH), (MIDDLE, MIDDLE)])
@pytest.mark.parametrize("name", SHARE_LEFT)
def test_two_levels_leave_what_the_closed_form_gives(name, first, last, used):
    expected = SHARE_LEFT[name](used, first, last, life(first), life(last))
    left = share_left(RULES[name](), (first, used), last=last)
    assert left == approx(expected, rel=ONE_CYCLE.get(name, 1e-9))
    assert np.sign(round(left - (1 - used), 3)) == np.sign(last - first)


@pytest.mark.parametrize("name", SHARE_LEFT)
def test_a_block_gives_the_same_as_its_cycles_fed_in_pieces(name):
    rule = RULES[name]()
    state = rule._new_state()
    for stress in (HIGH, MIDDLE):
        for _ in range(3):
            rule._apply(state, blocks(*[(stress, 1)] * 1000), DETAIL)
    whole = state_after(rule, blocks((HIGH, 3000), (MIDDLE, 3000)))
    assert state == approx(whole, rel=1e-8)


def test_peng_memory_multiplies_the_memories_of_three_levels():
    a1, a2 = memory(0.2), memory(0.1)
    left = 0.8 * life(HIGH) * (life(MIDDLE) / life(HIGH)) ** a1 - 0.1 * life(MIDDLE)
    left *= (life(LOW) / life(MIDDLE)) ** (a1 * a2)
    found = share_left(RULES["peng-memory"](), (HIGH, 0.2), (MIDDLE, 0.1), last=LOW)
    assert found == approx(left / life(LOW))


def test_gao_nests_the_steps_of_three_levels():
    used = 0.2 ** ((life(HIGH) / life(MIDDLE)) ** (0.4 * MIDDLE / HIGH)) + 0.1
    used **= (life(MIDDLE) / life(LOW)) ** (0.4 * LOW / MIDDLE)
    assert share_left(RULES["gao"](), (HIGH, 0.2), (MIDDLE, 0.1), last=LOW) == approx(1 - used)


def test_golos_ellyin_and_peng_energy_take_their_parameters():
    golos = RULES["golos-ellyin"](reduced_limit_cycles=1e8)
    expected = 1 - 0.3 ** log(life(LOW) / 1e8, life(HIGH) / 1e8)
    assert share_left(golos, (HIGH, 0.3), last=LOW) == approx(expected)
    peng = RULES["peng-energy"](basquin_exponent=-0.5)
    assert state_after(peng, blocks((HIGH, life(HIGH) / 2)))[0] == approx(
        1 / (life(HIGH) ** 0.5 + 1)
    )


@pytest.mark.parametrize("name", ["chaboche", "golos-ellyin"])
def test_a_rule_that_ends_at_a_limit_asks_for_one_and_ignores_cycles_below_it(name):
    rule = RULES[name]()
    with pytest.raises(ValueError, match="fatigue limit"):
        rule._check(detail_with())
    assert share_left(rule, (HIGH, 0.3), (0.9 * LIMIT, 5), last=HIGH) == approx(0.7)


@pytest.mark.parametrize("name", ["chaboche", "golos-ellyin"])
def test_the_exponent_stops_growing_within_five_percent_of_the_limit(name):
    held = SHARE_LEFT[name](0.3, HIGH, 1.05 * LIMIT, life(HIGH), life(1.05 * LIMIT))
    assert share_left(RULES[name](), (HIGH, 0.3), last=1.001 * LIMIT) == approx(held)


def random_amplitudes(size):
    """Rayleigh ranges with a mode of 55 MPa."""
    return np.random.default_rng(1).rayleigh(27.5, size)


def miner_sum_at_failure(name, amplitudes):
    rule = RULES[name]()
    state, miner = rule._new_state(), 0.0
    loading = blocks(*[(amplitude, 1) for amplitude in amplitudes], detail=WELD)
    while rule._damage(state) < 1 and miner < 3:
        rule._apply(state, loading, WELD)
        miner += np.sum(loading.count / loading.life)
    return miner


@pytest.mark.parametrize("name", ["gao", "aeran"])
def test_load_interaction_rules_collapse_when_the_level_changes_at_every_cycle(name):
    curve = {"measure": "range", "points": [[2e3, 710], [2e6, 71]]}
    detail, rule = Detail(DetailSettings(curve=curve)), RULES[name]()
    loading = blocks(*[(amplitude, 1) for amplitude in random_amplitudes(50_000)], detail=detail)
    assert np.sum(loading.count / loading.life) < 0.05
    assert rule._damage(state_after(rule, loading, detail)) >= 1
    assert rule.unfit_for_streams


@pytest.mark.parametrize("name", STREAM_RULES)
def test_the_life_under_a_spectrum_is_that_of_its_cycles_applied_one_by_one(name):
    amplitudes = 2 * random_amplitudes(200)
    spectrum = blocks(*[(amplitude, 1) for amplitude in amplitudes], detail=WELD)
    repeats = miner_sum_at_failure(name, amplitudes) / np.sum(spectrum.count / spectrum.life)
    assert 1 / RULES[name]()._life_per_repeat(spectrum, WELD) == approx(repeats, rel=0.01)


@pytest.mark.parametrize("name", STREAM_RULES)
def test_life_used_is_the_cycle_ratio_at_one_level_and_adds_to_the_initial_share(name):
    rule = RULES[name]()
    for share, initial in [(0.3, 0.0), (0.3, 0.4), (1.5, 0.0)]:
        spectrum = blocks((MIDDLE, share * life(MIDDLE)))
        total = state_after(rule, blocks((MIDDLE, (share + initial) * life(MIDDLE))))
        assert rule._share_used(state_after(rule, spectrum), spectrum, DETAIL) == approx(share)
        if share + initial < 1:
            damage = rule._life_curve(spectrum, DETAIL).damage_at(share + initial)
            assert damage == approx(rule._damage(total))


@pytest.mark.parametrize("name", STREAM_RULES)
def test_harmless_cycles_use_no_life_and_an_overload_uses_all_of_it(name):
    rule = RULES[name]()
    for rows, used in [([(1, 1e9)], 0), ([(1, 1e9), (900, 1)], 1)]:
        spectrum = blocks(*rows, detail=WELD)
        state = state_after(rule, spectrum, WELD)
        assert (rule._share_used(state, spectrum, WELD), rule._damage(state)) == approx((used,) * 2)
        assert rule._life_per_repeat(spectrum, WELD) == approx(used)
