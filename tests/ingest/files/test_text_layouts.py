"""One simulated signal, written in many layouts of text, gives its readings or an error."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from strainwatch_ingest.files import FileError, ReadOptions, delimited, open_record

CASES = Path(__file__).parents[2] / "input_cases"
ROWS = 60
START_US = datetime(2025, 3, 17, 8, tzinfo=UTC).timestamp() * 1e6


@pytest.fixture(params=[(1, 8 << 20), (3, 197)], ids=["one block", "many blocks"])
def rng(request, monkeypatch):
    seed, block_bytes = request.param
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block_bytes)
    return np.random.default_rng(seed)


@pytest.fixture
def signal(rng):
    return rng.integers(-3000, 3000, (2, ROWS)) / 10


@pytest.fixture
def opened(tmp_path):
    def opened(content, **options):
        path = tmp_path / "record.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_record([path], ReadOptions(**options))

    return opened


def readings(record):
    return np.hstack([[each.values for each in chunk.samples] for chunk in record.chunks()])


def times_us(record):
    return np.concatenate([chunk.samples[0].times_us() for chunk in record.chunks()])


def written(row, signal):
    return "".join(
        row.format(t=n / 100, n=n, a=a, b=b) + "\n" for n, (a, b) in enumerate(signal.T.tolist())
    )


UNNAMED, NAMED = ["column_2", "column_3"], ["A", "B"]
SPACED = "{t} {a} {b}"
LAYOUTS = [
    ("# logger A sampled at 100\n# t | ai0 | \n", SPACED, UNNAMED),
    ("# logger A sampled at 100\n", SPACED, UNNAMED),
    ("# second load test\n", SPACED, UNNAMED),
    ("% sampled at 100 Hz on site\n", SPACED, UNNAMED),
    ("# logger A, sampled at 100, on site\n", "{t},{a},{b}", UNNAMED),
    ("# Logger A, bridge, north\n", "{t},{a},{b}", UNNAMED),
    ("# site: north\n", SPACED, UNNAMED),
    ("# t A B\n", SPACED, NAMED),
    ("# t A B\n# taken in the rain today\n", SPACED, NAMED),
    ("# Time (s) SG 1 (µε) SG 2 (µε)\n", SPACED, ["SG_1", "SG_2"]),
    ("Time   Web left   Web right\n", "{t:<6} {a:>8} {b:>10}", ["Web_left", "Web_right"]),
    ("Time\tWeb left\tWeb right\n", SPACED, ["Web_left", "Web_right"]),
    ("Time SG 1 SG 2\n", SPACED, ["SG_1", "SG_2"]),
    ("Time Gauge A Gauge B\n", SPACED, ["Gauge_A", "Gauge_B"]),
    ("Time [s] Web left [µε] Web top right [µε]\n", SPACED, ["Web_left", "Web_top_right"]),
    ("Timestamp  A  Web left\n", "2025-03-17 08:00:00.{n:02} {a} {b}", ["A", "Web_left"]),
    ("Time\tA\tB\n", "{t}\t\t{a}\t\t\t{b}", NAMED),
    ("Time\tA\tB\n", "{t}\t\t{a}\t\t{b}\t\t", NAMED),
    ("Time\t\tA\t\tB\n", "{t}\t{a}\t{b}", NAMED),
    ("Time,A,B,Note\n", '{t},{a},{b},"truck,\nheavy"', NAMED),
    ("Time,Note,A,B\n", '{t},"a ""big""\r\n\r\n12\r\none",{a},{b}', NAMED),
    ("Note;Time;A;B\n", '"truck\nheavy";{t};{a};{b}', NAMED),
    ('Time,"A\n(µε)","B\n(µε)"\n', "{t},{a},{b}", NAMED),
    ("", "time:{t},A:{a},B:{b}", NAMED),
    ("", "time: {t} A: {a} B: {b}", NAMED),
    ("HX711 ready\nScale: 2280\n", "08:00:00.{n:02}0 -> A = {a} µε\tB = {b} µε", NAMED),
    ("", ">time:{t}\n>A:{a}\n>B:{b}", NAMED),
    ("Time,A,B\n", "{t},{a} µε,{b}µε", NAMED),
    ("Time A B\n", "{t} {a} µε {b} µε", NAMED),
    ("Time;A (µm/m);B\n", "{n}0 ms;{a} µε;{b} µε", NAMED),
]


@pytest.mark.parametrize(("heading", "row", "gauges"), LAYOUTS)
def test_each_layout_gives_the_signal_its_names_and_its_times(opened, signal, heading, row, gauges):
    record = opened(heading + written(row, signal))
    assert [column.gauge for column in record.columns] == gauges
    np.testing.assert_array_equal(readings(record), signal)
    assert set(np.diff(times_us(record))) == {10_000}


def test_tabs_that_pad_each_value_to_its_width_shift_no_column(opened, signal, rng):
    rows = written("{t} {a} {b}", signal)
    padded = "".join("\t" * rng.integers(1, 4) if each == " " else each for each in rows)
    np.testing.assert_array_equal(readings(opened("Time\tA\tB\n" + padded)), signal)


def test_a_unit_that_only_a_comment_names_is_made_known(opened, signal):
    record = opened("# all values in MPa\n" + written("{t},{a}", signal))
    assert any("a comment names MPa" in note for note in record.notes)


def test_an_empty_column_between_tabs_is_not_padding(opened, signal):
    record = opened("Time\tA\tB\n" + written("{t}\t\t{b}", signal), columns=["B"])
    np.testing.assert_array_equal(readings(record), signal[1:])


def test_a_units_row_with_a_blank_is_matched_by_alignment(opened, signal):
    heading = f"{'Time':>6}{'A':>9}{'B':>9}\n{'':>6}{'MPa':>9}{'µε':>9}\n"
    record = opened(heading + written("{t:>6}{a:>9}{b:>9}", signal))
    assert [column.gauge_unit for column in record.columns] == ["mpa", "microstrain"]


@pytest.mark.parametrize("delimiter", [";", "\t", "|", " "])
@pytest.mark.parametrize("row", ["{a};20000;S1;failed", "{a};S1;failed;again", "S1;{a};ok;ok"])
@pytest.mark.parametrize("heading", ["", "P;Q;R;S\n"])
def test_a_decimal_comma_is_not_taken_for_the_delimiter(opened, signal, delimiter, row, heading):
    content = (heading + written(row, signal)).replace(".", ",").replace(";", delimiter)
    record = opened(content, columns=[str(row.split(";").index("{a}") + 1)])
    np.testing.assert_array_equal(readings(record), signal[:1])


def test_semicolons_in_a_remark_are_not_taken_for_the_delimiter(opened, signal):
    record = opened("A,Tags\n" + written("{a},lane;2", signal))
    np.testing.assert_array_equal(readings(record), signal[:1])


@pytest.mark.parametrize("mark", ["-999", "-999.0", "-999,00", "-9.99e2", "-9,99E+02"])
@pytest.mark.parametrize("decimal", ".,")
def test_a_missing_number_matches_however_it_is_written(opened, signal, rng, mark, decimal):
    cells = [str(value).replace(".", decimal) for value in signal[0]]
    for row in rng.integers(1, ROWS, 3):
        cells[row], signal[0, row] = mark, np.nan
    content = "Time;A\n" + "".join(f"{n - 1000}e0;{cell}\n" for n, cell in enumerate(cells))
    np.testing.assert_array_equal(readings(opened(content, missing=["-999"])), signal[:1])


def test_cells_that_mix_prefixes_are_converted_to_one_unit(opened, signal, rng):
    cells = [f"{a / 1e6:.7f} m/m" if rng.random() < 0.2 else f"{a} µε" for a in signal[0]]
    record = opened("A\n" + "\n".join(cells) + "\n")
    assert record.columns[0].gauge_unit == "microstrain"
    np.testing.assert_allclose(readings(record), signal[:1])


def test_each_prefix_has_its_size(opened):
    strain = opened("t,A\n0,5 µε\n1,7 µε\n2,1.2 mε\n3,500 nε\n4,0\n")
    np.testing.assert_allclose(readings(strain), [[5, 7, 1200, 0.5, 0]])
    stress = opened("t,A\n0,5 MPa\n1,7 MPa\n2,1.2 GPa\n3,500 kPa\n")
    np.testing.assert_allclose(readings(stress), [[5, 7, 1200, 0.5]])


@pytest.mark.parametrize(
    ("heading", "row", "last", "message"),
    [
        ("Time,A (MPa)\n", "{t},{a} µε", "", "contradicts the header, which says MPa"),
        ("Time,A\n", "{t},{a} µε", "9,5 MPa\n", "line 62: .*'MPa', which cannot be converted"),
        ("Time,A\n", "{t},{a} µε", "9,5 blips\n", "'blips', which is unknown"),
        ("Time,A\n", "{t},{a} µε", "9,5\n", "has no unit"),
        ("Time,A\n", "{t},{a}", "9,5 MPa\n", "The unit 'MPa'"),
        ("Time,A\n", "{t},{a} blips", "", "The unit 'blips'"),
        ("# clock and web stress in MPa\n", "{t} {a} {b}", "", "names for rows of 3"),
        ("Time\tA\tB\n", "{t}\t\t{a}\t\t{b}", "9\t\t\t\t5\n", "line 62: .* 2 cells"),
        ("", "A:{a},B:{b}", "A:1A:2,B:3\n", "line 61: .*name:value"),
    ],
)
def test_what_is_not_certain_is_refused_with_its_cause(opened, signal, heading, row, last, message):
    with pytest.raises(FileError, match=message):
        readings(opened(heading + written(row, signal) + last, columns=["A"]))


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_a_record_saved_along_its_rows_is_refused_with_the_limit(opened, delimiter):
    with pytest.raises(FileError, match=r"60,000 columns, and the limit is 10,000.*along its rows"):
        opened((delimiter.join(["1.5"] * 60_000) + "\n") * 2)


def disturbed_peaks(rng):
    """Return three gratings' wavelengths, and rows of them with false and lost peaks."""
    true_nm = (np.array([[1530], [1540], [1550]]) + rng.uniform(-0.4, 0.4, (3, ROWS))).round(4)
    rows = true_nm.T.tolist()
    for n, row in enumerate(rng.choice(ROWS, 12, replace=False)):
        if n % 3:
            lost = rng.integers(3)
            true_nm[lost, row] = np.nan
            del rows[row][lost]
        if n % 3 != 1:
            rows[row] = sorted([*rows[row], float(rng.choice([1521, 1536.5, 1546, 1560]))])
    return true_nm, rows


