"""Manson's first double linear rule, whose phases are a crack's initiation and its growth."""

from typing import Literal

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core.rules.double_linear import TwoPhaseRule

_LEAST_SHARE = 1e-12
"""Neither phase may vanish, since the sums divide by them."""


def _growth_shares(lives: Floats) -> Floats:
    """Return the share of each life in which the crack grows."""
    return np.minimum(np.maximum(14.0 * lives**-0.4, _LEAST_SHARE), 1.0 - _LEAST_SHARE)


_KNEE = 1.0 - float(_growth_shares(np.array([1e4]))[0])


class Manson1966(TwoPhaseRule):
    """Grover's two phases, with Manson's length of the second: 14·N^0.6 cycles of a life N."""

    name: Literal["manson-1966"] = "manson-1966"

    source = "Grover 1960 and Manson 1966, as described in Wahidi 2023, section 3.3.6.1"
    summary = "Two linear phases: the crack grows for the last 14·N^0.6 cycles of each life."
    validity = (
        "Made for smooth bars of 6 mm; in a weld, growth takes far more of the life. A level with "
        "N under 733 has no first phase, so one such cycle ends it. Manson replaced this rule by "
        "double-linear. The survey gives no constants: these are from a machine design course, "
        "and are not checked against the original paper."
    )

    @property
    def _knee(self) -> float:
        """D between the phases, on the scale that makes D = n/N at a life of 10,000 cycles."""
        return _KNEE

    def _phases(self, lives: Floats) -> tuple[Floats, Floats]:
        growth = _growth_shares(lives)
        return 1.0 - growth, growth
