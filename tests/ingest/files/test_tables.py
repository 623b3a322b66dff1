"""One known signal, in long tables, odd columns, rounded times and any order, reads the same."""

import re
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest

from strainwatch_ingest.files import FileError, ReadOptions, delimited, label_survey, open_record

START = datetime(2025, 3, 17, 8, tzinfo=UTC)
START_US = 1_742_198_400_000_000


def stamp(second):
    return (START + timedelta(seconds=float(second))).isoformat()


def signal(seed, size=60, level=0):
    return (level + np.random.default_rng(seed).normal(0, 10, size)).round(2).tolist()


@pytest.fixture(params=[8 << 20, 1500], ids=["one block", "many blocks"])
def write(request, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", request.param)

    def write(header, rows, name="record.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
        return path

    return write


def read(*paths, **options):
    """Return each gauge's seconds since START, or since 0 if undated, and its readings."""
    record = open_record(paths, ReadOptions(**options))
    found = {column.gauge: ([], []) for column in record.columns}
    for chunk in record.chunks():
        for place, samples in zip(chunk.places, chunk.samples, strict=True):
            seconds, values = found[record.columns[place].gauge]
            seconds += ((samples.times_us() - START_US * record.dated) / 1e6).tolist()
            values += samples.values.tolist()
    return found


@pytest.mark.parametrize("seed", range(36))
def test_a_long_table_gives_each_sensor_or_an_error_whose_advice_does(write, seed):
    rng = np.random.default_rng(seed)
    name = rng.choice(["sensor", "Channel", "gauge_id", "id", "location", "Bauteil", "q"])
    labels = [["north", "south", "web"], ["1", "2", "3"]][rng.integers(2)]
    offset, late = rng.choice([0, 0.25]), rng.choice([0, 20])
    right = {
        label: ([s + n * offset for s in range(late * (n == 2), 60)], [])
        for n, label in enumerate(labels)
    }
    for n, (seconds, values) in enumerate(right.values()):
        values += signal(seed + n, len(seconds), level=300 * n)
    rows = [(s, label, v) for label, own in right.items() for s, v in zip(*own, strict=True)]
    if rng.integers(2):
        rows.sort()
    rows = [(stamp(s), label, v) for s, label, v in rows][:: rng.choice([1, -1])]
    path = write(f"time,{name},value", rows)
    options = {"fs": 1} if rng.integers(2) else {}
    try:
        found = read(path, **options)
    except FileError as error:
        assert name in ("id", "location", "Bauteil", "q")
        advice = re.search(r"give --sensor-column '(\w+)'", str(error))
        found = read(path, sensor_column=advice[1], **options)
    assert found == right


def test_a_sensor_that_first_appears_late_is_found(write, monkeypatch):
    monkeypatch.setattr(label_survey, "_HEAD_ROWS", 50)
    a, b = signal(1, 600), signal(2, 600)
    rows = [(stamp(s), n, v) for n, own in (("a", a), ("b", b)) for s, v in enumerate(own)]
    found = read(write("time,Bauteil,value", rows))
    assert {name: values for name, (_, values) in found.items()} == {"a": a, "b": b}


def test_an_influx_export_is_split_by_tag_and_field_and_only_strain_is_taken(write):
    header = ",result,table,_start,_stop,_time,_value,_field,_measurement,spot"
    rows = []
    for n, (field, spot) in enumerate((f, s) for f in ("strain", "temperature") for s in "ab"):
        rows += [[""], [header]] if n else []
        rows += [
            ("", "", n, stamp(-99), stamp(99), stamp(s), v, field, "deck", spot)
            for s, v in enumerate(signal(n))
        ]
    assert read(write(header, rows)) == {
        "a_strain": ([*range(60)], signal(0)),
        "b_strain": ([*range(60)], signal(1)),
    }


def test_gauges_are_named_and_chosen_by_sensor_and_data_column(write):
    rows = [
        (stamp(s), pier, s + n, -s - n) for s in range(9) for n, pier in enumerate(("e", "west"))
    ]
    path = write("time,pier,SG1,SG2", rows)
    assert list(read(path)) == ["e_SG1", "e_SG2", "west_SG1", "west_SG2"]
    assert list(read(path, columns=["SG2"])) == ["e_SG2", "west_SG2"]
    assert list(read(path, columns=["west"])) == ["west_SG1", "west_SG2"]
    assert read(path, columns=["west/SG1"]) == {"west_SG1": ([*range(9)], [*range(1, 10)])}
    assert list(read(path, sensor_column="none")) == ["SG1", "SG2"]
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path.with_suffix(".parquet"))
    assert read(path.with_suffix(".parquet")) == read(path)


def test_a_column_of_units_gives_each_sensor_its_own(write):
    kinds = (("a", "ue"), ("b", "MPa"), ("c", "degC"))
    rows = [(stamp(s), name, s + 0.5, unit) for s in range(5) for name, unit in kinds]
    record = open_record([write("time,sensor,value,unit", rows)])
    assert [(c.gauge, c.gauge_unit) for c in record.columns] == [("a", "microstrain"), ("b", "mpa")]
    record = open_record([write("time,sensor,value,unit", rows[1::3])])
    assert [(c.gauge, c.gauge_unit) for c in record.columns] == [("value", "mpa")]


def test_a_row_that_names_no_sensor_is_refused(write):
    rows = [(stamp(s), "" if s else name, 1.5) for name in "ab" for s in range(5)]
    with pytest.raises(FileError, match="line 3: 'sensor' does not say"):
        read(write("time,sensor,value", rows))


@pytest.mark.parametrize("rows_a_second", [1, 4])
@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("state", lambda i, v: "high" if v > 12 else "ok"),
        ("phase", lambda i, v: "load" if i < 30 else "unload"),
        ("remark", lambda i, v: "truck" if i % 17 == 3 else ""),
        ("sensor", lambda i, v: "north"),
        ("lane", lambda i, v: i // 7 % 2),
    ],
)
def test_labels_that_name_no_sensors_split_nothing(write, name, label, rows_a_second):
    rows = [(stamp(i // rows_a_second), label(i, v), v) for i, v in enumerate(signal(1))]
    right = ([i / rows_a_second for i in range(60)], signal(1))
    assert read(write(f"time,{name},strain", rows)) == {"strain": right}


@pytest.mark.parametrize("seed", range(8))
def test_only_evident_strain_is_taken_even_if_it_starts_late(write, seed):
    rng = np.random.default_rng(seed)
    time = rng.choice(["Tempo", "Zeit", "Tijd", "Czas", "Время", "时间", "時刻", "tiempo_s"])
    strain = rng.choice(["G1_strain", "Dehnung 1", "microStrain2", "Déformation", "A (ue)"])
    empty = rng.choice([0, 450])
    columns = {
        time: [i / 2 for i in range(500)],
        strain: [""] * empty + signal(seed, 500 - empty),
        "G2_strain": [""] * 500,
    }
    for other in ("P1_xAxisAngle", "G1_frequency", "strain_gauge_temp", "A2149"):
        columns[other] = signal(99, 500)
    order = rng.permutation(list(columns)).tolist()
    [(seconds, values)] = read(write(",".join(order), zip(*map(columns.get, order)))).values()  # noqa: B905
    assert seconds == columns[time]
    np.testing.assert_array_equal(values, [np.nan] * empty + signal(seed, 500 - empty))


@pytest.mark.parametrize("rounding", [np.round, np.floor])
@pytest.mark.parametrize(
    ("rate_hz", "digits"),
    [(200, 2), (75, 2), (128, 2), (300, 3), (600, 3), (1200, 3), (2048, 3), (10, 0), (19.97, 1)],
)
def test_rounded_times_give_the_rate_and_only_the_true_gap(write, rate_hz, digits, rounding):
    true = np.arange(1200) / rate_hz + 50 * (np.arange(1200) >= 700)
    stamps = [f"{t:.{digits}f}" for t in rounding(true * 10**digits + 1e-9) / 10**digits]
    seconds, values = read(write("t,SG1", zip(stamps, signal(1, 1200), strict=True)))["SG1"]
    steps = np.diff(seconds) * rate_hz
    assert values == signal(1, 1200)
    assert np.flatnonzero(steps > 1.5).tolist() == [699]
    assert np.median(steps) == pytest.approx(1, rel=5e-3)
    assert seconds == pytest.approx(true, abs=1.5 * 10**-digits)


@pytest.mark.parametrize("lost", [0.002, 0.02, 0.2])
def test_lost_samples_are_not_taken_for_rounding(write, lost):
    kept = np.flatnonzero(np.random.default_rng(1).random(2000) > lost) / 100
    assert read(write("t,SG1", [(t, 1.5) for t in kept]))["SG1"][0] == kept.tolist()


@pytest.mark.parametrize("seed", range(18))
def test_files_in_any_order_and_overlap_give_the_one_record(write, tmp_path, seed):
    rng = np.random.default_rng(seed)
    rate, values = int(rng.choice([1, 1, 8])), signal(seed, 400)
    rows = [(stamp(i // rate), v) for i, v in enumerate(values)]
    edges, paths = [0, *sorted(rng.choice(range(40, 380, 21), 3, replace=False)), 400], []
    for n in rng.permutation(4):
        own = rows[edges[n] - (rng.choice([0, 3, 30]) if n else 0) : edges[n + 1]]
        own = own[:: rng.choice([1, -1])] if rate == 1 else own
        paths.append(write("time,SG1", own, f"logs/{rng.integers(1e9)}.csv"))
    (tmp_path / "logs/README.md").write_text("Simulated.")
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        for path in (tmp_path / "logs").iterdir():
            archive.write(path, f"march/{path.name}")
    named = [paths, [tmp_path / "logs"], [tmp_path / "logs.zip"]][seed % 3]
    found = read(*named, fs=rate if seed % 2 else None)
    assert found == {"SG1": ([i / rate for i in range(400)], values)}


@pytest.mark.parametrize("fs", [None, 1])
def test_rows_that_a_file_repeats_count_once(write, fs):
    rows = [(stamp(s), v) for s, v in enumerate(signal(1))]
    assert read(write("time,SG1", rows[:40] + rows[5:]), fs=fs)["SG1"] == ([*range(60)], signal(1))


@pytest.mark.parametrize("fs", [None, 1])
@pytest.mark.parametrize("offset", [0, 0.5])
def test_two_records_of_one_period_are_refused_until_read_one_by_one(write, fs, offset):
    a, b = ([(stamp(s + n * offset), v) for s, v in enumerate(signal(n))] for n in (0, 1))
    files = [write("time,SG1", a, "a.csv"), write("time,SG1", b, "b.csv")]
    for paths, advice in (([write("time,SG1", a + b)], "split the file"), (files, "one by one")):
        with pytest.raises(FileError, match=advice) as refusal:
            read(*paths, fs=fs)
        assert "--fs" not in str(refusal.value)
    assert [read(path, fs=fs)["SG1"][1] for path in files] == [signal(0), signal(1)]


def test_runs_that_each_start_at_zero_are_joined_as_the_error_advises(write):
    runs = [list(enumerate(signal(n))) for n in (0, 1)]
    files = [write("t,SG1", rows, f"{n}.csv") for n, rows in enumerate(runs)]
    for paths in (files, [write("t,SG1", runs[0] + runs[1])]):
        with pytest.raises(FileError, match="--time-column none"):
            read(*paths)
        assert read(*paths, time_column="none")["SG1"][1] == signal(0) + signal(1)
    assert read(*files, fs=1)["SG1"][1] == signal(0) + signal(1)


@pytest.mark.parametrize("wrong", [-5000, 27.5, 5000])
def test_a_rate_settles_one_wrong_time(write, wrong):
    rows = [(stamp(wrong if s == 30 else s), v) for s, v in enumerate(signal(1))]
    assert read(write("time,SG1", rows), fs=1)["SG1"] == ([*range(60)], signal(1))


@pytest.mark.parametrize("direction", [1, -1])
def test_the_end_of_summer_time_is_read_as_the_error_advises(write, direction):
    zone, first = ZoneInfo("Europe/Berlin"), datetime(2025, 10, 25, 22, tzinfo=UTC)
    moments = [(first + timedelta(minutes=10 * i)).astimezone(zone) for i in range(60)]
    rows = [(f"{m:%F %T}", m.tzname(), v) for m, v in zip(moments, signal(1), strict=True)]
    path = write("time,zone,SG1", rows[::direction])
    with pytest.raises(FileError, match="--timezone"):
        read(path)
    seconds, values = read(path, timezone=zone)["SG1"]
    assert (set(np.diff(seconds)), values) == ({600}, signal(1))


def test_a_zip_is_unpacked_only_inside_its_temporary_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("../a.csv", "t,SG1\n0,1.5\n1,2.5\n")
        archive.writestr("b.csv", "t,SG1\n2,3.5\n3,x\n4,1\n")
    with pytest.raises(FileError, match=r"logs\.zip/b\.csv, line 3"):
        read(tmp_path / "logs.zip")
    assert read(tmp_path / "logs.zip", missing=["x"])["SG1"][0] == [0, 1, 2, 3, 4]


def test_a_sensor_s_name_is_one_however_its_accents_are_composed(write):
    south, north = signal(1, level=-250), signal(2, level=350)
    rows = []
    for second in range(60):
        name = "su\u0308d" if second == 7 else "s\u00fcd"
        rows += [(stamp(second), name, south[second]), (stamp(second), "nord", north[second])]
    found = read(write("time,sensor,strain", rows))
    assert [values for _, values in found.values()] == [south, north]


def test_sensors_that_differ_only_in_letter_case_are_pointed_out(write):
    rows = [(stamp(s), name, s % 3) for s in range(9) for name in ("north", "south")]
    rows[4] = (stamp(2), "North", 2)
    notes = open_record([write("time,sensor,strain", rows)], ReadOptions()).notes
    assert any("'north' and 'North' were read as different sensors" in note for note in notes)


@pytest.mark.parametrize("cell", ["(250)", "250-"])
def test_an_accountant_s_negative_is_not_advised_to_be_left_out(write, cell):
    rows = [(second, cell if second == 30 else second % 7) for second in range(60)]
    with pytest.raises(FileError, match="minus sign") as refusal:
        read(write("Time (s),strain", rows))
    assert "--missing" not in str(refusal.value)
