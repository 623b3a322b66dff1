"""Present a binary file as a table when its channels have their own lengths, units and timing."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.channel_timing import different_times_error
from strainwatch_ingest.files.column_roles import is_named_as_time
from strainwatch_ingest.files.table import Block, Clock, Column, FileError, ReadOptions

Reader = Callable[[int, int], NDArray[Any] | pa.Array]
"""Returns a channel's values from one row up to another, which is at most its length."""

_LONGEST_RELATIVE_TIME = 9e8
"""A first time above this is a Unix time, which does not count from the record's start."""


@dataclass(frozen=True, slots=True)
class Channel:
    """Describes one channel of an open file, and how to read it."""

    name: str
    rows: int
    read: Reader
    unit: str = ""
    group: str = ""
    period_us: float | None = None
    origin: datetime | None = None
    timed_by: int | None = None
    """The position of the channel that holds its times, which overrides `period_us`."""
    fault: str = ""
    """Why it cannot be read. This is an error only if the channel is chosen."""

    def cells(self, first: int, count: int) -> pa.Array:
        """Return up to `count` values from the row `first` on."""
        values = self.read(first, min(first + count, self.rows))
        return arrays.from_numpy(values) if isinstance(values, np.ndarray) else values

    def holds_times(self) -> bool:
        """Return whether the channel holds dates, or numbers with the name or unit of a time."""
        head = self.cells(0, arrays.HEAD_ROWS)
        column = arrays.describe(0, self.name, self.unit, head, ReadOptions())
        return column.kind == "date" or (column.kind == "number" and is_named_as_time(column))


class ChannelTable:
    """Reads a file of channels as a `Table`. A format subclasses it and lists the channels."""

    format: str

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.notes: list[str] = []
        self._options = options
        with self._open() as channels:
            if not channels:
                raise FileError(path, "has no samples. Export the record again, or as CSV.")
            arrays.check_width(path, len(channels))
            self.columns: Sequence[Column] = [
                replace(
                    arrays.describe(p, label, each.unit, each.cells(0, arrays.HEAD_ROWS), options),
                    clock=_clock(each),
                )
                for p, (label, each) in enumerate(zip(_labels(channels), channels, strict=True))
            ]

    def blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        with self._open() as channels:
            chosen = {position: channels[position] for position in (*numbers, *texts)}
            for position, channel in chosen.items():
                if channel.fault:
                    raise FileError(self.path, f"{self.columns[position].label!r} {channel.fault}")
            rows, *others = {channel.rows for channel in chosen.values()}
            if others:
                raise self._different_lengths(list(chosen))
            batches = (
                {p: channel.cells(first, arrays.BLOCK_ROWS) for p, channel in chosen.items()}
                for first in range(0, rows, arrays.BLOCK_ROWS)
            )
            yield from arrays.as_blocks(self, batches, texts, rows, self._options)

    def _channels(self, file: BinaryIO) -> AbstractContextManager[Sequence[Channel]]:
        """Give the channels that have samples, in the same order each time."""
        raise NotImplementedError

    @contextmanager
    def _open(self) -> Iterator[Sequence[Channel]]:
        with (
            arrays.reporting_corruption(self.path, self.format),
            self.path.open("rb") as file,
            self._channels(file) as channels,
        ):
            yield channels

    def _different_lengths(self, positions: Sequence[int]) -> FileError:
        columns = [self.columns[position] for position in positions]
        times = [c for c in columns if c.kind != "number" or is_named_as_time(c)]
        if len(columns) == 2 and len(times) == 1:
            return FileError(
                self.path,
                f"{columns[0].label!r} and {columns[1].label!r} differ in length. Name the right "
                "--time-column, or give --time-column none and --fs.",
            )
        return different_times_error(self, columns)

    def _note(self, text: str) -> None:
        if (note := f"{self.path}: {text}.") not in self.notes:
            self.notes.append(note)


def paired_with_times(channels: Sequence[Channel]) -> list[Channel]:
    """Time each channel by the first time channel of its group and length, if there is one."""
    times: dict[tuple[str, int], int] = {}
    for position, each in enumerate(channels):
        if (each.group, each.rows) not in times and each.holds_times():
            times[each.group, each.rows] = position
    return [
        timed_by(each, times[key], channels[times[key]])
        if (key := (each.group, each.rows)) in times
        else each
        for each in channels
    ]


def timed_by(channel: Channel, position: int, times: Channel) -> Channel:
    """Return the channel with its times taken from `times`, which is at `position`."""
    first = times.cells(0, 1)[0].as_py()
    is_relative = isinstance(first, int | float) and first < _LONGEST_RELATIVE_TIME
    origin = (times.origin or channel.origin) if is_relative else None
    return replace(channel, timed_by=position, origin=origin)


def read_array(file: BinaryIO, offset: int, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    """Read `count` values at a byte offset, or raise `EOFError`."""
    file.seek(offset)
    data = file.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise EOFError("it is cut off")
    return np.frombuffer(data, dtype)


def decoded(text: bytes) -> str:
    """Decode a name or unit in UTF-8 or else Windows-1252, without its padding."""
    text = text.partition(b"\0")[0]
    try:
        return text.decode().strip()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace").strip()


def _labels(channels: Sequence[Channel]) -> list[str]:
    """Tell channels of one name apart by their group, or else by their position."""
    uses = Counter(each.name for each in channels)
    labels = [
        c.name if uses[c.name] == 1 or not c.group else f"{c.group}/{c.name}" for c in channels
    ]
    uses = Counter(labels)
    return [
        f"{label} #{number}" if label and uses[label] > 1 else label
        for number, label in enumerate(labels, 1)
    ]


def _clock(channel: Channel) -> Clock | None:
    if channel.timed_by is not None:
        return Clock(channel.timed_by, None, channel.origin)
    return Clock(None, channel.period_us, channel.origin) if channel.period_us else None
