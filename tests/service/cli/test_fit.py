import json

import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError

# Geometric mean lives of 2e5 at 200 MPa and 1.6e6 at 100 MPa.
PLAIN = "stress,cycles,run_out\n200,100000,no\n200,400000,no\n100,800000,no\n100,3200000,no\n"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def answer(*arguments):
    return json.loads(run(*arguments, "--json"))


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="tests.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(("measure", "life"), [("range", 2e5), ("amplitude", 1.6e6)])
def test_the_fitted_curve_can_be_pasted_as_a_gauges_curve(saved, measure, life):
    median = ("--survival", 0.5, "--confidence", 0.5)
    curve = answer("fit", saved(PLAIN), "--measure", measure, *median)["curve"]
    settings = saved(json.dumps({"curve": curve, "unit": "mpa"}), name="gauge.json")
    record = saved("t,A\n" + "".join(f"{i},{200 * (i % 2) - 100}\n" for i in range(21)))
    (gauge,) = answer("analyze", record, "--column", "A", "--settings", settings)["gauges"]
    assert gauge["miner_damage"] == pytest.approx(10 / life)


def test_the_table_gives_the_strength_at_two_million_cycles(saved):
    assert "92.8 MPa amplitude" in run("fit", saved(PLAIN), "--measure", "amplitude")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (PLAIN.replace(",", ";").replace("00;", "00,0;").replace("ss", "ss [N/mm²]"), "cp1252"),
        (PLAIN.replace("run_out", "Failed").replace("no", "TRUE") + ",,\n", "utf-8-sig"),
        ("Rig 2\n\n" + PLAIN.replace("800000", '"800,000"').replace("3200000", "3.2E+06"), "ascii"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(saved, text, encoding):
    fit = answer("fit", saved(text, encoding), "--measure", "range")
    assert (fit["slope"], 10 ** fit["log10_intercept"]) == pytest.approx((3, 1.6e12))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("800000", "800.000", "line 4.*thousands or decimals"),
        ("800000", "800,000", "line 4: has 4 cells"),
        ("800000", ">1e6", "line 4.*plain number"),
        ("800000,no", "800000,x", "line 4.*one of yes"),
        ("stress", "stress (ksi)", "is in ksi"),
        ("100,800000", "#DIV/0!,800000", "line 4.*plain number"),
        (",no", ",", "'run_out' is empty"),
        ("stress", "amplitude", "--measure is range"),
        ("run_out", "remark", "column headed run_out"),
        ("800000,no", "800000,yes", "at least 4 failures"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(saved, old, new, cause):
    with pytest.raises(UserError, match=cause):
        run("fit", saved(PLAIN.replace(old, new)), "--measure", "range")


def test_a_staircase_needs_no_cycles_column(saved):
    rows = "315,x 310,o 315,o 320,x 315,o 320,o 325,x 320,x".replace(" ", "\n")
    command = ("fit", saved("stress,result\n" + rows), "--measure", "amplitude")
    limit = answer(*command, "--method", "modified-staircase", "--sd", 5)
    # The tabulated one-sided tolerance factor for 8 specimens is 2.582.
    assert limit["lower_bound_mpa"] == pytest.approx(317.5 - 2.582 * 5, abs=0.01)
    assert "317.50 MPa amplitude" in run(*command, "--method", "staircase")
    with pytest.raises(UserError, match="only by modified-staircase"):
        run(*command, "--sd", 5)


def test_estimates_need_no_file():
    assert "329.0 MPa" in run("fit", "--method", "estimate", "--yield-strength", 460)


def test_gassner_reads_the_cycles_export(saved):
    heading = "time,range_mpa,mean_mpa,count,cycles_to_failure\n"
    file = saved(heading + "2024-01-01T00:00:00Z,142,0,0.5,250000\n2024-01-01T00:00:01Z,71,0,4,\n")
    curve = answer("gassner", file, "--curve", "en1993:71", "--damage-sum", 0.5)
    assert curve["cycles_to_failure"] == pytest.approx(0.5 * 4.5 / (0.5 / 2.5e5 + 4 / 2e6))


def test_gassner_needs_one_spectrum():
    assert "2,000,000" in run("gassner", "--gaussian", "--curve", "en1993:71")
    with pytest.raises(UserError, match="either a FILE"):
        run("gassner", "--curve", "en1993:71")
