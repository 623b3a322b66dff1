"""`strainwatch gassner`: life under a spectrum, against its largest cycle."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from strainwatch.cli.file_options import option
from strainwatch.errors import UserError, validated

if TYPE_CHECKING:
    from strainwatch.config.gauge import GaugeSettings

_LIVES = (1e4, 1e5, 1e6, 2e6, 1e7, 1e8)


def gassner(
    file: Annotated[
        Path | None, typer.Argument(help="CSV with the columns range_mpa and count.")
    ] = None,
    gaussian: Annotated[bool, option("gaussian", "Use the 200-cycle crane spectrum.")] = False,
    curve: Annotated[str | None, option("curve", "The S-N curve, such as en1993:71.")] = None,
    settings: Annotated[
        Path | None, option("settings", "A gauge's settings, for their curve.")
    ] = None,
    damage_sum: Annotated[float, option("damage-sum", "Miner's sum at failure.")] = 1.0,
    weld_quality: Annotated[
        Literal["high", "low"] | None, option("weld-quality", "Rotate as Möller et al. do.")
    ] = None,
    max_range: Annotated[
        float | None, option("max-range", "Give the life at this, in MPa. Default: the file's.")
    ] = None,
    as_json: Annotated[bool, option("json", "Print JSON in place of a table.")] = False,
) -> None:
    """Print the Gaßner curve of a load spectrum: its life against its largest range."""
    from strainwatch_core import GassnerCurve, gaussian_spectrum
    from strainwatch_core.internal import HIGHEST_RANGE_MPA

    if gaussian == (file is not None):
        raise UserError("give either a FILE of ranges and counts, or --gaussian.")
    gauge = _gauge(settings, curve)
    ranges, counts = _read(file) if file else (each.tolist() for each in gaussian_spectrum())
    try:
        line = GassnerCurve(
            gauge.sn_curve,
            range_mpa=ranges,
            count=counts,
            damage_sum=damage_sum,
            weld_quality=weld_quality,
        )
        if file and max_range is None:
            max_range = max(size for size, count in zip(ranges, counts, strict=True) if count)
        life = math.inf if max_range is None else line.cycles_to_failure(max_range)
    except ValueError as error:
        raise UserError(f"{error}.") from error
    document = {
        "damage_sum": damage_sum,
        "weld_quality": weld_quality,
        "spectrum_cycles": sum(counts),
        "max_range_mpa": max_range,
        "cycles_to_failure": life if life < math.inf else None,
        "points": [{"cycles": n, "max_range_mpa": line.max_range_mpa(n)} for n in _LIVES],
    }
    if as_json:
        typer.echo(json.dumps(document, indent=2))
    else:
        _print_table(document)
    cautions = {
        f"the ranges are taken at the curve's stress ratio, {gauge.sn_curve.stress_ratio:g}, "
        "with no mean-stress correction": gauge.mean_stress.name != "none",
        "the rotation was found for Gaussian spectra on high-strength butt welds, up to 2e6 "
        "cycles. Beyond that it lengthens the life without evidence": weld_quality,
        f"a damage sum does not hold above a range of {HIGHEST_RANGE_MPA:g} MPa": (
            (max_range or 0) > HIGHEST_RANGE_MPA
        ),
    }
    for caution, applies in cautions.items():
        if applies:
            typer.echo(f"Warning: {caution}.", err=True)


def _gauge(settings: Path | None, curve: str | None) -> "GaugeSettings":

    from strainwatch.config.gauge import GaugeSettings
    from strainwatch.config.settings_file import read_keys

    keys = (read_keys(settings) if settings else {}) | ({"curve": curve} if curve else {})
    if "curve" not in keys:
        raise UserError("an S-N curve is needed: give --curve en1993:71, say, or --settings.")
    return validated(GaugeSettings, keys, "settings")


def _read(file: Path) -> tuple[list[float], list[float]]:
    from strainwatch.calculators.csv_table import CYCLES, MPA, CsvTable

    table = CsvTable(file)
    ranges = table.require("(stress)?range(mpa)?", "range_mpa")
    counts = table.require("counts?|cycles|n", "count")
    return table.numbers(ranges, units=MPA), table.numbers(counts, units=CYCLES, whole=True)


def _print_table(document: dict[str, Any]) -> None:
    typer.echo(f"{'Cycles':>12}  Largest range, MPa")
    for point in document["points"]:
        size = point["max_range_mpa"]
        typer.echo(f"{point['cycles']:>12,.0f}  {f'{size:.1f}' if size else 'over 900':>18}")
    typer.echo(f"Failure at a Miner's sum of {document['damage_sum']:g}.")
    if size := document["max_range_mpa"]:
        life = document["cycles_to_failure"]
        verdict = (
            f"{life:.4g} cycles, or {life / document['spectrum_cycles']:.4g} times the spectrum"
            if life
            else "no cycle does damage"
        )
        typer.echo(f"At a largest range of {size:.1f} MPa: {verdict}.")
