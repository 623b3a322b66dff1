"""A simulated structure's strain: loads on a timetable, temperature and noise.

Time is divided into slots, each with one load (a truck, a lift) or none. The live signal plays the
load in full. The past keeps only its two largest cycles, evenly spaced over the slot, which
does nearly the same damage with a few samples.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strainwatch_core import count_cycles
from strainwatch_ingest.samples import Samples

Floats = NDArray[np.float64]

DAY_S = 86_400
_PAST_SAMPLES_PER_SLOT = 5
_MPA_PER_MICROSTRAIN = 0.21
_NOISE_MICROSTRAIN = 0.7


@dataclass(frozen=True, slots=True, kw_only=True)
class Gauge:
    """A simulated gauge, with its settings, its response to temperature and its outage."""

    settings: Mapping[str, Any]
    mpa_per_kelvin: float
    outage_days_ago: range = range(0)


@dataclass(frozen=True, kw_only=True)
class Structure:
    """A simulated structure, with its gauges, its loads and how often they come."""

    name: str
    title: str
    gauges: Mapping[str, Gauge]
    seed: int
    rate_hz: int
    slot_s: int
    """The length of a slot, which must divide a day evenly."""
    loads_mpa: Floats
    """By load, gauge and sample. Each load fills one slot, and begins and ends at rest."""
    weekday_chance: tuple[float, ...]
    """The chance that a slot has a load, for each hour from midnight, UTC."""
    day_factors: tuple[float, ...]
    """The factor on that chance for each day of the week, from Monday."""

    def past(self, start_s: int, stop_s: int) -> dict[str, Samples]:
        """Return the compressed signal between two slot boundaries."""
        slots = np.arange(start_s // self.slot_s, stop_s // self.slot_s)
        stress_mpa = np.hstack(list(self._outlines_mpa[self._timetable(slots)]))
        return self._readings(stress_mpa, start_s, self.slot_s / _PAST_SAMPLES_PER_SLOT)

    def live(self, start_s: int, stop_s: int, extra_mpa: Floats | float = 0) -> dict[str, Samples]:
        """Return the signal at the logger's own rate."""
        slots, within = np.divmod(
            np.arange(start_s * self.rate_hz, stop_s * self.rate_hz), self.slot_s * self.rate_hz
        )
        loads = self._timetable(slots)
        stress_mpa = self.loads_mpa[loads, :, within].T * (loads >= 0)
        return self._readings(stress_mpa + extra_mpa, start_s, 1 / self.rate_hz)

    def _timetable(self, slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return each slot's load, or -1. It depends on the date alone, however time is cut."""
        per_day = DAY_S // self.slot_s
        first_day = int(slots[0]) // per_day
        hourly = np.repeat(self.weekday_chance, per_day // 24)
        days = []
        for day in range(first_day, int(slots[-1]) // per_day + 1):
            random = np.random.default_rng([self.seed, day])
            # Day 0 was a Thursday.
            chance = hourly * self.day_factors[(day + 3) % 7] * random.uniform(0.8, 1.1)
            loads = random.integers(len(self.loads_mpa), size=per_day)
            days.append(np.where(random.random(per_day) < chance, loads, -1))
        return np.concatenate(days)[slots - first_day * per_day]

    @cached_property
    def _outlines_mpa(self) -> Floats:
        """Return each load reduced to its two largest cycles. The last, -1, is an empty slot."""
        outlines = np.apply_along_axis(_outline, 2, self.loads_mpa)
        return np.concatenate([outlines, np.zeros_like(outlines[:1])])

    def _readings(self, stress_mpa: Floats, start_s: int, step_s: float) -> dict[str, Samples]:
        """Convert stresses to microstrain, and add the effect of temperature and noise."""
        warming_k = _warming_k(start_s + step_s * np.arange(stress_mpa.shape[1], dtype=float))
        random = np.random.default_rng([self.seed, start_s])
        readings = {}
        for (name, gauge), load_mpa in zip(self.gauges.items(), stress_mpa, strict=True):
            strain = (load_mpa + gauge.mpa_per_kelvin * warming_k) / _MPA_PER_MICROSTRAIN
            strain += random.normal(0, _NOISE_MICROSTRAIN, len(strain))
            readings[name] = Samples(strain.round(1), start_s * 1_000_000, step_s * 1e6)
        return readings


def ringing(force: Floats, *, rate_hz: int, natural_hz: float, damping: float) -> Floats:
    """Return what one damped mode adds to the static response to a force that starts at 0."""
    phase = 2 * np.pi * natural_hz * np.arange(len(force)) / rate_hz
    size = 2 * len(force)
    step_response = -np.exp(-damping * phase) * np.cos(phase)
    spectrum = np.fft.rfft(np.diff(force, prepend=0), size) * np.fft.rfft(step_response, size)
    return np.fft.irfft(spectrum, size)[: len(force)]


def draw_loads(make: Callable[[np.random.Generator], Floats], count: int, seed: int) -> Floats:
    """Return `count` random loads, which are the same for the same seed."""
    random = np.random.default_rng(seed)
    return np.array([make(random) for _ in range(count)])


def _warming_k(times_s: Floats) -> Floats:
    """Return the temperature above the yearly mean.

    It is warmest in late July and at 15:00, with spells of weather.
    """
    days = times_s / DAY_S
    season = np.cos(2 * np.pi * (days - 205) / 365.2425)
    weather = np.sin(days / 1.7) + 0.6 * np.sin(days / 0.73)
    daily = (5 + 2 * season + weather) * np.cos(2 * np.pi * (days - 15 / 24))
    return np.asarray(9 * season + 2 * weather + daily)


def _outline(stress_mpa: Floats) -> Floats:
    """Return a load's two largest rainflow cycles, the second inside the first, then rest."""
    high_mpa, low_mpa = stress_mpa.max(), stress_mpa.min()
    # From its peak round to its peak again, the whole range is two half cycles and the rest close.
    cycles = count_cycles(np.append(np.roll(stress_mpa, -stress_mpa.argmax()), high_mpa))
    second = np.argmax(cycles.range_mpa * (cycles.count == 1))
    mean_mpa, amplitude_mpa = cycles.mean_mpa[second], cycles.range_mpa[second] / 2
    return np.array([high_mpa, mean_mpa - amplitude_mpa, mean_mpa + amplitude_mpa, low_mpa, 0])
