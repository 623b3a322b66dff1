"""The events of a file: on the command line, and once it is imported."""

import csv
import io
import json
from datetime import datetime
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

from strainwatch.archive import raw_limits
from strainwatch.cli import app
from strainwatch.errors import UserError
from strainwatch.events import search
from strainwatch.files import import_plan, spooled_stress
from strainwatch.maintenance import scheduler
from strainwatch.maintenance.events import progress
from strainwatch.store import events, gauges, structures
from strainwatch.store.database import locate
from strainwatch.store.read_only import ReadOnlyDatabase
from strainwatch.times import BEGINNING, END
from tests.service.events.test_field_records import CROSSINGS
from tests.support.loads import lift, send, truck
from tests.support.service import Service
from tests.support.site import PLAIN, T0, Site
from tests.support.waiting import wait_until

T = np.arange(2400) / 20
TRUCKS = truck(T, 10, 20) + truck(T, 40, 60) + truck(T, 70, 30)


def miner(range_mpa):
    return (range_mpa / 71) ** 3 / 2e6


def wide(times=T, **columns):
    rows = np.column_stack([times, *columns.values()]).tolist()
    lines = (f"{t:.3f},{','.join(f'{v:.4f}' for v in values)}\n" for t, *values in rows)
    return f"time,{','.join(columns)}\n{''.join(lines)}"


def stacked(**sensors):
    lines = (
        f"{T0 + t:.3f},{name},{v:.4f}\n"
        for name, (times, values) in sensors.items()
        for t, v in zip(times.tolist(), values.tolist(), strict=True)
    )
    return f"time,sensor,value\n{''.join(lines)}"


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture
def run(tmp_path):
    def run(content, *arguments, keys=PLAIN, name="events"):
        (tmp_path / "record.csv").write_text(content)
        (tmp_path / "gauge.json").write_text(json.dumps(keys))
        settings = "--settings", tmp_path / "gauge.json"
        return command(name, tmp_path / "record.csv", *settings, *arguments)

    return run


@pytest.fixture
def listed(run):
    return lambda *given, **more: json.loads(run(*given, "--json", **more).stdout)["items"]


def column(items, name):
    return [item[name] for item in items]


def seconds(items, name):
    return [datetime.fromisoformat(item[name]).timestamp() - T0 for item in items]


def test_each_truck_has_its_times_worst_gauge_and_share_of_the_damage(listed):
    items = listed(wide(T0 + T, near=-TRUCKS, far=TRUCKS / 2))
    assert column(items, "id") == [1, 2, 3]
    assert column(items, "gauge") == ["near"] * 3
    assert column(items, "range_mpa") == column(items, "peak_stress_mpa")
    assert column(items, "range_mpa") == pytest.approx([20, 60, 30], abs=0.1)
    assert column(items, "miner_damage") == pytest.approx(miner(np.array([20, 60, 30])), rel=0.01)
    beyond_10_s = np.arcsin(10 / np.array([20, 60, 30])) * 2 / np.pi
    assert seconds(items, "start") == pytest.approx(np.add([10, 40, 70], beyond_10_s), abs=0.06)
    assert seconds(items, "end") == pytest.approx(np.add([12, 42, 72], -beyond_10_s), abs=0.06)
    far = items[1]["gauges"][1]
    assert (far["gauge"], far["range_mpa"]) == ("far", pytest.approx(30, abs=0.1))
    assert far["damage_share"] == pytest.approx(60**3 / (20**3 + 60**3 + 30**3), rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "ids", "ranges"),
    [
        (["--order", "damage"], [2, 3, 1], [60, 30, 20]),
        (["--order", "damage", "--limit", 2], [2, 3], [60, 30]),
        (["--min-range-mpa", 25, "--limit", 1], [2], [60]),
        (["--threshold-mpa", 25], [1, 2], [60, 30]),
        (["--quiet-s", 40], [1], [60]),
        (["--min-range-mpa", 100], [], []),
    ],
)
def test_the_options_choose_and_order_the_events(listed, arguments, ids, ranges):
    items = listed(wide(g=TRUCKS), *arguments)
    assert column(items, "id") == ids
    assert column(items, "range_mpa") == pytest.approx(ranges, abs=0.2)


def test_events_that_do_no_damage_are_ordered_by_range_and_have_no_share(listed):
    items = listed(wide(g=TRUCKS), "--order", "damage", "--curve", "en1993:160")
    assert [(item["id"], item["miner_damage"]) for item in items] == [(2, 0), (3, 0), (1, 0)]
    assert items[0]["gauges"][0]["damage_share"] is None


