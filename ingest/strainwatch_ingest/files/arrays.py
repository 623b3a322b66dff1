"""Build columns and blocks from the Arrow arrays of a binary file format."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from strainwatch_ingest.files.cells import kind_of, steady_step
from strainwatch_ingest.files.column_roles import is_named_as_time
from strainwatch_ingest.files.delimiter import MAX_COLUMNS
from strainwatch_ingest.files.table import Block, Column, FileError, Kind, ReadOptions, Table
from strainwatch_ingest.files.units import split_label, stated_unit

HEAD_ROWS = 100
BLOCK_ROWS = 1 << 17
_MOST_CHANNELS_AS_ROWS = 64


@contextmanager
def reporting_corruption(path: Path, what: str) -> Iterator[None]:
    """Turn any exception from a format's library into a `FileError`."""
    try:
        yield
    except FileError:
        raise
    # A library that meets damaged bytes raises whatever it trips over; npTDMS, a bare Exception.
    except Exception as error:
        cause = f"cannot be read as {what} ({error}). Copy it again, or export it as CSV."
        raise FileError(path, cause) from error


def check_width(path: Path, columns: int) -> None:
    """Raise `FileError` if a file has more columns than a record plausibly has channels."""
    if columns > MAX_COLUMNS:
        raise FileError(
            path,
            f"has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. The record was probably "
            "saved along its rows. Save it with a row for each sample.",
        )


def has_channels_as_rows(rows: int, columns: int) -> bool:
    """Return whether a matrix has so few and so long rows that each must be a channel."""
    return 0 < rows <= _MOST_CHANNELS_AS_ROWS and columns >= 4 * rows


def from_numpy(values: NDArray[np.generic]) -> pa.Array:
    """Convert a NumPy array to Arrow. One that is not numbers, times or text becomes nulls."""
    if values.dtype.kind not in "fiuMmU":
        return pa.nulls(len(values))
    return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))


def describe(position: int, label: str, unit: str, head: pa.Array, options: ReadOptions) -> Column:
    """Describe a column from its first values, `head`. An empty label or unit means none."""
    name, in_label = split_label(label)
    stated = None if options.ignore_units else stated_unit(unit) or in_label
    kind = _kind(head)
    step = steady_step(_floats(head).tolist()) if kind == "number" else None
    stated = "s" if pa.types.is_duration(head.type) else stated
    return Column(position, label or str(position + 1), name, stated, kind, step)


def as_blocks(
    table: Table,
    batches: Iterable[Mapping[int, pa.Array]],
    texts: Sequence[int],
    rows: int,
    options: ReadOptions,
) -> Iterator[Block]:
    """Turn batches of `rows` rows in all into blocks. A row's number stands in for its line."""
    done, size = 0, table.path.stat().st_size
    for batch in batches:
        numbers = {p: array for p, array in batch.items() if p not in texts}
        for column in (table.columns[position] for position in numbers):
            if column.kind != "number":
                raise FileError(table.path, f"{column.label!r} holds no numbers. Check --column.")
        first, done = done, done + len(next(iter(batch.values())))
        yield Block(
            {p: _readings(array, table.columns[p], options) for p, array in numbers.items()},
            {position: pa.chunked_array([_texts(batch[position])]) for position in texts},
            range(first + 1, done + 1),
            size * done // rows,
        )


def _readings(array: pa.Array, column: Column, options: ReadOptions) -> NDArray[np.float64]:
    """Return a column's numbers, with NaN for those given as `--missing` unless they are times."""
    values = _floats(array)
    if not options.missing or _may_be_time(column, options):
        return values
    # -999.9 in single precision is another number than in double.
    stored = np.float32 if pa.types.is_float32(array.type) else np.float64
    for text in options.missing:
        with suppress(ValueError), np.errstate(over="ignore"):
            values[values == stored(text)] = np.nan
    return values


def _may_be_time(column: Column, options: ReadOptions) -> bool:
    is_chosen = options.time_column in (column.label, column.name, str(column.position + 1))
    return is_chosen or is_named_as_time(column) or bool(column.steady_step and not column.name)


def _kind(head: pa.Array) -> Kind:
    is_a = pa.types
    numeric = (is_a.is_floating, is_a.is_integer, is_a.is_decimal, is_a.is_duration)
    if any(test(head.type) for test in numeric):
        return "number"
    if is_a.is_timestamp(head.type) or is_a.is_date(head.type):
        return "date"
    if is_a.is_time(head.type):
        return "clock"
    first = head[0].as_py() if len(head) else None
    kind = kind_of(first) if isinstance(first, str) else "text"
    return kind if kind in ("date", "clock") else "text"


def _floats(array: pa.Array) -> NDArray[np.float64]:
    values = array.to_numpy(zero_copy_only=False)
    if pa.types.is_duration(array.type):
        values = values / np.timedelta64(1, "s")
    return np.array(values, dtype=np.float64)


def _texts(array: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(array.type):
        array = array.cast(pa.timestamp("us", array.type.tz and "UTC"), safe=False)
    return array.cast(pa.string())
