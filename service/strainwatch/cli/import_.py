"""`strainwatch import`: count a recorded file into a site's permanent record."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from strainwatch.cli.file_options import Files, option, progress_bar, reading, with_file_options
from strainwatch.cli.site_options import DEFAULT_DATA_DIR, DatabaseUrl, DataDir
from strainwatch.errors import UserError

if TYPE_CHECKING:
    from strainwatch.config.gauge import GaugeSettings
    from strainwatch.files.import_targets import Direct, Remote
    from strainwatch.pipeline.intake import Receipt
    from strainwatch_ingest.files import ReadOptions, Record


@with_file_options
def import_(
    files: Files,
    options: "ReadOptions",
    structure: Annotated[str, option("structure", "The structure that the gauges are on.")],
    gauge: Annotated[
        list[str] | None, option("gauge", "One for each column. Default: the column's name.")
    ] = None,
    settings: Annotated[
        Path | None, option("settings", "Create missing gauges with these settings.")
    ] = None,
    curve: Annotated[str | None, option("curve", "Create missing gauges with this curve.")] = None,
    rule: Annotated[str | None, option("rule", "The damage rule of gauges created.")] = None,
    url: Annotated[
        str | None, option("url", "A running service. Its token goes in STRAINWATCH_TOKEN.")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database: DatabaseUrl = None,
) -> None:
    """Count a recorded file into a site's record. Importing it twice changes no figure."""
    from strainwatch.config.settings_file import read_keys
    from strainwatch.files import import_plan
    from strainwatch.files.import_targets import opened
    from strainwatch.files.replaying import check_name, gauge_names, samples_of
    from strainwatch.pipeline.intake import Receipt

    check_name("--structure", structure)
    keys = read_keys(settings) if settings else {}
    keys |= {key: value for key, value in (("curve", curve), ("rule", rule)) if value is not None}
    receipt = Receipt()
    with reading(files, options) as record:
        import_plan.check_dated(record)
        names = gauge_names(record, gauge or ())
        with opened(url, data_dir, database, structure) as target:
            missing = _missing_gauges(target, record, structure, names, keys)
            with progress_bar("Checking", record.size_bytes) as advance:
                source = ", ".join(file.name or str(file) for file in files)
                series = import_plan.survey(record, source, names, advance)
            for name, new in missing.items():
                target.create(name, new)
                typer.echo(f"Created the gauge {structure}/{name}, reading {new.unit}.")
            for what in series:
                target.announce(what)
            with progress_bar("Counting", sum(what.samples for what in series)) as advance:
                rows = 0
                for channels in import_plan.pieces(record, structure, names):
                    receipt.add(target.count(channels))
                    advance(rows := rows + len(channels[0].samples))
                target.finish()
    start, end = min(what.start for what in series), max(what.end for what in series)
    typer.echo(
        f"Imported {samples_of([what.samples for what in series])} {', '.join(names)} to "
        f"{structure} in {target}, from {start:%Y-%m-%dT%H:%M:%SZ} to {end:%Y-%m-%dT%H:%M:%SZ}."
    )
    _summarise(receipt)


def _missing_gauges(
    target: "Direct | Remote",
    record: "Record",
    structure: str,
    names: Sequence[str],
    keys: Mapping[str, Any],
) -> dict[str, "GaugeSettings"]:
    """Check the gauges that exist, and return the settings of those to create."""
    from strainwatch.config.gauge import DERIVATIONS
    from strainwatch.files.column_units import settings_for
    from strainwatch.files.import_plan import check_fit

    if any(keys.get(key) is not None for key in DERIVATIONS):
        raise UserError(
            "--settings describes a derived gauge, but an import fills its members. Create them "
            "and it in site.toml or through the API, then import their columns together."
        )
    missing = {}
    for name, column in zip(names, record.columns, strict=True):
        if column.gauge_unit == "celsius" and not target.settings(name):
            continue  # a temperature channel has no settings of its own
        if present := target.settings(name):
            check_fit(column, name, present, keys)
        elif keys:
            missing[name] = settings_for(column, keys)
        else:
            raise UserError(
                f"{target} has no gauge {structure}/{name}. Create it with --curve en1993:71, "
                "say, or --settings; or choose another with --gauge."
            )
    return missing


def _summarise(receipt: "Receipt") -> None:
    typer.echo(
        f"{receipt.new_samples:,} new, {receipt.duplicate_samples:,} duplicate (of which "
        f"{receipt.conflicting_samples:,} conflicting), {receipt.set_aside_samples:,} set aside."
    )
    if receipt.conflicting_samples:
        typer.echo(
            "Warning: conflicting samples have the time of stored ones but other values. "
            "The stored ones stand. Check --gauge, --start and --timezone.",
            err=True,
        )
    if receipt.set_aside_samples:
        typer.echo(
            "Warning: the samples that were set aside are not counted. They are from before 2001, "
            "over a day ahead or from a time whose signal retention has deleted, or their gauge is "
            "quarantined. GET /api/v1/dead-letters says which.",
            err=True,
        )
