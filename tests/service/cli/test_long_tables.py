"""Every command gives a long table's sensors the figures that each has by itself."""

import io
import json
import zipfile

import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError
from strainwatch.files.replaying import windows
from strainwatch_ingest.files import open_record
from tests.support.service import Service
from tests.support.site import PLAIN, T0, miner_by_peer, signal
from tests.support.waiting import wait_until

VALUES = signal(900).round(3)
SENSORS = {"a": (VALUES[:600], 0, 0.25), "b": (VALUES[600:], 10.125, 1)}
"""Each sensor's readings, and its start and period in seconds."""
ROWS = [
    f"{T0 + start + i * period},{name},{value}\n"
    for name, (values, start, period) in SENSORS.items()
    for i, value in enumerate(values)
]
HEADER = "time,sensor,value\n"


def assert_counted_alone(name, figures):
    values = SENSORS[name][0]
    found = (figures["samples"], figures["cycles"], figures["miner_damage"])
    assert found == pytest.approx((len(values), *miner_by_peer(values)), rel=1e-9)


@pytest.fixture
def run(tmp_path):
    def run(command, content, *arguments, settings=PLAIN):
        (tmp_path / "logs").mkdir(exist_ok=True)
        (tmp_path / "logs/record.csv").write_text(content)
        (tmp_path / "gauge.json").write_text(json.dumps(settings))
        arguments += () if command == "inspect" else ("--settings", tmp_path / "gauge.json")
        words = map(str, (command, tmp_path / "logs", *arguments))
        return CliRunner().invoke(app, list(words), catch_exceptions=False).stdout

    return run


def test_analyze_and_its_report_count_each_sensor(run, tmp_path):
    report = tmp_path / "report.html"
    for more in (["--verify"], ["--report", report]):
        gauges = json.loads(run("analyze", HEADER + "".join(ROWS), "--json", *more))["gauges"]
        assert [each["gauge"] for each in gauges] == ["a", "b"]
        for each in gauges:
            assert_counted_alone(each["gauge"], each)
    assert "record.csv" in report.read_text(encoding="utf-8")


def test_inspect_gives_each_sensor_its_own_rate(run):
    channels = json.loads(run("inspect", HEADER + "".join(ROWS), "--json"))["channels"]
    found = [(c["gauge"], c["rows"], c["rate_hz"], c["gap_count"]) for c in channels]
    assert found == [("a", 600, 4, 0), ("b", 300, 1, 0)]
    assert "Rate, Hz" in run("inspect", HEADER + "".join(ROWS))


@pytest.mark.parametrize(
    "more",
    [
        {"rosette": {"gauges": ["c", "a", "b"], "angles_deg": [0, 45, 90]}},
        {"temperature": {"channel": "temp", "microstrain_per_c": [11.5], "reference_c": 20}},
    ],
)
def test_a_rosette_and_a_temperature_work_as_in_a_wide_table(run, more):
    names, settings = ("a", "b", "c", "temp"), {"curve": "en1993:71", **more}
    table = (VALUES[:400].reshape(100, 4) / [1, 1, 1, 50]).tolist()
    wide = "".join(f"{T0 + i},{','.join(map(str, row))}\n" for i, row in enumerate(table))
    long = "".join(
        f"{T0 + i},{name},{row[n]}\n" for n, name in enumerate(names) for i, row in enumerate(table)
    )
    right = run("analyze", f"time,{','.join(names)}\n{wide}", "--json", settings=settings)
    assert json.loads(right)["gauges"][0]["samples"] == 100
    assert run("analyze", HEADER + long, "--json", settings=settings) == right


def test_a_derived_gauge_of_sensors_with_other_times_is_refused(run):
    rows = "".join(f"{i + n / 4},{name},1.5\n" for n, name in enumerate("abc") for i in range(9))
    rosette = {"gauges": ["a", "b", "c"], "angles_deg": [0, 45, 90]}
    with pytest.raises(UserError, match="not sampled at the same times"):
        run("analyze", HEADER + rows, settings={"curve": "en1993:71", "rosette": rosette})


def test_the_command_and_the_route_import_the_same_samples(run, tmp_path):
    site = tmp_path / "data"
    said = run("import", HEADER + "".join(ROWS[:700]), "--structure", "s", "--data-dir", site)
    assert "Imported 100 to 600 samples each of a, b" in said
    body = io.BytesIO()
    with zipfile.ZipFile(body, "w") as archive:
        archive.writestr("1.csv", HEADER + "".join(ROWS[500:]))
        archive.writestr("2.csv", HEADER + "".join(reversed(ROWS[:650])))
    with Service(tmp_path) as service:
        answer = service.http.post("/api/v1/structures/s/import", content=body.getvalue())
        assert answer.is_success, answer.text
        receipt = answer.json()
        assert (receipt["new_samples"], receipt["duplicate_samples"]) == (200, 700)
        assert any(note.startswith("150 rows come twice") for note in receipt["notes"])
        for name in SENSORS:

            def settled(name=name):
                found = service.http.get(f"/api/v1/structures/s/gauges/{name}/damage").json()
                return not found["recomputing"] and found

            assert_counted_alone(name, wait_until(settled))


def test_replay_sends_each_sensors_readings_in_time_order(tmp_path):
    (tmp_path / "record.csv").write_text(HEADER + "".join(ROWS))
    record = open_record([tmp_path / "record.csv"])
    sent = list(windows(record, ["a", "b"], shift_us=0, longest_us=5e6))
    assert [each.end_us for each in sent] == sorted(each.end_us for each in sent)
    channels = [json.loads(each.payload)["channels"] for each in sent]
    for name, (values, _, _) in SENSORS.items():
        assert [value for each in channels for value in each.get(name, [])] == values.tolist()
