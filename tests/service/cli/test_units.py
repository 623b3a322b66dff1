"""One known stress history, written in many units."""

import json
import random
from pathlib import Path

import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.config.gauge import GaugeSettings
from strainwatch.errors import UserError
from strainwatch_core.units import UNITS
from tests.support.site import PLAIN, T0, Site, miner_by_peer, signal

ROOT = Path(__file__).parents[3]
MPA = signal(200)
# MPa in each unit: NIST SP 811, appendix B.8, and for strain E = 210,000 MPa.
STRESS = {"ksi": 6.894757, "PSI": 6.894757e-3, "kPa": 1e-3, "Pa": 1e-6, "GPa": 1e3, "MPa": 1}
STRESS |= {"daN/mm²": 10, "kN/cm2": 10, "kgf/mm^2": 9.80665, "kg/cm2": 0.0980665, "N/mm2": 1}
STRESS |= {"ksf": 0.04788026, "lbf/in²": 6.894757e-3, "kN/m²": 1e-3, "daN/cm2": 0.1}
STRAIN = {"mm/m": 210, "%": 2100, "‰": 210, "millistrain": 210, "mε": 210, "µε": 0.21}
STRAIN |= {"um/m": 0.21, "mm/mm": 210e3, "in/in": 210e3, "percent": 2100, "nanostrain": 0.21e-3}
LABELS = ("{} ({})", "{} [{}]", "{}_{}", "{} in {}", "{} / {}", "{} {}", "{} [{}] top", "{}_{}_2")


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


def gauges(path, *arguments):
    return json.loads(run("analyze", path, "--curve", "EN1993:71", "--json", *arguments))["gauges"]


@pytest.fixture
def write(tmp_path):
    def write(heading, mpa_per_unit=1.0, more=""):
        rows = (f"{T0 + i},{v / mpa_per_unit!r}{more}\n" for i, v in enumerate(MPA.tolist()))
        (tmp_path / "record.csv").write_text(f"time,{heading}\n{''.join(rows)}", encoding="utf-8")
        return tmp_path / "record.csv"

    return write


@pytest.mark.parametrize(("name", "sizes"), [("stress", STRESS), ("Strain", STRAIN)])
def test_every_unit_in_any_heading_and_for_any_gauge_gives_the_same_damage(
    write, tmp_path, name, sizes
):
    rng, settings = random.Random(2), tmp_path / "gauge.json"
    for unit, size in sizes.items():
        headings = [label.format(name, unit) for label in LABELS]
        headings += [f"{name}\ns,{unit}", f"{name}_{unit.replace('/', '_')}"]
        for heading in rng.sample(headings, 4):
            keys = {"curve": PLAIN["curve"], "mean_stress": "none"}
            keys |= rng.choice([{}, {"unit": rng.choice([*sizes])}])
            settings.write_text(json.dumps(keys))
            output = run("analyze", write(heading, size), "--settings", settings, "--json")
            [found] = json.loads(output)["gauges"]
            figures = found["cycles"], found["miner_damage"]
            assert figures == pytest.approx(miner_by_peer(MPA), rel=1e-6), (heading, keys)
            assert found["unit_source"] == "file"


@pytest.mark.parametrize(
    ("name", "unit"), [("ksi", "ksi"), ("dan", "dan/mm2"), ("mmm", "mm/m"), ("kpa", "kpa")]
)
def test_the_input_cases_give_84_mpa(name, unit):
    [found] = gauges(ROOT / f"tests/input_cases/unit_{name}.csv")
    assert (found["unit"], found["max_range_mpa"]) == (unit, pytest.approx(84, rel=1e-3))


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("SG1 (t/cm2)", "t/cm2"),
        ("SG1\ns,blorg", "blorg"),
        ("Stress [furlongs]", "furlongs"),
        ("stress in blorg", "blorg"),
        ("stress_mPa", "mPa"),
        ("SG1 (100 psi)", "100 psi"),
    ],
)
def test_an_unknown_unit_is_named_and_the_advice_gives_the_right_reading(write, heading, unit):
    path = write(heading, 10)
    with pytest.raises(UserError, match=f"in {unit}"):
        gauges(path)
    [found] = gauges(path, "--ignore-units", "--unit", "daN/mm²")
    assert found["max_range_mpa"] == pytest.approx(MPA.max() - MPA.min())


def test_other_sensors_are_left_out_and_can_still_be_chosen(write):
    path = write("SG1 (north),Humidity (%),Air pressure (kPa),Gap (mm)", more=",55,101,2")
    assert [each["gauge"] for each in gauges(path)] == ["SG1_north"]
    assert gauges(path, "--column", "Air pressure")[0]["unit"] == "kpa"


def test_a_stress_factor_that_converts_by_hand_is_not_applied_twice(write, tmp_path):
    (tmp_path / "g.toml").write_text('unit = "mpa"\nstress_factor = 6.895')
    with pytest.raises(UserError, match="converted twice"):
        gauges(write("stress_ksi"), "--settings", tmp_path / "g.toml")


@pytest.mark.parametrize(
    ("heading", "arguments", "said"),
    [
        ("SG1", [], "microstrain, assumed"),
        ("SG1", ["--unit", "KSI"], "ksi, given in the settings"),
        ("SG1 (ksi)", ["--unit", "MPa"], "ksi, stated in the file, converted"),
    ],
)
def test_the_table_and_the_report_say_which_unit_was_used_and_why(
    write, tmp_path, heading, arguments, said
):
    report = tmp_path / "report.html"
    table = run("analyze", write(heading, 10), "--curve", "FAT90", "--report", report, *arguments)
    assert f"Readings in {said}" in table
    assert f"Readings in {said}" in report.read_text(encoding="utf-8")


def test_a_stress_without_a_unit_is_warned_of(write):
    assert "named as a stress" in gauges(write("stress"))[0]["warnings"][0]


def test_an_import_converts_to_the_gauges_unit_and_counts_once(write, tmp_path):
    (tmp_path / "g.json").write_text(json.dumps(PLAIN))
    arguments = ("--structure", "s", "--settings", tmp_path / "g.json")
    for _ in range(2):
        run("import", write("g (ksi)", 6.894757), *arguments, "--data-dir", tmp_path)
    with Site(tmp_path) as site:
        figures = site.figures()
    assert (figures.cycles, figures.miner_damage) == pytest.approx(miner_by_peer(MPA), rel=1e-6)


def test_a_criterion_and_a_rule_are_found_in_any_case():
    rosette = {"gauges": ["A", "b", "c"], "angles_deg": [0, 45, 90], "criterion": "Signed-Tresca"}
    found = GaugeSettings(curve="aashto:C'", rosette=rosette).rosette
    assert (found.criterion, found.gauges) == ("signed-tresca", ("A", "b", "c"))
    assert json.loads(run("rules", "Miner", "--json"))["rules"][0]["name"] == "miner"


def test_the_dashboards_form_offers_every_unit():
    script = (ROOT / "service/strainwatch/dashboard/static/form/fields.js").read_text("utf-8")
    assert [unit for unit in UNITS if f'"{unit}"' not in script] == []
