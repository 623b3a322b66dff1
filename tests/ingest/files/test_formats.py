"""Each format is known by its content, and gives the readings, unit and times written to it."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import nptdms
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from strainwatch_ingest.files import FileError, ReadOptions, arrays, delimited, open_record

VALUES = [12.5, -3.25, 40.75, 0.5, -18.125, 7.5]
START = datetime(2024, 5, 21, 14, 30, tzinfo=UTC)
WALL = [START.replace(tzinfo=None) + timedelta(seconds=i / 2) for i in range(6)]
TIMES_US = [1_716_301_800_000_000 + 500_000 * i for i in range(6)]

TOA5 = (
    '"TOA5","pier","CR6","100","CR6.Std.12","CPU:pier.CR6","4711","Fast"\r\n'
    '"TIMESTAMP","RECORD","SG1","Air","Door"\r\n'
    '"TS","RN","microstrain","Deg C","open/shut"\r\n'
    '"","","Smp","Smp","Smp"\r\n'
) + "".join(f'"{WALL[i]}",{i},{v},20.5,"shut"\r\n' for i, v in enumerate(VALUES))

CATMAN = (
    "HBM_CATMAN_DATAFILE_40\n\n21.05.2024\n14:31\nCHANNELS: 4\nSEPARATOR: 9\nMAXLINES: 8\n\n"
    "Zeit 1 - schnell\tKraft\tZeit 2 - langsam\tSG1\ns\tmV/V\ts\tµm/m\n"
    + "\t".join(["T0 =21.05.2024 14:30:00"] * 4)
    + "\ndt =250 ms\tdt =250 ms\tdt =500 ms\tdt =500 ms\n0  Null\t1,5 mV/V Null\t0  Null\t-\n\n"
    + "".join(f"{i / 4}\t1.5\t{i / 2}\t{v}\t\n" for i, v in enumerate(VALUES)).replace(".", ",")
    + "1,5\t1,5\t\t\t\n1,75\t1,5\t\t\t\n"
)

LVM_FILE = "LabVIEW Measurement\t\nDate\t2024/05/20\nTime\t09:00:00\n***End_of_Header***\t\n\t\n"
LVM_SEGMENT = (
    "Channels\t1\t\nSamples\t3\t\nDate\t2024/05/21\t\nTime\t14:30:00.0000001234\t\n"
    "Y_Unit_Label\tue\t\nX_Dimension\tTime\t\nX0\t0.0E+0\t\nDelta_X\t0.500000\t\n"
    "***End_of_Header***\t\t\nX_Value\tSG1\tComment\n"
)


def lvm(x=lambda i: 7 + i / 2, between=""):
    rows = [f"{x(i)}\t{value}\n" for i, value in enumerate(VALUES)]
    return LVM_FILE + LVM_SEGMENT + "".join(rows[:3]) + between + "".join(rows[3:])


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in members.items():
                archive.writestr(name, text)

    return written(write)


def tdms(**others):
    stated = {"unit_string": "µm/m", "wf_increment": 0.5, "wf_start_time": np.datetime64(WALL[0])}

    def write(file):
        with nptdms.TdmsWriter(file) as writer:
            for part in (VALUES[:3], VALUES[3:]):
                writer.write_segment([nptdms.ChannelObject("Deck", "SG1", np.array(part), stated)])
            for name, (values, more) in others.items():
                channel = nptdms.ChannelObject("Deck", name, np.array(values), stated | more)
                writer.write_segment([channel])

    return written(write)


def xlsx():
    book = openpyxl.Workbook()
    for row in (["Load test"], [], ["Time", "SG1"], [None, "µε"], *zip(WALL, VALUES, strict=True)):
        book.active.append(row)
    book.create_sheet("Remarks")
    return written(book.save)


def npy(array):
    return written(lambda file: np.save(file, array))


def parquet():
    times = pa.array(np.array(TIMES_US) * 1000, pa.timestamp("ns", "Europe/Berlin"))
    table = pa.table({"when": times, "SG1 (um/m)": pa.array(VALUES, pa.float32())})
    return written(lambda file: pyarrow.parquet.write_table(table, file, row_group_size=5))


FIELDS = [("time", "datetime64[ms]"), ("SG1 (um/m)", ">f8")]
FORMS = {
    "toa5": ("Campbell TOA5", TOA5),
    "toa5 in utf-16": ("Campbell TOA5", TOA5.encode("utf-16")),
    "catman": ("HBM catman ASCII", CATMAN.encode("cp1252")),
    "lvm": ("LabVIEW LVM", lvm()),
    "lvm with decimal commas": ("LabVIEW LVM", lvm().replace(".", ",")),
    "lvm with a comment": ("LabVIEW LVM", lvm().replace("12.5", "12.5\ttruck")),
    "lvm with no x column": ("LabVIEW LVM", lvm(x=lambda i: "")),
    "lvm in segments": ("LabVIEW LVM", lvm(between="\t\n" + LVM_SEGMENT)),
    "gzip": ("Campbell TOA5 in gzip", gzip.compress(TOA5.encode())),
    "zip": ("LabVIEW LVM in zip", zipped({"a": lvm(), "__MACOSX/._a": "x"})),
    "tdms": ("NI TDMS", tdms()),
    "tdms with a time channel": ("NI TDMS", tdms(At=(np.array(WALL, "M8[us]"), {}))),
    "xlsx": ("Excel workbook", xlsx()),
    "npy": ("NumPy array", npy(np.array(list(zip(WALL, VALUES, strict=True)), FIELDS))),
    "parquet": ("Parquet", parquet()),
}


@pytest.fixture(params=[(8 << 20, 1000), (23, 4)], ids=["one block", "many blocks"])
def opened(request, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", request.param[0])
    monkeypatch.setattr(arrays, "BLOCK_ROWS", request.param[1])

    def opened(content, **options):
        path = tmp_path / "upload"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_record([path], ReadOptions(**options))

    return opened


def readings(record):
    return [value for chunk in record.chunks() for value in chunk.samples[0].values]


def times_us(record):
    return [time for chunk in record.chunks() for time in chunk.samples[0].times_us()]


@pytest.mark.parametrize("form", FORMS)
def test_each_format_gives_the_gauge_its_unit_its_readings_and_their_dates(opened, form):
    name, content = FORMS[form]
    record = opened(content)
    assert record.formats == [name]
    assert [(c.gauge, c.gauge_unit) for c in record.columns] == [("SG1", "microstrain")]
    assert readings(record) == VALUES
    assert record.dated
    assert times_us(record) == TIMES_US
    assert times_us(opened(content, fs=1))[:2] == [TIMES_US[0], TIMES_US[2]]


@pytest.mark.parametrize(("form", "hours"), [("catman", 2), ("lvm", 2), ("xlsx", 2), ("tdms", 0)])
def test_the_zone_option_moves_only_local_times(opened, form, hours):
    record = opened(FORMS[form][1], timezone=ZoneInfo("Europe/Berlin"))
    assert times_us(record)[0] == TIMES_US[0] - hours * 3_600_000_000


@pytest.mark.parametrize(
    "content",
    [
        TOA5.replace("12.5", '"NAN"'),
        TOA5.replace("12.5", "-7999"),
        CATMAN.replace("12,5", "-1000000"),
    ],
    ids=["nan", "fp2", "catman"],
)
def test_a_loggers_mark_for_no_reading_is_missing(opened, content):
    np.testing.assert_array_equal(readings(opened(content)), [np.nan, *VALUES[1:]])


def test_a_bare_array_is_one_gauge_and_its_first_column_may_be_time(opened):
    assert readings(opened(npy(VALUES))) == VALUES
    record = opened(npy(np.column_stack([np.arange(6) / 2, VALUES])))
    assert (readings(record), times_us(record)[1]) == (VALUES, 500_000)


def test_averages_and_unread_sheets_are_made_known(opened):
    assert "SG1: statistics" in opened(TOA5.replace('"Smp"', '"Avg"')).notes[0]
    assert "first of 2 sheets" in opened(xlsx()).notes[0]


@pytest.mark.parametrize(
    ("spelling", "unit"),
    [("mV/V", "mv/v"), ("counts", "counts"), ("nm", "nm"), ("°C", "celsius")],
)
def test_a_raw_signal_or_temperature_is_read_only_when_asked_for(opened, spelling, unit):
    content = f"SG1 (MPa),B ({spelling}),M (Nm)\n1.5,2.5,1\n3.5,0.5,2\n"
    assert [column.gauge for column in opened(content).columns] == ["SG1"]
    assert opened(content, columns=["B"]).columns[0].gauge_unit == unit
    with pytest.raises(FileError, match="is in Nm"):
        opened(content, columns=["M"])


REFUSED = {
    "catman at two rates": (CATMAN.replace("mV/V", "MPa"), "not sampled at the same times"),
    "tdms at two rates": (tdms(B=(VALUES, {"wf_increment": 1.0})), "not sampled at the same"),
    "tdms of two lengths": (tdms(B=(VALUES[:2], {})), "not sampled at the same"),
    "lvm segments with no times": (lvm(lambda i: "", LVM_SEGMENT), "header comes again.*--fs"),
    "lvm that changes unit": (lvm(between=LVM_SEGMENT.replace("ue", "MPa")), "Y_Unit_Label"),
    "lvm spectrum": (lvm().replace("n\tTime", "n\tFrequency"), "Frequency, not time"),
    "toa5 with a damaged first row": (TOA5.replace("12.5", "x"), "line 5: 'x'"),
    "zip of two": (zipped({"a": TOA5, "b": TOA5.replace("7.5", "9")}), "upload/b: has other"),
    "pickle": (npy(np.array([{}], dtype=object)), "NumPy array of numbers"),
    "channels as rows": (npy(np.zeros((5, 9))), r"shape \(5, 9\)"),
    "cut-off npy": (npy(VALUES)[:-4], "cannot be read"),
    "cut-off parquet": (parquet()[:-9], "cannot be read"),
    "cut-off xlsx": (xlsx()[:-99], "cut-off zip"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_read_for_certain_is_refused(opened, case):
    content, message = REFUSED[case]
    with pytest.raises(FileError, match=message):
        readings(opened(content))
