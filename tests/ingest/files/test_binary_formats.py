"""One simulated signal, written in each binary format, is read back or refused with the cause."""

import sys
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from strainwatch_ingest.files import FileError, ReadOptions, arrays, open_record, uff
from tests.ingest.files import binary_writers as write
from tests.ingest.files.binary_writers import START_US

CASES = Path(__file__).parents[2] / "input_cases"
STATED = {"units": "microstrain", "start_time": "2025-03-17T08:00:00"}


def signal(seed, rows=150):
    return np.random.default_rng(seed).integers(-700, 700, rows).astype(float)


def seconds(values, fs):
    return np.arange(len(values)) / fs


FORMS = {
    **{f"tob1 {k}": partial(write.tob1, kind=k) for k in ("IEEE4", "IEEE8", "FP2", "LONG")},
    **{f"catman {export}": partial(write.catman, export=export) for export in range(3)},
    **{f"rpc {dtype}": partial(write.rpc3, dtype=dtype) for dtype in ("<i2", ">i2", "<f4")},
    "uff text": write.uff,
    "uff binary": partial(write.uff, binary=1),
    "uff uneven text": partial(write.uff, even=0),
    "mat with a rate": lambda p, v, fs: write.mat5(p, {"Fs": fs, **STATED, "SG1": v}),
    "mat struct": lambda p, v, fs: write.mat5(
        p, {"run": {"t": seconds(v, fs), **STATED, "SG1": v}}, do_compression=True
    ),
    "mat datenum": lambda p, v, fs: write.mat5(
        p, {"SG1_unit": "ue", "time": 739_693 + 1 / 3 + seconds(v, fs) / 86400, "SG1": v}
    ),
    "mat 7.3": lambda p, v, fs: write.mat73(p, {"dt": 1 / fs, "SG1": v, **STATED}),
    "hdf5 packed": lambda p, v, fs: write.hdf5(
        p,
        {"a/SG1": ((v - 5) * 4).astype(">i2")},
        {
            "/": STATED,
            "a": {"Sample Rate (Hz)": fs},
            "a/SG1": {"scale_factor": 0.25, "add_offset": 5},
        },
    ),
    "hdf5 with times": lambda p, v, fs: write.hdf5(
        p,
        {"SG1": v, "time": seconds(v, fs) * 1000},
        {"SG1": {"unit": "µm/m"}, "time": {"units": "milliseconds since 2025-03-17 08:00:00"}},
    ),
    "hdf5 table": lambda p, v, fs: write.hdf5(
        p, {"log": np.rec.fromarrays([seconds(v, fs), v], names="time,SG1")}, {"log": STATED}
    ),
    "hdf5 along rows": lambda p, v, fs: write.hdf5(
        p, {"m": [seconds(v, fs), v]}, {"m": STATED | {"channel_names": ["time", "SG1"]}}
    ),
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_ROWS", 47)
    monkeypatch.setattr(uff, "_PIECE_BYTES", 300)
    return tmp_path / "record"


def read(path, **options):
    """Return the record, the readings of its first gauge, and their times."""
    record = open_record([path], ReadOptions(**options))
    samples = [chunk.samples[0] for chunk in record.chunks()]
    values = np.concatenate([each.values for each in samples])
    return record, values, np.concatenate([each.times_us() for each in samples])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("seed", "fs"), [(2, 8), (3, 1250)])
def test_each_form_gives_the_signal_its_unit_rate_and_start(path, form, seed, fs):
    written = signal(seed, 120 + 17 * seed)
    FORMS[form](path, written, fs)
    record, values, times = read(path)
    assert [(c.gauge, c.gauge_unit) for c in record.columns] == [("SG1", "microstrain")]
    np.testing.assert_allclose(values, written, atol=1e-9)
    np.testing.assert_allclose(times - START_US, seconds(written, fs) * 1e6, atol=1)


