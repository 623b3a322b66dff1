"""He et al. 2020: 2RM2 weld metal under repeated two-step and four-step blocks."""

import numpy as np
import pytest

from strainwatch_core import Chain, Settings, beta_from_two_step_tests, fictitious_life
from strainwatch_core.rules.base import Detail, Loading

CURVE = {"measure": "amplitude", "basquin": {"coefficient_mpa": 10**3.1619, "exponent": -0.0685}}
HE = {"name": "he-saturation", "fatigue_limit_mpa": 575}
BY_LEVEL = {**HE, "beta": [[650, 0.38], [700, 0.26]]}

# Amplitudes, cycles; then blocks to failure: measured, Miner, mean β, β by level.
FOUR_STEP = {
    "A": ((650, 450, 320, 200), (10, 105, 487, 2000), 4051, 11889, 2461, 3602),
    "B": ((650, 520, 400, 310), (10, 58, 296, 1000), 3271, 9992, 1349, 1973),
    "C": ((650, 480, 400, 350), (10, 136, 464, 1000), 1756, 10294, 853, 1262),
    "D": ((650, 470, 410, 370), (10, 193, 518, 1000), 2802, 9924, 705, 1028),
    "E": ((700, 500, 400, 300), (10, 100, 316, 1000), 334, 3909, 580, 366),
    "F": ((700, 450, 380, 340), (10, 245, 600, 1000), 513, 4034, 416, 258),
    "G": ((700, 520, 480, 420), (10, 193, 373, 1000), 132, 2898, 198, 139),
    "H": ((700, 510, 380, 320), (10, 110, 563, 1200), 221, 3790, 462, 289),
}


def settings(rule):
    return Settings(curve=CURVE, rule=rule, yield_strength_mpa=928, ultimate_strength_mpa=968)


def life(amplitude):
    return 10 ** ((3.1619 - np.log10(amplitude)) / 0.0685)


def damage(rule, amplitudes, counts):
    chosen = settings(rule)
    detail, state = Detail(chosen), chosen.rule._new_state()
    ranges = 2.0 * np.array(amplitudes)
    chosen.rule._apply(
        state, detail.to_loading(ranges, 0 * ranges, np.array(counts, float)), detail
    )
    return chosen.rule._damage(state)


def microstrain(amplitudes, counts):
    return np.outer(np.repeat(amplitudes, counts), [1, -1]).ravel() / 0.21


@pytest.mark.parametrize(("amplitude", "printed"), [(650, 1.249e5), (700, 4.233e4)])
def test_one_high_level_fails_at_the_printed_life(amplitude, printed):
    assert damage(HE, [amplitude], [printed]) == pytest.approx(1.004, abs=0.001)


@pytest.mark.parametrize("case", FOUR_STEP)
def test_four_step_blocks_give_the_recomputed_lives(case):
    amplitudes, counts, _, *expected = FOUR_STEP[case]
    blocks = [1 / damage(rule, amplitudes, counts) for rule in ("miner", HE, BY_LEVEL)]
    assert blocks == pytest.approx(expected, rel=0.007)


@pytest.mark.parametrize("case", FOUR_STEP)
def test_four_step_strain_signals_fail_within_a_factor_of_3_of_the_tests(case):
    amplitudes, counts, measured, miner, _, by_level = FOUR_STEP[case]
    chain, block, blocks = Chain(settings(BY_LEVEL)), microstrain(amplitudes, counts), 0
    while chain.figures().life_used < 1 and blocks < 2 * by_level:
        step = 1 if blocks > 0.95 * by_level else by_level // 20
        chain.feed(np.tile(block, step))
        blocks += step
    assert blocks == pytest.approx(by_level, rel=0.02)
    assert 1 / 3 < blocks / measured < 3
    assert blocks / chain.figures().miner_damage == pytest.approx(miner, rel=0.02)


