"""Columns of labels give readings their sensor, their unit and their quantity."""

import numpy as np
import pytest

from strainwatch_ingest.files import FileError, ReadOptions, open_record

A = (100 * np.sin(np.arange(200) / 9) + np.random.default_rng(1).normal(size=200)).round(3)
B = (A / 2 + 500).round(3)
TIMES = [f"2026-03-01T12:{i // 60:02}:{i % 60:02}" for i in range(200)]


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        path = tmp_path / "record.csv"
        path.write_text("\n".join([header, *(",".join(map(str, r)) for r in rows), ""]), "utf-8")
        record = open_record([path], ReadOptions(**options))
        values = [[] for _ in record.columns]
        for chunk in record.chunks():
            for place, samples in zip(chunk.places, chunk.samples, strict=True):
                values[place] += samples.values.tolist()
        return {c.gauge: (c.gauge_unit, v) for c, v in zip(record.columns, values, strict=True)}

    return read


def rows_of(values, *labels):
    return [(time, value, *labels) for time, value in zip(TIMES, values, strict=True)]


@pytest.mark.parametrize("name", ["_field", "metric", "Quantity", "parameter"])
def test_a_constant_label_gives_the_unit_and_the_quantity(read, name):
    header = f"time,value,{name}"
    assert read(header, rows_of(A, "stress_ksi")) == {"value": ("ksi", list(A))}
    assert read(header, rows_of(A, "strain")) == {"value": (None, list(A))}
    both = rows_of(A, "stress_mpa", "a") + rows_of(B, "stress_mpa", "b")
    assert read(f"{header},sensor", both) == {"a": ("mpa", list(A)), "b": ("mpa", list(B))}
    with pytest.raises(FileError, match="only of 'temperature'"):
        read(header, rows_of(A, "temperature"))
    assert read(header, rows_of(A, "temperature"), columns=["value"])["value"][1] == list(A)


@pytest.mark.parametrize("name", ["sensor", "position", "Position (m)"])
@pytest.mark.parametrize("order", [list, sorted])
def test_decimal_ids_part_sensors(read, name, order):
    found = read(f"time,strain,{name}", order(rows_of(A, "1.1") + rows_of(B, "1.10")))
    assert found == {"1.1": (None, list(A)), "1.10": (None, list(B))}


@pytest.mark.parametrize("name", ["unit_of_measurement", "EngUnit", "dim"])
def test_a_unit_column_is_known_by_its_content(read, name):
    rows = sorted(rows_of(A, "a", "MPa") + rows_of(B, "b", "mm/m"))
    found = read(f"time,value,sensor,{name}", rows)
    assert found == {"a": ("mpa", list(A)), "b": ("mm/m", list(B))}


@pytest.mark.parametrize("header", ["SG1,SG1_unit,SG2,SG2_unit", "SG1,u1,SG2,u2"])
def test_each_unit_column_belongs_to_its_own_readings(read, header):
    rows = [(t, a, "MPa", b, "ue") for t, a, b in zip(TIMES, A, B, strict=True)]
    assert read(f"time,{header}", rows) == {
        "SG1": ("mpa", list(A)),
        "SG2": ("microstrain", list(B)),
    }


def test_a_side_is_no_unit(read):
    assert read("time,value,side", rows_of(A, "E")) == {"value": (None, list(A))}


def test_a_unit_that_changes_is_refused(read):
    with pytest.raises(FileError, match="convert them to one unit"):
        read("time,value,unit", rows_of(A, "um/m")[:100] + rows_of(A / 1000, "mm/m")[100:])


@pytest.mark.parametrize("name", ["pos", "where"])
def test_a_stack_without_times_is_asked_about(read, name):
    rows = [("A", value) for value in A] + [("B", value) for value in B]
    with pytest.raises(FileError, match=f"--sensor-column '{name}'"):
        read(f"{name},strain", rows)
    found = read(f"{name},strain", rows, sensor_column=name)
    assert found == {"A": (None, list(A)), "B": (None, list(B))}


@pytest.mark.parametrize(
    "name", ["Inclinaison", "Ángulo", "Angulo 2", "Kąt", "Częstotliwość", "Taajuus", "Угол", "변위"]
)
def test_other_quantities_are_known_in_other_languages(read, name):
    assert list(read(f"time,P1,{name}", zip(TIMES, A, B, strict=True))) == ["P1"]


def test_a_column_in_degrees_by_its_unit_column_is_no_gauge(read):
    rows = [(t, a, "MPa", b, "degC") for t, a, b in zip(TIMES, A, B, strict=True)]
    assert read("time,P1,P1_unit,P2,P2_unit", rows) == {"P1": ("mpa", list(A))}


def test_a_heading_and_a_unit_column_must_agree(read):
    header = "time,value (um/m),unit"
    assert read(header, rows_of(A, "µε")) == {"value": ("microstrain", list(A))}
    with pytest.raises(FileError, match="in um/m by its heading, but in MPa by 'unit'"):
        read(header, rows_of(A, "MPa"))
    both = rows_of(A, "µε", "a") + rows_of(B, "ksi", "b")
    with pytest.raises(FileError, match="but in ksi"):
        read(f"{header},sensor", both)
