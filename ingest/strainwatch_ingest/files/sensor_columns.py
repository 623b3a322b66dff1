"""Find the columns of a long table that say which sensor each row is from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from strainwatch_ingest.files import column_names as names
from strainwatch_ingest.files.column_roles import find_column, is_named_as_time, time_columns
from strainwatch_ingest.files.gauge_columns import (
    is_influx,
    is_named_as_gauge,
    is_other_quantity,
    likely_gauges,
)
from strainwatch_ingest.files.label_survey import MOST_SENSORS, Survey, survey
from strainwatch_ingest.files.reading_labels import (
    check_one_unit,
    check_quantity,
    distinct_units,
    is_unit_column,
    may_name_the_quantity,
    stated_quantity,
    unit_columns_of,
)
from strainwatch_ingest.files.record_file import RecordFile
from strainwatch_ingest.files.sensor_evidence import Evidence
from strainwatch_ingest.files.table import Column, FileError, ReadOptions, Table
from strainwatch_ingest.files.units import microseconds_in, stated_unit

_MOST_NUMBER_COLUMNS = 12
"""In a wider table, a column of numbers needs a sensor column's name to be taken for one."""
_HEAD_ROWS = 1000
_SENSOR, _PLACE, _UNIT, _OTHER = range(4)


@dataclass(frozen=True, slots=True)
class SensorColumns:
    """Holds what a table's columns of labels say about its sensors."""

    key: Sequence[Column] = ()
    """The columns whose labels together name a row's sensor. With none, the table is not long."""
    unit_columns: Mapping[int, Column] = field(default_factory=dict)
    """The column that holds the units of each column of readings, by the readings' position."""
    units: Mapping[int, str] = field(default_factory=dict)
    """The unit of each column of readings whose unit column has only one."""
    quantity: Column | None = None
    """What a label on every row says was measured, as if it were a column's heading."""
    suspects: Sequence[Column] = ()
    """Other columns to name if the times turn out to be those of several sensors."""
    attributes: Sequence[Column] = ()
    """Columns of numbers that describe each sensor, such as its channel, and are no readings."""

    def with_unit(self, column: Column) -> Column:
        """Return a column of readings with the unit that labels give it, unless it has one."""
        unit = column.unit or stated_unit(self.units.get(column.position, ""))
        if self.quantity and not is_other_quantity(column):
            return replace(column, unit=unit or self.quantity.unit, quantity=self.quantity.name)
        return replace(column, unit=unit)

    def gauges_among(self, path: Path, columns: Sequence[Column], notes: list[str]) -> list[Column]:
        """Return the likely gauges. A unit column of a column's own counts as its heading does."""
        numbers = {column.position for column in columns if column.kind == "number"}
        users = Counter(self.unit_columns.get(position) for position in numbers)
        own = {p for p, unit in self.unit_columns.items() if users[unit] == 1 < len(numbers)}
        described = {self.with_unit(c) if c.position in own else c: c for c in columns}
        gauges = [described[column] for column in likely_gauges(path, list(described), notes)]
        check_quantity(path, self.quantity, gauges)
        return gauges


