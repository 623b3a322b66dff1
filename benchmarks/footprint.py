"""What the core costs a service: time per message, memory, and the time to start."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

from benchmarks.serving import serving
from strainwatch_core import Chain, Settings

MESSAGE = 100


def message_cost_us(settings: Settings, signal: NDArray[np.float64]) -> tuple[float, float]:
    """Return the mean time of `feed` and of `figures` for timed messages: the best of 5 runs."""
    messages, times = signal[: 2000 * MESSAGE].reshape(-1, MESSAGE), np.arange(MESSAGE)
    costs = np.zeros((5, 2))
    for cost in costs:
        chain = Chain(settings)
        for message in messages:
            began = time.perf_counter()
            chain.feed(message, times)
            fed = time.perf_counter()
            chain.figures()
            cost += fed - began, time.perf_counter() - fed
    feed, figures = costs.min(axis=0) / len(messages) * 1e6
    return feed, figures


def bytes_per_chain(settings: Settings, signal: NDArray[np.float64]) -> float:
    """Return the mean memory of a chain that has counted 100,000 samples."""
    tracemalloc.start()
    chains = [Chain(settings) for _ in range(100)]
    for chain in chains:
        chain.feed(signal[:100_000])
        chain.figures()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / len(chains)


def memory_along_a_stream(settings: Settings) -> Iterator[tuple[int, int, int]]:
    """Yield the samples so far, the process's resident bytes and the saved state's bytes."""
    chain, rng = Chain(settings), np.random.default_rng(1)
    for window in range(1, 1001):
        chain.feed(rng.normal(0, 30, 100_000))
        samples = chain.figures().samples
        if window in (10, 100, 1000):
            yield samples, psutil.Process().memory_info().rss, len(chain.save())


def second_start_s() -> float:
    """Return the time from launching `strainwatch serve` to /readyz: the best of 3 restarts."""
    with tempfile.TemporaryDirectory() as folder:
        _start(Path(folder))
        return min(_start(Path(folder)) for _ in range(3))


def _start(folder: Path) -> float:
    with serving(folder) as service:
        return service.ready_after_s
