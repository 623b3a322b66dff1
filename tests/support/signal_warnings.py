"""Sending simulated signals to a `Site` or to `analyze`, and reading the warnings about them."""

import json

import numpy as np
from typer.testing import CliRunner

from strainwatch.api.figures import GaugeDamage
from strainwatch.cli import app
from tests.support.site import T0


def send(site, values, *, at=0, fs=10, size=500, gauge="g"):
    """The first reading is `at` seconds into the record."""
    values = [None if np.isnan(value) else float(value) for value in values]
    starts = range(0, len(values), size)
    windows = [{"t0": T0 + at + i / fs, "fs": fs, "values": values[i : i + size]} for i in starts]
    site.send(*windows, topic=f"strainwatch/s/{gauge}")


def damage(site, gauge="g"):
    return GaugeDamage.stored(site.gauge(gauge))


def analyze(folder, columns, settings, *options):
    """Write the columns to a file and analyse it. Return its warnings and its standard error."""
    record, keys = folder / "record.csv", folder / "settings.json"
    rows = np.column_stack(list(columns.values()))
    np.savetxt(record, rows, "%.6f", ",", header=",".join(columns), comments="")
    keys.write_text(json.dumps(settings))
    arguments = ["analyze", record, "--settings", keys, "--json", *options]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    [gauge] = json.loads(result.stdout)["gauges"]
    return gauge["warnings"], result.stderr
