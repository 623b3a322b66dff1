"""A structure's assessment report."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse

from strainwatch.api.context import Name, Period, Service
from strainwatch.config.gauge import Name as GaugeName
from strainwatch.report.content import MOST_SECTIONS
from strainwatch.report.stored import structure_report
from strainwatch.times import now_us

router = APIRouter(tags=["export"])

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@router.get("/structures/{structure}/report", response_class=HTMLResponse)
def get_report(
    service: Service,
    structure: Name,
    period: Period,
    gauge: Annotated[
        list[GaugeName],
        Query(
            default_factory=list,
            max_length=MOST_SECTIONS,
            description="Repeat this for each gauge that gets a full section. "
            "By default the worst gauges get one.",
        ),
    ],
) -> HTMLResponse:
    """Return a structure's assessment report as one self-contained, printable page.

    The period is widened to whole minutes.
    """
    # Matplotlib is slow to import, and many sites never ask for a report.
    from strainwatch.report.page import render

    with service.database.read() as connection:
        report = structure_report(connection, structure, period, gauge, now_us())
    headers = {
        "content-security-policy": _POLICY,
        "content-disposition": f'inline; filename="{structure}-report.html"',
    }
    return HTMLResponse(render(report), headers=headers)
