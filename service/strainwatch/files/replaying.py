"""A recorded file as the messages that a logger would have sent."""

import heapq
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from strainwatch.errors import UserError
from strainwatch_ingest.payloads import encode
from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE, Samples

if TYPE_CHECKING:
    from strainwatch_ingest.files import Chunk, Column, Record

_READINGS_A_MESSAGE = 20_000
"""With their times at most 900 kB of JSON, under the 1 MB that many brokers allow."""


@dataclass(frozen=True, slots=True)
class Window:
    """One message's payload, with its number of rows and the time of its last sample."""

    payload: bytes
    rows: int
    end_us: int


@dataclass(frozen=True, slots=True)
class Extent:
    """The number of rows and the first and last time of gauges that share their times."""

    places: Sequence[int]
    rows: int
    first_us: int
    last_us: int


def check_name(option: str, name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise UserError(f"{option} {name!r} is not a valid name; use {NAME_RULE}.")


def gauge_names(record: "Record", chosen: Sequence[str]) -> list[str]:
    """Return the gauge that each column feeds: the chosen names, or else the columns' own."""
    if chosen and len(chosen) != len(record.columns):
        labels = ", ".join(repr(column.label) for column in record.columns)
        raise UserError(f"give one --gauge for each column, in this order: {labels}.")
    names = list(chosen) or [column.gauge for column in record.columns]
    for name in names:
        check_name("--gauge", name)
        if names.count(name) > 1:
            raise UserError(f"two columns would feed the gauge {name!r}. Name each with --gauge.")
    return names


def read_through(record: "Record", on_progress: Callable[[int], None]) -> list[Extent]:
    """Return the extent of each series. A faulty file fails here, with nothing sent."""
    extents = []
    for chunks in record.series():
        extent = None
        for chunk in chunks:
            samples = chunk.samples[0]
            rows, first_us = (extent.rows, extent.first_us) if extent else (0, samples.start_us)
            extent = Extent(chunk.places, rows + len(samples), first_us, samples.end_us)
            on_progress(chunk.bytes_read)
        if extent is None:
            raise UserError("the file has no whole row of data.")
        extents.append(extent)
    return extents


def samples_of(rows: Sequence[int]) -> str:
    """Return the words for how many samples there are, given the rows of each series."""
    if min(rows) == max(rows):
        return f"{rows[0]:,} samples each of"
    return f"{min(rows):,} to {max(rows):,} samples each of"


def windows(
    record: "Record", gauges: Sequence[str], *, shift_us: int, longest_us: float | None
) -> Iterator[Window]:
    """Cut a record into messages in time order, with times shifted by `shift_us`."""
    series = (
        _windows(chunks, gauges, record.columns, shift_us, longest_us) for chunks in record.series()
    )
    return heapq.merge(*series, key=lambda window: window.end_us)


def _windows(
    chunks: Iterator["Chunk"],
    names: Sequence[str],
    columns: Sequence["Column"],
    shift_us: int,
    longest_us: float | None,
) -> Iterator[Window]:
    for chunk in chunks:
        gauges = [names[place] for place in chunk.places]
        units = {names[place]: columns[place].gauge_unit for place in chunk.places}
        rows, period_us = len(chunk.samples[0]), chunk.samples[0].period_us
        step = _READINGS_A_MESSAGE // len(gauges)
        if longest_us is not None and period_us:
            step = int(min(step, longest_us / period_us))
        step = max(step, 1)
        for first in range(0, rows, step):
            cuts = [_shifted(each.cut(first, first + step), shift_us) for each in chunk.samples]
            payload = encode(dict(zip(gauges, cuts, strict=True)), units)
            yield Window(payload, len(cuts[0]), cuts[0].end_us)


def _shifted(samples: Samples, shift_us: int) -> Samples:
    times_us = None if samples.irregular_us is None else samples.irregular_us + shift_us
    return replace(samples, start_us=samples.start_us + shift_us, irregular_us=times_us)
