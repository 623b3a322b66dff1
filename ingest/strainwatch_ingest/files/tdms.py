"""Read NI TDMS files through npTDMS. Each channel has its own length, unit and timing."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.channel_timing import different_times_error
from strainwatch_ingest.files.column_roles import is_named_as_time
from strainwatch_ingest.files.table import (
    Block,
    Clock,
    Column,
    FileError,
    ReadOptions,
    missing_extra,
)


class TdmsTable:
    """Reads a TDMS file as a `Table`, with a column for each channel that has samples."""

    format = "NI TDMS"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.notes: list[str] = []
        with self._channels() as channels:
            if not channels:
                raise FileError(path, "has no samples. Name the .tdms file, not its index.")
            uses = Counter(channel.name for channel in channels)
            columns = [
                arrays.describe(
                    position,
                    each.name if uses[each.name] == 1 else f"{each.group_name}/{each.name}",
                    str(each.properties.get("unit_string", "")),
                    _read(each, 0, arrays.HEAD_ROWS),
                    options,
                )
                for position, each in enumerate(channels)
            ]
            times = {
                (each.group_name, len(each)): column.position
                for column, each in reversed(list(zip(columns, channels, strict=True)))
                if column.kind == "date" or (column.kind == "number" and is_named_as_time(column))
            }
            self.columns: Sequence[Column] = [
                replace(column, clock=_clock(each, times.get((each.group_name, len(each)))))
                for column, each in zip(columns, channels, strict=True)
            ]

    def blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        with self._channels() as channels:
            chosen = {position: channels[position] for position in (*numbers, *texts)}
            rows, *others = {len(channel) for channel in chosen.values()}
            if others:
                raise different_times_error(self, [self.columns[position] for position in chosen])
            batches = (
                {p: _read(channel, first, arrays.BLOCK_ROWS) for p, channel in chosen.items()}
                for first in range(0, rows, arrays.BLOCK_ROWS)
            )
            yield from arrays.as_blocks(self, batches, texts, rows)

    @contextmanager
    def _channels(self) -> Iterator[list[Any]]:
        try:
            from nptdms import TdmsFile
        except ImportError:
            raise missing_extra(self.path, "a TDMS file", "tdms") from None
        # Given a path, npTDMS would trust an index file beside it, which may be stale.
        with arrays.reporting_corruption(self.path, "TDMS"), self.path.open("rb") as stream:
            file = TdmsFile.open(stream)
            if file.file_status.incomplete_final_segment and not self.notes:
                self.notes.append(f"{self.path}: its last segment is cut off.")
            yield [each for group in file.groups() for each in group.channels() if len(each)]


def _read(channel: Any, first: int, rows: int) -> pa.Array:
    array = arrays.from_numpy(channel.read_data(first, rows))
    return array.cast(pa.timestamp("us", "UTC")) if pa.types.is_timestamp(array.type) else array


def _clock(channel: Any, time_position: int | None) -> Clock | None:
    if time_position is not None:
        return Clock(time_position, None, None)
    stated = channel.properties
    if not stated.get("wf_increment", 0) > 0:
        return None
    origin = None
    # A waveform with no time stamp starts at LabVIEW's epoch, 1904.
    if "wf_start_time" in stated and (start := stated["wf_start_time"].item()).year > 1970:
        origin = start.replace(tzinfo=UTC) + timedelta(seconds=stated.get("wf_start_offset", 0))
    return Clock(None, stated["wf_increment"] * 1e6, origin)
