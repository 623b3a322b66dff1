import hashlib
import json
import subprocess
import sys
import tempfile

import numpy as np
import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError
from tests.support.loads import truck
from tests.support.report import Page
from tests.support.rosettes import microstrain, rosette, uniaxial
from tests.support.site import PLAIN


def analyze(*arguments):
    command = ["analyze", "--curve", "en1993:71", "--json", *map(str, arguments)]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def reported(path, *arguments):
    page = path.with_suffix(".html")
    assert analyze(path, "--report", page, *arguments) == analyze(path, *arguments)
    return Page(page.read_text(encoding="utf-8"))


@pytest.fixture
def record(tmp_path):
    """5,000 cycles of 71 MPa, a quarter of a percent of the detail's life, with one gap."""
    path = tmp_path / "<i>record.csv"
    rows = "".join(f"{i / 10 + 60 * (i > 700)},{71 * (i % 2)}\n" for i in range(10_001))
    path.write_text("Time (s),A (MPa)\n" + rows)
    return path


def test_a_files_report_names_it_and_invents_no_dates(record):
    page = reported(record)
    assert record.name in page.text
    assert hashlib.sha256(record.read_bytes()).hexdigest() in page.text
    assert page.levels() == [[71, 5000, 2e6, 0.0025, 0.0025]]
    assert ["Gaps", "1"] in page.tables[None]
    assert ["70.000 s", "130.100 s", "60.1 s"] in page.tables[None]
    assert "1970" not in page.text
    assert "Remaining life" not in page.text


def test_a_file_without_times_states_no_durations(record):
    page = reported(record, "--time-column", "none", "--column", "A")
    assert ["Last sample included", "sample 10,001"] in page.tables[None]
    assert "Time measured" not in page.text
    assert "No events are listed: the file has no times" in page.text


def test_a_dated_file_is_forecast_from_its_recent_loading(tmp_path):
    """Ten days at 142 MPa, then forty at 71 MPa, each with 144 cycles."""
    path = tmp_path / "long.csv"
    rows = (f"{(142 if i < 2880 else 71) * (i % 2)}\n" for i in range(14_400))
    path.write_text("A (MPa)\n" + "".join(rows))
    page = reported(path, "--fs", 1 / 300, "--start", "2026-01-01T00:00:00Z", "--rule", "miner")
    years = (2e6 - 8 * 1440 - 40 * 144) / 144 / 365.25
    assert f"Remaining life: {years:.1f} years" in page.text


@pytest.mark.parametrize(("name", "cause"), [("a.csv", r"\.html"), ("no/a.html", "folder")])
def test_a_report_that_cannot_be_written_is_refused_at_once(record, name, cause):
    with pytest.raises(UserError, match=cause):
        analyze(record, "--report", record.parent / name)


def test_plotting_is_not_loaded_until_a_report_is_made():
    code = "import sys, strainwatch.files.analysis; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120).split()
    assert "strainwatch.files.analysis" in loaded
    assert "matplotlib" not in loaded


def test_a_rosettes_report_says_which_column_is_which_member(tmp_path):
    """Simulated: 500 cycles of 71 MPa at 30°, whose shear is largest 45° away."""
    readings = microstrain(uniaxial([0, 71] * 500 + [0], 30))
    path, settings = tmp_path / "rosette.csv", tmp_path / "rosette.json"
    rows = "".join(f"{i},{x},{y},{z}\n" for i, (x, y, z) in enumerate(zip(*readings, strict=True)))
    path.write_text("Time (s),X,Y,Z\n" + rows)
    settings.write_text(json.dumps({"rosette": rosette("critical-plane-shear", planes=12)}))
    page = reported(path, "--settings", settings, *(f"--column={name}" for name in "XYZ"))
    assert ["Member b", "At 45°. Column “Y”. In microstrain; zero 0.0."] in page.tables["facts"]
    for plane in ("75°", "165°", "30° inclined"):
        assert page.figures("levels planes", plane) == [0.00025, 0.00025, 71]
    assert page.levels() == [[71, 500, 2e6, 0.00025, 0.00025]]
    assert "Nearly proportional" in page.text


@pytest.fixture
def trucks(tmp_path):
    """Simulated: one truck of 100 MPa does as much damage as the 125 others, of 20 MPa."""
    t, path = np.arange(40) / 2, tmp_path / "trucks.csv"
    stress = np.concatenate([truck(t, 9, peak) for peak in [20] * 25 + [100] + [20] * 100])
    rows = "".join(f"{i / 2},{mpa:.4f}\n" for i, mpa in enumerate(stress))
    path.write_text("Time (s),A (MPa)\n" + rows)
    (settings := tmp_path / "plain.json").write_text(json.dumps(PLAIN))
    return ["analyze", str(path), f"--settings={settings}", f"--report={tmp_path / 'a.html'}"]


def test_a_files_report_lists_its_worst_events(trucks, tmp_path):
    CliRunner().invoke(app, trucks, catch_exceptions=False)
    page = Page((tmp_path / "a.html").read_text(encoding="utf-8"))
    first, *rest = page.tables["events"][1:]
    assert first == ["509.500 s", "1 s", "A", "100.0", "1.4×10⁻⁶", "50%"]
    assert [(row[3], row[5]) for row in rest] == [("20.0", "0.4%")] * 9
    assert "Found in the file: 126. The heaviest 1%, which is 1 of 126, did 50% of" in page.text


def test_without_room_for_the_readings_the_report_has_no_events(trucks, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    CliRunner().invoke(app, trucks, catch_exceptions=False)
    page = Page((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert "No events are listed: cannot write a temporary file" in page.text
    assert "events" not in page.tables
