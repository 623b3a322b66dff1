"""Define what each file format provides: named columns, and their cells in blocks of rows."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.units import gauge_unit, is_load

if TYPE_CHECKING:
    import pyarrow as pa

Kind = Literal["number", "date", "clock", "text", "empty"]


class FileError(ValueError):
    """A file cannot be read unambiguously. The text names the place, the value and the remedy."""

    def __init__(self, path: Path, cause: str, line: int | None = None) -> None:
        super().__init__(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


def missing_extra(path: Path, what: str, extra: str) -> FileError:
    """Return the error for a format whose optional library is not installed."""
    cause = f"is {what}, which needs the {extra} extra: pip install 'strainwatch[{extra}]'"
    return FileError(path, cause)


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """Holds the user's choices for what cannot be detected in a file.

    Each field is the command-line option of that name.
    """

    columns: Sequence[str] = ()
    time_column: str | None = None
    sensor_column: str | None = None
    sheet: str | None = None
    start: datetime | None = None
    fs: float | None = None
    timezone: tzinfo = UTC
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header_line: int | None = None
    data_line: int | None = None
    missing: Sequence[str] = ()
    ignore_units: bool = False


@dataclass(frozen=True, slots=True)
class Clock:
    """Describes when a channel was sampled, in a format that times each channel separately."""

    position: int | None
    """The position of its time column. With none, rows are `period_us` apart."""
    period_us: float | None
    origin: datetime | None
    """The moment from which its times count."""


@dataclass(frozen=True, slots=True)
class Column:
    """Describes one column of a file: its position, name, unit and kind of content."""

    position: int
    """The column's position, counted from 0."""
    label: str
    """The heading as the file has it."""
    name: str
    """The label without its unit; empty where the file names no column."""
    unit: str | None
    """The unit as the file spells it."""
    kind: Kind
    steady_step: float | None = None
    """The step between the first values if they rise evenly, as a time or a counter does."""
    clock: Clock | None = None
    sensor: str | None = None
    """In a long table, the sensor to whose rows the column is limited."""
    quantity: str | None = None
    """What a label on every row says was measured."""
    doubtful_unit: str | None = None
    """A unit that the file names elsewhere, and that may be this column's."""

    @property
    def gauge(self) -> str:
        """The column's name as a valid gauge name (see `NAME_PATTERN`)."""
        plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", self.name))
        fitted = re.sub(r"[^A-Za-z0-9_.-]+", "_", plain).strip("_.-")[:64]
        return fitted or f"column_{self.position + 1}"

    @property
    def gauge_unit(self) -> str | None:
        """The unit as gauge settings spell it, if it is one of theirs, or "celsius"."""
        return gauge_unit(self.unit)

    @property
    def is_load(self) -> bool:
        """Whether the unit is one of strain or stress. Counts or mV/V may be of any sensor."""
        return is_load(self.name, self.unit)


@dataclass(frozen=True, slots=True)
class Block:
    """Holds consecutive rows by column position: readings as floats, dates and times as text."""

    numbers: Mapping[int, NDArray[np.float64]]
    texts: Mapping[int, "pa.ChunkedArray"]
    lines: Sequence[int]
    """Each row's line in the file, counted from 1."""
    bytes_read: int
    repeated_header_line: int | None = None


class Table(Protocol):
    """Gives access to one open file's columns and rows. Each file format implements it."""

    path: Path
    format: str
    columns: Sequence[Column]
    notes: list[str]
    """What was assumed or passed over. Grows as blocks are read."""

    def blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        """Yield the given columns from the first row on, in blocks that are never empty."""
