"""`strainwatch curves`: the S-N curves that settings can name."""

import json
from itertools import groupby
from typing import Annotated

import typer


def curves(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a list.")] = False,
) -> None:
    """List the named S-N curves, with their sources and limits."""
    from strainwatch.api.catalogue import curve_entries
    from strainwatch_core.internal import curve_lines

    entries = curve_entries()
    if as_json:
        typer.echo(json.dumps({"curves": [e.model_dump(mode="json") for e in entries]}, indent=2))
        return
    families = list(dict.fromkeys((entry.source, entry.validity) for entry in entries))
    entries.sort(key=lambda entry: families.index((entry.source, entry.validity)))
    for (source, validity), family in groupby(entries, lambda e: (e.source, e.validity)):
        typer.secho(source, bold=True)
        typer.echo(f"{validity}\n  {'Name':26}{'Range at 2e6':>14}{'Slope':>7}  Material")
        for entry in family:
            lines = curve_lines(entry.curve).tolist()
            _, amplitude, cycles, slope = next((b for b in lines if b[2] >= 2e6), lines[-1])
            strength = 2 * amplitude * (cycles / 2e6) ** (1 / slope)
            typer.echo(f"  {entry.name:26}{strength:10.1f} MPa{lines[0][3]:7.3g}  {entry.material}")
        typer.echo()
