"""A site whose gauges all have the same long record of bridge traffic, built quickly."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, insert, literal, select

from benchmarks.service.fleet import RATE_HZ, Fleet
from benchmarks.structures import set_events
from strainwatch.admin import gauge_changes
from strainwatch.archive.segment import Segment
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import EventSettings
from strainwatch.maintenance import scheduler
from strainwatch.pipeline import message_path
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import gauges, schema, segments
from strainwatch.store.database import Database, locate
from strainwatch.times import BEGINNING, SECOND
from strainwatch_core import Figures
from strainwatch_ingest.samples import Channel, Samples

_PIECE_S = 3 * 3600
_TRUCKS_A_DAY = 6200
"""With the ringing that each leaves, these make about 20,000 cycles."""


def build(data_dir: Path, fleet: Fleet, seconds: range) -> Figures:
    """Count and thin one gauge's record, and copy its rows to the others. Return its figures.

    Events are off, since the copies would all have to be searched.
    """
    keys = [(fleet.structure(g), f"g{g}") for g in range(fleet.gauges)]
    settings = GaugeSettings.model_validate({"curve": "en1993:71"})
    random = np.random.default_rng(7)
    with Database(locate(None, data_dir), exclusive=True) as database:
        site = LiveSite(database)
        for key in keys:
            gauge_changes.put_gauge(site, key, settings, "benchmark", accept_coarse=False)
        set_events(database, fleet.structures, EventSettings(enabled=False))
        for start_s in seconds[::_PIECE_S]:
            readings = _traffic(random, min(_PIECE_S, seconds.stop - start_s))
            samples = Samples(readings, start_s * SECOND, SECOND / RATE_HZ)
            message_path.ingest(site, [Channel(*keys[0], samples)])
            while scheduler.run_slice(site):
                pass
        with database.read() as connection:
            first, *others = (gauges.get(connection, *key) for key in keys)
            rows = [segments.row(0, s) for s in segments.after(connection, first.id, BEGINNING)]
        for gauge in others:
            with database.write() as connection:
                _copy(connection, first.id, gauge.id, rows)
    return first.status.figures


def _traffic(random: np.random.Generator, seconds: int) -> NDArray[np.float64]:
    """Return the microstrain under trucks that leave the span ringing, to a tenth."""
    microstrain = np.zeros(seconds * RATE_HZ)
    t = np.arange(6 * RATE_HZ) / RATE_HZ
    ringing = 0.12 * np.exp(-0.6 * t) * np.sin(2 * np.pi * 3.5 * t)
    crossing = np.exp(-(((t - 1.5) / 0.5) ** 2)) + ringing
    for at in random.integers(0, len(microstrain), seconds * _TRUCKS_A_DAY // 86400):
        part = microstrain[at : at + len(t)]
        part += random.uniform(40, 250) * crossing[: len(part)]
    return microstrain.round(1)


def _copy(connection: Connection, from_id: int, to_id: int, rows: list[segments.NewRow]) -> None:
    raw_lane = segments.row(to_id, Segment(0, Samples(np.zeros(1), 0, 1.0)))[0]
    segments.add(connection, [(raw_lane if row[0] else to_id, to_id, *row[2:]) for row in rows])
    for table in (schema.status, schema.checkpoints, schema.history, schema.signal_checks):
        connection.execute(delete(table).where(table.c.gauge_id == to_id))
        own = select(literal(to_id), *list(table.c)[1:]).where(table.c.gauge_id == from_id)
        connection.execute(insert(table).from_select(table.c.keys(), own))
