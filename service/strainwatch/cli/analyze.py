"""`strainwatch analyze`: the damage in a recorded file."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from strainwatch.cli.file_options import Files, option, progress_bar, reading, with_file_options
from strainwatch.errors import UserError

if TYPE_CHECKING:
    from strainwatch.assessment.damage import Damage
    from strainwatch.files.analysis import Analysis
    from strainwatch.files.report_events import ReportEvents
    from strainwatch_ingest.files import Chunk, ReadOptions, Record

SettingsFile = Annotated[Path | None, option("settings", "A gauge's settings, as JSON or TOML.")]
CurveName = Annotated[str | None, option("curve", "The S-N curve, such as en1993:71.")]
UnitName = Annotated[
    str | None, option("unit", "The gauges' unit, such as ksi. Default: the file's.")
]
AsJson = Annotated[bool, option("json", "Print JSON in place of a table.")]


@with_file_options
def analyze(
    files: Files,
    options: "ReadOptions",
    settings: SettingsFile = None,
    curve: CurveName = None,
    rule: Annotated[str | None, option("rule", "The damage rule. Default: rege-pavlou.")] = None,
    unit: UnitName = None,
    as_json: AsJson = False,
    verify: Annotated[bool, option("verify", "Recount with fatpack, and compare.")] = False,
    report: Annotated[
        Path | None, option("report", "Also write an assessment report to this HTML file.")
    ] = None,
) -> None:
    """Count the cycles in a recorded file and print each gauge's fatigue damage."""
    from strainwatch.files.analysis import analyze_record, member_columns

    keys = gauge_keys(settings, curve=curve, rule=rule, unit=unit)
    if "curve" not in keys:
        raise UserError("an S-N curve is needed: give --curve en1993:71, say, or --settings.")
    if report:
        _check_destination(report)
    options = replace(options, columns=member_columns(keys, options.columns))
    with reading(files, options) as record, progress_bar("Counting", record.size_bytes) as advance:
        events = _events_for_a_report(record, keys) if report else None

        def on_chunk(chunk: "Chunk") -> None:
            if events:
                events.keep(chunk)
            advance(chunk.bytes_read)

        analyses = analyze_record(
            record, keys, verify=verify, report=bool(report), on_chunk=on_chunk
        )
    damages = [analysis.damage for analysis in analyses]
    if as_json:
        typer.echo(json.dumps({"gauges": [d.model_dump(mode="json") for d in damages]}, indent=2))
    else:
        _print_table(damages)
    print_warnings(damages)
    _report_agreement(analyses)
    if report and events:
        _write_report(report, files, record, analyses, events, chosen=bool(options.columns))


def gauge_keys(settings: Path | None, **given: str | None) -> dict[str, Any]:
    """Return the keys of a settings file, with the options that were given in their place."""
    from strainwatch.config.settings_file import read_keys

    keys = read_keys(settings) if settings else {}
    return keys | {key: value for key, value in given.items() if value is not None}


def _check_destination(report: Path) -> None:
    """Refuse an unusable report path before the counting starts.

    The suffix must be HTML's, so that a typing error cannot overwrite a record.
    """
    if report.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--report writes HTML, so its name must end in .html, unlike {report}.")
    if not report.parent.is_dir():
        raise UserError(f"cannot write {report}: create the folder {report.parent} first.")


def _events_for_a_report(record: "Record", keys: dict[str, Any]) -> "ReportEvents":
    from strainwatch.files.report_events import ReportEvents

    return ReportEvents(record, keys)


