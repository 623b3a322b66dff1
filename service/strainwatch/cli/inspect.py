"""`strainwatch inspect`: what the reader makes of a recorded file."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from strainwatch.cli.file_options import Files, option, progress_bar, reading, with_file_options

if TYPE_CHECKING:
    from strainwatch.files.inspection import Inspection
    from strainwatch_ingest.files import ReadOptions


@with_file_options
def inspect(
    files: Files,
    options: "ReadOptions",
    as_json: Annotated[bool, option("json", "Print JSON in place of a table.")] = False,
) -> None:
    """Show how a recorded file is understood: format, channels, units, rate and gaps."""
    from strainwatch.files.inspection import inspect_record

    with reading(files, options) as record:
        with progress_bar("Reading", record.size_bytes) as advance:
            found = inspect_record(record, advance)
        if as_json:
            typer.echo(json.dumps(asdict(found), indent=2))
        else:
            _print_times(found)
            _print_channels(found)


def _print_times(found: "Inspection") -> None:
    typer.echo(f"Format: {found.format}\nRows: {found.rows:,}")
    if found.span_s is None:
        typer.echo("Time: none in the file; --fs gives the rate")
        return
    typer.echo(f"Rate: {found.rate_hz:.6g} Hz" if found.rate_hz else "Rate: unknown")
    dates = f"from {found.first_sample_at} to {found.last_sample_at}"
    typer.echo(f"Span: {found.span_s:,} s, {dates if found.first_sample_at else 'with no dates'}")
    typer.echo(f"Gaps: {found.gap_count:,}")
    for gap in found.gaps:
        typer.echo(f"  {gap.length_s:,} s long, {gap.after_s:,} s after the start")


def _print_channels(found: "Inspection") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    is_long = any(each.sensor for each in found.channels)
    headings = ("Missing", "Min", "Max", *(("Rows", "Rate, Hz", "Gaps") if is_long else ()))
    figures = [Column(heading, justify="right") for heading in headings]
    table = Table("#", "Column", "Gauge", "Unit", *figures, box=box.SIMPLE_HEAD)
    for each in found.channels:
        rate = f"{each.rate_hz:.6g}" if each.rate_hz else ""
        table.add_row(
            str(each.position),
            each.column,
            each.gauge,
            each.unit or "not stated",
            f"{each.missing:,}",
            *("" if value is None else f"{value:.6g}" for value in (each.min, each.max)),
            *((f"{each.rows:,}", rate, f"{each.gap_count:,}") if is_long else ()),
        )
    Console(width=250, markup=False).print(table)
    if found.other_columns:
        typer.echo(f"Other columns: {', '.join(found.other_columns)}")