def test_a_file_without_dates_has_its_own_seconds_even_before_a_trigger(listed):
    early, dated = listed(wide(T - 41, g=TRUCKS)), listed(wide(T0 + T, g=TRUCKS))
    assert np.add(column(early, "start"), 41) == pytest.approx(seconds(dated, "start"), abs=1e-5)
    assert column(early, "gauges") == column(dated, "gauges")


def test_the_table_and_the_csv_have_the_figures_of_the_json(run, listed):
    given = wide(T0 + T, g=TRUCKS), "--mpa-per-tonne", 2
    table = run(*given).stdout
    assert "2 2026-01-01T00:00:40.150Z 1.70 g 60.00 60.00 3.018e-07 86.1% 30.00" in " ".join(
        table.split()
    )
    assert "3 events" in table and "lane" in table
    rows, items = list(csv.DictReader(io.StringIO(run(*given, "--csv").stdout))), listed(*given)
    for name in ("id", "start", "end", "gauge", "range_mpa", "miner_damage", "load_tonnes"):
        assert column(rows, name) == list(map(str, column(items, name)))
    assert rows[1]["is_cut"] == "false"
    assert float(rows[1]["g.damage_share"]) == items[1]["gauges"][0]["damage_share"]


def test_without_a_curve_there_are_ranges_in_steel_and_no_damage(run, listed):
    content = wide(g=TRUCKS / 0.21)
    items = listed(content, keys={})
    assert column(items, "range_mpa") == pytest.approx([20, 60, 30], abs=0.1)
    assert {each["miner_damage"] for item in items for each in (item, *item["gauges"])} == {None}
    assert {item["gauges"][0]["damage_share"] for item in items} == {None}
    table = run(content, keys={}).stdout
    assert "Miner" not in table and "210,000 MPa" in table and "microstrain, assumed" in table


def test_the_warnings_are_those_of_analyze(run):
    content = wide(g=np.where(T > 100, 1e5, 300 + TRUCKS / 20))
    found, counted = run(content), run(content, name="analyze")
    assert "may not be zeroed" in counted.stderr and "skipped 399" in counted.stderr
    assert found.stderr == counted.stderr
    assert "No events" in found.stdout and "largest range is 3 MPa" in found.stdout


def test_a_record_that_ends_under_load_says_so(run):
    content = wide(T[:820], g=TRUCKS[:820])
    assert "ends during event 2" in run(content).stderr
    with pytest.raises(UserError, match="did not come to rest"):
        run(content, "--known-at", 40.5, "--known-tonnes", 30)


@pytest.mark.parametrize(
    ("times", "scale"),
    [
        (T, ["--mpa-per-tonne", -3]),
        (T, ["--known-at", 41, "--known-tonnes", 30]),
        (T0 + T, ["--known-at", "2026-01-01 01:00:39", "--known-tonnes", 30]),
    ],
)
def test_trucks_are_weighed_by_a_sum_of_gauges(listed, times, scale):
    content = wide(times, a=-TRUCKS, b=-TRUCKS / 2, other=TRUCKS)
    gauges = "--weigh", "a", "--weigh", "b", "--timezone", "+01:00"
    assert column(listed(content, *gauges, *scale), "load_tonnes") == pytest.approx(
        [10, 30, 15], rel=0.005
    )
    assert listed(content, *gauges, *scale, "--limit", 1)[0]["load_tonnes"] == pytest.approx(
        10, rel=0.005
    )


def test_a_lift_is_weighed_while_it_hangs_still(listed):
    stress = lift(T, 30, 50, 40)
    [item] = listed(wide(g=stress), "--mpa-per-tonne", 5, "--lifts")
    assert item["load_tonnes"] == pytest.approx(10, rel=0.005)
    assert item["dynamic_factor"] == pytest.approx(stress.max() / 50, rel=0.005)


def test_a_scale_of_the_wrong_sign_gives_no_loads_and_a_warning(run):
    assert "3 of 3 events have no load" in run(wide(g=-TRUCKS), "--mpa-per-tonne", 2).stderr