def find_sensor_columns(tables: Sequence[Table], options: ReadOptions) -> SensorColumns:
    """Return the sensor columns: those that the user named, and those that are evident.

    Raises `FileError` for a column that may or may not name sensors.
    """
    first, is_off = tables[0], options.sensor_column == "none"
    given = [] if is_off else _given(first, options.sensor_column)
    if not given and any(column.clock for column in first.columns):
        return SensorColumns()
    chosen = [column for column in chosen_by_name(first, options.columns) if column not in given]
    times = time_columns(first, options.time_column, [*given, *chosen])
    taken = {column.position for column in (*given, *chosen, *times)}
    free = [column for column in first.columns if column.position not in taken]
    heads = _candidates(first, [c for c in free if c.kind == "text" or not is_off])
    if is_off:
        heads = {c: h for c, h in heads.items() if is_unit_column(c, h) or _is_quantity(c, h)}
    gauge = _gauge_to_survey(chosen, free, heads)
    candidates = [column for column in heads if column != gauge]
    if gauge is None or not (given or candidates):
        return SensorColumns()
    files = [RecordFile(first, [gauge], times, options)]
    for table in tables[1:]:
        with suppress(FileError):  # The record reports it, if it reads this gauge.
            files.append(files[0].followed_by(table))
    is_named = bool(given) or min(map(_rank, candidates)) < _OTHER
    try:
        whole = is_named or any(column.kind == "text" for column in candidates)
        rows = survey(files, [*given, *candidates], whole=whole)
    except FileError:
        if is_named or gauge in chosen or is_named_as_gauge(gauge):
            raise
        return SensorColumns(suspects=candidates)
    if not len(rows.files):
        return SensorColumns()
    for column in [*given, *(c for c in candidates if c.kind == "text" and _rank(c) == _SENSOR)]:
        if column not in rows.codes and not is_off:
            cause = f"{column.label!r} names over {MOST_SENSORS:,} sensors. Check --sensor-column."
            raise FileError(first.path, cause)
    candidates = [column for column in candidates if column in rows.codes]
    units = [c for c in (*given, *candidates) if is_unit_column(c, rows.labels[c])]
    candidates.sort(key=lambda column: column in units)
    dated = bool(files[0].time and files[0].time.dated)
    key = [] if is_off else _key(first, rows, given, candidates, dated)
    others = [column for column in candidates if column not in key]
    attributes = [
        column
        for column in (others if key else ())
        if _rank(column) < _OTHER and not Evidence(rows, key, [column], dated=dated).splits
    ]
    readings = [
        c for c in (*chosen, *free) if c.kind in ("number", "empty") and c not in key + attributes
    ]
    quantity = stated_quantity({c: rows.labels[c] for c in others if c not in units})
    if options.ignore_units:
        units, quantity = [], quantity and replace(quantity, unit=None)
    unit_columns = unit_columns_of(first.path, readings, units, first.columns)
    stated = {place: distinct_units(rows.labels[c]) for place, c in unit_columns.items()}
    for column in readings:
        own_column = unit_columns.get(column.position)
        if own_column and sum(unit_columns.get(c.position) == own_column for c in readings) == 1:
            check_one_unit(first.path, column, own_column, stated[column.position])
    for column in () if key else chosen or [c for c in readings if not is_other_quantity(c)]:
        if len(own := stated.get(column.position, ())) > 1:
            raise _several_units_error(first, unit_columns[column.position], own)
    return SensorColumns(
        key,
        unit_columns,
        {place: own[0] for place, own in stated.items() if len(own) == 1},
        quantity,
        suspects=[c for c in others if not is_off and (c.kind == "text" or _in_stretches(rows, c))],
        attributes=attributes,
    )


def _is_quantity(column: Column, labels: set[str]) -> bool:
    return may_name_the_quantity(column) or stated_quantity({column: labels}) is not None


def _gauge_to_survey(
    chosen: Sequence[Column], free: Sequence[Column], heads: Mapping[Column, set[str]]
) -> Column | None:
    """Return the column that is likeliest to hold readings."""
    return min(
        (
            column
            for column in (*chosen, *free)
            if column.kind == "number" or (column.kind == "empty" and is_named_as_gauge(column))
        ),
        key=lambda column: (
            column not in chosen,
            bool(column.steady_step),
            column in heads,
            column not in heads and not is_named_as_gauge(column),
            -len(heads.get(column, ())),
        ),
        default=None,
    )


def _several_units_error(table: Table, column: Column, stated: Sequence[str]) -> FileError:
    return FileError(
        table.path,
        f"{column.label!r} has several units: {', '.join(stated)[:60]}. If the rows are one "
        "sensor's, convert them to one unit. If not, name the column that tells the sensors apart "
        "with --sensor-column.",
    )


def chosen_by_name(table: Table, wanted: Sequence[str]) -> list[Column]:
    """Return the columns that `--column` names. A number may be a sensor's, so it is left out."""
    columns = []
    for name in wanted:
        with suppress(FileError):
            column = find_column(table, name)
            if column.name == name or not name.strip().isdecimal():
                columns.append(column)
    return columns


def _given(table: Table, wanted: str | None) -> list[Column]:
    if wanted is None:
        return []
    is_one = "," not in wanted or any(column.label == wanted for column in table.columns)
    return [find_column(table, name) for name in ([wanted] if is_one else wanted.split(","))]


def _rank(column: Column) -> int:
    """Return what a column's name suggests: `_SENSOR`, `_PLACE`, `_UNIT` or `_OTHER`."""
    patterns = (names.SENSOR, names.PLACE, names.UNIT)
    terms = names.terms(column.name)
    if names.POSITION.fullmatch(terms):
        return _PLACE
    return next((rank for rank, each in enumerate(patterns) if each.fullmatch(terms)), _OTHER)


