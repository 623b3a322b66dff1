"""Several `strainwatch serve --cluster` processes."""

import signal
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.support.service import Service
from tests.support.waiting import wait_until

SHARDS = 12


@contextmanager
def workers(folder, count, broker_urls, database_url, *args):
    """Start workers at the same moment, as an orchestrator would, and yield them once ready."""
    args = "--cluster", "--broker", ",".join(broker_urls), "--database", database_url, *args
    group = [Service(Path(folder) / f"worker{number}", *args) for number in range(count)]
    try:
        for worker in group:
            worker.start(wait=False)
        wait_until(lambda: have_divided(group), 180)
        yield group
    finally:
        for worker in group:
            if worker.process:
                worker.process.send_signal(signal.SIGCONT)
                worker.kill()
            worker.http.close()


def have_divided(group):
    """Say whether these workers hold all shards, in equal parts, and receive them."""
    for worker in group:
        assert worker.process.poll() is None, worker.log()[-3000:]
    try:
        held = [worker.metric("shares_held") for worker in group]
    except httpx.TransportError:
        return False
    return held == [SHARDS / len(group)] * len(group) and all(w.is_ready() for w in group)
