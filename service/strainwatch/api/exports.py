"""CSV downloads."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from tempfile import SpooledTemporaryFile

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from strainwatch.api.context import GAUGE, GaugeKey, Period, Service, read_gauge
from strainwatch.report import csv_export
from strainwatch.state.cache import Key


class Csv(StreamingResponse):
    media_type = "text/csv"


router = APIRouter(tags=["export"], default_response_class=Csv)

_CHUNK = 1 << 20


def _download(key: Key, name: str, rows: Iterable[csv_export.Row]) -> Csv:
    """Return rows as a CSV attachment.

    Write all rows first, so that a slow client holds no database snapshot open.
    """
    with ExitStack() as stack:
        spool = stack.enter_context(SpooledTemporaryFile(_CHUNK, "w+", newline=""))
        csv.writer(spool).writerows(rows)
        spool.seek(0)
        closing = stack.pop_all()

    def chunks() -> Iterator[str]:
        with closing:
            while chunk := spool.read(_CHUNK):
                yield chunk

    disposition = f'attachment; filename="{key[0]}-{key[1]}-{name}.csv"'
    return Csv(chunks(), headers={"content-disposition": disposition})


@router.get(f"{GAUGE}/export/history.csv")
def export_history(service: Service, key: GaugeKey, period: Period) -> Csv:
    """Download the gauge's damage history as CSV."""
    with read_gauge(service, key) as (connection, gauge):
        return _download(key, "history", csv_export.history(connection, gauge, *period))


@router.get(f"{GAUGE}/export/cycles.csv")
def export_cycles(service: Service, key: GaugeKey, period: Period) -> Csv:
    """Download every cycle above the gate as CSV, without binning.

    `cycles_to_failure` is empty for a cycle that does no damage.
    """
    with read_gauge(service, key) as (connection, gauge):
        return _download(key, "cycles", csv_export.cycles(connection, gauge, *period))


@router.get(f"{GAUGE}/export/histogram.csv")
def export_histogram(service: Service, key: GaugeKey) -> Csv:
    """Download the gauge's rainflow matrix as CSV."""
    with read_gauge(service, key) as (connection, gauge):
        return _download(key, "histogram", csv_export.histogram(connection, gauge))
