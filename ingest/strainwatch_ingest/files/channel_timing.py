"""Read rows from a file whose channels are timed separately and may differ in rate and length."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from strainwatch_ingest.files.table import Block, Column, FileError, Table


def gauge_rows(
    table: Table, gauges: Sequence[Column], numbers: Sequence[int] = (), texts: Sequence[int] = ()
) -> Iterator[Block]:
    """Yield blocks of the gauges and of the other columns named.

    Raises `FileError` unless the gauges were sampled at the same times.
    """
    clocks = {gauge.clock for gauge in gauges if gauge.clock}
    stated = sorted({clock.position for clock in clocks if clock.position is not None})
    counted = [position for position in stated if table.columns[position].kind == "number"]
    if len({(c.period_us, c.origin) for c in clocks}) > 1 or len(stated) > max(len(counted), 1):
        raise different_times_error(table, gauges)
    wanted = dict.fromkeys([*(gauge.position for gauge in gauges), *numbers, *counted])
    for block in table.blocks(list(wanted), texts):
        times = [block.numbers[position] for position in counted]
        if not all(np.array_equal(times[0], other, equal_nan=True) for other in times[1:]):
            raise different_times_error(table, gauges)
        if times and np.isnan(times[0]).any():
            block = _without_padding(block)
        if len(block.lines):
            yield block


def different_times_error(table: Table, columns: Sequence[Column]) -> FileError:
    """Return the error for columns that were not sampled at the same times."""
    labels = ", ".join(repr(column.label) for column in columns)
    return FileError(
        table.path,
        f"{labels} were not sampled at the same times. Choose channels of one rate and length "
        "with --column.",
    )


def _without_padding(block: Block) -> Block:
    """Drop the rows in which every number is missing.

    A slow channel ends in empty cells, while a faster one fills more rows.
    """
    kept = np.flatnonzero(~np.isnan(list(block.numbers.values())).all(axis=0))
    return replace(
        block,
        numbers={position: values[kept] for position, values in block.numbers.items()},
        texts={position: cells.take(kept) for position, cells in block.texts.items()},
        lines=[block.lines[row] for row in kept.tolist()],
    )
