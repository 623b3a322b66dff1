"""Simulated bridge traffic, as a logger with a 16-bit converter reads it."""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from strainwatch.times import DAY, SECOND

MICROSTRAIN_PER_COUNT = 0.1
FULL_RATE_HZ, LOW_RATE_HZ = 100, 2
"""The low rate has the same turning points, and lets ten years pass in minutes."""

_MPA_PER_MICROSTRAIN = 0.21
_SLOT_S, _SLOTS = 20, 4320
_VEHICLES = 2050
"""Each takes a slot, and makes the deck swing ten times: over 20,000 cycles a day."""
_MESSAGE_S = {FULL_RATE_HZ: 600, LOW_RATE_HZ: 7200}


def _vehicles(chance: np.random.Generator, rate_hz: int) -> NDArray[np.float32]:
    """Return the microstrain under a day's vehicles, with a row for each slot."""
    weights = np.zeros((_SLOTS, 1), np.float32)
    weights[chance.choice(_SLOTS, _VEHICLES, replace=False), 0] = 1 + chance.lognormal(
        0, 0.8, _VEHICLES
    )
    seconds = np.arange(_SLOT_S * rate_hz, dtype=np.float32) / rate_hz
    crossing = np.sin(np.pi * seconds / _SLOT_S) ** 2
    vehicle = 12 * crossing + (8 + 2 * crossing) * np.sin(np.pi * seconds)
    microstrain: NDArray[np.float32] = weights * vehicle
    return microstrain


def loadings(day: int, threshold_mpa: float, quiet_s: float, from_hour: int = 0) -> int:
    """Return how often a day's vehicles pass a stress, after more than a quiet time below it."""
    stress_mpa = _MPA_PER_MICROSTRAIN * _vehicles(np.random.default_rng(day), LOW_RATE_HZ).ravel()
    beyond_s = np.flatnonzero(abs(stress_mpa) > threshold_mpa) / LOW_RATE_HZ
    return int((np.diff(beyond_s[beyond_s >= 3600 * from_hour], prepend=-np.inf) > quiet_s).sum())


def counts(day: int, rate_hz: int) -> NDArray[np.int16]:
    """Return a day's readings: vehicles, a daily swing of temperature, and 1 µε of noise."""
    chance = np.random.default_rng(day)
    warmth = 40 * np.sin(np.linspace(0, 2 * np.pi, _SLOTS, endpoint=False, dtype=np.float32))
    microstrain = (_vehicles(chance, rate_hz) + warmth[:, None]).ravel()
    microstrain += chance.standard_normal(len(microstrain), np.float32)
    found: NDArray[np.int16] = (
        np.rint(microstrain / MICROSTRAIN_PER_COUNT).clip(-32767, 32767).astype("<i2")
    )
    return found


def payload(readings: NDArray[np.int16], start_us: int, rate_hz: int) -> bytes:
    """Return some readings of one gauge as a binary payload."""
    header = struct.pack("<BBHIqdq", 0xB5, 1, 1, len(readings), start_us, rate_hz, -1)
    return header + struct.pack("<ddBB", MICROSTRAIN_PER_COUNT, 0, 1, 0) + readings.tobytes()


def payloads(day: int, rate_hz: int, midnight_us: int) -> Iterator[bytes]:
    """Yield a day's messages."""
    readings, step_s = counts(day, rate_hz), _MESSAGE_S[rate_hz]
    for second in range(0, DAY // SECOND, step_s):
        part = readings[second * rate_hz : (second + step_s) * rate_hz]
        yield payload(part, midnight_us + second * SECOND, rate_hz)
