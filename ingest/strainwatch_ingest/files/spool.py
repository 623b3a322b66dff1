"""Keep rows in a temporary file, so that they can be read in another order in bounded memory."""

import tempfile
import weakref
from array import array
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np

from strainwatch_ingest.files.rows import Rows, Run
from strainwatch_ingest.files.table import FileError

PIECE_ROWS = 8192
"""The most rows that are read at once. Every sensor of a long table holds one piece in memory."""


class Spool:
    """Stores arrays of 8-byte numbers in one temporary file, which goes when the spool does."""

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(prefix="strainwatch-rows-")  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def write(self, data: bytes) -> int:
        """Append bytes, and return where they start."""
        offset = self._file.seek(0, 2)
        self._file.write(data)
        self._file.flush()
        return offset

    def read(self, offset: int, size: int) -> bytearray:
        self._file.seek(offset)
        return bytearray(self._file.read(size))


class SpooledRows:
    """Collects one sensor's rows from one file, and gives them back oldest first."""

    def __init__(self, spool: Spool, path: Path, gauges: int) -> None:
        self._spool, self._path, self._width = spool, path, gauges + 2
        self._offsets, self._sizes = array("q"), array("q")
        self._first_us = self._last_us = self._rising_steps = 0
        self.count = 0
        self.has_readings = np.zeros(gauges, dtype=bool)

    def add(self, rows: Rows) -> None:
        times = rows.times_us
        if not self.count:
            self._first_us = self._last_us = int(times[0])
        self._rising_steps += int(np.sign(np.diff(times, prepend=self._last_us)).sum())
        self._last_us, self.count = int(times[-1]), self.count + len(rows)
        self.has_readings |= [not np.isnan(column).all() for column in rows.values]
        lines = np.asarray(rows.lines, dtype=np.int64)
        table = np.array([times, lines, *(column.view(np.int64) for column in rows.values)])
        for first in range(0, len(rows), PIECE_ROWS):
            piece = table[:, first : first + PIECE_ROWS]
            try:
                self._offsets.append(self._spool.write(piece.tobytes()))
            except OSError as error:
                cause = f"cannot be sorted: {error.strerror}. Set TMPDIR to a folder with room."
                raise FileError(self._path, cause) from error
            self._sizes.append(piece.shape[1])

    def run(self, size_bytes: int) -> Run:
        """Return the rows as a run that stands for `size_bytes` of the file."""
        direction = -1 if self._rising_steps < 0 else 1

        def read() -> Iterator[Rows]:
            for piece in range(len(self._sizes))[::direction]:
                size = self._sizes[piece]
                data = self._spool.read(self._offsets[piece], 8 * size * self._width)
                table = np.frombuffer(data, np.int64).reshape(self._width, size)
                times, lines, *values = np.ascontiguousarray(table[:, ::direction])
                readings = [column.view(np.float64) for column in values]
                yield Rows(times, readings, lines, size_bytes * size // self.count)

        return Run(self._path, self._first_us if direction > 0 else self._last_us, read)