def _write_report(
    report: Path,
    files: Sequence[Path],
    record: "Record",
    analyses: Sequence["Analysis"],
    events: "ReportEvents",
    *,
    chosen: bool,
) -> None:
    from strainwatch.report.page import render
    from strainwatch.report.recorded import file_report
    from strainwatch.times import now_us

    file_counters = [analysis.file_counter for analysis in analyses if analysis.file_counter]
    try:
        content = file_report(files, record, file_counters, now_us(), chosen=chosen)
        notes = [*unit_lines([analysis.damage for analysis in analyses]), *content.notes]
        with progress_bar("Searching", 1) as advance:
            found = events.search(analyses, advance)
        if events.problem:
            notes.append(f"No events are listed: {events.problem}")
        page = render(replace(content, notes=notes, events=found))
        report.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise UserError(
            f"cannot make the report: {error.filename or report}: {error.strerror}."
        ) from error
    typer.echo(f"Wrote {report}.", err=True)


def _print_table(damages: Sequence["Damage"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    headings = ("Samples", "Cycles", "Max range\nMPa", "Miner's\nsum", "Damage\nD", "Life\nused")
    figures = [Column(heading, justify="right") for heading in headings]
    table = Table("Gauge", *figures, box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
    for each in damages:
        table.add_row(
            each.gauge,
            f"{each.samples:,}",
            f"{each.cycles:,.1f}",
            f"{each.max_range_mpa:.2f}",
            *(f"{share:.4g}" for share in (each.miner_damage, each.damage, each.life_used)),
        )
    # A narrow terminal may wrap the lines, but must not shorten a figure.
    Console(width=250).print(table)
    settings = damages[0].settings
    typer.echo(
        f"Curve {settings.curve if isinstance(settings.curve, str) else 'from the settings'}, "
        f"rule {settings.rule.name}, mean stress {settings.mean_stress.name}, "
        f"gate {settings.gate_mpa:g} MPa. Life used is 1 at failure."
    )
    typer.echo("\n".join(unit_lines(damages)))
    if settings.rosette and (only := damages[0]).critical_angle_deg is not None:
        what = "main principal stress" if settings.rosette.is_signed else "critical plane's normal"
        line = f"By {settings.rosette.criterion}, the {what} is at {only.critical_angle_deg:.0f}°."
        if only.non_proportionality is not None:
            line += f" Non-proportionality, from 0 to 1: {only.non_proportionality:.2f}."
        typer.echo(line)


def unit_lines(damages: Sequence["Damage"]) -> list[str]:
    """Return a sentence for each unit that was used, with the reason for it."""
    gauges: dict[str, list[str]] = {}
    for each in damages:
        gauges.setdefault(each.unit_note, []).append(each.gauge)
    if len(gauges) == 1:
        return [f"Readings in {note}." for note in gauges]
    return [f"Readings of {', '.join(names)} in {note}." for note, names in gauges.items()]


def print_warnings(damages: Sequence["Damage"]) -> None:
    """Print the reasons to doubt each gauge's figures on standard error."""
    for each in damages:
        if each.invalid_samples:
            typer.echo(
                f"Warning: {each.gauge}: skipped {each.invalid_samples:,} of "
                f"{each.samples + each.invalid_samples:,} readings that are missing, or beyond "
                "twice the ultimate strength.",
                err=True,
            )
        for warning in each.warnings:
            typer.echo(f"Warning: {each.gauge}: {warning}", err=True)
        if each.overloads:
            typer.echo(
                f"Warning: {each.gauge}: {each.overloads:g} cycles reach the static strength. "
                "Check the settings' unit and zero.",
                err=True,
            )


def _report_agreement(analyses: Sequence["Analysis"]) -> None:
    """Print the result of `--verify`, and fail if fatpack disagrees."""
    disagreements = []
    for analysis in analyses:
        gauge, agreement = analysis.damage.gauge, analysis.agreement
        if agreement and agreement.differences:
            disagreements.append(f"{gauge} ({'; '.join(agreement.differences)})")
        elif agreement:
            typer.echo(
                f"{gauge}: fatpack agrees on {agreement.cycles:,.1f} cycles, the largest range "
                f"of {agreement.max_range_mpa:.6g} MPa, and the sums of cubed ranges and of means.",
                err=True,
            )
    if disagreements:
        raise UserError(
            f"fatpack disagrees on {', '.join(disagreements)}. "
            "Do not rely on these figures, and please report this."
        )