def test_the_zero_the_temperature_and_the_spike_filter_apply(listed):
    celsius = 20 + 10 * np.clip((T - 20) / 10, 0, 1)
    readings = 1e4 + TRUCKS / 0.21 + 10 * (celsius - 20) + 900 * (T == 100)
    keys = PLAIN | {"unit": "microstrain", "zero": "first", "spike_filter": {"jump_mpa": 100}}
    keys["temperature"] = {"channel": "air", "microstrain_per_c": [10]}
    items = listed(wide(g=readings, air=celsius), "--column", "g", keys=keys)
    assert column(items, "peak_stress_mpa") == pytest.approx([20, 60, 30], abs=0.01)


@pytest.mark.parametrize(
    ("derivation", "ranges"),
    [
        ({"combination": {"gauges": ["a", "b"], "weights": [1, -1]}}, {"combination": 180}),
        ({"rosette": {"gauges": ["a", "b", "c"], "angles_deg": [0, 45, 90]}}, {"c": 0}),
    ],
)
def test_members_and_combinations_have_a_part_but_no_rosette(listed, derivation, ranges):
    content = wide(a=TRUCKS / 0.21, b=-TRUCKS / 0.42, c=0 * T)
    keys = PLAIN | derivation | {"unit": "microstrain", "stress_factor": 2}
    found = {part["gauge"]: part["range_mpa"] for part in listed(content, keys=keys)[1]["gauges"]}
    assert found == pytest.approx({"a": 60, "b": 30} | ranges, abs=0.3)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--time-column", "none", "--column", "a"], "no times.*--fs"),
        (["--json", "--csv"], "either --json or --csv"),
        (["--order", "damage"], "needs an S-N curve"),
        (["--threshold-mpa", 0], "--threshold-mpa: .*0.01"),
        (["--quiet-s", "nan"], "--quiet-s: "),
        (["--min-range-mpa", "nan"], "--min-range-mpa"),
        (["--lifts"], "one scale"),
        (["--mpa-per-tonne", 1, "--known-at", 11, "--known-tonnes", 1], "one scale"),
        (["--mpa-per-tonne", 1], "--weigh which gauges weigh, of a, b"),
        (["--mpa-per-tonne", 1, "--weigh", "c"], "'c' is not one of a, b"),
        (["--mpa-per-tonne", 1, "--weigh", "a", "--weigh", "a"], "--weigh: .*twice"),
        (["--mpa-per-tonne", 0, "--weigh", "a"], "--mpa-per-tonne: 0"),
        (["--known-at", 11], "go together"),
        (["--known-at", 11, "--known-tonnes", 0, "--weigh", "a"], "--known-tonnes: "),
        (["--known-at", "noon", "--known-tonnes", 9, "--weigh", "a"], "number of seconds"),
        (["--known-at", 25, "--known-tonnes", 9, "--weigh", "a"], "no event at --known-at"),
        (["--known-at", 11, "--known-tonnes", 9, "--weigh", "b"], "did not all record"),
    ],
)
def test_bad_options_are_refused_by_name(run, arguments, said):
    with pytest.raises(UserError, match=said):
        run(wide(a=TRUCKS / 0.21, b=0 * T), *arguments, keys={})


