"""Warnings that a gauge's damage rule is unsound on its S-N curve."""

import math
from functools import lru_cache

from strainwatch_core import Curve, Settings
from strainwatch_core.internal import (
    HIGH_GATE_MPA,
    LOW_GATE_MPA,
    SHARE_ABOVE_LIMIT,
    RegePavlou,
    Rule,
    TrafficCheck,
)

_MOST_LIFE_OVER_MINERS = 1.5
_MOST_GATE_EFFECT = 1.1
"""Beyond the gate's effect on Miner's sum. It is the 10% that a rule fit for streams may move."""


def rule_warnings(settings: Settings) -> list[str]:
    """Return a warning for each way in which the rule fails on this curve under bridge traffic.

    The result is cached by rule, curve and ultimate strength.
    """
    return list(_warnings(settings.rule, settings.sn_curve, settings.ultimate_strength_mpa))


@lru_cache(maxsize=1024)
def _warnings(rule: Rule, curve: Curve, ultimate_mpa: float) -> tuple[str, ...]:
    if not (faults := _faults(rule, curve, ultimate_mpa)):
        return ()
    sound = ["miner"] if _faults(RegePavlou(), curve, ultimate_mpa) else ["rege-pavlou", "miner"]
    advice = "Use " + " or ".join(f"`{name}`" for name in sound)
    if rule.name in sound:
        advice += ", with the default parameters"
    return tuple(f"{fault} {advice}." for fault in faults)


def _faults(rule: Rule, curve: Curve, ultimate_mpa: float) -> list[str]:
    """Run a rule on simulated traffic, and describe each way in which it fails."""
    check, faults = TrafficCheck(rule, curve, ultimate_mpa), []
    if (ratio := check.life_over_miners()) > _MOST_LIFE_OVER_MINERS:
        life = f"{ratio:,.{1 if ratio < 10 else 0}f} times the life by Miner's sum"
        faults.append(
            f"The rule `{rule.name}` misses damage that this curve gives to small cycles. On "
            f"simulated traffic with {SHARE_ABOVE_LIMIT:.1%} of the lorries above "
            f"{check.limit_range_mpa:.0f} MPa, it gives "
            f"{life if math.isfinite(ratio) else 'no damage at all'}."
        )
    if (effect := check.gate_effect()) and effect.beyond_miner > _MOST_GATE_EFFECT:
        faults.append(
            f"On this curve, the life by the rule `{rule.name}` depends on the noise gate. On "
            f"simulated traffic with lorries of about {effect.lorry_mode_mpa:.0f} MPa, a "
            f"`gate_mpa` of {HIGH_GATE_MPA:g} in place of {LOW_GATE_MPA:g} multiplies it by "
            f"{effect.by_rule:,.2f}, and the life by Miner's sum by only {effect.by_miner:.2f}."
        )
    return faults
