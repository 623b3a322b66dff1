"""Text as people save it gives the clean file's readings, or a refusal that says why."""

import gzip

import numpy as np
import pytest

from strainwatch_ingest.files import FileError, ReadOptions, delimited, open_record

VALUES = [12.5, -3.25, 40.75, 0.5, -18.125, 7.5]
ROWS = [f"{i / 100:.2f},{value}" for i, value in enumerate(VALUES)]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "Time,SG1 (µm/m)\n" + BODY


@pytest.fixture(params=[8 << 20, 23], ids=["one block", "many blocks"])
def opened(request, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", request.param)

    def opened(content, **options):
        path = tmp_path / "record.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_record([path], ReadOptions(**options))

    return opened


def readings(record, column=0):
    return np.concatenate([chunk.samples[column].values for chunk in record.chunks()]).tolist()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "utf-8 with a stray byte": b"# \xe9\n" + CLEAN.encode(),
    "cr lf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "runs of spaces": CLEAN.replace(",", "    "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": "Time,SG1 (µm/m)\n"
    + "".join('"{}","{}"\n'.format(*(c.replace(".", ",") for c in r.split(","))) for r in ROWS),
    "padded": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
    "title": "Load test 3\nRate,100\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "units row": "Time,SG1\ns,µε\n" + BODY,
    "group row": "Clock,Girder\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "comments": CLEAN.replace("0.03,", "# truck, heavy\n#0.025,99\n0.03,"),
    "header repeated": CLEAN.replace("0.03,", "Time,SG1 (µm/m)\n0.03,"),
    "semicolons": CLEAN.replace(",", ";"),
    "quoted": "".join('"{}","{}"\n'.format(*r.split(",")) for r in CLEAN.splitlines()),
    "blank rows": CLEAN.replace("0.03,", "\n,\n0.03,"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "totals": CLEAN + "Total,39.875\n",
    "cut-off last line": CLEAN + "0.0",
    "zero bytes after a power cut": CLEAN + "\0" * 9,
    "time last": "SG1 (µm/m),Time\n" + "".join("{1},{0}\n".format(*r.split(",")) for r in ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_gauge_unit_readings_and_times(opened, form):
    record = opened(FORMS[form])
    assert [(c.gauge, c.gauge_unit) for c in record.columns] == [("SG1", "microstrain")]
    assert readings(record) == VALUES
    times = np.concatenate([chunk.samples[0].times_us() for chunk in record.chunks()])
    assert times.tolist() == [0, 10_000, 20_000, 30_000, 40_000, 50_000]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (BODY, {}),
        ("".join(f"{value}\n" for value in VALUES), {}),
        ("Test 3\nstrain\n" + "".join(f"{value}\n" for value in VALUES), {}),
        ("SG1\n" + "".join(f"{value}\n".replace(".", ",") for value in VALUES), {}),
        ("".join(f"{value}\n".replace(".", ",") for value in VALUES), {"decimal": ","}),
        (",SG1\n" + "".join(f"{i},{value}\n" for i, value in enumerate(VALUES)), {}),
        ("0,1\n" + BODY, {"header_line": 1, "columns": ["1"]}),
        ("Time,SG1\n0,99\n" + BODY, {"header_line": 1, "data_line": 3}),
    ],
)
def test_the_one_gauge_is_found_without_a_header_or_a_time(opened, content, options):
    record = opened(content, **options)
    assert len(record.columns) == 1
    assert readings(record) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("40.75", "OVER"), "line 4: 'OVER' in 'SG1 .*--missing 'OVER'"),
        (CLEAN.replace("12.5", "about 12"), "line 2: 'about 12'"),
        (CLEAN.replace("0.00,", "start,"), "line 2: 'start'"),
        (CLEAN.replace("40.75", "40,75"), "line 4: .* 3 cells"),
        (CLEAN.replace("\n", ",\n").replace("40.75,", "40,75"), "line 4: .* 3 cells"),
        (CLEAN.replace(",40.75", ""), "line 4: .* 1 cells"),
        (CLEAN.replace(",", ";").replace("40.75", "40,75"), "line 4: '40,75'.*--decimal"),
        (CLEAN.replace(".", ","), "2 names for rows of 4"),
        ("t;SG1\n0;1,234\n1;2,500\n2;980\n", "line 2: '1,234'.*--decimal"),
        ("12,5\n13,25\n9,75\n", "line 1: .*one number or two"),
        ("0,1\n" + BODY, "line 1: .*--header-line 1"),
        ("A1,A2\n1.5,2\n3,1\nA1,A2\n1,5\n", "line 4: the header comes again.*--fs"),
        ("A,B\nx,1.5\n2.5,3\n1,5\n6,2\n", "line 2: 'x' in 'A'"),
        ("Web left Web right\n1.5  2\n3  1\n", "4 names for rows of 2"),
        ("1.5,2.5,3.5,1,2,7,3\n", "more columns than rows"),
        ("Time,SG1\n", "no rows of numbers"),
        ("", "is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut-off gzip"),
        (b"\x89PNG\0\0\0\rIHDR", "is not text"),
        ("Time,SG1\n45413.5,1.5\n45413.50001157,2.5\n", "line 2: 45413.5 .*Excel.*--fs"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused_with_its_line(opened, content, message):
    with pytest.raises(FileError, match=rf"record\.csv.*{message}"):
        readings(opened(content))


@pytest.mark.parametrize("mark", ["", "NaN", '"NAN"', "n/a", "#DIV/0!", "OVER"])
@pytest.mark.parametrize("row", [0, 2])
def test_a_missing_reading_keeps_its_place(opened, mark, row):
    found = readings(opened(CLEAN.replace(str(VALUES[row]), mark), missing=["OVER"]))
    assert np.isnan(found.pop(row))
    assert found == VALUES[:row] + VALUES[row + 1 :]


@pytest.mark.parametrize(("decimal", "first"), [(",", 1.234), (".", 1234.0)])
def test_the_decimal_option_settles_thousands(opened, decimal, first):
    assert readings(opened("t;SG1\n0;1,234\n1;980\n", decimal=decimal)) == [first, 980]


def test_a_choice_among_heading_rows_is_made_known(opened):
    assert "starts on line 3, below a heading with the names 'B'" in opened("A\nB\n1.5\n").notes[0]


def test_a_stray_quote_swallows_no_rows(opened):
    content = 'SG1,remark\n1.5,ok\n2.5,"truck\n3.5,ok\n4.5,gone"\n5.5,ok\n'
    assert readings(opened(content)) == [1.5, 2.5, 3.5, 4.5, 5.5]


@pytest.mark.parametrize(("last", "kept"), [("3.4", []), ("3.4E-0", []), ("3.4E-05", [3.4e-5])])
def test_a_number_cut_short_at_the_end_is_left_out_with_a_note(opened, last, kept):
    record = opened("t,SG1\n" + "".join(f"{i},1.2E-05\n" for i in range(12)) + f"12,{last}")
    assert readings(record) == [1.2e-5] * 12 + kept
    assert any("line 14, which is cut off" in note for note in record.notes) == (not kept)


MIXED = "Record,Time,Süd 1 [µε],B (MPa),Air (°C),Battery (V),State\n" + "".join(
    f"{i},{i / 2},{value},{-value},20.5,12.1,ok\n" for i, value in enumerate(VALUES)
)


def test_only_likely_gauges_are_taken_and_the_rest_are_named(opened):
    record = opened(MIXED)
    assert [(c.gauge, c.gauge_unit) for c in record.columns] == [
        ("Sud_1", "microstrain"),
        ("B", "mpa"),
    ]
    assert all(name in record.notes[0] for name in ("Record", "Air", "Battery", "State"))


@pytest.mark.parametrize("name", ["Süd 1 [µε]", " SÜD 1 ", "Sud_1", "3"])
def test_a_column_is_chosen_by_label_name_gauge_or_position(opened, name):
    assert readings(opened(MIXED, columns=["b", name]), column=1) == VALUES


@pytest.mark.parametrize(
    ("name", "message"), [("Nord", "Its columns are 'Record'"), ("Battery", "in V.*--ignore-units")]
)
def test_a_column_that_is_absent_or_no_gauge_is_refused(opened, name, message):
    with pytest.raises(FileError, match=message):
        opened(MIXED, columns=[name])


def test_a_name_that_two_columns_share_is_refused(opened):
    with pytest.raises(FileError, match="columns 1 and 2"):
        opened("SG,SG\n1.5,2.5\n", columns=["SG"])


def test_a_long_file_comes_in_bounded_chunks_with_its_progress(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 10_000)
    values = np.random.default_rng(1).normal(size=20_000).tolist()
    path = tmp_path / "long.csv"
    path.write_text("t,SG1\n" + "".join(f"{i},{value!r}\n" for i, value in enumerate(values)))
    record = open_record([path])
    chunks = list(record.chunks())
    assert readings(record) == values
    assert max(len(chunk.samples[0]) for chunk in chunks) < 500
    assert chunks[0].bytes_read == 10_000
    assert chunks[-1].bytes_read == record.size_bytes == path.stat().st_size
