"""A simulated bridge and crane, whose gauges also show the weather and noise.

Nothing here knows of the detector. Times are seconds since the first midnight.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from strainwatch_core.internal import Floats

DAY_S = 86_400
NOISE_MPA = 0.21
"""One microstrain."""
MPA_PER_KELVIN = 2.0
"""Four fifths of what full restraint gives in steel. It is not compensated."""

_WEATHER_STEP_S = 10
_SPAN_M, _MPA_PER_TONNE, _OTHER_LANE = 24.0, 1.5, 0.35
_TRUCKS_A_DAY, _CARS_A_DAY = 1500, 8000
_TRUCKS = (
    # Each axle's distance from the first in metres, its share of the weight, and tonnes in all.
    ((0, 4.5), (0.4, 0.6), (5, 18)),
    ((0, 4, 5.4), (0.3, 0.35, 0.35), (10, 26)),
    ((0, 3.7, 9.5, 10.8, 12.1), (0.18, 0.28, 0.18, 0.18, 0.18), (14, 44)),
    ((0, 4.6, 6, 11, 16), (0.18, 0.22, 0.2, 0.2, 0.2), (16, 44)),
    ((0, 3.5, 4.9, 15, 16.4, 17.8), (0.12, 0.17, 0.17, 0.18, 0.18, 0.18), (20, 60)),
)


class Load(NamedTuple):
    """One truck or lift."""

    start_s: float
    end_s: float
    peak_mpa: float
    """The most that it adds to any gauge."""
    static_mpa: float
    """What a lift adds while it hangs still."""


class Day(NamedTuple):
    """A day's record, with a row for each gauge, and the loads that began in it."""

    stress_mpa: Floats
    loading_mpa: Floats
    """For each second, the most that all loads together add to any gauge."""
    loads: list[Load]


def bridge(days: int, seed: int, rate_hz: int = 25) -> Iterator[Day]:
    """Yield the days of a span with a gauge under each of its two lanes."""
    chance = np.random.default_rng(seed)
    loading = np.zeros((2, (DAY_S + 900) * rate_hz))
    for kelvin in _weather(days, chance):
        _add_cars(loading, rate_hz, chance)
        starts_s = _arrivals_s(_TRUCKS_A_DAY, chance)
        loads = [_add_truck(loading, rate_hz, at_s, chance) for at_s in starts_s]
        yield _record(loading, rate_hz, kelvin, loads, chance)


def crane(days: int, seed: int, rate_hz: int = 20) -> Iterator[Day]:
    """Yield the days of an outdoor crane that works from 06:00 until past midnight.

    Its one gauge does not depend on where the load hangs.
    """
    chance = np.random.default_rng(seed)
    loading = np.zeros((1, (DAY_S + 900) * rate_hz))
    for kelvin in _weather(days, chance):
        loads, at_s = [], 6 * 3600.0
        while at_s < DAY_S:
            loads.append(_add_lift(loading, rate_hz, at_s, chance))
            at_s = loads[-1].end_s + _log_uniform(10, 600, chance)
        yield _record(loading, rate_hz, kelvin, loads, chance)


def _record(
    loading: Floats, rate_hz: int, kelvin: Floats, loads: list[Load], chance: Generator
) -> Day:
    """Add weather and noise to a day's loading, and leave in that what reaches into the next."""
    size = DAY_S * rate_hz
    weather = np.interp(
        np.arange(size), np.arange(len(kelvin)) * _WEATHER_STEP_S * rate_hz, MPA_PER_KELVIN * kelvin
    )
    stress = loading[:, :size] + weather
    stress += NOISE_MPA * chance.standard_normal(stress.shape, np.float32)
    most = np.abs(loading[:, :size]).max(axis=0).reshape(DAY_S, rate_hz).max(axis=1)
    left = loading[:, size:].copy()
    loading.fill(0)
    loading[:, : left.shape[1]] = left
    return Day(stress, most, loads)


