"""What finding events adds to a message's CPU time, once thinning has begun.

Three services get the same load, turn by turn: one with events off, and two with events on. They
work on each turn side by side, since a host's speed drifts by more than the target in seconds.
"""

import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import repeat

from benchmarks.service.fleet import RATE_HZ, Fleet
from benchmarks.service.rig import TIMEOUT_S, Rig, Service, fresh_rig
from benchmarks.structures import set_events
from strainwatch.archive.raw_limits import RAW_SAMPLES_KEPT
from strainwatch.config.structure import EventSettings
from strainwatch.maintenance.events import progress
from strainwatch.store import event_changes, event_days
from strainwatch.store.database import Database
from strainwatch.times import SECOND

_KEPT_S = RAW_SAMPLES_KEPT // RATE_HZ
_TURN_S = _KEPT_S + 1
"""A turn's last message makes thinning due, so each turn has one whole round of it."""
_HISTORY_FRAME_S = 50


@dataclass(slots=True)
class _Contender:
    """One of the services, with its broker and database."""

    rig: Rig
    service: Service
    database: Database
    has_events: bool
    samples: int = 0

    def take(self, seconds: range) -> None:
        """Return when some seconds are counted and thinned. Steps of over 1 s are binary frames."""
        fleet = self.service.fleet
        messages = fleet.json_messages if seconds.step == 1 else fleet.binary_messages
        self.samples += fleet.gauges * (seconds.stop - seconds.start) * RATE_HZ
        self.rig.publish(messages(seconds))
        self.service.wait_for(self.samples)
        self.rig.wait_for_thinning()

    def cpu_s(self) -> float:
        return float(sum(self.service.process.cpu_times()[:2]))

    def has_searched(self, until_s: int) -> bool:
        with self.database.read() as connection:
            return not self.has_events or all(
                (saved := progress.parse(progress.stored(connection, structure)))
                and all(seen.newest_us > (until_s - 1) * SECOND for seen in saved.gauges.values())
                and not event_changes.of_structure(connection, structure)
                for structure in self.service.fleet.structures
            )

    def events(self) -> int:
        with self.database.read() as connection:
            days = (event_days.counts(connection, name) for name in self.service.fleet.structures)
            return sum(day.events for own in days for day in own)


def _start(stack: ExitStack, fleet: Fleet, *, has_events: bool) -> _Contender:
    rig = stack.enter_context(fresh_rig())
    service = stack.enter_context(rig.service(fleet))
    database = stack.enter_context(rig.database())
    set_events(database, fleet.structures, EventSettings(enabled=has_events))
    return _Contender(rig, service, database, has_events)


def _take_turns(contenders: Sequence[_Contender], turns: Iterable[range]) -> list[float]:
    """Send each turn's seconds, wait until all are searched, and return the CPU times so far."""
    with ThreadPoolExecutor(len(contenders)) as pool:
        for seconds in turns:
            list(pool.map(_Contender.take, contenders, repeat(seconds)))
    deadline = time.perf_counter() + TIMEOUT_S
    while not all(each.has_searched(seconds.stop) for each in contenders):
        if time.perf_counter() > deadline:
            raise RuntimeError("the search for events did not catch up")
        time.sleep(0.2)
    return [each.cpu_s() for each in contenders]


def _compare(gauges: int, channels: int, seconds: int) -> None:
    print(f"events: {seconds} s of JSON from {gauges:,} gauges, {channels} in a message")
    end = int(time.time())
    start = end - seconds - _TURN_S
    history = range(start - _KEPT_S, start, _HISTORY_FRAME_S)
    warm_up, *timed = (range(first, first + _TURN_S) for first in range(start, end, _TURN_S))
    with ExitStack() as stack:
        contenders = [
            _start(stack, Fleet(gauges, channels, shares_trucks=shares), has_events=has_events)
            for has_events, shares in ((False, False), (True, False), (True, True))
        ]
        before_s = _take_turns(contenders, [history, warm_up])
        after_s = _take_turns(contenders, timed)
        found = [each.events() for each in contenders]
        resident_mb = [each.service.process.memory_info().rss / 1e6 for each in contenders]
        messages = seconds * len(contenders[0].service.fleet.loggers())
        machine = contenders[0].service.host_speed.read()
    if found[0] or not all(found[1:]):
        raise RuntimeError(f"the services found {found} events, with events off, on and on")
    cpu_us = [1e6 * (a - b) / messages for a, b in zip(after_s, before_s, strict=True)]
    print(f"  events off: {cpu_us[0]:,.0f} µs of CPU a message, {resident_mb[0]:.0f} MB; {machine}")
    for i, traffic in enumerate(("each gauge with its own trucks", "with shared trucks"), 1):
        print(
            f"  events on, {traffic}: {cpu_us[i]:,.0f} µs, {cpu_us[i] / cpu_us[0] - 1:+.1%} "
            f"(target under 15%); {found[i]:,} events, {resident_mb[i]:.0f} MB"
        )


def cost(gauges: int = 0, channels: int = 0, seconds: int = 4 * _TURN_S) -> None:
    """Compare the CPU time with events on and off, by default on one structure of each kind."""
    for each in (channels,) if channels else (1, 32):
        _compare(gauges or Fleet(1, each).per_structure, each, seconds + -seconds % _TURN_S)
