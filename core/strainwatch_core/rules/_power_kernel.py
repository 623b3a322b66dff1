"""The kernels behind every rule of the form D = (n/N)^q.

D itself underflows (q = 100 makes 1e-800 of one cycle), so the state is ln D. At failure ln D
passes 0; from there the state is D - 1, which grows by n/N.
"""

import math

import numpy as np
from numba import njit

from strainwatch_core._arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)

_MOST_PANELS = 200
"""A spectrum needs 5 to 30. The bound makes sure of an end where rounding stalls the pace."""


@njit(cache=True)
def _raise(values: Floats, unit: float, exponent: float, results: Floats) -> None:
    for i in range(len(values)):
        results[i] = max(values[i] / unit, 1e-30) ** exponent


def powers(values: Floats, unit: float, exponent: float) -> Floats:
    """Return (value/unit)^exponent. For a few values numpy takes four times as long."""
    results = np.empty(len(values))
    _raise(values, unit, exponent, results)
    return results


@njit(cache=True)
def advance(state: float, counts: Floats, lives: Floats, exponents: Floats) -> float:
    """Move to each level along the line of equal damage, and add its n/N there."""
    for i in range(len(counts)):
        ratio = counts[i] / lives[i]
        if ratio == 0.0:
            continue
        if state >= 0.0:
            state += ratio
            continue
        q = exponents[i]
        used = math.exp(state / q)
        left = -math.expm1(state / q) if used + ratio > 0.5 else 1.0
        if ratio >= left:
            state = ratio - left
        elif ratio < used:
            state += q * math.log1p(ratio / used)
        else:
            state = q * math.log(used + ratio)
    return state


@njit(cache=True)
def _pace(depth: float, log_weights: Floats, rates: Floats) -> tuple[float, float]:
    """Return ln Σ w·q·D^(-1/q) at ln D = -depth, and its slope in depth."""
    top = -math.inf
    for i in range(len(rates)):
        top = max(top, log_weights[i] + depth * rates[i])
    total = slope = 0.0
    for i in range(len(rates)):
        exponent = log_weights[i] + depth * rates[i] - top
        if exponent > -37.0:
            term = math.exp(exponent)
            total += term
            slope += term * rates[i]
    return top + math.log(total), slope / total


@njit(cache=True)
def _log_life_to(depth: float, log_weights: Floats, rates: Floats) -> float:
    """Return ln of the Miner sum that takes a new part to ln D = -depth: ∫ exp(-pace) from there.

    The pace is convex, so its slope at a panel's far end bounds it over the panel. Panels widen
    as the integrand dies away. What is left beyond the last one is taken as an exponential.
    """
    start, slope = _pace(depth, log_weights, rates)
    pace = start
    total = 0.0
    width = math.inf
    for _ in range(_MOST_PANELS):
        if pace - start >= 20.0:
            break
        rise = 1.0 + (pace - start)
        width = min(rise / slope, 4.0 * width)
        far_pace, far_slope = _pace(depth + width, log_weights, rates)
        while width * far_slope > 1.5 * rise:
            width *= 0.5
            far_pace, far_slope = _pace(depth + width, log_weights, rates)
        for k in range(len(_NODES)):
            at = depth + 0.5 * width * (1.0 + _NODES[k])
            total += 0.5 * width * _WEIGHTS[k] * math.exp(start - _pace(at, log_weights, rates)[0])
        depth += width
        pace, slope = far_pace, far_slope
    return math.log(total + math.exp(start - pace) / slope) - start


@njit(cache=True)
def _depth_at(log_life: float, log_weights: Floats, rates: Floats) -> float:
    """Invert `_log_life_to`. It is concave, so Newton's method closes in after its first step."""
    depth = 0.0
    for _ in range(60):
        log_spent = _log_life_to(depth, log_weights, rates)
        miss = log_spent - log_life
        depth += miss * math.exp(log_spent + _pace(depth, log_weights, rates)[0])
        if abs(miss) < 1e-6:
            break
    return max(depth, 0.0)


@njit(cache=True)
def _mix(counts: Floats, lives: Floats, exponents: Floats) -> tuple[Floats, Floats, float]:
    """Return ln(w·q) and 1/q of the levels that do damage, w being their share of Miner's sum."""
    log_weights, rates = np.empty(len(counts)), np.empty(len(counts))
    levels, miner = 0, 0.0
    for i in range(len(counts)):
        ratio = counts[i] / lives[i]
        if ratio > 0.0:
            log_weights[levels] = math.log(ratio) + math.log(exponents[i])
            rates[levels] = 1.0 / exponents[i]
            levels += 1
            miner += ratio
    for i in range(levels):
        log_weights[i] -= math.log(miner)
    return log_weights[:levels], rates[:levels], miner


@njit(cache=True)
def life_per_repeat(counts: Floats, lives: Floats, exponents: Floats) -> float:
    log_weights, rates, miner = _mix(counts, lives, exponents)
    return miner / math.exp(_log_life_to(0.0, log_weights, rates)) if miner else 0.0


@njit(cache=True)
def assess(
    state: float, counts: Floats, lives: Floats, exponents: Floats, initial: float
) -> tuple[float, float]:
    """Return the share of life used and D, for a spectrum that repeats, well mixed."""
    log_weights, rates, miner = _mix(counts, lives, exponents)
    if not miner:
        return initial, initial
    log_whole = _log_life_to(0.0, log_weights, rates)
    whole = math.exp(log_whole)
    if state >= 0.0:
        return initial + 1.0 + state / whole, 1.0 + state + initial * whole
    used = min(math.exp(_log_life_to(-state, log_weights, rates) - log_whole), 1.0)
    if initial == 0.0:
        return used, math.exp(state)
    used += initial
    if used >= 1.0:
        return used, 1.0 + (used - 1.0) * whole
    return used, math.exp(-_depth_at(math.log(used) + log_whole, log_weights, rates))
