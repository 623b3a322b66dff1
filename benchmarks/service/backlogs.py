"""Scenarios that queue messages while the service is stopped, and time how it catches up."""

import time
from dataclasses import dataclass, replace

from benchmarks.service import baselines
from benchmarks.service.fleet import RATE_HZ, Fleet
from benchmarks.service.rig import fresh_rig

_FRAME_S = 60


@dataclass(frozen=True, slots=True)
class Pace:
    """The throughput and CPU cost of catching up on a backlog."""

    samples_per_s: float
    cpu_s_per_sample: float


def _catch_up(fleet: Fleet, seconds: int, *, history_s: int = 1, binary: bool = False) -> Pace:
    """Time from the first commit that is seen to the last, over the samples between them."""
    start = int(time.time()) - seconds
    with fresh_rig() as rig:
        with rig.service(fleet) as service:
            history = range(start - history_s, start, min(history_s, _FRAME_S))
            rig.publish(fleet.binary_messages(history))
            service.wait_for(fleet.gauges * history_s * RATE_HZ)
        if binary:
            rig.publish(fleet.binary_messages(range(start, start + seconds, _FRAME_S)))
        else:
            rig.publish(fleet.json_messages(range(start, start + seconds)))
        with rig.service(fleet) as service:
            first, last = service.wait_for(1), service.wait_for(fleet.gauges * seconds * RATE_HZ)
            machine = service.host_speed.read()
            rig.wait_for_thinning()
            thinned = service.progress()
            service.check_counted(each := (history_s + seconds) * RATE_HZ)
        per_gauge_day = rig.thinned_bytes_per_sample(fleet.gauges * each) * RATE_HZ * 86400
    if not (timed := last.samples - first.samples):
        raise SystemExit("the backlog was gone before it could be timed; raise --seconds")
    took_s = last.at_s - first.at_s
    print(f"  timed {timed / last.samples:.0%} of the backlog, in {took_s:.1f} s; {machine}")
    if per_gauge_day and seconds > history_s and not fleet.planes:
        rate = timed / (thinned.at_s - first.at_s)
        print(f"  until the archive is thinned too: {rate / 1e6:.2f} million samples/s")
        print(f"  thinned archive: {per_gauge_day / 1e6:.1f} MB a gauge-day")
    return Pace(timed / took_s, (last.cpu_s - first.cpu_s) / timed)


def _cost(pace: Pace) -> str:
    return (
        f"{pace.samples_per_s / RATE_HZ:,.0f} messages/s, "
        f"{pace.cpu_s_per_sample * RATE_HZ * 1e6:.0f} µs of the service's CPU each"
    )


def drain(gauges: int = 1000, channels: int = 1, seconds: int = 40) -> None:
    """Compare the rate of catching up on JSON messages with the baselines."""
    fleet = Fleet(gauges, channels)
    print(f"drain: {seconds} s of JSON from {gauges:,} gauges, {channels} in a message")
    pace = _catch_up(fleet, seconds)
    rate = pace.samples_per_s / RATE_HZ * len(fleet.loggers()) / gauges
    cpu_us = pace.cpu_s_per_sample * pace.samples_per_s / rate * 1e6
    print(f"  service: {rate:,.0f} messages/s, {cpu_us:.0f} µs of CPU each")
    backlog = list(fleet.json_messages(range(int(time.time()) - seconds, int(time.time()))))
    bare = baselines.acknowledge_only(backlog)
    print(f"  acknowledge only: {bare:,.0f} messages/s; service at {rate / bare:.0%} (target 70%)")
    if channels == 1:
        plain = baselines.plain_script(backlog[:2000])
        print(f"  plain script: {plain:,.0f} messages/s; service {rate / plain:.1f}x (target 5x)")


def thinning(gauges: int = 64, channels: int = 32, seconds: int = 3100) -> None:
    """Measure a backlog that is long enough for the archive to be thinned."""
    print(f"thinning: {seconds} s of JSON from {gauges:,} gauges, {channels} in a message")
    pace = _catch_up(Fleet(gauges, channels), seconds)
    print(f"  until committed: {pace.samples_per_s / 1e6:.2f} million samples/s")


def binary(gauges: int = 64, channels: int = 16, seconds: int = 21600) -> None:
    """Measure the throughput of binary frames."""
    seconds += -seconds % _FRAME_S
    print(f"binary: {seconds} s from {gauges} gauges, in int16 frames of {channels} x {_FRAME_S} s")
    pace = _catch_up(Fleet(gauges, channels), seconds, binary=True)
    print(
        f"  {pace.samples_per_s / 1e6:.1f} million samples/s (target 20), "
        f"{pace.cpu_s_per_sample * 1e9:.0f} ns of CPU each"
    )


def scale(gauges: int = 200, channels: int = 1, seconds: int = 200) -> None:
    """Measure how a message's cost grows with ten times the gauges or the history."""
    if channels != 1:
        raise SystemExit("scale sends one gauge in a message; leave out --channels")
    print("scale: the cost of a 100-sample JSON message")
    base = _catch_up(Fleet(gauges), seconds, history_s=300)
    print(f"  {gauges:,} gauges with 300 s of history: {_cost(base)}")
    for name, fleet, backlog_s, history_s in (
        ("gauges", Fleet(10 * gauges), max(seconds // 10, 1), 300),
        ("history", Fleet(gauges), seconds, 3000),
    ):
        pace = _catch_up(fleet, backlog_s, history_s=history_s)
        ratio = base.samples_per_s / pace.samples_per_s
        print(f"  ten times the {name}: {_cost(pace)}; {ratio:.2f}x the time (target 1.5x at most)")


def rosettes(gauges: int = 96, channels: int = 3, seconds: int = 600) -> None:
    """Measure the CPU cost of a rosette, as a multiple of a plain gauge's."""
    if gauges % 3 or (channels % 3 and channels != 1):
        raise SystemExit("rosettes needs --gauges and --channels in threes, or --channels 1")
    print(f"rosettes: {seconds} s of JSON from {gauges:,} gauges, {channels} in a message")
    fleet = Fleet(gauges, channels)
    plain = _catch_up(fleet, seconds).cpu_s_per_sample
    print(f"  a plain gauge: {plain * RATE_HZ * 1e6:.0f} µs of CPU a second")
    for planes, stress in ((18, "normal"), (18, "shear"), (18, "findley"), (36, "normal")):
        derived = replace(fleet, planes=planes, criterion=f"critical-plane-{stress}")
        ratio = 3 * _catch_up(derived, seconds).cpu_s_per_sample / plain
        target = " (target 25 at most)" if planes == 18 else ""
        print(f"  {planes} planes, {stress}, with its members: {ratio:.1f} plain gauges{target}")
