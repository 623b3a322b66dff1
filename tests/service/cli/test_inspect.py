"""`strainwatch inspect` says how a file is understood."""

import json

import pytest
from typer.testing import CliRunner

from strainwatch.cli import app


@pytest.fixture
def record(tmp_path):
    rows = zip((0, 0.5, 1, 11, 11.5), (4, "NaN", -2.5, 9, 1), strict=True)
    path = tmp_path / "record.csv"
    lines = (f"2024-05-21 14:30:{second:04.1f},{value},20\n" for second, value in rows)
    path.write_text("Time,SG1 [ue],Air (degC)\n" + "".join(lines))
    return str(path)


def test_json_gives_the_channels_the_rate_and_the_gaps(record):
    found = json.loads(CliRunner().invoke(app, ["inspect", record, "--json"]).stdout)
    [channel] = found["channels"]
    assert [channel[k] for k in ("unit", "missing", "min", "max")] == ["microstrain", 1, -2.5, 9]
    assert (found["rows"], found["rate_hz"], found["span_s"]) == (5, 2, 11.5)
    assert found["first_sample_at"] == "2024-05-21T14:30:00Z"
    assert found["gaps"] == [{"after_s": 1, "length_s": 10}]
    assert "Air" in found["notes"][0]


def test_the_table_keeps_a_bracketed_unit_in_a_name(record):
    shown = CliRunner().invoke(app, ["inspect", record]).stdout
    assert all(text in shown for text in ("delimited text", "Rate: 2 Hz", "Gaps: 1", "SG1 [ue]"))


def test_a_file_with_no_time_is_given_no_rate(record):
    result = CliRunner().invoke(app, ["inspect", record, "--json", "--time-column", "none"])
    found = json.loads(result.stdout)
    assert (found["rate_hz"], found["span_s"], found["gap_count"]) == (None, None, 0)
