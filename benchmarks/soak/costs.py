"""What a message, a start and each page cost on two stored sites, measured in turns."""

import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import httpx
import psutil

from benchmarks.serving import serving
from benchmarks.soak import traffic
from benchmarks.soak.years import KEY, YEAR, Soak
from strainwatch.store.database import Database, locate
from strainwatch.times import DAY, SECOND, to_iso, to_us

Costs = dict[str, list[float]]
"""By what is measured, the figure for each site."""

_GAUGE = f"structures/{KEY[0]}/gauges/{KEY[1]}"
_PAGES = {
    "Overview page, ms": ("overview?limit=50", "unknown-channels?limit=10", "structures"),
    "Gauge page, ms": (
        _GAUGE,
        f"alerts?structure={KEY[0]}&gauge={KEY[1]}&open=true&limit=20",
        *(f"{_GAUGE}/{part}" for part in ("damage", "summary", "forecast", "trace?seconds=60")),
        *(
            f"{_GAUGE}/{part}"
            for part in ("spectrum", "histogram", "gaps?limit=10000&start={year_ago}")
        ),
        f"{_GAUGE}/history?points=400&limit=400",
    ),
    "Alerts page, ms": ("alerts?open=true&limit=50",),
}
_TURNS = 5
_MESSAGES_A_TURN = 1000


def _best(found: Mapping[tuple[str, Path], list[float]]) -> Costs:
    """Return the least of each figure's turns, since other work on the machine only adds."""
    costs: Costs = defaultdict(list)
    for (name, _), figures in found.items():
        costs[name].append(min(figures))
    return costs


def of_serving(folders: list[Path]) -> Costs:
    """Time `strainwatch serve` and the requests of the dashboard's pages."""
    found: dict[tuple[str, Path], list[float]] = defaultdict(list)
    for folder in folders * _TURNS:
        with serving(folder) as service, httpx.Client(trust_env=False, timeout=60) as http:
            found["Start-up, s", folder].append(service.ready_after_s)
            last = http.get(f"{service.url}/api/v1/{_GAUGE}/damage").json()["last_sample_at"]
            year_ago = to_iso(to_us(datetime.fromisoformat(last)) - YEAR * DAY)
            for page, paths in list(_PAGES.items()) * _TURNS:
                began = time.perf_counter()
                for path in paths:
                    url = f"{service.url}/api/v1/{path.format(year_ago=year_ago)}"
                    http.get(url).raise_for_status()
                found[page, folder].append(1000 * (time.perf_counter() - began))
            memory = psutil.Process(service.pid).memory_info().rss
            found["Memory of the service, MB", folder].append(memory / 1e6)
    return _best(found)


def of_a_message(folders: list[Path]) -> Costs:
    """Measure the CPU time of one second at 100 Hz, with its commit, maintenance and events."""
    readings, rate = traffic.counts(0, traffic.FULL_RATE_HZ), traffic.FULL_RATE_HZ
    spent: dict[Path, float] = defaultdict(float)
    with ExitStack() as stack:
        soaks = {}
        for folder in folders:
            database = stack.enter_context(Database(locate(None, folder / "data"), exclusive=True))
            soak = soaks[folder] = Soak(database, 0)
            soak.now_us = (soak.gauge().status.progress.last_us or 0) + SECOND
        for turn in range(_TURNS):
            for folder, soak in soaks.items():
                began = time.process_time()
                for second in range(turn * _MESSAGES_A_TURN, (turn + 1) * _MESSAGES_A_TURN):
                    part = readings[second * rate : (second + 1) * rate]
                    soak.receive(traffic.payload(part, soak.now_us, rate))
                    soak.now_us += SECOND
                    soak.maintain()
                soak.find_events()
                spent[folder] += time.process_time() - began
    each_ms = 1000 / (_TURNS * _MESSAGES_A_TURN)
    return {"CPU time of a message, ms": [spent[folder] * each_ms for folder in folders]}
