"""Damage in the order of time, in plain Python and with none of Strainwatch's code."""

import math

import numpy as np
import rainflow


def half_cycles(stress, gate_mpa):
    """Yield (start, end, end when last charged) of each half cycle, as indices into `stress`.

    The turning points are those of the cycles that the `rainflow` package finds above the gate.
    """
    cycles = rainflow.extract_cycles(stress)
    turns = sorted({i for size, _, _, *ends in cycles if size >= gate_mpa and size for i in ends})
    open_points = turns[:1]
    for point in turns[1:]:
        charged_to = None
        while len(open_points) >= 3:
            a, b, c, d = (stress[i] for i in (*open_points[-3:], point))
            if not min(a, d) <= min(b, c) <= max(b, c) <= max(a, d):
                break
            loop_end, loop_start = open_points.pop(), open_points.pop()
            yield loop_end, loop_start, charged_to
            charged_to = loop_start
        yield open_points[-1], point, charged_to
        open_points.append(point)


def charges(stress, gate_mpa, weigh):
    """Yield (n/N, amplitude, N) of each charge. `weigh(i, j)` gives a cycle's amplitude and N."""
    excess = 0.0
    for start, end, charged_to in half_cycles(stress, gate_mpa):
        amplitude, life = weigh(start, end)
        owed = 0.5 / life - excess
        if charged_to is not None:
            owed -= 0.5 / weigh(start, charged_to)[1]
        excess = max(-owed, 0.0)
        if owed > 0:
            yield owed, amplitude, life


def power_rule_damage(charged, exponent):
    """Return D = (n/N)^q. At each level n/N goes on from the D so far; past 1, D grows by n/N."""
    log_damage, beyond = -math.inf, 0.0
    for ratio, amplitude, life in charged:
        q = exponent(amplitude, life)
        log_used = np.logaddexp(log_damage / q, math.log(ratio))
        log_damage = q * min(log_used, 0.0)
        beyond += math.expm1(max(log_used, 0.0))
    return math.exp(log_damage) + beyond
