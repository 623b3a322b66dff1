"""Survey the columns whose labels may say which sensor each row is from."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from strainwatch_ingest.files.dates import Integers
from strainwatch_ingest.files.record_file import RecordFile
from strainwatch_ingest.files.table import Column

MOST_SENSORS = 2000
_HEAD_ROWS = 20_000
_ROWS_AROUND = 50


class Labels:
    """Numbers the labels of one column in the order in which they first appear."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def encode(self, cells: pa.ChunkedArray) -> Integers | None:
        """Return each cell's number, or None once there are too many labels to be sensors."""
        encoded = cells.fill_null("").combine_chunks().dictionary_encode()
        if len(encoded.dictionary) > 2 * MOST_SENSORS:
            return None
        labels = (
            re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell.strip()))
            for cell in encoded.dictionary.to_pylist()
        )
        codes = [self.codes.setdefault(label, len(self.codes)) for label in labels]
        if len(self.codes) > MOST_SENSORS:
            return None
        return np.array(codes, dtype=np.int64).take(np.asarray(encoded.indices))


@dataclass(frozen=True, slots=True)
class Survey:
    """Holds some rows of a record, in file order: the first, and those around each new label."""

    files: Integers
    times_us: Integers
    readings: NDArray[np.float64]
    """The readings of one gauge."""
    codes: dict[Column, Integers]
    """Each row's label, by its place in `labels`. A column with too many labels is absent."""
    labels: dict[Column, list[str]]


def survey(files: Sequence[RecordFile], columns: Sequence[Column], *, whole: bool) -> Survey:
    """Read the columns of all files, or unless `whole` only the start of the first."""
    labels = {column: Labels() for column in columns}
    codes: dict[Column, list[Integers]] = {column: [] for column in columns}
    numbers, times, readings = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
    wanted = _HEAD_ROWS
    for number, file in enumerate(files if whole else files[:1]):
        places = {c.label: c.position for c in file.table.columns}
        here = {c: places[c.label] if number else c.position for c in codes if c.label in places}
        for block, times_us in file.timed_blocks(list(here.values())):
            size = len(times_us)
            kept, wanted = np.arange(size) < wanted, wanted - size
            found = {}
            for column in list(codes):
                known = len(labels[column].codes)
                blank = pa.chunked_array([pa.nulls(size, pa.string())])
                cells = block.texts[here[column]] if column in here else blank
                if (encoded := labels[column].encode(cells)) is None:
                    del codes[column]
                    continue
                found[column] = encoded
                if len(labels[column].codes) > known:
                    seen, firsts = np.unique(encoded, return_index=True)
                    for row in firsts[seen >= known].tolist():
                        kept[max(row - _ROWS_AROUND, 0) : row + _ROWS_AROUND] = True
                        wanted = max(wanted, row + _ROWS_AROUND - size)
            kept[-1] = True  # The next block may start with a new label.
            for column, encoded in found.items():
                codes[column].append(encoded[kept])
            numbers.append(np.full(kept.sum(), number))
            times.append(times_us[kept])
            readings.append(block.numbers[file.gauges[0].position][kept])
            if not codes or (wanted <= 0 and not whole):
                break
        if not codes:
            break
    return Survey(
        np.concatenate(numbers),
        np.concatenate(times),
        np.concatenate(readings),
        {column: np.concatenate(parts) for column, parts in codes.items() if parts},
        {column: list(labels[column].codes) for column in codes},
    )