def _candidates(table: Table, free: Sequence[Column]) -> dict[Column, set[str]]:
    """Return the columns that may name sensors, the likeliest first, with their first labels."""
    is_narrow = sum(column.kind == "number" for column in free) <= _MOST_NUMBER_COLUMNS
    columns = [c for c in free if c.kind == "text" or _may_number_sensors(c, is_narrow)]
    # InfluxDB's own columns qualify its tags, so they come last in a sensor's name.
    columns.sort(key=lambda c: (c.kind != "text", c.label.startswith("_"), _rank(c)))
    return {
        column: set(labels)
        for column, labels in _first_labels(table, columns).items()
        if column.kind == "text"
        or names.SENSOR_NUMBER.fullmatch(names.terms(column.name))
        or all(map(_is_whole, set(labels)))
        or 2 * len(set(labels)) <= len(labels)
    }


def _may_number_sensors(column: Column, is_narrow: bool) -> bool:
    if column.kind != "number" or is_named_as_time(column):
        return False
    if column.unit:
        return not column.gauge_unit and bool(names.POSITION.fullmatch(names.terms(column.name)))
    words = names.words(column.name)
    is_time = microseconds_in(words) or column.steady_step
    is_counter = words and names.COUNTER.fullmatch(words)
    is_known = is_time or is_counter or is_named_as_gauge(column)
    return _rank(column) < _OTHER or (is_narrow and not is_known)


def _first_labels(table: Table, columns: Sequence[Column]) -> dict[Column, list[str]]:
    """Return the labels in the first rows of each column that can be read as text."""
    try:
        for block in table.blocks((), [column.position for column in columns]) if columns else ():
            cells = {c: block.texts[c.position][:_HEAD_ROWS].to_pylist() for c in columns}
            return {c: [(cell or "").strip() for cell in own] for c, own in cells.items()}
    except FileError:
        if len(columns) > 1:
            return dict(each for c in columns for each in _first_labels(table, [c]).items())
    return {}


def _is_whole(label: str) -> bool:
    whole, _, fraction = label.replace(",", ".").partition(".")
    return whole.isdecimal() and not fraction.strip("0")


def _in_stretches(rows: Survey, column: Column) -> bool:
    return int(np.count_nonzero(np.diff(rows.codes[column]))) < len(rows.labels[column])


def _key(
    table: Table, rows: Survey, given: Sequence[Column], candidates: Sequence[Column], dated: bool
) -> list[Column]:
    """Add to the given columns those that evidently part sensors, until no doubt is left."""
    key = list(given)
    varying = [column for column in candidates if len(rows.labels[column]) > 1]
    has_tags = is_influx(table) and any(column.label == "_value" for column in table.columns)
    while True:
        others = [column for column in varying if column not in key]
        texts = [column for column in others if column.kind == "text"]
        doubtful: list[Column] = []
        for columns in [*combinations(others, 1), *combinations(texts[:6], 2)]:
            is_tag = has_tags and columns[0].kind == "text"
            verdict = Evidence(rows, key, columns, dated=dated).verdict(is_tag=is_tag)
            if verdict == "evident" and (len(columns) == 1 or doubtful):
                key += columns
                break
            if verdict == "doubtful" and len(columns) == 1:
                doubtful.append(columns[0])
        else:
            if doubtful and not (given and _is_untangled(rows, key)):
                raise _doubt_error(table, rows, key, doubtful[0])
            return key


def _is_untangled(rows: Survey, key: Sequence[Column]) -> bool:
    """Return whether no two rows of one sensor in one file share their time."""
    cells = np.array([rows.files, rows.times_us, *(rows.codes[column] for column in key)])
    return not rows.times_us.any() or np.unique(cells, axis=1).shape == cells.shape


def _doubt_error(table: Table, rows: Survey, key: Sequence[Column], column: Column) -> FileError:
    labels = ", ".join(filter(None, rows.labels[column][:4]))
    option = ",".join(each.label for each in [*key, column])
    otherwise = (
        f"--sensor-column {','.join(each.label for each in key)!r}"
        if key
        else "--sensor-column none"
    )
    return FileError(
        table.path,
        f"{column.label!r} ({labels[:60]}) may say which sensor each row is from. If it does, give "
        f"--sensor-column {option!r}; if not, {otherwise}.",
    )
