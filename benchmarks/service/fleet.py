"""Simulated bridge gauges at 100 Hz, and their messages."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import orjson
from numpy.typing import NDArray

RATE_HZ = 100
_LOOP_S = 6000  # longer than a thinned segment, which would else compress too well
_MICROSTRAIN_PER_COUNT = 0.1

Message = tuple[str, bytes]


@cache
def _counts() -> NDArray[np.int16]:
    """Return the looped record, in the logger's counts.

    Noise of 1 microstrain, and about every 30 s a truck that leaves the span ringing.
    """
    random = np.random.default_rng(7)
    microstrain = random.normal(0, 1, _LOOP_S * RATE_HZ)
    t = np.arange(6 * RATE_HZ) / RATE_HZ
    ringing = 0.12 * np.exp(-0.6 * t) * np.sin(2 * np.pi * 3.5 * t)
    crossing = np.exp(-(((t - 1.5) / 0.5) ** 2)) + ringing
    for at in random.integers(0, len(microstrain) - len(t), _LOOP_S // 30):
        microstrain[at : at + len(t)] += random.uniform(40, 250) * crossing
    return np.tile(np.rint(microstrain / _MICROSTRAIN_PER_COUNT).astype("<i2"), 2)


@cache
def _json_second(second: int) -> bytes:
    counts = _counts()[second * RATE_HZ : (second + 1) * RATE_HZ]
    return orjson.dumps(np.round(counts * _MICROSTRAIN_PER_COUNT, 1).tolist())


@dataclass(frozen=True, slots=True)
class Fleet:
    """A set of simulated gauges, which produces their settings and messages."""

    gauges: int
    channels: int = 1
    """Gauges in one message."""
    planes: int = 0
    """If not 0, every three gauges are also a rosette with so many planes."""
    criterion: str = "critical-plane-normal"
    shares_trucks: bool = False
    """A structure's gauges see the same trucks. Otherwise each has its own: it rarely rests."""

    @property
    def rosettes(self) -> int:
        return self.gauges // 3 if self.planes else 0

    @property
    def per_structure(self) -> int:
        return self.channels if self.channels > 1 else 48

    @property
    def structures(self) -> set[str]:
        return {self.structure(gauge) for gauge in range(self.gauges)}

    def structure(self, gauge: int) -> str:
        return f"s{gauge // self.per_structure}"

    def _offset_s(self, gauge: int, second: int) -> int:
        """Return a gauge's position in the looped record."""
        traffic = gauge // self.per_structure if self.shares_trucks else gauge
        return (37 * traffic + second) % _LOOP_S

    def site_toml(self) -> str:
        def table(gauge: int, name: str) -> str:
            return f'[structures.{self.structure(gauge)}.gauges.{name}]\ncurve = "en1993:71"\n'

        tables = [table(g, f"g{g}") for g in range(self.gauges)]
        for g in range(0, 3 * self.rosettes, 3):
            members = [f"g{g + i}" for i in range(3)]
            keys = f"gauges = {members}, angles_deg = [0, 45, 90], planes = {self.planes}"
            keys += f', criterion = "{self.criterion}"'
            tables.append(f"{table(g, f'r{g}')}rosette = {{{keys}}}\n")
        return "".join(tables)

    def loggers(self) -> list[range]:
        firsts = range(0, self.gauges, self.channels)
        return [range(first, min(first + self.channels, self.gauges)) for first in firsts]

    def json_message(self, logger: range, second: int) -> Message:
        """Return a message with one second of signal from the epoch second `second`."""
        head = b'{"t0":%d,"fs":%d,' % (second, RATE_HZ)
        topic = f"strainwatch/{self.structure(logger[0])}"
        if self.channels == 1:
            values = _json_second(self._offset_s(logger[0], second))
            return f"{topic}/g{logger[0]}", b'%b"values":%b}' % (head, values)
        named = (b'"g%d":%b' % (g, _json_second(self._offset_s(g, second))) for g in logger)
        return topic, b'%b"channels":{%b}}' % (head, b",".join(named))

    def json_messages(self, seconds: range) -> Iterator[Message]:
        loggers = self.loggers()
        return (self.json_message(logger, second) for second in seconds for logger in loggers)

    def binary_messages(self, seconds: range) -> Iterator[Message]:
        """Yield frames of int16, each as long as the range's step."""
        count = seconds.step * RATE_HZ
        for second in seconds:
            for logger in self.loggers():
                header = (0xB5, 1, len(logger), count, second * 10**6, RATE_HZ, -1)
                parts = [struct.pack("<BBHIqdq", *header)]
                for gauge in logger:
                    name, first = b"g%d" % gauge, self._offset_s(gauge, second) * RATE_HZ
                    parts.append(struct.pack("<ddBB", _MICROSTRAIN_PER_COUNT, 0, 1, len(name)))
                    parts += name, _counts()[first : first + count].tobytes()
                yield f"strainwatch/{self.structure(logger[0])}", b"".join(parts)
