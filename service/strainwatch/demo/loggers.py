"""The MQTT messages that the simulated site's loggers send."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strainwatch.demo.bridge import bridge, heavy_transport_mpa
from strainwatch.demo.crane import crane
from strainwatch.demo.simulation import DAY_S, Floats, Structure
from strainwatch_ingest.payloads import encode
from strainwatch_ingest.samples import Samples

PAST_DAYS = 45
_ROAD_CLOSED_S = 15


class Message(NamedTuple):
    topic: str
    payload: bytes
    samples: int


class Loggers:
    """Produces the messages of the simulated bridge and crane.

    Each call goes on from where the last one stopped.
    """

    def __init__(self, now_s: int) -> None:
        self.structures = [bridge(now_s), crane(now_s)]
        self._now_s = now_s
        self._sent_until_s = {s.name: now_s - now_s % s.slot_s for s in self.structures}
        self._transport_s: int | None = None

    def past(self) -> Iterator[list[Message]]:
        """Yield the messages of each of `PAST_DAYS` days, and of today so far."""
        for days_ago in range(PAST_DAYS, -1, -1):
            start_s = (self._now_s // DAY_S - days_ago) * DAY_S
            messages = []
            for structure in self.structures:
                stop_s = min(start_s + DAY_S, self._sent_until_s[structure.name])
                for readings in _outline_or_whole(structure, start_s, stop_s):
                    working = {
                        name: samples
                        for name, samples in readings.items()
                        if days_ago not in structure.gauges[name].outage_days_ago
                    }
                    messages.append(_message(structure, working))
            yield messages

    def live(self, now_s: int) -> Iterator[Message]:
        """Yield what was measured up to now. A heavy transport arrives at the first call."""
        if self._transport_s is None:
            # The road is closed for it, so that its event has no other truck.
            self._transport_s, closed_s = now_s, (now_s, now_s + _ROAD_CLOSED_S)
            self.structures[0] = replace(self.structures[0], closed_s=closed_s)
        for structure in self.structures:
            # After the machine has slept, the backlog goes in messages of a modest size.
            while (start_s := self._sent_until_s[structure.name]) < now_s:
                stop_s = self._sent_until_s[structure.name] = min(now_s, start_s + 300)
                extra_mpa: Floats | float = 0.0
                if structure is self.structures[0]:
                    since_s = np.arange((stop_s - start_s) * structure.rate_hz) / structure.rate_hz
                    extra_mpa = heavy_transport_mpa(since_s + (start_s - self._transport_s))
                yield _message(structure, structure.live(start_s, stop_s, extra_mpa))


def _outline_or_whole(
    structure: Structure, start_s: int, stop_s: int
) -> Iterator[dict[str, Samples]]:
    """Yield a past period's readings in outline, but those of its whole slots at the full rate."""
    for whole_s in structure.whole_s:
        if start_s < whole_s < stop_s:
            yield structure.past(start_s, whole_s)
            start_s = whole_s + structure.slot_s
            yield structure.live(whole_s, start_s)
    if start_s < stop_s:
        yield structure.past(start_s, stop_s)


def _message(structure: Structure, channels: Mapping[str, Samples]) -> Message:
    samples = sum(map(len, channels.values()))
    return Message(f"strainwatch/{structure.name}", encode(channels), samples)
