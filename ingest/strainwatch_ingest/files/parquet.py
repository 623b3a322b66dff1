"""Read Apache Parquet files, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from pyarrow.parquet import ParquetFile

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.table import Block, Column, FileError, ReadOptions


class ParquetTable:
    """Reads a Parquet file as a `Table`, with units from each field's metadata or name."""

    format = "Parquet"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.notes: list[str] = []
        self._options = options
        with arrays.reporting_corruption(path, self.format), self._open() as file:
            arrays.check_width(path, file.metadata.num_columns)
            head = next(file.iter_batches(arrays.HEAD_ROWS), None)
            if head is None:
                raise FileError(path, "has no rows.")
            if len(set(head.schema.names)) < head.num_columns:
                raise FileError(path, "has two columns of one name. Rename one.")
            units = [(field.metadata or {}).get(b"unit", b"").decode() for field in head.schema]
            self.columns: Sequence[Column] = [
                arrays.describe(position, name, units[position], head[position], options)
                for position, name in enumerate(head.schema.names)
            ]

    def blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        with arrays.reporting_corruption(self.path, self.format), self._open() as file:
            names = {p: file.schema_arrow.names[p] for p in (*numbers, *texts)}
            batches = (
                {position: batch[name] for position, name in names.items()}
                for batch in file.iter_batches(arrays.BLOCK_ROWS, columns=list(names.values()))
            )
            yield from arrays.as_blocks(self, batches, texts, file.metadata.num_rows, self._options)

    def _open(self) -> ParquetFile:
        return ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False)
