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
"""A spectrum needs 5 to 30. The bound makes sure of an end where rounding stalls the rate."""


@njit(cache=True)
def _raise(values: Floats, unit: float, exponent: float, results: Floats) -> None:
    for i in range(len(values)):
        results[i] = max(values[i] / unit, 1e-30) ** exponent


def powers(values: Floats, unit: float, exponent: float) -> Floats:
    """Return (value/unit)^exponent. For a few values numpy takes four times as long."""
    results = np.empty(len(values))
    _raise(values, unit, exponent, results)
    return results


@njit(cache=True, inline="always")
def _step(state: float, ratio: float, q: float) -> float:
    """Move to a level along the line of equal damage, and add n/N there."""
    if state >= 0.0:
        return state + ratio
    used = math.exp(state / q)
    left = -math.expm1(state / q) if used + ratio > 0.5 else 1.0
    if ratio >= left:
        return ratio - left
    if ratio < used:
        return state + q * math.log1p(ratio / used)
    return max(state, q * math.log(used + ratio))


@njit(cache=True)
def advance(state: float, counts: Floats, lives: Floats, exponents: Floats) -> float:
    """Return the state after some blocks of cycles, each with its own exponent q."""
    for i in range(len(counts)):
        ratio = counts[i] / lives[i]
        if ratio > 0.0:
            state = _step(state, ratio, exponents[i])
    return state


@njit(cache=True)
def least_advance(
    state: float, amplitude_mpa: float, ratio: float, q: float, paid_ratio: float, bands: Floats
) -> float:
    """Return the least state that a growing half cycle can end in, here or in any higher band."""
    least = _step(state, ratio, q)
    for i in range(len(bands)):
        top_mpa, low_life, one, other = bands[i, 0], bands[i, 1], bands[i, 2], bands[i, 3]
        if top_mpa >= amplitude_mpa:
            there = max(ratio, 0.5 / low_life - paid_ratio)
            # For a small step, the exponent that does least is q = -ln D.
            mildest = min(max(-state, min(one, other)), max(one, other))
            for exponent in (one, other, mildest):
                least = min(least, _step(state, there, exponent))
    return least


@njit(cache=True)
def _log_rate(depth: float, log_weights: Floats, rates: Floats) -> tuple[float, float]:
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
def log_miner_sum(log_weights: Floats, rates: Floats, log_damage: float) -> float:
    """Return ln of the Miner's sum that takes a new part to ln D: ∫ exp(-log_rate) up to there.

    `_log_rate` is convex, so its slope at a panel's far end bounds it over the panel. Panels widen
    as the integrand dies away. What is left beyond the last one is taken as an exponential.
    """
    depth = -log_damage
    start, slope = _log_rate(depth, log_weights, rates)
    log_rate = start
    total = 0.0
    width = math.inf
    for _ in range(_MOST_PANELS):
        if log_rate - start >= 20.0:
            break
        rise = 1.0 + (log_rate - start)
        width = min(rise / slope, 4.0 * width)
        far_log_rate, far_slope = _log_rate(depth + width, log_weights, rates)
        while width * far_slope > 1.5 * rise:
            width *= 0.5
            far_log_rate, far_slope = _log_rate(depth + width, log_weights, rates)
        for k in range(len(_NODES)):
            at = depth + 0.5 * width * (1.0 + _NODES[k])
            total += (
                0.5 * width * _WEIGHTS[k] * math.exp(start - _log_rate(at, log_weights, rates)[0])
            )
        depth += width
        log_rate, slope = far_log_rate, far_slope
    return math.log(total + math.exp(start - log_rate) / slope) - start


@njit(cache=True)
def spectrum_terms(counts: Floats, lives: Floats, exponents: Floats) -> tuple[Floats, Floats]:
    """Return ln(w·q) and 1/q of harmful levels, w being their share of Miner's sum."""
    ratios = counts / lives
    return np.log(ratios) + np.log(exponents) - math.log(ratios.sum()), 1.0 / exponents
