"""A simulated rosette on a `Site`: its messages, and what the `rainflow` package counts."""

import json

import numpy as np
import pytest

from strainwatch.admin import corrections
from strainwatch.pipeline import message_path
from strainwatch.times import SECOND
from strainwatch_ingest.mqtt import Message
from tests.support.rosettes import NAMES, along, microstrain, rosette
from tests.support.site import T0, miner_by_peer, signal, window

SIZE = 3000
TENSOR = np.array([signal(SIZE, seed) for seed in (1, 2, 3)])
READINGS = dict(zip(NAMES, microstrain(TENSOR), strict=True))
SUM = {"gauges": ["a", "b"], "weights": [1.67, -0.67]}


def put_members(site, **settings):
    for name in NAMES:
        site.put(name, unit="microstrain", **settings)


def put_rosette(site, criterion="critical-plane-normal", name="r", **settings):
    site.put(name, unit="microstrain", rosette=rosette(criterion, planes=6), **settings)


def apart(readings=READINGS, steps=(100, 100, 100), **timing):
    """Return a message for each window of each member, in order of time."""
    timed = [
        (first, name, window(values, first, first + step, **timing))
        for (name, values), step in zip(readings.items(), steps, strict=False)
        for first in range(0, len(values), step)
    ]
    return [(name, payload) for _, name, payload in sorted(timed, key=lambda each: each[:2])]


def send(site, messages, batch=7, restarts=False):
    for at in range(0, len(messages), batch):
        message_path.receive(
            site.live,
            [
                Message(f"strainwatch/s/{name}", json.dumps(payload).encode(), False, site.now_us)
                for name, payload in messages[at : at + batch]
            ],
        )
        site.settle()
        if restarts:
            site.restart()


def worst_by_peer(*tensors):
    """Each tensor is counted by itself, as after a re-zero."""
    planes = range(0, 180, 30)
    return max(sum(miner_by_peer(along(*each, angle))[1] for each in tensors) for angle in planes)


def assert_counted(site, *tensors):
    figures = site.figures("r")
    assert figures.samples == sum(each.shape[1] for each in tensors)
    assert figures.miner_damage == pytest.approx(worst_by_peer(*tensors), rel=1e-9)


def adjust(site, name, kind, start_s, end_s, **more):
    period = {"start_us": round((T0 + start_s) * SECOND), "end_us": round((T0 + end_s) * SECOND)}
    made = corrections.adjust(
        site.live, ("s", name), "test", kind=kind, reason="", **period, **more
    )
    site.settle()
    return made