@pytest.mark.parametrize("names", [3, 1, 4])
def test_a_false_or_lost_peak_never_enters_another_gratings_column(opened, rng, names):
    true_nm, rows = disturbed_peaks(rng)
    content = "\t".join(["Time [s]", *(f"WL {n + 1}[nm]" for n in range(names))]) + "\n"
    content += "".join("\t".join(map(str, [n, *row])) + "\n" for n, row in enumerate(rows))
    record = opened(content, columns=["2", "3", "4"])
    found = readings(record)
    np.testing.assert_array_equal(found, true_nm)
    assert [column.gauge_unit for column in record.columns] == ["nm"] * 3
    assert any("extra or lost Bragg peaks" in note for note in record.notes)


def test_an_enlight_file_keeps_the_peaks_of_each_channel_apart(opened, rng):
    (first_nm, first), (second_nm, second) = disturbed_peaks(rng), disturbed_peaks(rng)
    content = "Culture: en-US\r\n\r\nTimestamp\t# CH 1\t# CH 2\t# CH 3\r\n" + "".join(
        "\t".join(map(str, [f"3/4/2025 08:00:{n:02}.00000", len(a), 0, len(b), *a, *b])) + "\r\n"
        for n, (a, b) in enumerate(zip(first, second, strict=True))
    )
    record = opened(content, columns=[f"CH {c} peak {n}" for c in (1, 3) for n in (1, 2, 3)])
    np.testing.assert_array_equal(readings(record), np.vstack([first_nm, second_nm]))
    assert times_us(record)[0] == START_US - 13 * 86_400e6


