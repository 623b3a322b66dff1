import json

import numpy as np
import pytest
import rainflow
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError
from strainwatch_core.internal import PlainChain
from strainwatch_ingest.files import delimited


def analyze(*arguments, env=None):
    return CliRunner().invoke(
        app, ["analyze", *map(str, arguments)], env=env, catch_exceptions=False
    )


def gauges(*arguments, env=None):
    return json.loads(analyze(*arguments, "--json", env=env).stdout)["gauges"]


@pytest.fixture
def record(tmp_path):
    """1,000 cycles of 71 MPa on A, and of 142 MPa on B: the detail category, and twice it."""
    path = tmp_path / "record.csv"
    rows = "".join(f"{i / 10},{71 * (i % 2)},{142 * (i % 2)},20\n" for i in range(2001))
    path.write_text("Time (s),A (MPa),B (N/mm²),Air (°C)\n" + rows, encoding="utf-8")
    return path


def test_the_field_records_give_the_reference_figures(field_data, tmp_path):
    cases = json.loads((field_data / "expected.json").read_text())
    assert len({case["file"] for case in cases}) == 4
    for case in cases:
        settings = tmp_path / "gauge.json"
        settings.write_text(json.dumps(case["settings"]))
        arguments = ("--column", case["column"], "--settings", settings, "--verify")
        [found] = gauges(field_data / case["file"], *arguments)
        for key in ("samples", "cycles", "max_range_mpa", "miner_damage"):
            assert found[key] == pytest.approx(case[key], rel=1e-9, abs=0), (case["file"], key)


def test_json_has_the_gauges_in_the_order_asked_for_in_the_files_unit(record):
    found = gauges(record, "--curve", "en1993:71", "--column", "b", "--column", "a")
    assert [each["gauge"] for each in found] == ["B", "A"]
    assert [each["miner_damage"] for each in found] == pytest.approx([8000 / 2e6, 1000 / 2e6])
    assert found[0]["settings"]["unit"] == "mpa"
    assert found[0]["last_sample_at"] is None


def test_the_table_shows_each_gauge_and_notes_go_to_standard_error(record):
    result = analyze(record, "--curve", "en1993:71", "--rule", "miner")
    rows = [line.split() for line in result.stdout.splitlines()]
    assert ["A", "2,001", "1,000.0", "71.00", "0.0005", "0.0005", "0.0005"] in rows
    assert "'Air (°C)' (in °C)" in result.stderr


def test_variables_stand_in_for_options_and_options_beat_the_settings_file(record, tmp_path):
    settings = tmp_path / "gauge.toml"
    settings.write_text('curve = "en1993:36"\nrule = "miner"\n', encoding="utf-8-sig")
    variables = {"STRAINWATCH_CURVE": "en1993:71", "STRAINWATCH_START": "2024-05-01T12:00:00+02:00"}
    first = gauges(record, "--settings", settings, env=variables)[0]
    assert (first["rule"], first["settings"]["curve"]) == ("miner", "en1993:71")
    assert first["last_sample_at"] == "2024-05-01T10:03:20Z"


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ("", [], "--curve"),
        ('curve = "en1993:71"\nunit = "microstrain"', [], "'A \\(MPa\\)' in MPa.*--ignore-units"),
        ('curve = "en1993:71"\ngate = 1', [], "gate: unknown key"),
        ("curve = ", [], "not valid TOML"),
        ('curve = "en1993:71"\nzero = 9000', [], "no valid reading"),
        ('curve = "en1993:71"', ["--column", "C"], "no column 'C'"),
        ('curve = "en1993:71"', ["--fs", "0"], "--fs"),
        ('curve = "en1993:71"', ["--timezone", "Berlin"], "--timezone"),
        ('curve = "en1993:71"', ["--start", "noon"], "--start"),
        ('curve = "en1993:71"', ["--encoding", "hex"], "--encoding"),
        ('curve = "en1993:71"', ["absent.csv"], "absent.csv: cannot be opened"),
    ],
)
def test_bad_input_is_an_error_that_names_the_cause(record, tmp_path, settings, arguments, message):
    path = tmp_path / "gauge.toml"
    path.write_text(settings)
    with pytest.raises(UserError, match=message):
        analyze(record, "--settings", path, *arguments)


@pytest.mark.parametrize("gate", [0, 20])
def test_verify_agrees_on_a_signal_with_ties_and_gaps_read_in_blocks(tmp_path, monkeypatch, gate):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1000)
    stress = np.random.default_rng(7).integers(-30, 30, 3000).tolist()
    path, settings = tmp_path / "noise.csv", tmp_path / "gauge.json"
    path.write_text("S (MPa)\n7999\n" + "".join(f"{value}\nNaN\n" for value in stress))
    settings.write_text(json.dumps({"curve": "en1993:71", "gate_mpa": gate, "zero": "first"}))
    cycles = sum(count for size, count in rainflow.count_cycles(stress) if size >= gate)
    result = analyze(path, "--settings", settings, "--verify")
    assert f"fatpack agrees on {cycles:,.1f} cycles" in result.stderr
    assert "skipped 3,001 of 6,001 readings" in result.stderr


def test_verify_fails_when_the_chain_miscounts(record, monkeypatch):
    feed = PlainChain.feed
    monkeypatch.setattr(
        PlainChain, "feed", lambda chain, values, *rest: feed(chain, np.sort(values), *rest)
    )
    with pytest.raises(UserError, match=r"fatpack disagrees on A \(cycles .* against 1000\)"):
        analyze(record, "--curve", "en1993:71", "--verify")
