"""What the simulated loggers send, in which order, and what each gauge must end with."""

import math
import random
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np
import orjson

from tests.chaos import loads, reference
from tests.chaos.strays import Strays
from tests.support.rosettes import microstrain, uniaxial
from tests.support.site import T0, signal

STRUCTURE = "chaos"
"""Its gauges are always under load."""
THRESHOLDS = (0.1, 0.3, 0.9)
"""On Miner's sum, which ends between the last two: so two alerts are due, and one is not."""
PEAK_THRESHOLD_MPA = 330.0
"""Far above the random loading, so that only the planted peaks exceed it."""
FIRST_STRESS_FACTOR = 0.8

_CHANNELS = [1] * 20 + [3] * 6 + [6] * 2 + [1] * 3
"""Of each logger; 53 in all. The last three are one rosette, in messages of their own."""
_APART = range(28, 31)
_DERIVED = [
    (20, {"angles_deg": [0, 60, 120], "criterion": "critical-plane-shear", "planes": 4}),
    (23, {"angles_deg": [0, 45, 90], "criterion": "signed-von-mises"}),
    (26, {"angles_deg": [0, 45, 90], "criterion": "critical-plane-normal", "planes": 18}),
    (29, {"weights": [2.52, -2.24, 0.72]}),
    (50, {"angles_deg": [10, 55, 100], "criterion": "critical-plane-normal", "planes": 6}),
]
"""Each from three gauges, the first of which has this number."""
_LONG_SAMPLES = 230_000
_THINNING_FROM = 0.7
"""The fraction of the run before which the resting structure has too few samples to be thinned."""
_EXCEEDING = (0, 3, 8, *_APART)
"""The loggers with planted peaks. They sample slowly enough for those to be hours apart."""
_PEAKS_MPA = (440.0, -350.0, 470.0, 380.0)
_STRAYING = (4, 6, 10, 14, 20, 26)
"""The loggers that send stray times. Some have many channels, or a gauge registered late."""
_STRAY_MESSAGES = 20
"""One in so many of their messages holds strays, and is followed by one that holds only strays."""
_AHEAD = (1, 9, 17, 21)
"""The loggers that time one message some hours after the present, mostly early in the run."""


@dataclass
class Gauge:
    """A simulated gauge, with its final settings and the figures that it must end with."""

    name: str
    settings: dict
    expected: dict
    is_long: bool
    """Long enough to be thinned."""
    structure: str = STRUCTURE
    exceedances: dict[float, float] = field(default_factory=dict)
    """The peak in MPa of each, by its time in seconds."""

    def expect_exceedances(self, peaks_mpa, fs):
        self.exceedances = {T0 + at / fs: abs(peak) for at, peak in peaks_mpa.items()}
        self.settings["alerts"] += [{"metric": "peak_stress_mpa", "threshold": PEAK_THRESHOLD_MPA}]

    @property
    def path(self):
        return f"/api/v1/structures/{self.structure}/gauges/{self.name}"


@dataclass
class Plan:
    """The gauges, messages and changes of settings of one run."""

    gauges: list[Gauge]
    messages: list[tuple[str, bytes]]
    puts: list[tuple[float, Gauge, dict]]
    """Settings, each with the fraction of the run after which it is due, in that order."""
    strays: Strays
    loaded: loads.Loaded
    """One more structure, which rests between its loads."""