def _weather(days: int, chance: Generator) -> list[Floats]:
    """Return each day's steel temperature: the sun, fronts, passing clouds and showers."""
    steps = DAY_S // _WEATHER_STEP_S
    t = np.arange(days * steps + 1) * float(_WEATHER_STEP_S)
    midnights = np.arange(days + 1) * DAY_S
    sun = -np.cos(2 * np.pi * (t - 2 * 3600) / DAY_S)
    kelvin = sun * np.interp(t, midnights, chance.uniform(3, 12, days + 1))
    kelvin += np.interp(t, midnights, chance.normal(0, 4, days + 1))
    cloud = np.hanning(1200 // _WEATHER_STEP_S)
    clouds = np.convolve(chance.normal(size=len(t)), cloud / np.linalg.norm(cloud), "same")
    kelvin += 0.7 * clouds * sun.clip(0)
    for day in range(0, days, 2):
        since = (t - day * DAY_S - chance.uniform(10, 20) * 3600).clip(0)
        rain_s, cooling_s = chance.uniform(600, 2400), chance.uniform(180, 600)
        cooled = 1 - np.exp(-np.minimum(since, rain_s) / cooling_s)
        kelvin -= chance.uniform(5, 15) * cooled * np.exp(-(since - rain_s).clip(0, 1e5) / 1800)
    return [kelvin[day * steps : (day + 1) * steps + 1] for day in range(days)]


def _arrivals_s(count: int, chance: Generator) -> Floats:
    """Return random times in a day, three quarters of them between 06:00 and 20:00."""
    by_day = chance.uniform(6 * 3600, 20 * 3600, count)
    return np.sort(np.where(chance.random(count) < 0.4, by_day, chance.uniform(0, DAY_S, count)))


def _influence(x_m: Floats) -> Floats:
    """Return a girder's stress at midspan under an axle, with a local peak, at most 1."""
    away_m = np.abs(x_m - _SPAN_M / 2)
    return 0.75 * (1 - 2 * away_m / _SPAN_M).clip(0) + 0.25 * (1 - away_m / 1.5).clip(0)


def _add_cars(loading: Floats, rate_hz: int, chance: Generator) -> None:
    steps = np.arange(2 * rate_hz)
    for lane in (0, 1):
        size = _CARS_A_DAY // 2, 1
        at = (_arrivals_s(size[0], chance) * rate_hz).astype(int)[:, None] + steps
        stress = _influence(chance.uniform(50, 110, size) / 3.6 * steps / rate_hz)
        stress *= 0.85 * _MPA_PER_TONNE * chance.uniform(1, 3.5, size)
        np.add.at(loading[lane], at.ravel(), stress.ravel())
        np.add.at(loading[1 - lane], at.ravel(), _OTHER_LANE * stress.ravel())


def _add_truck(loading: Floats, rate_hz: int, at_s: float, chance: Generator) -> Load:
    """Add a crossing. The span rings at 4 Hz, the more the faster the truck goes."""
    axles_m, shares, tonnes = _TRUCKS[chance.integers(len(_TRUCKS))]
    km_h = _log_uniform(5, 50, chance) if chance.random() < 0.2 else chance.uniform(50, 100)
    crossing_s = (_SPAN_M + axles_m[-1]) / (km_h / 3.6)
    t = np.arange(int((crossing_s + 10) * rate_hz)) / rate_hz
    stress = np.dot(shares, _influence(km_h / 3.6 * t - np.array(axles_m)[:, None]))
    stress *= _MPA_PER_TONNE * chance.uniform(*tonnes)
    static_mpa = float(stress.max())
    ringing = _ringing(t - crossing_s / 2, 4.0, 0.015) * chance.uniform(0.05, 0.3) * km_h / 100
    stress += static_mpa * ringing
    lane, first = chance.integers(2), int(at_s * rate_hz)
    loading[lane, first : first + len(t)] += stress
    loading[1 - lane, first : first + len(t)] += _OTHER_LANE * stress
    return Load(at_s, at_s + crossing_s, float(stress.max()), static_mpa)


def _add_lift(loading: Floats, rate_hz: int, at_s: float, chance: Generator) -> Load:
    """Add a lift: the load is taken up, bounces, swings while it hangs, and is set down."""
    static_mpa = chance.uniform(2, 10) if chance.random() < 0.25 else chance.uniform(10, 100)
    up_s, hold_s, down_s = chance.uniform(1, 8), _log_uniform(3, 600, chance), chance.uniform(1, 6)
    lasts_s = up_s + hold_s + down_s
    t = np.arange(int((lasts_s + 10) * rate_hz)) / rate_hz
    hanging_s = t - up_s
    bounce = _ringing(hanging_s, chance.uniform(1, 3), chance.uniform(0.02, 0.05))
    swing = _ringing(hanging_s, 1 / chance.uniform(3, 9), 0.015)
    stress = 0.5 - 0.5 * np.cos(np.pi * np.minimum(t / up_s, (lasts_s - t) / down_s).clip(0, 1))
    stress *= 1 + chance.uniform(0.05, 0.3) * bounce + chance.uniform(0, 0.04) * swing
    stress += chance.uniform(0, 0.08) * _ringing(t - lasts_s, 4.0, 0.02)
    first = int(at_s * rate_hz)
    loading[0, first : first + len(t)] += static_mpa * stress
    return Load(at_s, at_s + lasts_s, static_mpa * float(stress.max()), static_mpa)


def _ringing(since_s: Floats, hertz: float, damping: float) -> Floats:
    phase = 2 * np.pi * hertz * since_s.clip(0)
    return np.exp(-damping * phase) * np.sin(phase)


def _log_uniform(low: float, high: float, chance: Generator) -> float:
    return float(low * (high / low) ** chance.random())