@pytest.mark.parametrize("row", ["{t},{a},{b}", "{n}0,{a},{b}", "{n},{a},{b}", "{a},{b}"])
@pytest.mark.parametrize(
    ("labels", "encoding"),
    [
        (("ID番号", "試験日時", "サンプリング周波数(Hz)", "CH名称", "単位"), "cp932"),
        (("ID番号", "試験日時", "サンプリング周波数(Hz)", "CH名称", "単位"), "utf-8"),
        (("ID No.", "Test Date", "Sampling Frequency(Hz)", "CH Name", "Unit"), "cp932"),
    ],
)
def test_a_kyowa_export_gives_names_units_rate_and_start(opened, signal, row, labels, encoding):
    heading = (
        '"{}","EDX-100A"\n"{}","2025/03/17","08:00:00"\n"{}",100\n"{}","Web",""\n'
        '"CH No","CH1","CH2"\n"Range",5000,5000\n"{}","με","MPa"\n'
    ).format(*labels)
    record = opened((heading + written(row, signal)).encode(encoding))
    assert [(c.gauge, c.gauge_unit) for c in record.columns] == [
        ("Web", "microstrain"),
        ("CH2", "mpa"),
    ]
    np.testing.assert_array_equal(readings(record), signal)
    np.testing.assert_array_equal(times_us(record), START_US + np.arange(ROWS) * 10_000)


@pytest.mark.parametrize(
    ("name", "columns", "gauges", "samples", "first_range"),
    [
        ("arduino_labels.txt", [], ["A", "B"], 12, 400),
        ("comment_header.txt", [], ["column_2", "column_3"], 12, 400e-6),
        ("grafana_units.csv", [], ["north"], 12, 400),
        ("kyowa.csv", [], ["Web"], 60, 400),
        ("fbg_extra_peak.txt", ["WL 1"], ["WL_1"], 60, 400e-6 * 0.78 * 1550),
        ("fbg_short_header.txt", ["3"], ["WL_1"], 12, 400e-6 * 0.78 * 1550),
        ("enlight_peaks.txt", ["CH 1 peak 1"], ["CH_1_peak_1"], 12, 400e-6 * 0.78 * 1530),
    ],
)
def test_the_input_cases_span_400_microstrain(name, columns, gauges, samples, first_range):
    record = open_record([CASES / name], ReadOptions(columns=columns))
    assert [column.gauge for column in record.columns] == gauges
    found = readings(record)[0]
    assert (len(found), np.ptp(found)) == (samples, pytest.approx(first_range, rel=1e-4))