@lru_cache(maxsize=1)
def make(seed, windows, *, withhold=False, spread=False):
    """Return a plan in which each logger's record is cut into `windows` messages.

    `withhold` loses one of them. `spread` puts each logger on a structure of its own.
    """
    chance = random.Random(seed)
    gauges, timed, puts, readings, strays = [], [], [], [], Strays(chance)
    for logger, channels in enumerate(_CHANNELS):
        is_long = logger < min(6, windows // 10)
        size = _LONG_SAMPLES if is_long or logger in _APART else 100 * windows
        records = {}
        peaks_mpa = _peaks_mpa(size) if logger in _EXCEEDING else {}
        slow_fs = _slow_fs(size)
        structure = f"{STRUCTURE}{min(logger, _APART[0])}" if spread else STRUCTURE
        for _ in range(channels):
            number = len(gauges)
            record = signal(size, [seed, number], scale=110.0) + chance.uniform(-100, 200)
            if number % 4 == 1:
                record[chance.sample(range(size), 10)] = np.nan
            record[list(peaks_mpa)] = _readings_at(list(peaks_mpa.values()), logger)
            rule = list(reference.EXPONENTS)[number % 3]
            gauges.append(gauge := _gauge(number, record, rule, is_long, chance))
            if peaks_mpa and logger not in _APART:
                gauge.expect_exceedances(peaks_mpa, slow_fs)
            readings.append(record)
            gauge.structure = structure
            records[gauge.name] = record
            # A long rosette must be there from the start, or its members are thinned without it.
            puts += _puts(0 if logger in _APART else number, gauge, chance)
        # Jitter goes with verbatim repeats only: with overlaps too, thinned data cannot resolve it.
        jitters = logger % 5 == 2
        fs = 100 if jitters or logger in _APART else chance.choice([1, 20, 100, 128, 2000])
        fs = slow_fs if peaks_mpa else fs
        spans = _spans(size, windows, chance, overlaps=not jitters)
        if logger in _AHEAD:
            timed.append((chance.random() ** 3, _message(structure, *strays.ahead(fs, records))))
        straying = spans[1:windows:_STRAY_MESSAGES] if logger in _STRAYING else []
        if withhold and logger == 7:
            del spans[windows // 2]
        for first, stop in spans:
            jitter_s = chance.uniform(-0.02, 0.02)
            if spread:
                # Early in a record, jitter of a whole number of periods is rightly listed as a gap.
                jitter_s = round(jitter_s / 0.017) * 0.017
            t0 = T0 + first / fs + jitters * jitter_s
            timing = {"t0": t0, "fs": fs} | ({"index": first} if logger % 2 else {})
            values = {name: r[first:stop] for name, r in records.items()}
            if (first, stop) in straying:
                timing, values = strays.inside(t0, fs, values)
                timed.append((stop / size, _message(structure, *strays.alone(fs, records))))
            message = _message(structure, timing, values)
            copies = chance.choices([1, 2, 3], [85, 12, 3])[0]
            timed += [(first / size + _delay(chance), message) for _ in range(copies)]
    for first, how in _DERIVED:
        members = gauges[first : first + 3]
        gauge = _derived(len(gauges), members, readings[first : first + 3], how, chance)
        if gauge.is_long:
            gauge.expect_exceedances(_peaks_mpa(_LONG_SAMPLES), _slow_fs(_LONG_SAMPLES))
        ready = max(min(at for at, g, _ in puts if g is member) for member in members)
        puts += [(max(at, ready), *put) for at, *put in _puts(len(gauges), gauge, chance)]
        gauges.append(gauge)
    loaded = _add_loaded(seed, windows, gauges, timed, puts)
    messages = [message for _, message in sorted(timed)]
    return Plan(gauges, messages, sorted(puts, key=lambda put: put[0]), strays, loaded)


def _add_loaded(seed, windows, gauges, timed, puts):
    """Add the gauges, timed messages and settings of the structure with events, and return it."""
    chance = random.Random(f"loads {seed}")
    loaded = loads.simulate("resting", seed, chance)
    for fs, names in loads.LOGGERS.items():
        records, size = {name: loaded.microstrain[name] for name in names}, loads.SECONDS * fs
        for name, record in records.items():
            gauges.append(gauge := _gauge(0, record, "miner", name in loads.THINNED, chance))
            gauge.name, gauge.structure = name, loaded.structure
            like = 0 if name in loads.RECALIBRATED else 3 if name == loads.REGISTERED_LATE else 2
            puts += _puts(like, gauge, chance)
        for first, stop in _spans(size, windows, chance, overlaps=True):
            timing = {"t0": T0 + first / fs, "fs": fs}
            values = {name: record[first:stop] for name, record in records.items()}
            message = _message(loaded.structure, timing, values)
            copies = chance.choices([1, 2, 3], [85, 12, 3])[0]
            is_held_back = first <= loaded.held_back_s(fs) * fs < stop
            sent = [first / size + (2 if is_held_back else _delay(chance)) for _ in range(copies)]
            timed += [(at, message) for at in sent]
            if names == loads.THINNED and min(sent) > max(first / size + 0.02, _THINNING_FROM):
                loaded.late_s.append((first / fs, stop / fs))
    return loaded


def _slow_fs(size):
    """Return a rate that puts the planted peaks four hours or more apart, at exact times."""
    return 2.0 ** math.floor(math.log2(size / 64_000))


def _peaks_mpa(size):
    """Return the planted peaks by their place. Each is one sample, so one message has it whole."""
    return {(2 * i + 1) * size // 8 + 7 * i: peak for i, peak in enumerate(_PEAKS_MPA)}


def _readings_at(stresses_mpa, logger):
    """Return what a logger reads at some stresses. On the rosette they act along one plane."""
    if logger not in _APART:
        return np.divide(stresses_mpa, reference.MPA_PER_MICROSTRAIN)
    _, rosette = _DERIVED[-1]
    return microstrain(uniaxial(stresses_mpa, 60), rosette["angles_deg"])[logger - _APART[0]]


def _derived(number, members, readings, how, chance):
    """Return a gauge derived from three members.

    The reference knows no `life_used`, so it can rank planes only under Miner's rule.
    """
    rule = "miner" if "planes" in how else "rege-pavlou"
    record = reference.derived(readings, **how)
    gauge = _gauge(number, record, rule, record.shape[-1] == _LONG_SAMPLES, chance)
    kind = "combination" if "weights" in how else "rosette"
    gauge.settings[kind] = how | {"gauges": [member.name for member in members]}
    gauge.structure = members[0].structure
    return gauge


def _gauge(number, record, rule, is_long, chance):
    expected, curve = reference.figures(record, rule, chance.uniform(0.4, 0.7))
    alerts = [{"metric": "miner_damage", "threshold": threshold} for threshold in THRESHOLDS]
    settings = {"curve": curve, "rule": rule, "mean_stress": "goodman", "alerts": alerts}
    return Gauge(f"g{number}", settings, expected, is_long)


def _puts(number, gauge, chance):
    """Return when a gauge gets which settings: some come late, and some change midway."""
    if number % 7 == 3:
        return [(chance.uniform(0.2, 0.9), gauge, gauge.settings)]
    if number % 7 in (0, 1):
        # Milder than the final settings, so that no alert clears and is rightly raised again.
        rule = list(reference.EXPONENTS)[(number + 1) % 3]
        first = gauge.settings | {"rule": rule, "stress_factor": FIRST_STRESS_FACTOR}
        return [(0.0, gauge, first), (chance.uniform(0.5, 1.0), gauge, gauge.settings)]
    return [(0.0, gauge, gauge.settings)]


def _spans(size, windows, chance, *, overlaps):
    """Return the first and stop index of each message, with extra overlapping ones if asked."""
    step = size // windows
    inner = [at * step + chance.randint(-step // 4, step // 4) for at in range(1, windows)]
    spans = list(pairwise([0, *inner, size]))
    if overlaps:
        starts = chance.sample(range(size), windows // 5)
        spans += [(at, at + chance.randint(1, 3 * step)) for at in starts]
    return spans


def _delay(chance):
    """Return a message's delay as a fraction of the run.

    Most messages are on time, some swap places, and a few are very late.
    """
    return chance.random() * chance.choices([0.0, 0.02, 1.0], [80, 17, 3])[0]


def _message(structure, timing, channels):
    if len(channels) > 1:
        topic, payload = f"strainwatch/{structure}", timing | {"channels": channels}
    else:
        [(name, values)] = channels.items()
        topic, payload = f"strainwatch/{structure}/{name}", timing | {"values": values}
    return topic, orjson.dumps(payload, option=orjson.OPT_SERIALIZE_NUMPY)
