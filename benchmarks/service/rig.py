"""A broker that outlives the service, so that a backlog can build up, and the service on it."""

import json
import socket
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import psutil

from benchmarks.service.fleet import Fleet, Message
from benchmarks.service.host_speed import HostSpeed
from benchmarks.service.publisher import Publisher
from benchmarks.serving import serving
from strainwatch.archive.raw_limits import RAW_SAMPLES_KEPT
from strainwatch.broker.program import nats_server
from strainwatch.store.database import Database, locate

TIMEOUT_S = 180


@dataclass(frozen=True, slots=True)
class Progress:
    """The samples that the service has counted, and the CPU time it has used, at one moment."""

    at_s: float
    samples: int
    cpu_s: float


@dataclass(frozen=True, slots=True)
class Service:
    """A running service, observed through its API and its process."""

    fleet: Fleet
    http: httpx.Client
    process: psutil.Process
    host_speed: HostSpeed = field(default_factory=HostSpeed)

    def progress(self) -> Progress:
        self.host_speed.measure()
        counted = self.metric('samples_total{outcome="new"}')
        return Progress(time.perf_counter(), counted, sum(self.process.cpu_times()[:2]))

    def metric(self, name: str) -> int:
        text = self.http.get("/metrics").raise_for_status().text
        return int(float(text.split(f"\nstrainwatch_{name} ")[1].split()[0]))

    def wait_for(self, samples: int, timeout_s: float = TIMEOUT_S) -> Progress:
        """Return when this process has committed so many samples."""
        deadline = time.perf_counter() + timeout_s
        while (now := self.progress()).samples < samples:
            if now.at_s > deadline:
                raise RuntimeError(f"only {now.samples:,} of {samples:,} samples were counted")
            time.sleep(0.1)
        return now

    def check_counted(self, samples_each: int) -> None:
        """Check that every gauge has counted exactly so many samples.

        A message that the broker sent again behind newer ones shows only after a recount.
        """
        deadline = time.perf_counter() + TIMEOUT_S
        while self.metric("recomputing_gauges") and time.perf_counter() < deadline:
            time.sleep(0.1)
        counts: list[int] = []
        for structure in self.fleet.structures:
            page = self.http.get(f"/api/v1/structures/{structure}/gauges?limit=10000")
            counts += [item["samples"] for item in page.raise_for_status().json()["items"]]
        if counts != [samples_each] * (self.fleet.gauges + self.fleet.rosettes):
            raise RuntimeError(
                f"{len(counts)} gauges counted {min(counts):,} to {max(counts):,} samples each, "
                f"not {samples_each:,}"
            )
        print(f"  all {sum(counts):,} samples were counted")


@dataclass(frozen=True, slots=True)
class Rig:
    """A running broker and a data folder, on which the service can be started repeatedly."""

    folder: Path
    port: int

    def publish(self, messages: Iterable[Message]) -> None:
        with closing(Publisher(self.port)) as publisher:
            publisher.send(messages)

    @contextmanager
    def service(self, fleet: Fleet) -> Iterator[Service]:
        site = self.folder / "site.toml"
        # Only the first start declares the gauges: a later one has a backlog to time.
        options = [] if site.exists() else ["--config", str(site)]
        site.write_text(fleet.site_toml())
        with (
            serving(self.folder, "--broker", f"mqtt://127.0.0.1:{self.port}", *options) as served,
            httpx.Client(base_url=served.url, trust_env=False, timeout=60) as http,
        ):
            print(f"  service pid {served.pid}, ready after {served.ready_after_s:.1f} s")
            yield Service(fleet, http, psutil.Process(served.pid))

    def database(self) -> Database:
        """Return the service's database, to be entered as a context manager."""
        return Database(locate(None, self.folder / "data"), exclusive=False)

    def stored_bytes(self) -> int:
        pages, free, size = (
            self._query(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * size

    def wait_for_thinning(self) -> None:
        deadline = time.perf_counter() + TIMEOUT_S
        while self._query("SELECT max(raw_samples) FROM status") > 2 * RAW_SAMPLES_KEPT:
            if time.perf_counter() > deadline:
                raise RuntimeError("thinning did not catch up")
            time.sleep(0.1)

    def thinned_bytes_per_sample(self, samples: int) -> float:
        thinned = self._query("SELECT sum(length(data)) FROM segments WHERE resolution IS NOT NULL")
        return thinned / max(samples - self._query("SELECT sum(raw_samples) FROM status"), 1)

    def _query(self, sql: str) -> int:
        (path,) = (self.folder / "data").glob("*.db")
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            return int(database.execute(sql).fetchone()[0] or 0)


@contextmanager
def fresh_rig() -> Iterator[Rig]:
    """Start a broker on loopback in a temporary folder, and remove both afterwards."""
    with tempfile.TemporaryDirectory(prefix="strainwatch-bench-") as name:
        folder = Path(name)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        # The embedded broker's settings, without its logins.
        config = {
            "server_name": "benchmark",
            "listen": "127.0.0.1:-1",
            "max_payload": 9 * 1024**2,
            "max_pending": 2 * 1024**3,
            "jetstream": {"store_dir": str(folder / "broker"), "sync_interval": "5s"},
            "mqtt": {"host": "127.0.0.1", "port": port, "ack_wait": "3s", "max_ack_pending": 2048},
        }
        (folder / "nats.conf").write_text(json.dumps(config, indent=2))
        command = [nats_server(), "--config", str(folder / "nats.conf")]
        log = folder / "broker.log"
        with log.open("w") as file, subprocess.Popen(command, stderr=file) as broker:
            try:
                deadline = time.monotonic() + 30
                while "Server is ready" not in log.read_text():
                    if broker.poll() is not None or time.monotonic() > deadline:
                        raise RuntimeError(f"the broker did not start:\n{log.read_text()}")
                    time.sleep(0.02)
                yield Rig(folder, port)
            finally:
                broker.kill()
