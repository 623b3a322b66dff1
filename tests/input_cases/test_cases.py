"""Each invented file gives, through the commands, the reading that expected.json states."""

import json
import re
import shlex
from datetime import datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from strainwatch.cli import app

HERE = Path(__file__).parent
CASES = [
    case
    for case in json.loads((HERE / "expected.json").read_text(encoding="utf-8"))["cases"]
    if not case["file"].startswith("mqtt_")
]
# expected.json gives names as a guide. With one column of readings, a sensor's name is enough.
NAMES = {"east/SG1": "east", "west/SG1": "west"}
# A unit that is joined to a name stays in the gauge's name, which stored gauges depend on.
NAMED_WITH_UNIT = {"unit_ksi.csv": "stress_ksi", "unit_mmm.csv": "strain_mm/m"}
# A wavelength needs its calibration, which this case gives in words and not in its command.
WAVELENGTHS_NM = {"enlight_peaks.txt": {"CH 1 peak 1": 1530.0, "CH 2 peak 1": 1550.0}}
# What an acceptable error must name, and the option that then gives the right reading.
ERRORS = {
    "long_interleaved.csv": ("sensor", ["--sensor-column", "sensor"]),
    "long_stacked.csv": ("PIER", ["--sensor-column", "PIER"]),
}


def plain(text):
    return re.sub(r"[^a-z0-9]", "", text.lower().replace("²", "2"))


def moment(text):
    return text and datetime.fromisoformat(text.replace(" (local)", "Z"))


def invoke(*arguments):
    return CliRunner().invoke(app, [*arguments, "--json"])


def printed(result):
    assert result.exit_code == 0, (result.stderr, result.exception)
    return json.loads(result.stdout)


def reading_options(arguments):
    """Return the arguments without those that only `analyze` takes."""
    own = [i for i, word in enumerate(arguments) if word in ("--curve", "--settings")]
    return [word for i, word in enumerate(arguments) if i not in own and i - 1 not in own]


def check(arguments, right, channels):
    result = invoke("analyze", *arguments)
    gauges = printed(result)["gauges"]
    found = printed(invoke("inspect", *reading_options(arguments)))
    if "--column 3" not in " ".join(arguments):  # The header has no name for that column.
        assert [plain(g["gauge"]) for g in gauges] == [plain(NAMES.get(c, c)) for c in channels]
    for name, gauge, channel in zip(channels, gauges, found["channels"], strict=True):
        assert channel["gauge"] == gauge["gauge"]
        samples, range_mpa = right["samples"], right["max_range_mpa"]
        if "lone reading" in right.get("also_acceptable", "") and gauge["samples"] > samples:
            assert re.search("isolated|lone", result.stderr)
            assert "spike_filter" in result.stderr or "--missing" in result.stderr
            check([*arguments, "--missing", "0"], right | {"also_acceptable": ""}, channels)
            return
        assert gauge["samples"] == samples
        expected_mpa = range_mpa[name] if isinstance(range_mpa, dict) else range_mpa
        assert gauge["max_range_mpa"] == pytest.approx(expected_mpa, rel=2e-3)
        assert plain(gauge["settings"]["unit"]) == plain(right["unit"] or "microstrain")
        if "--settings" not in arguments:
            assert (channel["unit"] is None) == (right["unit"] is None)
        assert channel["rate_hz"] == (
            right["rate_hz"] and pytest.approx(right["rate_hz"], rel=1e-3)
        )
        assert moment(channel["first_sample_at"]) == moment(right["first_time"])
        assert channel["gap_count"] == right.get("gaps", 0)
        if "last_time" in right:
            assert moment(channel["last_sample_at"]) == moment(right["last_time"])
        if "first_reading" in right:
            empty_s = (moment(right["first_reading"]) - moment(right["first_time"])).total_seconds()
            assert channel["missing"] == round(empty_s * right["rate_hz"])


@pytest.mark.parametrize("case", CASES, ids=[case["file"].split()[0] for case in CASES])
def test_each_case_gives_its_right_reading(case, monkeypatch, tmp_path):
    monkeypatch.chdir(HERE)
    arguments, right = shlex.split(case["command"])[2:], case["right"]
    if case["file"] in WAVELENGTHS_NM:
        refused = invoke("analyze", *arguments)
        assert refused.exit_code
        assert re.search("--column.*--settings.*bragg", f"{refused.stderr} {refused.exception}")
        for name, nm in WAVELENGTHS_NM[case["file"]].items():
            settings = tmp_path / "bragg.toml"
            settings.write_text(
                f'unit = "nm"\nbragg = {{ wavelength_nm = {nm}, gauge_factor = 0.78 }}'
            )
            check([*arguments, "--column", name, "--settings", str(settings)], right, [name])
        return
    if case["file"] in ERRORS and (result := invoke("analyze", *arguments)).exit_code:
        cause, remedy = ERRORS[case["file"]]
        said = f"{result.stderr} {result.exception}"
        assert cause in said
        assert remedy[0] in said
        arguments += remedy
    own_name = NAMED_WITH_UNIT.get(case["file"])
    check(arguments, right, [own_name] if own_name else right["channels"])


@pytest.mark.parametrize("case", [case for case in CASES if case["file"] in ERRORS])
def test_naming_the_sensor_column_gives_the_right_reading(case, monkeypatch):
    monkeypatch.chdir(HERE)
    arguments = [*shlex.split(case["command"])[2:], *ERRORS[case["file"]][1]]
    check(arguments, case["right"], case["right"]["channels"])
