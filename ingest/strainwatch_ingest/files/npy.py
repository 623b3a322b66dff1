"""Read a NumPy array: one channel, a column or a row for each channel, or named fields."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.table import Block, Column, FileError, ReadOptions


class NpyTable:
    """Reads a `.npy` file as a `Table`, through a memory map."""

    format = "NumPy array"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.notes: list[str] = []
        self._options = options
        with arrays.reporting_corruption(path, "a NumPy array of numbers"):
            self.columns: Sequence[Column] = [
                arrays.describe(p, name, "", arrays.from_numpy(values[: arrays.HEAD_ROWS]), options)
                for p, (name, values) in enumerate(self._channels())
            ]

    def blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        with arrays.reporting_corruption(self.path, "a NumPy array of numbers"):
            rows, step = len(self._channels()[0][1]), arrays.BLOCK_ROWS
            # Mapping the file anew for each block lets go of the pages already read.
            mapped = ((first, self._channels()) for first in range(0, rows, step))
            batches = (
                {p: arrays.from_numpy(each[p][1][first : first + step]) for p in (*numbers, *texts)}
                for first, each in mapped
            )
            yield from arrays.as_blocks(self, batches, texts, rows, self._options)

    def _channels(self) -> list[tuple[str, NDArray[np.generic]]]:
        array = np.asarray(np.load(self.path, mmap_mode="r", allow_pickle=False))
        if array.ndim == 2 and len(array) == 1:
            array = array[0]
        if array.ndim == 1 and array.size:
            arrays.check_width(self.path, len(array.dtype.names or ()))
            return [(name, array[name]) for name in array.dtype.names or ()] or [("", array)]
        if array.ndim == 2 and arrays.has_channels_as_rows(*array.shape):
            self.notes[:] = [f"{self.path}: each row is taken as a channel."]
            array = array.T
        if array.ndim != 2 or not 0 < array.shape[1] <= array.shape[0]:
            why = ", as if saved along its rows" if array.ndim == 2 and array.size else ""
            raise FileError(
                self.path,
                f"has the shape {array.shape}{why}. Save it with a row for each sample and a "
                "column for each channel.",
            )
        arrays.check_width(self.path, array.shape[1])
        return [("", column) for column in array.T]
