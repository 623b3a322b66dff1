"""Simulated trucks and lifts, as the stress in MPa that they add to a gauge."""

import numpy as np

from strainwatch.admin import corrections
from strainwatch.config.structure import StructureSettings
from strainwatch.store import events, structures
from strainwatch.times import SECOND
from tests.support.site import T0


def truck(t, at_s, peak_mpa, lasts_s=2.0):
    """Half a sine that begins at a time."""
    phase = (t - at_s) / lasts_s
    return peak_mpa * np.sin(np.pi * phase) * ((phase > 0) & (phase < 1))


def lift(t, at_s, held_mpa, hold_s, swing=0.15, ramp_s=2.0):
    """A ramp up, a hold whose swinging at 1.25 Hz dies down, and a ramp down."""
    since = t - at_s
    load = np.clip(np.minimum(since, 2 * ramp_s + hold_s - since) / ramp_s, 0, 1)
    hanging = np.clip(since - ramp_s, 0, hold_s)
    return held_mpa * load * (1 + swing * np.exp(-0.5 * hanging) * np.sin(2.5 * np.pi * hanging))


def frames(channels, fs, seconds=10, t0=T0):
    """Cut records, by gauge, into messages for the topic `strainwatch/s`."""
    size, step = len(next(iter(channels.values()))), round(seconds * fs)
    return [
        {
            "t0": t0 + first / fs,
            "fs": fs,
            "channels": {name: v[first : first + step].tolist() for name, v in channels.items()},
        }
        for first in range(0, size, step)
    ]


def send(site, channels, fs, seconds=10, t0=T0, settle=True):
    site.send(*frames(channels, fs, seconds, t0), topic="strainwatch/s", settle=settle)


def configure(site, **keys):
    """Give the structure `s` its settings."""
    with site.live.transaction() as batch:
        structures.put_settings(batch.connection, "s", StructureSettings(**keys))
    site.live.queue.events_due["s"] = None


def periods_s(rows, t0=T0):
    """Return each event's start and end, in seconds since the record began."""
    return np.array([(r.start_us, r.end_us) for r in rows]).reshape(-1, 2) / SECOND - t0


def details(rows):
    """Return all that is stored of some events, but for their ids, to compare two passes."""
    return [
        (row.start_us, row.end_us, events.event_of(row).parts.tobytes(), row.weighed_mpa)
        for row in rows
    ]


def adjust(site, gauge, kind, start_s, end_s=None, **keys):
    """Add an exclusion or a re-zero, at seconds since the record began."""
    start_us, end_us = (round((T0 + at_s) * SECOND) for at_s in (start_s, end_s or start_s))
    period = {"start_us": start_us, "end_us": end_us}
    key = "s", gauge
    return corrections.adjust(site.live, key, "test", kind=kind, reason="x", **period, **keys)


def execute(site, statement):
    """Change the database behind the service's back."""
    with site.database.write() as connection:
        connection.exec_driver_sql(statement)
