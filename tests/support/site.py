"""A pipeline on a real database, without broker or HTTP, and with a clock that tests move."""

import json
import math

import numpy as np
import rainflow

from strainwatch.admin import gauge_changes
from strainwatch.archive import raw_limits
from strainwatch.config.gauge import GaugeSettings
from strainwatch.maintenance import scheduler, thinning_turn
from strainwatch.maintenance.events import turns as event_turns
from strainwatch.pipeline import message_path
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import alerts, dead_letters, entries, events, gauges
from strainwatch.store.database import Database, locate
from strainwatch.times import BEGINNING, END, SECOND
from strainwatch_core import Chain
from strainwatch_ingest.mqtt import Message

T0 = 1_767_225_600  # 2026-01-01
SLOPE_3 = {"measure": "range", "points": [[2e6, 71], [2e9, 7.1]]}
"""N = 2e6 (71/S)^3, with no knee."""
PLAIN = {"curve": SLOPE_3, "unit": "mpa", "mean_stress": "none"}


def signal(size, seed=0, scale=25.0):
    """Band-limited stress with a little noise, in MPa."""
    random = np.random.default_rng(seed)
    smooth = np.convolve(random.normal(size=size + 15), np.hanning(16) / 2.4, "valid")
    return scale * smooth + random.normal(0, 0.05, size)


def miner_by_peer(values, gate=2.0):
    """Return cycles and Miner's sum on SLOPE_3, counted by the `rainflow` package."""
    cycles = [(r, n) for r, _, n, _, _ in rainflow.extract_cycles(values) if r >= gate and r > 0]
    return sum(n for _, n in cycles), sum(n * (r / 71) ** 3 / 2e6 for r, n in cycles)


def clean_pass(values, **settings):
    chain = Chain(GaugeSettings(**{**PLAIN, **settings}))
    chain.feed(values)
    return chain.figures()


def window(values, first, stop, *, fs=100, t0=T0, late=0.0, indexed=False):
    payload = {"t0": t0 + first / fs + late, "fs": fs, "values": list(values[first:stop])}
    return payload | {"index": first} if indexed else payload


class Site:
    def __init__(self, folder, url=None):
        self.database = Database(locate(url, folder), exclusive=True)
        self.now_us = (T0 + 5000 * 86400) * SECOND

    def __enter__(self):
        self.database.__enter__()
        self.restart()
        return self

    def __exit__(self, *_):
        self.database.__exit__()

    def restart(self):
        """Lose everything that is not committed."""
        self.live = LiveSite(self.database, lambda: self.now_us)

    def put(self, gauge="g", *, accept_coarse=False, **settings):
        settings = GaugeSettings(**{**PLAIN, **settings})
        gauge_changes.put_gauge(
            self.live, ("s", gauge), settings, "test", accept_coarse=accept_coarse
        )

    def send(self, *payloads, topic="strainwatch/s/g", settle=True):
        encoded = [p if isinstance(p, bytes) else json.dumps(p).encode() for p in payloads]
        message_path.receive(
            self.live, [Message(topic, each, False, self.now_us) for each in encoded]
        )
        if settle:
            self.settle()

    def settle(self):
        while scheduler.run_slice(self.live):
            pass

    def find_events(self):
        """Bring the events up to date, as the service does every few seconds."""
        self.settle()
        while event_turns.run_due(self.live, 1.0) | scheduler.run_slice(self.live):
            pass
        assert not self.live.queue.suspended

    def events(self):
        self.find_events()
        return self.read(events.between, "s", BEGINNING, END)

    def read(self, query, *args, **more):
        with self.database.read() as connection:
            return query(connection, *args, **more)

    def gauge(self, name="g"):
        return self.read(gauges.get, "s", name)

    def figures(self, name="g"):
        return self.gauge(name).status.figures

    def gaps(self, name="g"):
        return self.read(entries.gaps_in, self.gauge(name).id, BEGINNING, END)

    def history(self, name="g"):
        return self.read(entries.points, self.gauge(name), BEGINNING, END)

    def alerts(self):
        return self.read(alerts.newest, before=END, limit=None)[::-1]

    def letters(self):
        return self.read(dead_letters.newest, before=END, limit=1000, kind=None)[::-1]


def keep_raw(monkeypatch, samples, *, with_events=False):
    """Have thinning leave so few samples raw, even those of an event that is still going on.

    It waits for the search for events only `with_events`, since a search before each of so many
    thinnings is slow. A slice then finishes that search, so that a test can count slices.
    """
    monkeypatch.setattr(raw_limits, "RAW_SAMPLES_KEPT", samples)
    if with_events:
        run_pressing = event_turns.run_pressing
        monkeypatch.setattr(raw_limits, "EVENTS_KEEP", 1)
        monkeypatch.setattr(event_turns, "run_pressing", lambda s, _: run_pressing(s, math.inf))
    else:
        monkeypatch.setattr(thinning_turn, "may_thin_before_us", lambda *_: END)
