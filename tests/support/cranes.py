"""A simulated crane of 50 t on the structure `s`, whose gauge `g` shows 2 MPa a tonne."""

import numpy as np

from strainwatch.assessment.duty import duty_of
from tests.support.loads import configure, lift, send
from tests.support.site import T0

FS, APART_S = 5, 120
WEIGHING = {"gauges": ["g"], "mpa_per_tonne": 2}


def set_up(site, weighing=WEIGHING, events=None, **crane):
    configure(site, weighing=weighing, events=events or {}, crane={"rated_tonnes": 50, **crane})


def stress(tonnes):
    """Return a record with one lift in the middle of every two minutes."""
    t = np.arange(APART_S * FS) / FS
    return np.concatenate([lift(t, 40, 2 * each, 30) for each in tonnes]).round(3)


def hoist(site, tonnes, at_s=0, gauge="g"):
    send(site, {gauge: stress(tonnes)}, FS, seconds=APART_S, t0=T0 + at_s)


def duty(site):
    site.find_events()
    return site.read(duty_of, "s", site.now_us)


def warned(record, words):
    return any(words in warning for warning in record.warnings)
