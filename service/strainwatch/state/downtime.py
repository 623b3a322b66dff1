"""The periods in which the service did not listen, and so may have missed messages."""

import orjson
from sqlalchemy import Connection

from strainwatch.store import site_values
from strainwatch.times import SECOND
from strainwatch_ingest.samples import Outage

_KEY = "listening"
_NOTE_EVERY_US = 10 * SECOND
_PERIODS_KEPT = 32


class Downtime:
    """Stores now and then that the service listens. A break in that is downtime."""

    def __init__(self) -> None:
        self._periods: list[Outage] | None = None
        """None until the service listens, and again whenever it stops."""
        self._noted_us: int | None = None

    def periods(self, connection: Connection, now_us: int) -> list[Outage]:
        """Return the latest periods, by the service's clock. Call this only while listening."""
        if self._periods is None:
            stored = orjson.loads(site_values.get(connection, _KEY) or "{}")
            periods = [Outage(*period) for period in stored.get("downtime", ())]
            if stored and stored["until_us"] < now_us:
                periods.append(Outage(stored["until_us"], now_us))
            self._periods = periods[-_PERIODS_KEPT:]
        return self._periods

    def note_listening(self, connection: Connection, now_us: int) -> None:
        """Store that the service listens, unless that was done a moment ago."""
        if self._noted_us is None or abs(now_us - self._noted_us) >= _NOTE_EVERY_US:
            periods = [list(period) for period in self.periods(connection, now_us)]
            value = orjson.dumps({"until_us": now_us, "downtime": periods})
            site_values.put(connection, _KEY, value.decode())
            self._noted_us = now_us

    def note_not_listening(self) -> None:
        self._periods = self._noted_us = None
