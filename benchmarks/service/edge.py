"""The memory of a small site, as on an edge computer: one process, with the embedded broker."""

import subprocess
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import httpx
import psutil

from benchmarks.service.fleet import RATE_HZ, Fleet
from benchmarks.service.rig import TIMEOUT_S, Rig, Service
from benchmarks.serving import serving

_TARGET_MB = 250
_SECONDS_AT_A_TIME = 50
_LIVE_S = 8
_GAUGE = "/api/v1/structures/s0/gauges/g0"
_EVENTS = "/api/v1/structures/s0/events"
_READS = ("/", "/api/v1/overview", _EVENTS, f"{_GAUGE}/damage", f"{_GAUGE}/forecast")
_ONE_KERNEL = (
    "import numba, psutil, sys; sys.modules['scipy.linalg'] = None; "
    "numba.njit(lambda: 0)(); print(psutil.Process().memory_info().rss)"
)


def memory(gauges: int = 32, channels: int = 32, seconds: int = 2050) -> None:
    """Measure resident memory with thinning, events and forecasts running, and after rarer uses.

    The site first catches up on so many seconds of signal that thinning begins.
    """
    print(f"edge: {gauges:,} gauges at {RATE_HZ} Hz, {channels} in a message, for {seconds:,} s")
    fleet = Fleet(gauges, channels)
    floor_mb = int(subprocess.check_output([sys.executable, "-c", _ONE_KERNEL])) / 1e6
    with tempfile.TemporaryDirectory(prefix="strainwatch-bench-") as name:
        site = Path(name, "site.toml")
        site.write_text(fleet.site_toml())
        with (
            serving(site.parent, "--config", str(site)) as served,
            httpx.Client(base_url=served.url, trust_env=False, timeout=60) as http,
        ):
            service = Service(fleet, http, psutil.Process(served.pid))
            print(f"  ready after {served.ready_after_s:.1f} s: {_mb(service.process):.0f} MB")
            rig, start = Rig(site.parent, served.mqtt_port), int(time.time()) - seconds
            _send(rig, service, start, range(0, seconds, _SECONDS_AT_A_TIME), 0.0)
            _wait_for_maintenance(rig, service)
            print(f"  catching up: at most {_take_peak_mb(served.pid):.0f} MB")
            for first in (seconds, seconds + _LIVE_S):  # the first turn lets the memory settle
                _send(rig, service, start, range(first, first + _LIVE_S), 1.0)
                most_mb = _take_peak_mb(served.pid)
            service.check_counted((seconds + 2 * _LIVE_S) * RATE_HZ)
            print(
                f"  in real time: at most {most_mb:.0f} MB (target under {_TARGET_MB}), "
                f"{most_mb / floor_mb:.2f} times a Python with one empty kernel ({floor_mb:.0f} MB)"
            )
            print(f"  the broker: {sum(map(_mb, service.process.children(recursive=True))):.0f} MB")
            _rarer_uses(service)


def _mb(process: psutil.Process) -> float:
    return float(process.memory_info().rss / 1e6)


def _take_peak_mb(pid: int) -> float:
    """Return the most resident memory since the last call, as Linux has recorded it."""
    peak_kib = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    return int(peak_kib) * 1024 / 1e6


def _send(rig: Rig, service: Service, start: int, seconds: range, pause_s: float) -> None:
    """Send some seconds of signal, a step at a time, and read as a dashboard does."""
    fleet = service.fleet
    for first, path in zip(seconds, cycle(_READS)):
        next_at = time.perf_counter() + pause_s
        stop = min(first + seconds.step, seconds.stop)
        rig.publish(fleet.json_messages(range(start + first, start + stop)))
        service.wait_for(fleet.gauges * stop * RATE_HZ)
        service.http.get(path).raise_for_status()
        time.sleep(max(next_at - time.perf_counter(), 0))


def _wait_for_maintenance(rig: Rig, service: Service) -> None:
    """Wait until thinning has caught up, and events have been found."""
    rig.wait_for_thinning()
    deadline = time.perf_counter() + TIMEOUT_S
    while not service.http.get(_EVENTS).raise_for_status().json()["items"]:
        if time.perf_counter() > deadline:
            raise RuntimeError("no event was found")
        time.sleep(0.1)


def _rarer_uses(service: Service) -> None:
    """Print what each of the parts that load on demand adds."""
    http, other = service.http, "/api/v1/structures/other"
    plain = {"curve": "en1993:71"}
    rosette = plain | {"rosette": {"gauges": list("abc"), "angles_deg": [0, 45, 90]}}
    for member in "abc":
        http.put(f"{other}/gauges/{member}", json=plain).raise_for_status()
    upload = f"{other}/import?start=2026-01-01T00:00:00Z&fs=100"
    for what, request in {
        "a rosette": http.build_request("PUT", f"{other}/gauges/r", json=rosette),
        "the OpenAPI schema": http.build_request("GET", "/openapi.json"),
        "a file": http.build_request("POST", upload, content="a\n0\n500\n20\n400\n"),
        "a report": http.build_request("GET", f"{other}/report"),
    }.items():
        before_mb = _mb(service.process)
        http.send(request).raise_for_status()
        print(f"  {what} adds {_mb(service.process) - before_mb:.0f} MB")
