"""Split a long table, which has several sensors in one column, into one series for each."""

import unicodedata
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from strainwatch_ingest.files.column_roles import find_column, time_columns
from strainwatch_ingest.files.gauge_columns import columns_besides, is_strain, likely_gauges
from strainwatch_ingest.files.label_survey import MOST_SENSORS, Labels
from strainwatch_ingest.files.reading_labels import check_quantity, distinct_units
from strainwatch_ingest.files.record_file import RecordFile
from strainwatch_ingest.files.rows import Rows, Run
from strainwatch_ingest.files.sensor_columns import SensorColumns, chosen_by_name
from strainwatch_ingest.files.spool import Spool, SpooledRows
from strainwatch_ingest.files.table import Column, FileError, ReadOptions, Table
from strainwatch_ingest.files.units import split_label, stated_unit


class LongTable:
    """Sorts the rows of one or more files by sensor, and makes a column for each sensor's data."""

    def __init__(
        self, tables: Sequence[Table], sensors: SensorColumns, options: ReadOptions, spool: Spool
    ) -> None:
        first = tables[0]
        self._sensors, self._options, self._spool = sensors, options, spool
        self.notes: list[str] = []
        self.runs: dict[str, list[Run]] = {}
        """The rows of each sensor, with the values of all the files' `gauges`."""
        self._units: dict[tuple[str, int], str] = {}
        """The units by sensor and position of the readings."""
        self._has_readings: set[tuple[str, int]] = set()
        named = [*sensors.key, *chosen_by_name(first, options.columns)]
        times = time_columns(first, options.time_column, named)
        self._data = self._data_columns(tables, times)
        self.files = [RecordFile(first, self._data, times, options)]
        self.files += [self.files[0].followed_by(table) for table in tables[1:]]
        for file in self.files:
            self._split(file)
        self.columns = self._chosen(first)
        """The chosen columns, each of one sensor."""
        labels = " and ".join(repr(column.label) for column in sensors.key)
        self.notes.append(
            f"The rows were split by {labels} into {len(self.runs):,} "
            f"{'sensor' if len(self.runs) == 1 else 'sensors'}. "
            "Give --sensor-column to choose another column, or none."
        )
        self.notes += _notes_on_like_names(list(self.runs))

    def _data_columns(self, tables: Sequence[Table], times: Sequence[Column]) -> list[Column]:
        """Return the columns of readings: the likely gauges, and any that the user names."""
        first, key = tables[0], self._sensors.key
        free = columns_besides(tables, [*key, *times, *self._sensors.attributes])
        wanted = self._options.columns
        named = {}
        for name in [*wanted, *(name.rpartition("/")[2] for name in wanted)]:
            with suppress(FileError):
                column = find_column(first, name)
                if column.kind in ("number", "empty") and column not in [*key, *times]:
                    named[column.position] = replace(column, kind="number")
        try:
            likely = likely_gauges(first.path, free, [] if wanted else self.notes)
        except FileError:
            if not named:
                raise
            likely = []
        self._likely = {column.position for column in likely}
        return list((named | {column.position: column for column in likely}).values())

    def _split(self, file: RecordFile) -> None:
        """Write each sensor's rows to the spool."""
        table, key, unit_columns = file.table, self._sensors.key, self._sensors.unit_columns
        units = {
            c.position: unit_columns[c.position] for c in self._data if c.position in unit_columns
        }
        columns = list(dict.fromkeys([*key, *units.values()]))
        places = [
            c.position if file is self.files[0] else find_column(table, c.label).position
            for c in columns
        ]
        unit_places = {position: columns.index(column) for position, column in units.items()}
        labels = [Labels() for _ in columns]
        spooled: dict[str, SpooledRows] = {}
        for block, times_us in file.timed_blocks(places):
            groups, codes = np.zeros(len(times_us), dtype=np.int64), []
            for place, each in zip(places, labels, strict=True):
                if (encoded := each.encode(block.texts[place])) is None:
                    raise _too_many_error(table.path)
                codes.append(encoded)
            for each, encoded in zip(labels, codes[: len(key)], strict=False):
                groups = np.unique(groups * len(each.codes) + encoded, return_inverse=True)[1]
            texts = [list(each.codes) for each in labels]
            rows = Rows(times_us, [block.numbers[column.position] for column in file.gauges])
            lines, order = np.asarray(block.lines), np.argsort(groups, kind="stable")
            parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
            for which in sorted(parts, key=lambda part: part[0]):
                own = replace(rows.take(which), lines=lines[which])
                cells = (texts[n][codes[n][which[0]]] for n in range(len(key)))
                if not (sensor := "/".join(filter(None, cells))):
                    self._check_unnamed(table.path, own)
                    continue
                for position, unit_place in unit_places.items():
                    for code in np.unique(codes[unit_place][which]).tolist():
                        self._set_unit(table.path, sensor, position, texts[unit_place][code])
                if sensor not in spooled:
                    spooled[sensor] = SpooledRows(self._spool, table.path, len(file.gauges))
                spooled[sensor].add(own)
            if len(spooled.keys() | self.runs.keys()) > MOST_SENSORS:
                raise _too_many_error(table.path)
        count = sum(each.count for each in spooled.values())
        for sensor, kept in spooled.items():
            self.runs.setdefault(sensor, []).append(kept.run(file.size_bytes * kept.count // count))
            self._has_readings |= {(sensor, n) for n in np.flatnonzero(kept.has_readings).tolist()}

    def _check_unnamed(self, path: Path, rows: Rows) -> None:
        if (filled := ~np.isnan(rows.values).all(axis=0)).any():
            raise FileError(
                path,
                f"{self._sensors.key[0].label!r} does not say which sensor the row is from. Fill "
                "it in on every row, or check --sensor-column.",
                int(rows.lines[int(filled.argmax())]),
            )

    def _set_unit(self, path: Path, sensor: str, position: int, unit: str) -> None:
        first = self._units.setdefault((sensor, position), unit) if unit else unit
        if len(distinct_units([first, unit])) > 1:
            raise FileError(
                path,
                f"{sensor!r} has readings in {first} and in {unit}. Convert them to "
                "one unit, or give --ignore-units if they are in one.",
            )

    def _column(self, sensor: str, data: Column) -> Column:
        """Return the column of one sensor's readings, named after the sensor."""
        name, unit = split_label(sensor)
        unit = data.unit or stated_unit(self._units.get((sensor, data.position), "")) or unit
        data = self._sensors.with_unit(data)
        unit = unit or data.unit
        if not any(character.isascii() and character.isalnum() for character in name):
            name = f"sensor_{zlib.crc32(sensor.encode()):08x} {name}"
        label = sensor
        if len(self._data) > 1:
            label, name = f"{sensor}/{data.name or data.label}", f"{name}/{data.name or data.gauge}"
        unit = None if self._options.ignore_units else unit
        return replace(data, label=label, name=name, unit=unit, steady_step=None, sensor=sensor)

    def _chosen(self, table: Table) -> list[Column]:
        data_of = {
            self._column(sensor, data): data
            for sensor in self.runs
            for place, data in enumerate(self._data)
            if (sensor, place) in self._has_readings
        }
        if not data_of:
            raise FileError(table.path, "has no readings. Check --column and --sensor-column.")
        if not self._options.columns:
            check_quantity(table.path, self._sensors.quantity, [*self._data, *data_of])
            return self._gauges_among(table.path, data_of, self.notes)
        chosen = []
        for wanted in self._options.columns:
            chosen += self._matching(table, wanted, data_of)
        return chosen

    def _gauges_among(
        self, path: Path, data_of: dict[Column, Column], notes: list[str]
    ) -> list[Column]:
        """Leave out sensors of other quantities, unless their column says that it is strain."""
        unsure = [c for c, data in data_of.items() if not is_strain(data) or c.unit != data.unit]
        if not unsure:
            return list(data_of)
        gauges = set(likely_gauges(path, list(data_of), notes))
        left_out = set(unsure) - gauges
        return [column for column in data_of if column not in left_out]

    def _matching(self, table: Table, wanted: str, data_of: dict[Column, Column]) -> list[Column]:
        """Return the columns that a name stands for: one, a sensor's, or a data column's."""
        for fold in (str, str.casefold):
            name = fold(wanted.strip())
            exact = [
                column
                for column, data in data_of.items()
                if name in map(fold, (column.label, column.name, column.gauge))
                or name == fold(f"{column.sensor}/{data.name}")
            ]
            of_sensor = [
                c for c in data_of if fold(c.sensor or "") == name and c.position in self._likely
            ]
            if exact or of_sensor:
                return exact or of_sensor
        with suppress(FileError):
            position = find_column(table, wanted).position
            of_data = {c: data for c, data in data_of.items() if data.position == position}
            if of_data and position not in self._likely:
                return list(of_data)
            if of_data:
                return self._gauges_among(table.path, of_data, self.notes)
        labels = ", ".join(repr(column.label) for column in data_of)[:400]
        raise FileError(table.path, f"has no readings of {wanted!r}. Its sensors are {labels}.")


def _notes_on_like_names(sensors: Sequence[str]) -> list[str]:
    """Point out names that differ only in letter case, width, spaces or a final full stop."""
    alike: dict[str, list[str]] = {}
    for sensor in sensors:
        plain = "".join(unicodedata.normalize("NFKC", sensor).casefold().split()).rstrip(".")
        alike.setdefault(plain, []).append(sensor)
    return [
        f"{' and '.join(map(repr, names))} were read as different sensors. If they are one, "
        "spell its name one way."
        for names in alike.values()
        if len(names) > 1
    ]


def _too_many_error(path: Path) -> FileError:
    return FileError(path, f"has over {MOST_SENSORS:,} sensors. Check --sensor-column.")
