"""A unit or scale that is stated away from its readings gives the right range, or an error."""

import json

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch_ingest.files import FileError, ReadOptions, open_record
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.decoding import Options
from strainwatch_ingest.payloads.fields import decode_json

SIGNAL = np.random.default_rng(14).integers(-400, 400, 120).astype(float)


def read(path, **options):
    record = open_record([path], ReadOptions(**options))
    values = np.concatenate([chunk.samples[0].values for chunk in record.chunks()])
    return [column.gauge_unit for column in record.columns], values


def analyze(path, *more):
    return CliRunner().invoke(app, ["analyze", str(path), "--curve", "en1993:71", *more])


def text_file(folder, heading):
    path = folder / "a.csv"
    path.write_text(heading + "\n" + "".join(f"{i / 50},{v},{-v}\n" for i, v in enumerate(SIGNAL)))
    return path


def workbook(folder, header, stored, number_format, sheets=("Day 1",)):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for sheet in map(book.create_sheet, sheets):
        sheet.append(["time", header])
        for i, value in enumerate(stored):
            sheet.append([i / 50, value])
            sheet.cell(i + 2, 2).number_format = number_format
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


@pytest.mark.parametrize(
    ("heading", "units"),
    [
        ("# Unit: MPa\ntime,SG1,SG2", ["mpa", "mpa"]),
        ("# Bridge 4\n# units = ksi\ntime,SG1,Temp", ["ksi"]),
        ("# All values in N/mm2\ntime,A,B", ["mpa", "mpa"]),
        ("Units:,MPa\ntime,SG1,SG2", ["mpa", "mpa"]),
        ("Units:,MPa,ksi\ntime,SG1,SG2", ["mpa", "ksi"]),
        ("s,MPa,ksi\ntime,SG1,SG2", ["mpa", "ksi"]),
        ("# SG1 in ksi, SG2 in MPa\ntime,SG1,SG2", ["ksi", "mpa"]),
        ("time,SG1 <ksi>,SG2 <%>", ["ksi", "%"]),
        ("# Yield 355 MPa, E = 210 GPa\n# Unit: 4\nRange (MPa),500\ntime,SG1,SG2", [None, None]),
        ("# Pressure unit: kPa\n# Strain test\ntime,SG1,SG2", [None, None]),
    ],
)
def test_units_in_a_heading(tmp_path, heading, units):
    path = text_file(tmp_path, heading)
    assert read(path)[0] == units
    np.testing.assert_array_equal(read(path)[1], SIGNAL)
    assert not any(c.doubtful_unit for c in open_record([path]).columns)


@pytest.mark.parametrize("heading", ["# Converted to MPa\ntime,A,B", "# Unit: MPa\ntime,Strain,B"])
def test_a_doubtful_unit_must_be_given(tmp_path, heading):
    path = text_file(tmp_path, heading)
    refused = analyze(path)
    assert refused.exit_code != 0
    assert all(word in f"{refused.output}{refused.exception}" for word in ("MPa", "--unit"))
    assert analyze(path, "--unit", "mpa").exit_code == 0


@pytest.mark.parametrize(
    ("header", "stored", "number_format", "unit", "shown"),
    [
        ("Strain (%)", 1e-6, "0.0000%", "%", 1e-4),
        ("SG1", 1e-6, "0.00%;[Red]-0.00%", "%", 1e-4),
        ("Strain (m/m)", 1e-6, "0.00%", "strain", 1e-6),
        ("SG1", 1e-4, '0.00"%"', "%", 1e-4),
        ("SG1", 1, '0 "MPa"', "mpa", 1),
        ("SG1", 1, r"0.0\ \k\s\i", "ksi", 1),
        ("SG1", 1e6, '#,##0.0,, "MPa"', "mpa", 1),
        ("SG1", 1, "#,##0.00_);(#,##0.00)", None, 1),
        ("SG1", 1, "0.00E+00", None, 1),
    ],
)
def test_number_formats(tmp_path, header, stored, number_format, unit, shown):
    units, values = read(workbook(tmp_path, header, SIGNAL * stored, number_format))
    assert units == [unit]
    np.testing.assert_allclose(values, SIGNAL * shown)


def test_further_sheets_are_not_lost_unseen(tmp_path, monkeypatch):
    path = workbook(tmp_path, "SG1", SIGNAL, "General", ("Day 1", "Day 2"))
    assert "'Day 2' is not counted" in " ".join(open_record([path]).notes)
    assert "only one sheet" in analyze(path, "--sheet", "Day 1", "--sheet", "Day 2").output
    monkeypatch.setenv("STRAINWATCH_SHEET", "Day 2")
    assert analyze(path).exit_code == 0


@pytest.mark.parametrize(
    "beside",
    [{"info": {"unit": "MPa"}}, {"units": {"sg1": "MPa"}}, {"meta": {"sg1": {"unit": "MPa"}}}],
)
def test_a_unit_in_a_struct(tmp_path, beside):
    scipy.io.savemat(tmp_path / "a.mat", {"sg1": SIGNAL, **beside})
    assert read(tmp_path / "a.mat")[0] == ["mpa"]


def test_a_unit_in_a_group(tmp_path):
    for group in ("info", "steel"):
        with h5py.File(tmp_path / f"{group}.h5", "w") as file:
            file["sg1"] = SIGNAL
            file.create_group(group).attrs["unit"] = "MPa"
    assert read(tmp_path / "info.h5")[0] == ["mpa"]
    with pytest.raises(FileError, match="unit is MPa"):
        read(tmp_path / "steel.h5")


@pytest.mark.parametrize("name", ["gain", "Sensitivity", "cal_factor", "slope", "multiplier"])
def test_a_scale_is_applied_or_refused(tmp_path, name):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["sg1"] = (SIGNAL * 10).astype("i2")
        file["sg1"].attrs.update({name: 0.1, "gauge_factor": 2.1})
    if name in ("slope", "multiplier"):
        np.testing.assert_allclose(read(path)[1], SIGNAL)
    else:
        with pytest.raises(FileError, match=f"{name} 0.1.*--ignore-units"):
            read(path)
        np.testing.assert_allclose(read(path, ignore_units=True)[1], SIGNAL * 10)


def test_an_array_with_a_channel_in_each_row(tmp_path):
    np.save(tmp_path / "a.npy", [SIGNAL, SIGNAL / 2])
    units, values = read(tmp_path / "a.npy")
    assert len(units) == 2
    np.testing.assert_array_equal(values, SIGNAL)


@pytest.mark.parametrize(
    ("outside", "inside", "unit"),
    [
        ({"unit": "MPa"}, {}, "MPa"),
        ({"meta": {"unit": "MPa"}}, {}, "MPa"),
        ({"units": {"a": "MPa", "b": "ksi"}}, {}, "MPa"),
        ({"unit": "MPa"}, {"unit": "ksi"}, "ksi"),
        ({"unit": "Logger 4", "battery": {"unit": "V"}}, {}, None),
    ],
)
def test_a_unit_around_records(outside, inside, unit):
    payload = json.dumps({**outside, "data": [{"id": "a", "t": 1.79e9, "v": 1.5, **inside}]})
    options = Options(records_field="data", channel_field="id", time_field="t")
    decoded = decode_json(Message("a", payload.encode(), False, 1_790_000_000_000_000), options, {})
    assert [series.unit for series in decoded.series] == [unit]