def traffic(fs, from_s, until_s, share=1.0):
    """A truck every 97 s, each heavier than the last, with drift and noise."""
    t = np.arange(from_s * fs, until_s * fs) / fs
    noise = np.random.default_rng(fs).normal(0, 0.1, len(t))
    return t, share * truck(t % 97, 30, 30 + t // 97) + t / 500 + noise


MIXED = stacked(
    late=traffic(20, 900, 1500), slow=traffic(2, 0, 1500, 0.5), early=traffic(25, 0, 900)
)
"""Two gauges come one after another, beside a slow one. Sixteen trucks cross."""


def test_gauges_of_other_rates_and_periods_give_the_same_events_in_small_steps(listed, monkeypatch):
    whole = listed(MIXED)
    assert column(whole, "gauge") == ["early"] * 9 + ["late"] * 7
    assert column(whole, "range_mpa") == pytest.approx(30 + np.arange(16), abs=0.7)
    assert {len(item["gauges"]) for item in whole} == {2}
    monkeypatch.setattr(search, "_SAMPLES_AT_A_TIME", 2000)
    monkeypatch.setattr(spooled_stress, "PIECE_ROWS", 333)
    assert listed(MIXED) == whole


def read(data_dir, query, *arguments):
    with ReadOnlyDatabase(locate(None, data_dir)).read() as connection:
        return query(connection, *arguments)


def is_searched_until(service, structure, at_s):
    saved = progress.parse(read(service.data_dir, progress.stored, structure))
    return saved and saved.bookmark.after_us >= (T0 + at_s) * 1e6


def stored(data_dir, structure="s"):
    """Return a structure's events, each with its worst gauge's name."""
    names = {i: name for name, i in read(data_dir, structures.gauge_ids, structure).items()}
    rows = read(data_dir, events.between, structure, BEGINNING, END)
    return [(row, names[row.gauge_id]) for row in rows]


def assert_same(found, items):
    rows = [row for row, _ in found]
    assert [name for _, name in found] == column(items, "gauge")
    assert all(row.is_full_rate for row in rows)
    for name in ("start", "end"):
        times_s = [getattr(row, f"{name}_us") / 1e6 - T0 for row in rows]
        assert times_s == pytest.approx(seconds(items, name), abs=1e-5)
    figures = [(row.range_mpa, row.peak_mpa, row.miner_damage) for row in rows]
    expected = [(e["range_mpa"], e["peak_stress_mpa"], e["miner_damage"]) for e in items]
    np.testing.assert_allclose(figures, expected, rtol=1e-9)


@pytest.mark.parametrize("is_backfill", [False, True])
def test_an_import_gives_the_commands_events_once_though_it_thins(
    run, listed, tmp_path, monkeypatch, is_backfill
):
    monkeypatch.setattr(raw_limits, "RAW_SAMPLES_KEPT", 2500)
    monkeypatch.setattr(import_plan, "_READINGS_A_PIECE", 2000)
    monkeypatch.setattr(scheduler, "run_slice", partial(scheduler.run_slice, slice_s=60))
    if is_backfill:
        with Site(tmp_path) as site:
            site.put("early")
            send(site, {"early": np.zeros(100)}, 1, t0=T0 + 86_400)
            site.find_events()
    run(MIXED, "--structure", "s", "--data-dir", tmp_path, name="import")
    first = stored(tmp_path)
    assert_same(first, listed(MIXED))
    run(MIXED, "--structure", "s", "--data-dir", tmp_path, name="import")
    assert stored(tmp_path) == first
    assert read(tmp_path, gauges.get, "s", "early").status.raw_samples <= 5000


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("site")) as running:
        yield running


def test_an_import_through_a_running_service_gives_them_too(run, listed, service):
    times, values = traffic(400, 0, 540)
    content = wide(T0 + times, g=values)
    for _ in range(2):
        run(content, "--structure", "s", "--data-dir", service.data_dir, name="import")
    items = listed(content)
    assert len(items) == 6
    wait_until(lambda: read(service.data_dir, gauges.get, "s", "g").status.raw_samples < 200_000)
    wait_until(lambda: is_searched_until(service, "s", 515))
    assert_same(stored(service.data_dir), items)
    served = service.http.get("/api/v1/structures/s/events").json()["items"]
    for theirs, ours in zip(served, items, strict=True):
        shared = ours.keys() - {"id", "gauges"}
        assert {k: theirs[k] for k in shared} == pytest.approx({k: ours[k] for k in shared})


def test_three_measured_trucks_are_three_events_in_files_and_over_mqtt(field_data, service):
    files = [field_data / f"lincoln-truck-{name}.csv" for name in CROSSINGS]
    names = [name for name in files[0].read_text().split()[0].split(",") if name.startswith("B")]
    columns, items = [word for name in names for word in ("--column", name)], []
    for name in names:
        path = f"/api/v1/structures/lincoln/gauges/{name}"
        service.http.put(path, json={"curve": "en1993:71"}).raise_for_status()
    for minute, file in enumerate(files):
        start = "--start", f"2026-01-01T00:0{minute}:00.01Z"
        to_service = "--structure", "lincoln", "--broker", service.broker_url
        command("replay", file, *columns, *start, *to_service)
        items += json.loads(command("events", file, "--json").stdout)["items"]
    service.publish("strainwatch/lincoln/B7039_18A", {"t0": T0 + 200, "fs": 100, "values": [0, 0]})
    wait_until(lambda: is_searched_until(service, "lincoln", 180), timeout=120)
    found = stored(service.data_dir, "lincoln")
    assert len(found) == len(items) == 3
    for minute, (gauge, range_mpa, *period_s) in enumerate(CROSSINGS.values()):
        (row, name), item = found[minute], items[minute]
        assert name == item["gauge"] == gauge
        assert [row.range_mpa, item["range_mpa"]] == pytest.approx([range_mpa] * 2, abs=0.005)
        times_s = np.array([row.start_us, row.end_us]) / 1e6 - T0 - 60 * minute
        assert times_s == pytest.approx(period_s, abs=0.15)
