"""How fast this machine runs Python just now. On a shared host that varies by a factor of two."""

import time


class Yardstick:
    def __init__(self) -> None:
        self._times_s: list[float] = []

    def measure(self) -> None:
        began = time.thread_time()
        sum(i * i for i in range(10_000))
        self._times_s.append(time.thread_time() - began)

    def read(self) -> str:
        """Return the mean since the last reading."""
        self.measure()
        times_s, self._times_s = self._times_s, []
        return f"yardstick {1000 * sum(times_s) / len(times_s):.2f} ms"
