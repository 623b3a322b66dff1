"""The newest readings of temperature channels, held in memory so that a message needs no query."""

from collections.abc import Iterable

import numpy as np
from sqlalchemy import Connection

from strainwatch.archive.temperature_series import Temperatures
from strainwatch.counting.provisional import MOST_BYTES
from strainwatch.store import temperatures

_READINGS = 360
"""At least an hour's. Strain that lags further behind its temperature is served from the store."""
_PROVISIONAL_BYTES = 256 << 20
"""The room for all gauges' strain that waits for the next temperature."""


class Thermometers:
    """Reads and writes temperatures through a cache, which can be dropped at any time."""

    def __init__(self) -> None:
        self._newest: dict[str, dict[str, Temperatures]] = {}
        """By structure and channel."""
        self._users: set[int] = set()

    def newest(self, connection: Connection, structure: str, channel: str) -> Temperatures:
        """Return a channel's newest readings."""
        try:
            return self._newest[structure][channel]
        except KeyError:
            found = temperatures.newest(connection, structure, channel, _READINGS)
            return self._newest.setdefault(structure, {}).setdefault(channel, found)

    def around(
        self,
        connection: Connection,
        structure: str,
        channels: Iterable[str],
        start_us: int,
        end_us: int,
    ) -> dict[str, Temperatures]:
        """Return at least each channel's readings in a period, and the nearest on either side."""
        found = {}
        for channel in channels:
            some = self.newest(connection, structure, channel)
            if len(some.times_us) == _READINGS and some.times_us.item(0) >= start_us:
                some = temperatures.around(connection, structure, channel, start_us, end_us)
            found[channel] = some
        return found

    def put(self, connection: Connection, structure: str, channel: str, new: Temperatures) -> None:
        """Store a channel's readings, in place of any in the same slots."""
        old = self.newest(connection, structure, channel)
        temperatures.put(connection, structure, channel, new)
        if len(old.times_us) and new.times_us[0] > old.times_us[-1]:
            self._newest[structure][channel] = Temperatures(
                np.concatenate([old.times_us, new.times_us[-_READINGS:]])[-_READINGS:],
                np.concatenate([old.celsius, new.celsius[-_READINGS:]])[-_READINGS:],
            )
        else:
            del self._newest[structure][channel]

    def room_bytes(self, gauge_id: int) -> int:
        """Return a compensated gauge's share of the room for strain that waits."""
        self._users.add(gauge_id)
        return min(_PROVISIONAL_BYTES // len(self._users), MOST_BYTES)

    def forget(self, structure: str) -> None:
        self._newest.pop(structure, None)

    def forget_all(self) -> None:
        self._newest.clear()