def test_low_cycles_do_damage_only_for_1608_cycles_after_a_high_one():
    low = (400 / 650) ** (0.32 / 0.0685)
    assert damage(HE, [400], [1e9]) == 0
    assert damage(HE, [400, 650, 400, 400, 650, 400], [99, 10, 1000, 5000, 1, 7]) == pytest.approx(
        (11 + (1608 + 7) * low) / life(650)
    )


@pytest.mark.parametrize(("high", "beta"), [(600, 0.38), (675, 0.32), (800, 0.26)])
def test_beta_is_interpolated_between_levels_and_held_beyond_them(high, beta):
    assert damage(BY_LEVEL, [high, 400], [1, 100]) == pytest.approx(
        (1 + 100 * (400 / high) ** (beta / 0.0685)) / life(high)
    )


def test_the_outlook_knows_of_saturation():
    chain, block = Chain(settings(HE)), microstrain([650, 400], [10, 20_000])
    chain.feed(np.tile(block, 3))
    earlier = Chain.restore(chain.save())
    chain.feed(np.tile(block, 50))
    outlook = chain.outlook(since=earlier)
    per_block = (10 + 1608 * (400 / 650) ** (0.32 / 0.0685)) / life(650)
    assert outlook.life_per_repeat == pytest.approx(50 * per_block, rel=1e-3)
    assert outlook.damaging_cycles == pytest.approx(50 * 1618, rel=1e-3)


def test_a_spectrum_in_random_order_uses_the_life_that_its_cycles_do():
    amplitudes = np.where(np.random.default_rng(1).random(2_000_000) < 1e-3, 650.0, 400.0)
    levels, counts = np.unique(amplitudes, return_counts=True)
    chosen = settings(HE)
    spectrum = Loading(counts.astype(float), levels, life(levels))
    assert chosen.rule._life_per_repeat(spectrum, Detail(chosen)) == pytest.approx(
        damage(HE, amplitudes, np.ones(len(amplitudes))), rel=0.04
    )


@pytest.mark.parametrize("beta", [0, 1.5, True, "high", [], [[0.38, 650]], [[650, 0.3]] * 2])
def test_a_senseless_beta_is_refused(beta):
    with pytest.raises(ValueError, match="beta"):
        settings({**HE, "beta": beta})


def test_a_curve_without_a_fatigue_limit_is_refused():
    with pytest.raises(ValueError, match="needs fatigue_limit_mpa"):
        settings("he-saturation")


@pytest.mark.parametrize(
    ("high", "high_life", "cycles", "blocks", "printed"),
    [
        (650, 1.249e5, (7, 995),
         {500: 630, 460: 1350, 420: 3186, 380: 1356, 340: 3387, 300: 4072}, 0.38),
        (700, 4.233e4, (10, 1000), {500: 130, 460: 188, 420: 189, 380: 569, 300: 611}, 0.26),
    ],
)  # fmt: skip
def test_the_unsaturated_two_step_tests_give_the_printed_beta(
    high, high_life, cycles, blocks, printed
):
    lives = [
        fictitious_life(high_cycles=cycles[0], high_life=high_life, low_cycles=cycles[1], blocks=n)
        for n in blocks.values()
    ]
    for n, low_life in zip(blocks.values(), lives, strict=True):
        assert n * (cycles[0] / high_life + cycles[1] / low_life) == pytest.approx(1)
    beta = beta_from_two_step_tests(
        high_amplitude_mpa=high,
        high_life=high_life,
        slope=1 / 0.0685,
        low_amplitudes_mpa=list(blocks),
        fictitious_lives=lives,
    )
    assert beta == pytest.approx(printed, abs=0.012)


def test_a_failure_that_the_high_cycles_explain_has_no_fictitious_life():
    with pytest.raises(ValueError, match="high cycles alone"):
        fictitious_life(high_cycles=10, high_life=1e4, low_cycles=1000, blocks=1001)
