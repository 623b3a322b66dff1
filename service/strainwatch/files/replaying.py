"""A recorded file as the messages that a logger would have sent."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from strainwatch.errors import UserError
from strainwatch_ingest.files import Record
from strainwatch_ingest.payloads import encode
from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE, Samples

_READINGS_A_MESSAGE = 20_000
"""With their times at most 900 kB of JSON, under the 1 MB that many brokers allow."""


@dataclass(frozen=True, slots=True)
class Window:
    """One message's payload, with its number of rows and the time of its last sample."""

    payload: bytes
    rows: int
    end_us: int


def check_name(option: str, name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise UserError(f"{option} {name!r} is not a valid name; use {NAME_RULE}.")


def gauge_names(record: Record, chosen: Sequence[str]) -> list[str]:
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


def read_through(record: Record, on_progress: Callable[[int], None]) -> tuple[int, int, int]:
    """Return the rows and the first and last time. A faulty file fails here, with nothing sent."""
    rows = first_us = last_us = 0
    for chunk in record.chunks():
        samples = chunk.samples[0]
        first_us = first_us if rows else samples.start_us
        rows, last_us = rows + len(samples), samples.end_us
        on_progress(chunk.bytes_read)
    return rows, first_us, last_us


def windows(
    record: Record, gauges: Sequence[str], *, shift_us: int, longest_us: float | None
) -> Iterator[Window]:
    """Cut a record into messages, with times shifted by `shift_us`."""
    units = {name: column.gauge_unit for name, column in zip(gauges, record.columns, strict=True)}
    for chunk in record.chunks():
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
