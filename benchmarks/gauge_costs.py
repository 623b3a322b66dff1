"""Measures what temperature compensation and each stream rule cost, in plain gauges.

python -m benchmarks.gauge_costs [temperature] [rules] [--gauges 32] [--seconds 640]

Each kind of gauge has a site of its own in this process, on SQLite. The sites take turns at the
same JSON frames of 100 Hz, one a transaction, and their CPU time includes recounts and thinning.
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import orjson

from benchmarks.service.fleet import RATE_HZ, Fleet
from strainwatch.admin import gauge_changes
from strainwatch.config.gauge import GaugeSettings
from strainwatch.maintenance import scheduler
from strainwatch.pipeline import message_path
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store.database import Database, locate
from strainwatch.times import SECOND
from strainwatch_core import RULES
from strainwatch_ingest.mqtt import Message

TARGET = 2.0
_T0 = 1_767_225_600
_TURN_S = 20
_PAST_S = 300
_CURVE = {"measure": "range", "points": [[2e6, 71], [5e6, 52.31]], "below_last_point": "haibach"}
_CONSTANTS: dict[str, dict[str, Any]] = {
    "marco-starkey": {"exponents": [[20, 5], [200, 2]]},
    "dattoma": {"a": 0.5},
    "li": {"alpha_0": 20, "alpha_per_mpa": -0.03},
    "freudenthal-heller": {"slope": 3, "reference_cycles": 1e3},
    "leipholz": {"modified_curve": _CURVE | {"below_last_point": "extend"}},
}


@dataclass
class Kind:
    """A kind of gauge, and how its temperature is sent."""

    name: str
    settings: dict[str, Any] = field(default_factory=dict)
    every_s: int = 0
    in_frame: bool = False
    cpu_s: float = 0.0

    def messages(self, second: int, frame: tuple[str, bytes]) -> list[Message]:
        """Return one second's frame, with the temperature if it is due."""
        sent = [frame]
        if self.every_s and second % self.every_s == 0:
            celsius = round(15 + 5 * float(np.sin(second / 3000)), 3)
            if self.in_frame:
                values = orjson.dumps([celsius] + [None] * (RATE_HZ - 1))
                sent = [(frame[0], b'%b,"t":%b}}' % (frame[1][:-2], values))]
            else:
                sent.append(
                    ("strainwatch/s0/t", b'{"times":[%d],"values":[%a]}' % (second, celsius))
                )
        return [Message(topic, payload, False, (second + 1) * SECOND) for topic, payload in sent]


def temperature_kinds() -> Iterator[Kind]:
    compensated = {"temperature": {"channel": "t", "microstrain_per_c": [11.5]}}
    for every_s in (1, 60, 600):
        for way in ("in the frame", "apart"):
            yield Kind(f"a reading each {every_s} s, {way}", compensated, every_s, way != "apart")


def rule_kinds() -> Iterator[Kind]:
    """Yield each stream rule with life used before monitoring, which is its dearer form."""
    for name, rule in RULES.items():
        if not rule.unfit_for_streams:
            settings = {"rule": {"name": name, **_CONSTANTS.get(name, {})}}
            yield Kind(name, settings | {"initial_life_used": 0.3})


def bridge_frame(gauges: int, second: int) -> tuple[str, bytes]:
    return Fleet(gauges, max(gauges, 2)).json_message(range(gauges), second)


def busy_frame(gauges: int, second: int) -> tuple[str, bytes]:
    """Return a frame with several damaging cycles on each gauge: a rule has no rest in it.

    The first has five minutes from before the others, since a new gauge's spectrum changes fast.
    """
    length_s = _PAST_S if second == _T0 else 1
    noise = np.random.default_rng(second).normal(0, 30, (gauges, length_s * RATE_HZ + 15))
    smooth = [np.convolve(each, np.hanning(16), "valid").round(1).tolist() for each in noise]
    channels = {f"g{g}": values for g, values in enumerate(smooth)}
    payload = {"t0": second + 1 - length_s, "fs": RATE_HZ, "channels": channels}
    return "strainwatch/s0", orjson.dumps(payload)


def measure(kinds: list[Kind], frames: list[tuple[str, bytes]], gauges: int, settle_s: int) -> None:
    """Print the cost of each kind over that of the first. The first `settle_s` are left out."""
    with ExitStack() as stack:
        sites = [_site(stack, kind, gauges) for kind in kinds]
        for first in range(0, len(frames), _TURN_S):
            turn = list(enumerate(frames[first : first + _TURN_S], _T0 + first))
            for kind, site in zip(kinds, sites, strict=True):
                batches = [kind.messages(*each) for each in turn]
                began = time.process_time()
                for messages in batches:
                    message_path.receive(site, messages)
                    while scheduler.run_slice(site):
                        pass
                kind.cpu_s += (time.process_time() - began) * (first >= settle_s)
    plain_s, count = kinds[0].cpu_s, gauges * (len(frames) - settle_s)
    print(f"a plain gauge: {1e6 * plain_s / count:.0f} µs a message")
    for kind in kinds[1:]:
        ratio = kind.cpu_s / plain_s
        print(f"  {kind.name:40} {ratio:5.2f}{'' if ratio <= TARGET else '  MISSED'}")


def _site(stack: ExitStack, kind: Kind, gauges: int) -> LiveSite:
    folder = Path(stack.enter_context(TemporaryDirectory()))
    database = stack.enter_context(Database(locate(None, folder), exclusive=True))
    site = LiveSite(database, lambda: (_T0 + 86400) * SECOND)
    settings = GaugeSettings(**{"curve": "en1993:71", "rule": "miner"} | kind.settings)
    for g in range(gauges):
        gauge_changes.put_gauge(site, ("s0", f"g{g}"), settings, "benchmark", accept_coarse=False)
    return site


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["temperature", "rules"])
    parser.add_argument("--gauges", type=int, default=32, help="in a frame")
    parser.add_argument("--seconds", type=int, default=640, help="thinning begins at 2000")
    options = parser.parse_args()
    for part, kinds, frame, seconds, settle_s in (
        ("temperature", temperature_kinds, bridge_frame, options.seconds, 40),
        ("rules", rule_kinds, busy_frame, options.seconds // 8, 20),
    ):
        if part in options.parts:
            frames = [frame(options.gauges, _T0 + second) for second in range(seconds)]
            measure([Kind("plain"), *kinds()], frames, options.gauges, settle_s)


if __name__ == "__main__":
    main()
