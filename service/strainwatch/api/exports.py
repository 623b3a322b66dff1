"""CSV downloads."""

from collections.abc import Iterable, Iterator

from fastapi import APIRouter, Response

from strainwatch.api import long_requests
from strainwatch.api.context import GAUGE, GaugeKey, Period, Service, read_gauge
from strainwatch.assessment.long_replay import OnProgress
from strainwatch.report import csv_export
from strainwatch.state.cache import Key


class Csv(Response):
    media_type = "text/csv"


router = APIRouter(tags=["export"], default_response_class=Csv)


def attachment(*names: str) -> dict[str, str]:
    """Return the header that names a downloaded file."""
    return {"content-disposition": f'attachment; filename="{"-".join(names)}.csv"'}


def _download(key: Key, name: str, rows: Iterable[csv_export.Row]) -> Csv:
    """Return a table that is small enough for memory as a CSV attachment."""
    return Csv(b"".join(csv_export.encoded(rows)), headers=attachment(*key, name))


@router.get(f"{GAUGE}/export/history.csv")
def export_history(service: Service, key: GaugeKey, period: Period) -> Csv:
    """Download the gauge's damage history as CSV."""
    with read_gauge(service, key) as (connection, gauge):
        return _download(key, "history", csv_export.history(connection, gauge, *period))


@router.get(f"{GAUGE}/export/cycles.csv")
async def export_cycles(service: Service, key: GaugeKey, period: Period) -> Response:
    """Download every cycle above the gate as CSV, without binning.

    `cycles_to_failure` is empty for a cycle that does no damage.
    """

    def chunks(on_progress: OnProgress) -> Iterator[bytes]:
        with read_gauge(service, key) as (connection, gauge):
            rows = csv_export.cycles(connection, gauge, *period, on_progress)
            yield from csv_export.encoded(rows)

    return long_requests.stream(chunks, Csv.media_type, attachment(*key, "cycles"))


@router.get(f"{GAUGE}/export/histogram.csv")
def export_histogram(service: Service, key: GaugeKey) -> Csv:
    """Download the gauge's rainflow matrix as CSV."""
    with read_gauge(service, key) as (connection, gauge):
        return _download(key, "histogram", csv_export.histogram(connection, gauge))
