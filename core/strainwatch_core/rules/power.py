"""Rules of the form D = (n/N)^q, where q depends on the level. Each rule is one exponent."""

import math
from abc import abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from strainwatch_core._arrays import Floats
from strainwatch_core.rules import _power_kernel
from strainwatch_core.rules.base import Detail, Loading, Rule


class PowerRule(Rule):
    below_fatigue_limit = "As the curve says."

    @abstractmethod
    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        """Return q for each block. It is ignored where a block does no damage."""

    def _new_state(self) -> Floats:
        return np.array([-np.inf])

    def _apply(self, state: Floats, loading: Loading, detail: Detail) -> None:
        exponents = self._exponents(loading, detail)
        state[0] = _power_kernel.advance(state[0], loading.count, loading.life, exponents)

    def _damage(self, state: Floats) -> float:
        return math.exp(state[0]) if state[0] < 0.0 else 1.0 + float(state[0])

    def _assess(
        self, state: Floats, spectrum: Loading, detail: Detail, initial_life_used: float
    ) -> tuple[float, float]:
        exponents = self._exponents(spectrum, detail)
        return _power_kernel.assess(
            state[0], spectrum.count, spectrum.life, exponents, initial_life_used
        )

    def _life_per_repeat(self, spectrum: Loading, detail: Detail) -> float:
        exponents = self._exponents(spectrum, detail)
        return _power_kernel.life_per_repeat(spectrum.count, spectrum.life, exponents)


class RegePavlou(PowerRule):
    """q = (σ_eq/σ_u)^-0.75, with σ_eq an amplitude (Wahidi 2023, eq. 4.6)."""

    name: Literal["rege-pavlou"] = "rege-pavlou"
    exponent: float = Field(-0.75, ge=-3, le=0, description="-0.75 was fitted to steels.")

    source = "Rege and Pavlou 2017, as in Wahidi 2023, eq. 4.6"
    summary = "D = (n/N)^q with q = (σ_eq/σ_u)^-0.75. High loads early shorten the life."
    validity = "The exponent was fitted to two-level tests on steels."

    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        return _power_kernel.powers(loading.amplitude_mpa, detail.ultimate_mpa, self.exponent)


class MansonHalford(PowerRule):
    """The damage curve approach: q = (N/N_ref)^0.4. N_ref shapes D but changes no life."""

    name: Literal["manson-halford"] = "manson-halford"
    exponent: float = Field(0.4, ge=0, le=1)
    reference_cycles: float = Field(1000.0, ge=1, le=1e9, description="The life at which q = 1.")

    source = "Manson and Halford 1981"
    summary = "D = (n/N)^q with q = (N/1000)^0.4. A stronger sequence effect than Rege-Pavlou."
    validity = "Fitted to two-level tests on steels, at lives from 1e3 to 1e6 cycles."

    def _exponents(self, loading: Loading, detail: Detail) -> Floats:
        return (loading.life / self.reference_cycles) ** self.exponent
