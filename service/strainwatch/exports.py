"""A gauge's history, cycles and histogram as rows of a table.

Cells hold only numbers and times, so a spreadsheet can take none of them for a formula.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from strainwatch.ledger import Ledger
from strainwatch.store import entries
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, DAY, END, HOUR, to_iso
from strainwatch_core import Chain, Cycles
from strainwatch_core.derived.chain import DerivedChain

Row = Sequence[str | float]


def history(connection: Connection, gauge: Gauge, start_us: int, end_us: int) -> Iterator[Row]:
    figures = ("life_used", "damage", "miner_damage", "cycles", "samples")
    yield "time", *figures, "measured_hours"
    for point in entries.points(connection, gauge, start_us, end_us):
        values = (getattr(point, name) for name in figures)
        yield to_iso(point.at_us), *values, point.measured_us / HOUR


def histogram(connection: Connection, gauge: Gauge) -> Iterator[Row]:
    yield "range_from_mpa", "range_to_mpa", "mean_from_mpa", "mean_to_mpa", "cycles"
    bins = entries.present_ledger(connection, gauge).chain.histogram()
    for ranges, row in zip(pairwise(bins.range_edges_mpa.tolist()), bins.counts, strict=True):
        for means, count in zip(pairwise(bins.mean_edges_mpa.tolist()), row.tolist(), strict=True):
            if count:
                yield *ranges, *means, count


def cycles(connection: Connection, gauge: Gauge, start_us: int, end_us: int) -> Iterator[Row]:
    """Count the archive again. Cycles come as they closed, and then the open half cycles."""
    yield "time", "range_mpa", "mean_mpa", "count", "cycles_to_failure"
    # A segment lies within a day, so a checkpoint before that day is before the period.
    day_us = start_us if start_us == BEGINNING else start_us // DAY * DAY
    ledger = Ledger.resume(
        gauge.counted_recipe, entries.checkpoint_before(connection, gauge.id, day_us)
    )
    ledger.newest_us = END
    found: list[tuple[Cycles, NDArray[np.int64]]] = []
    chain = ledger.chain
    if isinstance(ledger.counter, DerivedChain):
        present = entries.present_ledger(connection, gauge).counter
        assert isinstance(present, DerivedChain)
        chain = ledger.counter.chains[present.critical]
    chain._on_cycles = lambda *counted: found.append(counted)
    for segment in entries.still_to_fold(connection, gauge, ledger):
        if segment.samples.start_us > end_us:
            break
        ledger.add(segment)
        ledger.take_entries()
        yield from _rows(chain, found, start_us, end_us)
        found.clear()
    yield from _rows(chain, [chain._open_cycles()], start_us, end_us)


def _rows(
    chain: Chain, found: list[tuple[Cycles, NDArray[np.int64]]], start_us: int, end_us: int
) -> Iterator[Row]:
    for counted, times_us in found:
        lives = chain._model.weigh(counted.range_mpa, counted.mean_mpa, counted.count).life
        columns = (times_us, counted.range_mpa, counted.mean_mpa, counted.count, lives)
        for time_us, *numbers, life in zip(*(column.tolist() for column in columns), strict=True):
            if start_us <= time_us <= end_us:
                yield to_iso(time_us), *numbers, life if life < np.inf else ""
