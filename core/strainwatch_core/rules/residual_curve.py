"""Rules that read the life that is left from an S-N curve."""

import math
from typing import Literal

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats
from strainwatch_core.rules.base import Detail, Loading
from strainwatch_core.rules.rate import RateRule, RepeatsTo

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# Most of the life is spent at a small D, so the nodes crowd there: D = damage·t³.
_T = 0.5 * (1.0 + _NODES)
_CUBES, _WEIGHTS_OF_CUBES = _T**3, _WEIGHTS * _T**2


class DamageStressRule(RateRule):
    """The base of rules whose D places the level with the life that is left between σ and σ_u."""

    def _levels(
        self, loading: Loading, detail: Detail
    ) -> tuple[Floats, Floats, Floats, float, Floats]:
        """Return n/N, the levels, N, the ultimate level and the curve, in the rule's measure."""
        return _on_curve(loading, detail)

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        state[0] = _raise_damage_stress(state[0], *self._levels(loading, detail))

    def _repeats_to(self, spectrum: Loading, detail: Detail) -> RepeatsTo:
        levels = self._levels(spectrum, detail)

        def repeats_to(damage: float) -> float:
            rates = _damage_stress_rates(damage * _CUBES, *levels)
            return 1.5 * damage * float((_WEIGHTS_OF_CUBES / rates).sum())

        return repeats_to


class DamageStress(DamageStressRule):
    """Mesmacque's damage stress rule.

    D = (σ_ed - σ)/(σ_u - σ), where σ_ed is the stress whose life is the N - n that is left.
    """

    name: Literal["damage-stress"] = "damage-stress"

    source = "Mesmacque et al. 2005, as in Wahidi 2023, eq. 3.112 and 3.113"
    summary = "D = (σ_ed - σ)/(σ_u - σ), with σ_ed the stress at which the curve gives N - n."
    validity = (
        "Made for a curve that reaches the ultimate strength at about one cycle. Where it gets "
        "there at N_u cycles, the share left is taken as (N(σ_ed) - N_u)/(N - N_u), so that "
        "failure stays at n = N; that step is not the paper's. Once there is damage, the "
        "smallest cycle counts as one of D·σ_u: on a curve without a cut-off, gate out the noise."
    )


def _on_curve(loading: Loading, detail: Detail) -> tuple[Floats, Floats, Floats, float, Floats]:
    """Return n/N, σ, N, σ_u and the curve, with the stresses at the curve's own stress ratio."""
    return (
        loading.count / loading.life,
        detail.on_curve(loading.amplitude_mpa),
        loading.life,
        detail.ultimate_on_curve_mpa,
        detail.branches,
    )


@njit(cache=True)
def _branch_at(amplitude_mpa: float, branches: Floats) -> int:
    i = 0
    while i < len(branches) - 1 and amplitude_mpa < branches[i, 0]:
        i += 1
    return i


@njit(cache=True)
def _cycles_at(amplitude_mpa: float, branches: Floats) -> float:
    """Read the curve without its floor at one cycle, so that it can be inverted up to σ_u."""
    i = _branch_at(amplitude_mpa, branches)
    return float(branches[i, 2] * (branches[i, 1] / amplitude_mpa) ** branches[i, 3])


@njit(cache=True)
def _amplitude_at(cycles: float, branches: Floats) -> float:
    i = 0
    while i < len(branches) - 1 and cycles > branches[i, 2]:
        i += 1
    return float(branches[i, 1] * (branches[i, 2] / cycles) ** (1.0 / branches[i, 3]))


@njit(cache=True)
def _raise_damage_stress(
    damage: float,
    ratios: Floats,
    amplitudes_mpa: Floats,
    lives: Floats,
    ultimate_mpa: float,
    branches: Floats,
) -> float:
    """Return the damage stress rule's D after some blocks."""
    at_ultimate = _cycles_at(ultimate_mpa, branches)
    for i in range(len(ratios)):
        stress, span = amplitudes_mpa[i], lives[i] - at_ultimate
        room = ultimate_mpa - stress
        if damage >= 1.0 or ratios[i] == 0.0 or lives[i] <= 1.0 or room <= 0.0 or span <= 0.0:
            damage += ratios[i]
            continue
        left = 1.0
        if damage > 0.0:
            left = (_cycles_at(stress + damage * room, branches) - at_ultimate) / span
        if ratios[i] >= left:
            damage = 1.0 + (ratios[i] - left)
        else:
            damage_stress = _amplitude_at(at_ultimate + (left - ratios[i]) * span, branches)
            damage = max(damage, (damage_stress - stress) / room)
    return damage


