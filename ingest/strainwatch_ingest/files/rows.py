"""Define the timed rows that pass from a file to its record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.dates import Integers


@dataclass(frozen=True, slots=True)
class Rows:
    """Holds the times of consecutive rows, and each gauge's values in them."""

    times_us: Integers
    values: Sequence[NDArray[np.float64]]
    lines: Sequence[int] | Integers = ()
    """Each row's line in its file. Rows that were cut or joined have none."""
    size_bytes: int = 0
    """How much of the file the rows stand for, which shows the progress of reading."""

    def __len__(self) -> int:
        return len(self.times_us)

    def cut(self, first: int, stop: int | None) -> "Rows":
        return self.take(slice(first, stop))

    def take(self, which: slice | Integers | NDArray[np.bool_]) -> "Rows":
        return Rows(self.times_us[which], [column[which] for column in self.values])

    def agree_with(self, other: "Rows") -> NDArray[np.bool_]:
        """Return, for each row, whether both have the same time and no readings that differ."""
        same: NDArray[np.bool_] = self.times_us == other.times_us
        for ours, theirs in zip(self.values, other.values, strict=True):
            same &= np.isclose(ours, theirs, rtol=1e-6, atol=0) | np.isnan(ours) | np.isnan(theirs)
        return same


@dataclass(frozen=True, slots=True)
class Run:
    """Gives the rows that one file has for one sensor, oldest first."""

    path: Path
    first_us: int
    read: Callable[[], Iterator[Rows]]


def joined(parts: Sequence[Rows]) -> Rows:
    """Return several blocks of rows as one."""
    if len(parts) == 1:
        return parts[0]
    columns = zip(*(part.values for part in parts), strict=True)
    return Rows(np.concatenate([p.times_us for p in parts]), [np.concatenate(c) for c in columns])


def in_blocks_of(size: int, blocks: Iterable[Rows]) -> Iterator[Rows]:
    """Yield the same rows in blocks of `size`, and then the rest."""
    held: list[Rows] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count >= size:
            rows = joined(held)
            yield rows.cut(0, size)
            held, count = [rows.cut(size, None)], count - size
    if count:
        yield joined(held)
