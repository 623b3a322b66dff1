"""How fast this machine runs Python just now. On a shared host that varies by a factor of two."""

import time

import psutil


def _stolen_and_worked_s() -> tuple[float, float]:
    times = psutil.cpu_times()
    return getattr(times, "steal", 0.0), times.user + times.system


class HostSpeed:
    """Measures the host's speed as the CPU time of a fixed Python loop."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._since = _stolen_and_worked_s()

    def measure(self) -> None:
        began = time.thread_time()
        sum(i * i for i in range(10_000))
        self._times_s.append(time.thread_time() - began)

    def read(self) -> str:
        """Return the mean since the last reading, and the share of CPU time that the host took."""
        self.measure()
        times_s, self._times_s = self._times_s, []
        before, self._since = self._since, _stolen_and_worked_s()
        stolen_s, worked_s = (now - then for now, then in zip(self._since, before, strict=True))
        stolen = stolen_s / max(stolen_s + worked_s, 1e-9)
        return f"host speed {1000 * sum(times_s) / len(times_s):.2f} ms, {stolen:.0%} stolen"