@pytest.mark.parametrize("form", FORMS)
def test_a_cut_off_file_is_refused(path, form):
    FORMS[form](path, signal(4, 160), 100)
    whole = path.read_bytes()
    for lost in (11, len(whole) // 3 | 1):
        path.write_bytes(whole[:-lost])
        with pytest.raises(FileError, match="Copy it again"):
            read(path)


@pytest.mark.parametrize("form", FORMS)
def test_missing_numbers_apply_to_readings_and_not_to_times(path, form):
    written = signal(5)
    written[[3, 90]] = -750, 0
    FORMS[form](path, written, 100)
    _, values, _ = read(path, missing=["-750", "0.0", "broken"])
    np.testing.assert_allclose(values, np.where(np.isin(written, [-750, 0]), np.nan, written))


def test_a_missing_number_matches_in_single_precision(path):
    pyarrow.parquet.write_table(pa.table({"SG1": pa.array([1, -999.9, 2], pa.float32())}), path)
    np.testing.assert_array_equal(read(path, missing=["-999.9"])[1], [1, np.nan, 2])


@pytest.mark.parametrize(("form", "mark"), [("tob1 FP2", np.nan), ("catman 1", -1e6)])
def test_a_loggers_mark_for_no_reading_is_missing(path, form, mark):
    FORMS[form](path, np.array([1, mark, 2]), 1)
    np.testing.assert_array_equal(read(path)[1], [1, np.nan, 2])


@pytest.mark.parametrize("form", ["tob1 IEEE4", "catman 0", "uff text", "rpc <i2", "mat 7.3"])
def test_local_times_follow_the_zone_option(path, form):
    FORMS[form](path, signal(6), 100)
    assert read(path, timezone=ZoneInfo("Europe/Berlin"))[2][0] == START_US - 3600 * 10**6


def test_a_catman_time_channel_shows_a_pause(path):
    write.catman(path, signal(7, 4), 1, times=np.array([0.0, 1, 60, 61]))
    assert list(read(path)[2] - START_US) == [0, 1e6, 60e6, 61e6]


@pytest.mark.parametrize(
    ("name", "rows", "last_s", "unit", "span"),
    [
        ("tdms_two_bursts.tdms", 24, 3600.11, "microstrain", 400),
        ("tdms_group_per_event.tdms", 24, 3600.11, "microstrain", 400),
        ("tdms_reciprocal.tdms", 12, 0.11, "microstrain", 400),
        ("second_sheet.xlsx", 12, 0.11, "microstrain", 400),
        ("tob1.dat", 12, 11, "microstrain", 400),
        ("record.mat", 12, 0.11, None, 400),
        ("record.h5", 12, 0.11, "microstrain", 400),
        ("record.uff", 300, 2.99, "microstrain", 400),
    ],
)
def test_the_input_cases_give_their_right_readings(name, rows, last_s, unit, span):
    record, values, times = read(CASES / name)
    assert (len(values), record.columns[0].gauge_unit) == (rows, unit)
    assert (np.ptp(values), np.ptp(times) / 1e6) == pytest.approx((span, last_s))
    assert not record.dated or times[0] == START_US


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("events", [False, True], ids=["segments", "groups"])
def test_tdms_bursts_keep_their_times_however_they_are_cut_into_segments(path, seed, events):
    random = np.random.default_rng(seed)
    bursts = signal(seed, 240).reshape(3, 80)
    starts = np.cumsum([0, *random.integers(2, 4000, 2)])
    segments = []
    for event in random.permutation(3) if events else range(3):
        group, start = f"Event {event}" if events else "Deck", int(starts[event])
        cut = int(random.integers(20, 60))
        # A later segment may state no start, the same start, or its own with the computer's jitter.
        again = [None, start, start + cut / 100 + random.uniform(-0.01, 0.01)][seed % 3]
        segments += [
            (group, bursts[event, :cut], start, {}),
            (group, bursts[event, cut:], again, {}),
        ]
    write.tdms(path, segments)
    record, values, times = read(path)
    assert [column.gauge for column in record.columns] == ["SG1"]
    np.testing.assert_array_equal(values, bursts.ravel())
    expected = starts[:, None] * 10**6 + np.arange(80) * 10**4
    np.testing.assert_array_equal(times - START_US, expected.ravel())


def test_tdms_groups_stay_apart_if_they_overlap_or_one_is_named(path):
    write.tdms(path, [("A", [1.0, 2], 0, {}), ("B", [3.0, 4], 0, {})])
    assert [column.gauge for column in read(path)[0].columns] == ["A_SG1", "B_SG1"]
    write.tdms(path, [("A", [1.0, 2], 0, {}), ("B", [3.0, 4], 60, {})])
    record, values, _ = read(path, columns=["B/SG1"])
    assert (record.columns[0].gauge, list(values)) == ("B_SG1", [3, 4])


def linear(slope):
    scale = {"Scale_Type": "Linear", "Linear_Slope": slope, "Linear_Y_Intercept": 0.0}
    return {f"NI_Scale[0]_{name}": value for name, value in scale.items()}


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"NI_Scale[0]_Scale_Type": "Logarithmic"}, {}, "Logarithmic scale"),
        (linear(2.0) | {"NI_Scale[1]_Scale_Type": "Reciprocal"}, {}, "Reciprocal scale"),
        (linear(2.0), linear(3.0), "Linear_Slope part-way"),
        ({}, {"unit_string": "MPa"}, "unit_string part-way"),
    ],
)
def test_a_tdms_scale_that_cannot_be_applied_is_named(path, first, second, cause):
    write.tdms(path, [("A", [1.0, 2], 0, first), ("A", [3.0, 4], None, second)])
    with pytest.raises(FileError, match=cause):
        read(path)


