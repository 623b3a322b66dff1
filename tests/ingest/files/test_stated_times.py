"""Units of time, times without hours, and files or tables that do not belong together."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from strainwatch_ingest.files.record import open_record
from strainwatch_ingest.files.table import FileError, ReadOptions

SIGNAL = np.random.default_rng(14).normal(0, 100, 300).round(2)
SECONDS = np.arange(300) / 50


def write(path: Path, header: str, times: Iterable[object], shift: float = 0) -> Path:
    rows = (f"{time};{value + shift:.2f}" for time, value in zip(times, SIGNAL, strict=True))
    path.write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    return path


def read(*paths: Path, **options: Any) -> tuple[list[float], float, str]:
    """Return the first gauge's values, its period in microseconds, and the notes."""
    record = open_record(paths, ReadOptions(**options))
    parts = [chunk.samples[0] for chunk in record.chunks()]
    return [v for part in parts for v in part.values], parts[0].period_us, " ".join(record.notes)


@pytest.mark.parametrize(
    ("unit_s", "labels"),
    [
        (1e-3, "Время (мс)|Время, мс|时间(毫秒)|時間（ミリ秒）|t [мс]|Time (ms since 1970)"),
        (1e-6, "Zeit [Mikrosekunden]|time_micros|Time (µs)"),
        (0.01, "Time (cs)"),
        (1, "Время, с|Time (UTC)|Time (elapsed)|Time (UTC+1)|Time of day|経過時間|Time (sec.)"),
        (1, "Date/Heure|日期/時間|Local time std"),
        (60, "Tiempo (minutos)|Zeit in Minuten"),
        (3600, "Zeit (Std)|Temps (heures)|時間(時間)"),
    ],
)
def test_units_of_time_give_the_rate(tmp_path: Path, unit_s: float, labels: str) -> None:
    for label in labels.split("|"):
        values, period_us, _ = read(write(tmp_path / "a.csv", f"{label};SG1", SECONDS / unit_s))
        assert (values, period_us) == (list(SIGNAL), 20_000), label


@pytest.mark.parametrize("label", ["Time (ticks)", "time_ticks", "Time (10 ms)", "Time [blips]"])
@pytest.mark.parametrize("first", [0, 638 * 10**15])
def test_an_unknown_unit_needs_a_rate(tmp_path: Path, label: str, first: int) -> None:
    path = write(tmp_path / "a.csv", f"{label};SG1", first + np.arange(300) * 200_000)
    with pytest.raises(FileError, match=r"not understood.*--fs"):
        read(path)
    assert read(path, fs=50)[:2] == (list(SIGNAL), 20_000)


def test_files_that_start_again_are_joined_only_if_named(tmp_path: Path) -> None:
    (folder := tmp_path / "pair").mkdir()
    files = [write(folder / f"{n}.csv", "time;strain", SECONDS, 500 * n) for n in (0, 1)]
    both = pytest.approx([*SIGNAL, *SIGNAL + 500])
    values, _, notes = read(*files, fs=50)
    assert values == both
    assert "Warning: time starts again" in notes
    for path in (folder, Path(shutil.make_archive(str(folder), "zip", folder))):
        with pytest.raises(FileError, match=r"one by one.*--time-column none with --fs"):
            read(path, fs=50)
        assert read(path, fs=50, time_column="none")[0] == both


def test_a_gauge_that_the_first_file_lacks_is_noted(tmp_path: Path) -> None:
    write(tmp_path / "a.csv", "time;SG1", SECONDS)
    write(tmp_path / "b.csv", "time;SG2;SG1", (f"{time + 6};1.5" for time in SECONDS))
    values, _, notes = read(tmp_path)
    assert values == [*SIGNAL, *SIGNAL]
    assert "Left out: 'SG2'" in notes


@pytest.mark.parametrize("labels", [("SG1 (um/m)", "SG1 (mm/m)"), ("stress_MPa", "stress_ksi")])
def test_a_change_of_unit_is_named(tmp_path: Path, labels: tuple[str, str]) -> None:
    for n, label in enumerate(labels):
        write(tmp_path / f"{n}.csv", f"time;{label}", SECONDS + 6 * n)
    with pytest.raises(FileError, match=r"is in \S+, but in"):
        read(tmp_path)


@pytest.mark.parametrize("header", ["time;SG2", "Zeit;DMS 2", "time;SG2;SG3", "time;SG1 (mm/m)"])
def test_a_second_table_is_named(tmp_path: Path, header: str) -> None:
    path = write(tmp_path / "a.csv", "time;SG1", SECONDS)
    path.write_text(path.read_text() + f"{header}\n6.0;520.0\n")
    with pytest.raises(FileError, match="line 302: another table starts here"):
        read(path)


@pytest.mark.parametrize(("mark", "turn"), [(".", 60), (",", 60), (".", 1000)])
def test_minutes_and_seconds_run_past_the_hour(tmp_path: Path, mark: str, turn: int) -> None:
    times = (f"{n // 600 % turn:02}:{n // 10 % 60:02}{mark}{n % 10}" for n in range(35_900, 36_200))
    assert read(write(tmp_path / "a.csv", "time;SG1", times))[:2] == (list(SIGNAL), 100_000)
