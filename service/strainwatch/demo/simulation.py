"""A simulated structure's strain: loads on a timetable, temperature and noise.

Time is divided into slots, each with one load (a truck, a lift) or none. The live signal has every
sample. The past has only some of the same samples, as from a logger that sends on a trigger: a few
readings a minute, and the outline of each load.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.samples import Samples, usual_step_us

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

DAY_S = 86_400
_MPA_PER_MICROSTRAIN = 0.21
_NOISE_MICROSTRAIN = 0.7
_MOST_DEVIATIONS = 3.5


@dataclass(frozen=True, slots=True, kw_only=True)
class Gauge:
    """A simulated gauge, with its settings, its response to temperature and its outage."""

    settings: Mapping[str, Any]
    mpa_per_kelvin: float
    outage_days_ago: range = range(0)


class Load(NamedTuple):
    """A truck or a lift. It fills one slot, and begins and ends at rest."""

    tonnes: float
    stress_mpa: Floats
    """By gauge and sample."""
    outline_s: Sequence[float]
    """The moments that give its shape, besides its peaks."""


class Crack(NamedTuple):
    """From some time on, the gauges' stresses under load are these sums of the sound ones."""

    from_s: int
    weights: Floats


@dataclass(frozen=True, kw_only=True)
class Structure:
    """A simulated structure, with its gauges, its loads and how often they come."""

    name: str
    title: str
    settings: Mapping[str, Any]
    gauges: Mapping[str, Gauge]
    seed: int
    rate_hz: int
    slot_s: int
    """The length of a slot, which must divide a day evenly."""
    usual: Sequence[Load]
    """Each slot's load is drawn from these, with some scatter in its weight."""
    scatter: float
    special: Mapping[int, Load]
    """Further loads, each of which comes once, by the start of its slot."""
    past_step_s: int
    """The past has a reading this often. Such steps must outnumber the outlines' short ones, or the
    service takes each for a pause and stores a segment for it, which is very slow."""
    weekday_chance: tuple[float, ...]
    """The chance that a slot has a load, for each hour from midnight, UTC."""
    day_factors: tuple[float, ...]
    """The factor on that chance for each day of the week, from Monday."""
    whole_s: tuple[int, ...] = ()
    """The past has every sample of the slots that begin at these times."""
    crack: Crack | None = None
    closed_s: tuple[int, ...] = ()
    """The slots of these times have no load."""

    def entry(self) -> dict[str, Any]:
        """Return the structure's table for site.toml."""
        sending = {"on_change": True, "max_quiet_s": 3600}
        gauges = {name: {**gauge.settings, **sending} for name, gauge in self.gauges.items()}
        return {"title": self.title, "gauges": gauges, **self.settings}

    def past(self, start_s: int, stop_s: int) -> dict[str, Samples]:
        """Return the outline of the signal between two slot boundaries."""
        slots = np.arange(start_s // self.slot_s, stop_s // self.slot_s)
        loads, tonnes = self.timetable(slots)
        is_sent = self._outlines[loads] & (tonnes > 0)[:, None]
        is_sent[:, :: self.past_step_s * self.rate_hz] = True
        numbers = start_s * self.rate_hz + np.flatnonzero(is_sent)
        times_us = numbers * (1_000_000 // self.rate_hz)
        timing = int(times_us[0]), usual_step_us(times_us), times_us
        return {name: Samples(strain, *timing) for name, strain in self._strains(numbers).items()}

    def live(self, start_s: int, stop_s: int, extra_mpa: Floats | float = 0) -> dict[str, Samples]:
        """Return the signal at the logger's own rate."""
        strains = self._strains(np.arange(start_s * self.rate_hz, stop_s * self.rate_hz), extra_mpa)
        timing = start_s * 1_000_000, 1e6 / self.rate_hz
        return {name: Samples(strain, *timing) for name, strain in strains.items()}

    def timetable(self, slots: Ints) -> tuple[Ints, Floats]:
        """Return the load of each of some rising slots, and its weight, which is 0 for none.

        They depend on the date alone, however time is cut.
        """
        per_day = DAY_S // self.slot_s
        first_day = int(slots[0]) // per_day
        days = [self._day(day) for day in range(first_day, int(slots[-1]) // per_day + 1)]
        loads, factors = (
            np.concatenate(each)[slots - first_day * per_day] for each in zip(*days, strict=True)
        )
        for number, at_s in enumerate(self.special, len(self.usual)):
            is_its = slots == at_s // self.slot_s
            loads[is_its], factors[is_its] = number, 1.0
        factors[np.isin(slots, [at_s // self.slot_s for at_s in self.closed_s])] = 0.0
        return loads, factors * self._tonnes[loads]

    def _day(self, day: int) -> tuple[Ints, Floats]:
        """Return the usual load in each slot of a day, and the factor on its weight."""
        per_day = DAY_S // self.slot_s
        random = np.random.default_rng([self.seed, day])
        hourly = np.repeat(self.weekday_chance, per_day // 24)
        chance = hourly * self.day_factors[_weekday(day)] * random.uniform(0.8, 1.1)
        deviations = random.normal(size=per_day).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        factors = (1 + self.scatter * deviations) * (random.random(per_day) < chance)
        return random.integers(len(self.usual), size=per_day), factors

    @cached_property
    def _loads(self) -> list[Load]:
        return [*self.usual, *self.special.values()]

    @cached_property
    def _tonnes(self) -> Floats:
        return np.array([load.tonnes for load in self._loads])

    @cached_property
    def _mpa_per_tonne(self) -> Floats:
        """Return the stresses for a tonne, by load, gauge and sample."""
        return np.array([load.stress_mpa / load.tonnes for load in self._loads])

    @cached_property
    def _outlines(self) -> NDArray[np.bool_]:
        """Mark the samples of each load's outline: its own moments, and each gauge's extremes."""
        is_kept = np.zeros((len(self._loads), self.slot_s * self.rate_hz), np.bool_)
        for own, (_, stress_mpa, outline_s) in zip(is_kept, self._loads, strict=True):
            moments = np.rint(np.multiply(outline_s, self.rate_hz)).astype(int)
            own[[*moments, *stress_mpa.argmax(axis=1), *stress_mpa.argmin(axis=1)]] = True
        return is_kept

    def _strains(self, numbers: Ints, extra_mpa: Floats | float = 0) -> dict[str, Floats]:
        """Return the microstrain of some samples, which are numbered from 1970."""
        slots, within = np.divmod(numbers, self.slot_s * self.rate_hz)
        loads, tonnes = self.timetable(slots)
        stress_mpa = self._mpa_per_tonne[loads, :, within].T * tonnes + extra_mpa
        times_s = numbers / self.rate_hz
        if self.crack:
            cracked_mpa = self.crack.weights @ stress_mpa
            stress_mpa = np.where(times_s < self.crack.from_s, stress_mpa, cracked_mpa)
        warming_k = _warming_k(times_s)
        random = np.random.default_rng([self.seed, numbers[0]])
        strains = {}
        for (name, gauge), load_mpa in zip(self.gauges.items(), stress_mpa, strict=True):
            strain = (load_mpa + gauge.mpa_per_kelvin * warming_k) / _MPA_PER_MICROSTRAIN
            strains[name] = (strain + random.normal(0, _NOISE_MICROSTRAIN, len(strain))).round(1)
        return strains


def ringing(force: Floats, *, rate_hz: int, natural_hz: float, damping: float) -> Floats:
    """Return what one damped mode adds to the static response to a force that starts at 0."""
    phase = 2 * np.pi * natural_hz * np.arange(len(force)) / rate_hz
    size = 2 * len(force)
    step_response = -np.exp(-damping * phase) * np.cos(phase)
    spectrum = np.fft.rfft(np.diff(force, prepend=0), size) * np.fft.rfft(step_response, size)
    return np.fft.irfft(spectrum, size)[: len(force)]


def draw_loads(make: Callable[[np.random.Generator], Load], count: int, seed: int) -> list[Load]:
    """Return `count` random loads, which are the same for the same seed."""
    random = np.random.default_rng(seed)
    return [make(random) for _ in range(count)]


def wednesday_morning_s(now_s: int, weeks_ago: int) -> int:
    """Return 10:00 UTC on the last Wednesday that is at least so many weeks ago."""
    day = now_s // DAY_S - 7 * weeks_ago
    return (day - (_weekday(day) - 2) % 7) * DAY_S + 10 * 3600


def _weekday(day: int) -> int:
    """Return 0 for a Monday. Day 0 was a Thursday."""
    return (day + 3) % 7


def _warming_k(times_s: Floats) -> Floats:
    """Return the temperature above the yearly mean.

    It is warmest in late July and at 15:00, with spells of weather.
    """
    days = times_s / DAY_S
    season = np.cos(2 * np.pi * (days - 205) / 365.2425)
    weather = np.sin(days / 1.7) + 0.6 * np.sin(days / 0.73)
    daily = (5 + 2 * season + weather) * np.cos(2 * np.pi * (days - 15 / 24))
    return np.asarray(9 * season + 2 * weather + daily)
