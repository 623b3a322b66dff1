"""Runs of a marker, of any length and with half-way readings. All signals are simulated."""

import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from strainwatch.api.adjustments import Exclusion
from strainwatch.cli import app
from strainwatch.times import SECOND, to_us
from tests.support.derived import adjust
from tests.support.jumps import about_jumps, count
from tests.support.signal_warnings import damage, send
from tests.support.site import T0


def faulty(level, marker, start, length, edges="", size=800):
    """Return a sine of 84 MPa, in microstrain, with a run of markers."""
    values = np.round(level + 200 * np.sin(np.arange(size) * np.pi / 50), 3)
    values[start : start + length] = marker
    for edge, row in (("<", start - 1), (">", start + length)):
        if edge in edges and 0 <= row < size:
            values[row] = (values[row] + marker) / 2
    return values


def analyze(folder, values, *options):
    path = folder / "record.csv"
    rows = (f"{i / 50},{'' if np.isnan(v) else v}\n" for i, v in enumerate(values))
    path.write_text("time,SG1\n" + "".join(rows))
    arguments = ["analyze", path, "--curve", "en1993:71", "--json", *options]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    [gauge] = json.loads(result.stdout)["gauges"]
    return gauge


def mended(folder, values, warning):
    """Do what the warning says, and analyze again."""
    values, options = values.copy(), []
    if missing := re.search("`(--missing.*?)`", warning):
        options += missing[1].split()
    if (setting := re.search("`(spike_filter.*?)`", warning)) and ", or " not in warning:
        (folder / "settings.toml").write_text(setting[1])
        options += ["--settings", folder / "settings.toml"]
    for start, end in re.findall(r"from (\S+) s to before (\S+) s", warning):
        times = np.arange(len(values)) / 50
        values[(times >= float(start)) & (times < float(end))] = np.nan
    return analyze(folder, values, *options)


@pytest.mark.parametrize("seed", range(72))
def test_any_run_is_found_in_any_pieces_and_its_remedy_gives_the_true_range(tmp_path, seed):
    random = np.random.default_rng(seed)
    level, marker = [(0, -999), (1706, -999), (1706, 0)][seed % 3]
    length = int(random.choice([2, 5, 6, 61, 100, 450]))
    start = [0, int(random.integers(110, 230)), 800 - length][seed // 3 % 3]
    values = faulty(level, marker, start, length, ["", "<", ">", "<>"][seed // 9 % 4])
    [warning] = about_jumps(analyze(tmp_path, values)["warnings"])
    gauge = mended(tmp_path, values, warning)
    assert (gauge["max_range_mpa"], about_jumps(gauge["warnings"])) == (pytest.approx(84), [])
    whole = count(values, 50, unit="microstrain")[1]
    assert count(values, 50, int(random.integers(1, 30)), unit="microstrain")[1] == whole != []


def test_markers_are_warned_of_although_the_load_does_most_of_the_damage():
    [warning] = count(faulty(0, -999, 2000, 100, size=30_000), 50, unit="microstrain")[1]
    assert warning.startswith("100 isolated readings cause part of the damage")


def test_a_first_reading_of_zero_is_mended_by_a_missing_value(tmp_path):
    values = faulty(1706, 0, 0, 1)
    [warning] = about_jumps(analyze(tmp_path, values)["warnings"])
    assert "give `--missing 0`" in warning
    assert mended(tmp_path, values, warning)["max_range_mpa"] == pytest.approx(84)


PROGRAMMES = {
    "a square wave": np.tile(np.repeat([0, 100], 80), 5),
    "a square wave with brief rests": np.tile(np.repeat([100, 0], [900, 70]), 3),
    "blocks": np.repeat([0, 100, 0, 150, 0, 80, 0], 100),
    "a load taken off": np.repeat([100, 0], [900, 100]),
    "ramps that drop": np.tile(np.r_[np.arange(100), np.zeros(70)], 6),
    "a measured load taken off": np.repeat([200, 0, 200], 300) + np.sin(np.arange(900)),
}


@pytest.mark.parametrize("name", PROGRAMMES)
def test_real_loads_get_no_warning(name):
    assert count(PROGRAMMES[name], 50)[1] == []


def test_a_live_run_outlasts_a_restart_and_its_exclusion_gives_the_true_range(site):
    values = faulty(1706, 0, 200, 100, "<>")
    site.put(unit="microstrain", zero=1706)
    send(site, values[:250], size=50)
    site.restart()
    send(site, values[250:], at=25, size=50)
    [warning] = damage(site).warnings
    period = Exclusion(**json.loads(re.search("/exclusions (.*?)`", warning)[1]))
    adjust(site, "g", "exclusion", *(to_us(t) / SECOND - T0 for t in (period.start, period.end)))
    assert (site.figures().max_range_mpa, damage(site).warnings) == (pytest.approx(84), [])


def test_a_half_empty_column_is_not_taken_for_a_wrong_unit(tmp_path):
    [warning] = analyze(tmp_path, faulty(0, np.nan, 0, 400))["warnings"]
    assert warning.startswith("50% of the readings are missing: they are empty")
