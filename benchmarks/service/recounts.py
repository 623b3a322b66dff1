"""A new curve for every gauge of a site with long records, with live traffic and a kill."""

import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from benchmarks.service import long_records
from benchmarks.service.fleet import RATE_HZ, Fleet
from benchmarks.service.holding import percentiles, probe_delay
from benchmarks.service.publisher import Publisher
from benchmarks.service.rig import TIMEOUT_S, Rig, Service, fresh_rig
from strainwatch.store.database import SQLITE_FILE

_CURVE = "en1993:56"
_TICKS = 20
_GIVE_UP_S = 2400
_SAMPLES = "SELECT json_extract(figures, '$.samples') FROM status"
_PROGRESS = f"""
    SELECT CASE WHEN counted_recipe LIKE '%{_CURVE}%' THEN 1 ELSE recount_progress END
    FROM gauges ORDER BY id
"""


@dataclass(slots=True)
class _Traffic:
    """Publishes a message a second for each gauge, and notes what the service does meanwhile."""

    rig: Rig
    start_s: int
    stored_samples: int
    seconds: int = 0
    delays_s: list[float] = field(default_factory=list)
    resident_mb: list[float] = field(default_factory=list)
    progress: list[list[float]] = field(default_factory=list)
    """At each tick, the share of each gauge's recount that is done."""

    def query(self, sql: str) -> list[Any]:
        uri = (self.rig.folder / "data" / SQLITE_FILE).as_uri()
        with closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)) as database:
            return [value for (value,) in database.execute(sql)]

    def run(self, service: Service, until: Callable[[], bool]) -> None:
        """Publish whole seconds until a condition holds."""
        fleet, began_s = service.fleet, time.perf_counter()
        loggers = fleet.loggers()
        probes: list[Future[tuple[float, list[float]]]] = []
        with closing(Publisher(self.rig.port)) as publisher, ThreadPoolExecutor(1) as pool:
            for tick in range(_GIVE_UP_S * _TICKS):
                due_s, phase = began_s + tick / _TICKS, tick % _TICKS
                time.sleep(max(due_s - time.perf_counter(), 0))
                due, second = loggers[phase::_TICKS], self.start_s + self.seconds
                publisher.send(fleet.json_message(logger, second) for logger in due)
                if due and tick % 7 == 0:
                    samples = self.stored_samples + (self.seconds + 1) * RATE_HZ
                    gauge = due[self.seconds % len(due)][-1]
                    probes.append(pool.submit(probe_delay, service, gauge, samples, due_s))
                self.resident_mb.append(service.process.memory_info().rss / 1e6)
                self.progress.append(self.query(_PROGRESS))
                if phase == _TICKS - 1:
                    self.seconds += 1
                    if until():
                        break
            else:
                raise RuntimeError(f"the recounts took over {_GIVE_UP_S} s")
        self.delays_s += [probe.result()[0] for probe in probes]

    def run_until_done(self, service: Service, recounts: float) -> None:
        """Publish until the work of so many recounts is done."""
        self.run(service, lambda: sum(self.progress[-1]) >= recounts)

    def settle(self, service: Service) -> None:
        """Publish one second and wait for it, which loads the gauges."""
        second = self.start_s + self.seconds
        self.rig.publish(service.fleet.json_messages(range(second, second + 1)))
        self.seconds += 1
        deadline_s = time.perf_counter() + TIMEOUT_S
        while min(self.query(_SAMPLES)) < self.samples_each:
            if time.perf_counter() > deadline_s:
                raise RuntimeError("the service does not count new samples")
            self.progress.append(self.query(_PROGRESS))
            time.sleep(1 / _TICKS)

    @property
    def samples_each(self) -> int:
        return self.stored_samples + self.seconds * RATE_HZ


def _change_curves(service: Service) -> None:
    for g in range(service.fleet.gauges):
        path = f"/api/v1/structures/{service.fleet.structure(g)}/gauges/g{g}"
        service.http.put(path, json={"curve": _CURVE}).raise_for_status()


def new_curve(gauges: int = 200, channels: int = 1, seconds: int = 30 * 86400) -> None:
    """Change every gauge's curve, and kill the service when a third of the work is done."""
    print(f"recounts: a new curve for {gauges} gauges with {seconds / 86400:.3g} days each")
    fleet, end_s = Fleet(gauges, channels), int(time.time())
    with fresh_rig() as rig:
        figures = long_records.build(rig.folder / "data", fleet, range(end_s - seconds, end_s))
        print(
            f"  built in {time.time() - end_s:.0f} s: {figures.cycles * 86400 / seconds:,.0f} "
            f"cycles a day, {rig.stored_bytes() / 1e6:,.0f} MB"
        )
        traffic = _Traffic(rig, end_s, figures.samples)
        with rig.service(fleet) as service, ThreadPoolExecutor(1) as pool:
            traffic.settle(service)
            traffic.run(service, lambda: traffic.seconds > 5)
            before_mb, began_s = max(traffic.resident_mb), time.time()
            traffic.delays_s.clear()
            changed = pool.submit(_change_curves, service)
            traffic.run(service, changed.done)
            changed.result()
            traffic.run_until_done(service, gauges / 3)
            service.process.kill()
        at_kill = traffic.query(_PROGRESS)
        traffic.progress.clear()
        with rig.service(fleet) as service:
            traffic.settle(service)
            traffic.run_until_done(service, gauges)
            took_s, done = time.time() - began_s, traffic.progress[-1].count(1)
            traffic.settle(service)
        if set(traffic.query(_SAMPLES)) != {traffic.samples_each}:
            raise RuntimeError("some samples were counted twice")
        results = traffic.query(
            "SELECT count(DISTINCT miner_damage) FROM history JOIN gauges ON id = gauge_id "
            f"WHERE at_us < {end_s * 10**6} AND counted_recipe LIKE '%{_CURVE}%' GROUP BY at_us"
        )
    if set(results) != {1}:
        raise RuntimeError("the recounted histories differ, although their records are the same")
    lowest = [min(each) for each in zip(at_kill, *traffic.progress, strict=True)]
    peak_mb, begun = max(traffic.resident_mb), sum(0 < share < 1 for share in at_kill)
    print(f"  {done} of {gauges} recounted in {took_s:.0f} s with the restart, to equal histories")
    print(f"  killed with {at_kill.count(1)} done and {begun} under way")
    print(f"  saved work redone: {sum(at_kill) - sum(lowest):.2f} gauges' records (target 0)")
    print(
        f"  memory: {before_mb:.0f} MB before, at most {peak_mb:.0f} MB; "
        f"{peak_mb / before_mb:.2f}x (target 1.5x at most)"
    )
    print(
        f"  publish to visible: {percentiles(traffic.delays_s)}, longest "
        f"{max(traffic.delays_s) * 1000:,.0f} ms (target p99 under 1,000)"
    )
