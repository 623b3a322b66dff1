"""Isolated readings that cause most of the damage. All is simulated, but for the field records."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import select, update
from typer.testing import CliRunner

from strainwatch.api.adjustments import Exclusion
from strainwatch.archive import raw_limits
from strainwatch.cli import app
from strainwatch.demo.bridge import bridge
from strainwatch.demo.crane import crane
from strainwatch.store.schema import checkpoints
from strainwatch.times import SECOND, to_us
from strainwatch_ingest.files import ReadOptions, open_record
from tests.support.derived import SUM, adjust
from tests.support.jumps import about_jumps, advised_filter, count
from tests.support.rosettes import rosette
from tests.support.signal_warnings import damage, send
from tests.support.site import T0, keep_raw, miner_by_peer, signal

CASES = Path(__file__).parents[2] / "input_cases"
STEEL = {"unit": "microstrain", "zero": 1700}
SOUND = 1700 + signal(3000, scale=20)
FAULTY = SOUND.copy()
FAULTY[[700, 701, 1900]] = 853, 0, 0
CLEAN_DAMAGE = miner_by_peer(0.21 * np.delete(SOUND, [700, 701, 1900]))[1]
NOISE = np.random.default_rng(1).normal(0, 0.3, 2000)


def analyze(path, *options):
    arguments = ["analyze", path, "--curve", "en1993:71", "--json", *options]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    [gauge] = json.loads(result.stdout)["gauges"]
    return gauge, about_jumps(gauge["warnings"])


@pytest.mark.parametrize(("name", "reading"), [("zero_dropout", 0), ("sentinel999", -999)])
def test_the_setting_in_a_short_files_warning_gives_its_right_reading(tmp_path, name, reading):
    _, [warning] = analyze(CASES / f"{name}.csv")
    assert f": {reading} at 2025-03-17T09:00:00Z" in warning
    settings = tmp_path / "settings.toml"
    settings.write_text(re.search("`(spike_filter.*?)`", warning)[1])
    gauge, warnings = analyze(CASES / f"{name}.csv", "--settings", settings)
    assert (gauge["samples"], gauge["max_range_mpa"], warnings) == (11, pytest.approx(4.2), [])


@pytest.mark.parametrize("rows", [[6], [0], [39], [0, 20, 39], range(10, 16)])
def test_the_advised_missing_value_removes_a_marker_wherever_it_is(tmp_path, rows):
    values, path = 10 * np.sin(np.arange(40) * np.pi / 4), tmp_path / "record.csv"
    values[list(rows)] = -999
    path.write_text("time,g\n" + "".join(f"{i},{v:g}\n" for i, v in enumerate(values)))
    _, [warning] = analyze(path)
    gauge, warnings = analyze(path, *re.search("`(--missing.*?)`", warning)[1].split())
    assert (gauge["samples"], warnings) == (40 - len(rows), [])
    assert gauge["max_range_mpa"] == pytest.approx(4.2)


def test_four_readings_are_enough():
    _, [warning] = count([1706, 853, 0, 1707], **STEEL)
    assert warning.startswith("2 isolated readings")


@pytest.mark.parametrize("row", [0, 2999])
def test_a_zero_at_either_end_is_found(row):
    _, [warning] = count(np.where(np.arange(3000) == row, 0, SOUND), **STEEL)
    assert f": 0 at {row / 10:.3f} s" in warning


@pytest.mark.parametrize("seed", range(100))
def test_any_few_faults_are_found_in_any_pieces_and_the_filter_gives_the_clean_damage(seed):
    random = np.random.default_rng(seed)
    size, fs = random.choice([60, 400, 1500]), float(random.choice([1 / 600, 1, 100]))
    values = 1700 + signal(size, seed, scale=random.choice([3, 20, 60]))
    shapes = [[0], [853, 0], [0, 853], [850, 0, 850], [0] * 5, [-999], [3217.5], [210, 260]]
    starts = random.choice(np.arange(2, size - 8, 9), 1 + seed % 4 * (size > 60), replace=False)
    is_sound = np.ones(size, bool)
    for start in starts:
        shape = shapes[random.integers(len(shapes))]
        values[start : start + len(shape)], is_sound[start : start + len(shape)] = shape, False
    _, [warning] = count(values, fs, **STEEL)
    assert all(f" at {start / fs:,.3f} s" in warning for start in starts)
    assert count(values, fs, int(random.integers(1, 9) * size / 60), **STEEL)[1] == [warning]
    figures, warnings = count(values, fs, spike_filter=advised_filter(warning), **STEEL)
    assert (warnings, figures.samples) == ([], is_sound.sum())
    assert figures.miner_damage == pytest.approx(miner_by_peer(0.21 * values[is_sound])[1])


def test_a_filter_that_leaves_a_dropout_counted_is_told_what_to_be():
    _, [warning] = count(FAULTY, spike_filter={"jump_mpa": 80}, **STEEL)
    assert " at 70.000 s" in warning
    assert " at 190.000 s" not in warning
    figures, warnings = count(FAULTY, spike_filter=advised_filter(warning), **STEEL)
    assert (figures.miner_damage, warnings) == (pytest.approx(CLEAN_DAMAGE), [])


@pytest.mark.parametrize(("cycles", "is_warned"), [(100, True), (400, False)])
def test_a_dropout_is_warned_of_only_while_it_causes_most_of_the_damage(cycles, is_warned):
    """On a slope of 3, the dropout is worth 6³ = 216 cycles."""
    values = 280 + 25 * np.sin(np.arange(40 * cycles) * np.pi / 20)
    values[1005] = 5
    assert bool(count(values, 100)[1]) == is_warned


def pulse(height, readings):
    return NOISE + np.pad(height * np.hanning(readings + 2), (1000, 998 - readings))


AFTER = np.maximum(np.arange(2000) - 1000, -1)
LOADS = {
    "an overload": pulse(400, 40),
    "an overload in three readings": pulse(400, 3),
    "an overload in five readings": pulse(400, 5),
    "a lorry in one reading": pulse(40, 1),
    "lorries in one reading each": NOISE + (np.arange(2000) % 40 == 9) * (80 + 50 * NOISE),
    "an impact that rings": NOISE + (AFTER >= 0) * 300 * 0.9**AFTER * np.cos(AFTER * np.pi / 2),
    "an impact that fades": NOISE + (AFTER >= 0) * 300 * 0.5**AFTER,
    "a lift": NOISE + 200 * (abs(np.arange(2000) - 1000) < 10),
    "turning points": [0, 300, 0, 60, 0, 60],
    "turning points with one overload": [0, 8] * 50 + [0, 300] + [0, 8] * 50,
    "turning points with one unloading": [200, 208] * 50 + [0, 208] + [200, 208] * 50,
    "one cycle": [0, 300, 0],
    "a step": [0] + [100] * 50,
}


@pytest.mark.parametrize("name", LOADS)
def test_real_loads_and_programmes_get_no_warning(name):
    assert count(LOADS[name], fs=1)[1] == []


@pytest.mark.parametrize("make", [bridge, crane])
def test_the_demos_simulated_signals_get_no_warning(make):
    structure, start_s = make(1_750_204_800), 1_750_204_800
    past = structure.past(start_s, start_s + 3 * 86_400)
    live = structure.live(start_s + 36_000, start_s + 37_800)
    for name in structure.gauges:
        for readings in (past, live):
            assert count(readings[name].values, 20, unit="microstrain")[1] == [], name


def test_the_field_records_get_no_warning_even_at_a_lower_rate(field_data):
    checked = 0
    for path in [*field_data.glob("*.csv"), *field_data.glob("*.txt")]:
        record = open_record([path], ReadOptions())
        chunks = list(record.chunks())
        for place, column in enumerate(record.columns):
            if column.label.startswith(("B", "DMS")):
                readings = np.concatenate([chunk.samples[place].values for chunk in chunks])
                for every in (1, 10, 100):
                    found = count(readings[::every], 100 / every, unit="microstrain")[1]
                    assert found == [], (path.name, column.label, every)
                checked += 1
    assert checked > 100


@pytest.fixture(params=[False, True], ids=["raw", "thinned"])
def is_thinned(request, monkeypatch):
    if request.param:
        keep_raw(monkeypatch, 500)
        monkeypatch.setattr(raw_limits, "RAW_SEGMENTS_KEPT", 1)
    return request.param


def test_a_live_warning_outlasts_restarts_and_recounts_until_its_filter_is_set(site, is_thinned):
    site.put(**STEEL)
    send(site, FAULTY[:701], size=100)
    site.restart()
    send(site, FAULTY[701:], at=70.1, size=100)
    assert bool(site.gauge().status.coarsest) == is_thinned
    [warning] = damage(site).warnings
    assert "0 at 2026-01-01T00:01:10Z; 0 at 2026-01-01T00:03:10Z" in warning
    site.put(**STEEL, rule="miner")
    site.settle()
    assert damage(site).warnings == [warning]
    site.put(**STEEL, spike_filter=advised_filter(warning))
    site.settle()
    assert damage(site).warnings == []
    assert site.figures().miner_damage == pytest.approx(CLEAN_DAMAGE)


def test_the_advised_exclusions_end_the_warning(site, is_thinned):
    site.put(**STEEL)
    send(site, FAULTY, size=100)
    for _ in range(2):
        [warning] = damage(site).warnings
        body = re.search("`POST /api/v1/structures/s/gauges/g/exclusions (.*?)`", warning)[1]
        period = Exclusion(**json.loads(body))
        adjust(
            site, "g", "exclusion", *(to_us(t) / SECOND - T0 for t in (period.start, period.end))
        )
    assert damage(site).warnings == []
    assert site.figures().max_range_mpa <= 0.21 * np.ptp(SOUND) + 1e-9
    assert is_thinned or site.figures().miner_damage == pytest.approx(CLEAN_DAMAGE)


@pytest.mark.parametrize(
    "derivation", [{"combination": SUM}, {"rosette": rosette("critical-plane-normal", planes=6)}]
)
def test_a_derived_gauge_names_the_member_and_its_own_filter_mends_it(site, is_thinned, derivation):
    [members] = [each["gauges"] for each in derivation.values()]
    own = {"unit": "microstrain", "stress_factor": 2, **derivation}
    for name in members:
        site.put(name, **STEEL)
    site.put("r", **own)
    for name in members:
        send(site, FAULTY if name == "b" else SOUND, gauge=name)
    site.restart()
    site.put("r", **own, rule="miner")
    site.settle()
    [warning] = about_jumps(damage(site, "r").warnings)
    assert "0 of the member b at 2026-01-01T00:01:10Z" in warning
    site.put("r", **own, spike_filter=advised_filter(warning))
    site.settle()
    assert about_jumps(damage(site, "r").warnings) == []
    # Equal strains in all directions give a stress of E·ε / (1 - ν).
    stress = 2 * 0.21 * np.delete(SOUND, [700, 701, 1900]) / (0.7 if "rosette" in own else 1)
    assert site.figures("r").miner_damage == pytest.approx(miner_by_peer(stress)[1])


def test_a_checkpoint_without_these_checks_loads_and_they_begin_there(site):
    site.put(**STEEL)
    send(site, SOUND, size=10)
    with site.live.transaction() as batch:
        for text in batch.connection.scalars(select(checkpoints.c.progress)).all():
            old = json.loads(text)
            del old["monitor"]["jumps"]
            rows = update(checkpoints).where(checkpoints.c.progress == text)
            batch.connection.execute(rows.values(progress=json.dumps(old)))
    assert old["position_us"]
    site.restart()
    send(site, FAULTY, at=300)
    [warning] = damage(site).warnings
    assert warning.startswith("3 isolated readings")