def test_constants_beside_a_record_are_left_out(path):
    write.mat5(path, {"k": [2.1, 2.0], "cal": np.ones((2, 3)), "SG1": signal(9)})
    np.testing.assert_array_equal(read(path)[1], signal(9))


def test_a_column_of_numbers_is_not_taken_for_a_universal_file(path):
    path.write_text("    -1\n    58\n   NaN\n    12\n")
    np.testing.assert_array_equal(read(path)[1], [-1, 58, np.nan, 12])


COVERS = [
    [],
    [["Load test"], ["Rate", 100], ["Date", write.WALL], ["Gauges", 1], ["Span", 31.5]],
    [["No", "Position"], [1, 2.5], [2, 7.5], [3, 12.5]],
]


def sheet_of(values):
    return [["Time (s)", "SG1 (ue)"], *zip(seconds(values, 100), values, strict=True)]


@pytest.mark.parametrize("seed", range(len(COVERS)))
def test_the_only_sheet_with_a_record_is_found(path, seed):
    write.xlsx(path, {"Cover": COVERS[seed], "Data": sheet_of(signal(seed)), "End": COVERS[1]})
    record, values, _ = read(path)
    np.testing.assert_array_equal(values, signal(seed))
    assert "read only 'Data'" in record.notes[0]


def test_several_later_sheets_with_records_need_the_sheet_option(path):
    write.xlsx(path, {"Cover": COVERS[1], "A": sheet_of(signal(1)), "B": sheet_of(signal(2))})
    with pytest.raises(FileError, match=r"'A', 'B'.*--sheet"):
        read(path)
    np.testing.assert_array_equal(read(path, sheet="b")[1], signal(2))
    with pytest.raises(FileError, match="no sheet 'C'"):
        read(path, sheet="C")


@pytest.mark.parametrize("save", [write.mat5, write.mat73, partial(write.hdf5, attributes={})])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_matrix_is_read_along_its_long_side(tmp_path, save, turn):
    written = signal(8, 60_000)
    save(tmp_path / "m", {"m": turn([seconds(written, 100), written])})
    record, values, times = read(tmp_path / "m")
    assert ([c.gauge for c in record.columns], times[1]) == (["m_2"], 10_000)
    np.testing.assert_array_equal(values, written)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.save(path, np.zeros((100, 20_000), "i1")),
        lambda path: write.mat5(path, {"m": np.zeros((100, 20_000), "i1")}),
        lambda path: write.xlsx(path, {"A": [range(10_001)]}),
        lambda path: pyarrow.parquet.write_table(
            pa.table(dict.fromkeys(map(str, range(10_001)), pa.array([0]))), path
        ),
    ],
    ids=["npy", "mat", "xlsx", "parquet"],
)
def test_a_record_saved_along_its_rows_is_refused_with_that_cause(tmp_path, save):
    save(tmp_path / "wide.npy")
    with pytest.raises(FileError, match="along its rows"):
        read(tmp_path / "wide.npy")


@pytest.mark.parametrize(("name", "library"), [("record.mat", "scipy.io"), ("record.h5", "h5py")])
def test_a_missing_library_names_the_extra(monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(FileError, match=r"strainwatch\[all\]"):
        read(CASES / name)
