"""`strainwatch serve` as a process of its own, on free loopback ports."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx


@dataclass(frozen=True, slots=True)
class Served:
    """The addresses, process id and start-up time of a running service."""

    url: str
    mqtt_port: int
    pid: int
    ready_after_s: float


@contextmanager
def serving(folder: Path, *options: str) -> Iterator[Served]:
    """Run the service, with its data in `folder/data` and its log in `folder/log`."""
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        port, mqtt_port = a.getsockname()[1], b.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", "strainwatch", "serve", "--data-dir", str(folder / "data")]
    command += ["--port", str(port), "--mqtt-port", str(mqtt_port), *options]
    # The user's own settings could point this service at a real broker or database.
    env = {key: value for key, value in os.environ.items() if not key.startswith("STRAINWATCH_")}
    with (folder / "log").open("w") as log, httpx.Client(trust_env=False) as http:
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=log, stderr=log, env=env, cwd=folder) as service:
            try:
                while not _is_ready(http, url):
                    if service.poll() is not None or time.perf_counter() - began > 180:
                        said = (folder / "log").read_text()
                        raise RuntimeError(f"the service did not get ready:\n{said}")
                    time.sleep(0.02)
                yield Served(url, mqtt_port, service.pid, time.perf_counter() - began)
            finally:
                service.terminate()


def _is_ready(http: httpx.Client, url: str) -> bool:
    with suppress(httpx.TransportError):
        return http.get(f"{url}/readyz").status_code == 200
    return False
