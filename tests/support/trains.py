"""Simulated trains on a bridge, and a Sparkplug edge node that reports them by exception."""

import numpy as np

from tests.support.edge_node import datatype_number, payload
from tests.support.site import T0, miner_by_peer


def trains(count):
    """Return a stress each second, in MPa: a train of 30 s each 10 minutes, then one reading."""
    stress = np.zeros((count, 600))
    stress[:, 1:30] = np.sin(np.arange(1, 30) * np.pi / 10) ** 2
    stress *= np.random.default_rng(1).uniform(30, 60, (count, 1))
    return np.append(stress, 0.0)


def changes(stress):
    """Return the second and value of each change, and of the first and last reading."""
    seconds = [0, *(np.flatnonzero(np.diff(stress)) + 1).tolist(), len(stress) - 1]
    return [(second, float(stress[second])) for second in seconds]


def life_years(stress):
    """Return the remaining life by the `rainflow` package, if the record repeats."""
    damage = miner_by_peer(stress)[1]
    return (1 - damage) / damage * len(stress) / (365.25 * 86400)


class EdgeNode:
    """Calls `publish(topic, payload)`. Times are seconds after `T0`; None is a null reading."""

    def __init__(self, publish):
        self._publish = publish
        self.seq = self._session = self._born_s = 0

    def birth(self, second, *, reconnected=True, **values):
        self.seq, self._born_s = 0, second
        self._session += reconnected
        self._send("NBIRTH", second, values, self._session_metric())

    def data(self, second, **values):
        self._send("NDATA", second, values)

    def death(self, second=None):
        """Without a time, it is the will that was written on connecting."""
        self._send("NDEATH", second or self._born_s, {}, self._session_metric())

    def _session_metric(self):
        return {"name": "bdSeq", "datatype": datatype_number("Int64"), "long_value": self._session}

    def _send(self, kind, second, values, *more):
        metrics = [
            {"name": name, "datatype": datatype_number("Double")}
            | ({"is_null": True} if value is None else {"double_value": value})
            for name, value in values.items()
        ]
        sent = payload(self.seq % 256, *more, *metrics, timestamp=(T0 + second) * 1000)
        self._publish(f"spBv1.0/h/{kind}/n", sent)
        self.seq += 1