@njit(cache=True)
def _damage_stress_rates(
    damages: Floats,
    ratios: Floats,
    amplitudes_mpa: Floats,
    lives: Floats,
    ultimate_mpa: float,
    branches: Floats,
) -> Floats:
    """Return the growth of D in one repeat of a spectrum, at each of `damages`."""
    at_ultimate, rates = _cycles_at(ultimate_mpa, branches), np.zeros(len(damages))
    for i in range(len(ratios)):
        room, span = ultimate_mpa - amplitudes_mpa[i], lives[i] - at_ultimate
        if ratios[i] == 0.0 or lives[i] <= 1.0 or room <= 0.0 or span <= 0.0:
            rates += ratios[i]
            continue
        for k in range(len(damages)):
            stress = amplitudes_mpa[i] + damages[k] * room
            slope = branches[_branch_at(stress, branches), 3]
            rates[k] += ratios[i] * span * stress / (slope * room * _cycles_at(stress, branches))
    return rates


class PengMemory(RateRule):
    """Peng's material memory rule.

    The curve of the life that is left grows flatter in N as the material's memory fades.
    """

    name: Literal["peng-memory"] = "peng-memory"

    source = "Peng et al. 2018, as in Wahidi 2023, eq. 3.121 and 3.122"
    summary = (
        "At each step the cycles left are multiplied by (N₂/N₁)^α, where α is the product of "
        "(e^(-n/N) - 1/e)/(1 - 1/e) over the blocks so far."
    )
    validity = (
        "Checked by its authors on block tests. Neighbouring blocks at one level count as one, and "
        "α stops at 0. Derived from the residual curve; not checked against the original paper."
    )
    below_fatigue_limit = "As the curve says. A cycle that does no damage is no change of level."

    def _new_state(self) -> Floats:
        return np.array([0.0, 0.0, 1.0, 0.0, 0.0])

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        _advance_memory(state, loading.count, loading.life)

    def _repeats_to(self, spectrum: Loading, detail: Detail) -> RepeatsTo:
        """Relate D to the repeats of a spectrum, by a table.

        Well mixed, α decays exponentially with Miner's sum, and n/N weighs (N/N̄)^(1 - α).

        ln N̄ is the mean of ln N by damage, so the weights average 1 or more, and Miner's sum at
        failure is at most 1.
        """
        ratios = spectrum.count / spectrum.life
        miner = float(ratios.sum())
        shares, logs = ratios[ratios > 0.0] / miner, np.log(spectrum.life[ratios > 0.0])
        sums = np.linspace(0.0, 1.0, 129) ** 2
        faded = -np.expm1(0.5 * (sums[1:] + sums[:-1]) / math.expm1(-1.0))
        weights = np.exp(np.outer(faded, logs - shares @ logs)) @ shares
        damages = np.append(0.0, np.cumsum(weights * np.diff(sums)))
        return lambda damage: float(np.interp(damage, damages, sums)) / miner

    def _share_used_ahead(self, state: Floats, spectrum: Loading, detail: Detail) -> float:
        """Integrate on from the state's own α and weight, which an overload changes for good."""
        damage, log_weight, memory, block, last_life = state.tolist()
        levels, curve = self._damaging_blocks(spectrum, detail), self._life_curve(spectrum, detail)
        if curve is None or not 0.0 < damage < 1.0:
            return self._share_used(state, spectrum, detail)
        ratios, logs = levels.count / levels.life, np.log(levels.life)
        shares = ratios / ratios.sum()
        # The weight of a cycle at the mean level, once the open block has ended.
        memory *= max(1.0 - math.expm1(-block) / math.expm1(-1.0), 0.0)
        weight = math.exp(log_weight + (1.0 - memory) * (shares @ logs - math.log(last_life)))
        sums = np.linspace(0.0, 1.0, 129) ** 2 * (1.0 - damage) / weight
        faded = 1.0 - memory * np.exp(0.5 * (sums[1:] + sums[:-1]) / math.expm1(-1.0))
        weights = weight * np.exp(np.outer(faded, logs - shares @ logs)) @ shares
        damages = damage + np.append(0.0, np.cumsum(weights * np.diff(sums)))
        return 1.0 - float(np.interp(1.0, damages, sums)) / curve.miner_sum_at_failure


@njit(cache=True)
def _advance_memory(state: Floats, counts: Floats, lives: Floats) -> None:
    """Advance the state of Peng's memory rule in place through some blocks.

    The state is D, ln of the weight on n/N, α, and the open block's n/N and N.
    """
    damage, log_weight, memory, block, last_life = state[0], state[1], state[2], state[3], state[4]
    for i in range(len(counts)):
        ratio = counts[i] / lives[i]
        if damage >= 1.0 or ratio == 0.0:
            damage += ratio
            continue
        # A level that differs only by rounding continues the block.
        if last_life > 0.0 and abs(lives[i] - last_life) > 1e-9 * last_life:
            memory *= max(1.0 - math.expm1(-block) / math.expm1(-1.0), 0.0)
            log_weight += (1.0 - memory) * math.log(lives[i] / last_life)
            block = 0.0
        last_life = lives[i]
        block += ratio
        left = (1.0 - damage) * math.exp(-log_weight)
        damage = 1.0 + (ratio - left) if ratio >= left else damage + ratio * math.exp(log_weight)
    state[0], state[1], state[2], state[3], state[4] = damage, log_weight, memory, block, last_life
