"""Printing a file's events as a table, CSV or JSON, one by one, since they can be very many."""

import csv
import json
import sys
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any, NamedTuple

import typer

from strainwatch.assessment.event_list import EventFigures
from strainwatch.cli.analyze import unit_lines
from strainwatch.config.structure import EventSettings
from strainwatch.files.event_listing import Listing

_GAUGE_FIELDS = ("range_mpa", "peak_stress_mpa", "miner_damage", "damage_share")


def print_json(listing: Listing) -> None:
    """Print one document, with an event on each line."""
    sys.stdout.write('{"items": [')
    for number, item in enumerate(listing):
        sys.stdout.write(f"{',' if number else ''}\n{json.dumps(item)}")
    sys.stdout.write("\n]}\n")


def print_csv(listing: Listing) -> None:
    """Print a row for each event. A gauge's columns are empty where it had no signal."""
    of_gauges = [f"{each.gauge}.{field}" for each in listing.damages for field in _GAUGE_FIELDS]
    writer = csv.DictWriter(
        sys.stdout,
        [*EventFigures.model_fields, *of_gauges],
        extrasaction="ignore",
        lineterminator="\n",
    )
    writer.writeheader()
    for item in listing:
        cells = {f"{p['gauge']}.{key}": p[key] for p in item["gauges"] for key in _GAUGE_FIELDS}
        flags = {key: json.dumps(value) for key, value in item.items() if isinstance(value, bool)}
        writer.writerow(item | flags | cells)


class _Column(NamedTuple):
    heading: str
    unit: str
    width: int
    cell: Callable[[dict[str, Any]], str]


def print_table(listing: Listing) -> None:
    """Print each event with the figures of its worst gauge."""
    if not len(listing):
        return
    columns = list(_columns(listing))
    widths = [max(len(each.heading), len(each.unit), each.width) for each in columns]

    def print_row(cells: list[str]) -> None:
        sys.stdout.write("  ".join(map(str.rjust, cells, widths)).rstrip() + "\n")

    print_row([column.heading for column in columns])
    print_row([column.unit for column in columns])
    for item in listing:
        print_row([column.cell(item) for column in columns])
    sys.stdout.write("\n")


def _columns(listing: Listing) -> Iterator[_Column]:
    def figure(field: str, form: str) -> Callable[[dict[str, Any]], str]:
        return lambda item: "-" if item[field] is None else format(item[field], form)

    yield _Column("Event", "", len(str(listing.found)), figure("id", "d"))
    if listing.is_dated:
        yield _Column("Start", "", 24, lambda item: _to_milliseconds(item["start"]))
    else:
        yield _Column("Start", "s", 10, figure("start", ".2f"))
    yield _Column("Lasts", "s", 6, figure("duration_s", ".2f"))
    name_width = max(len(each.gauge) for each in listing.damages)
    yield _Column("Gauge", "", name_width, figure("gauge", ""))
    yield _Column("Range", "MPa", 7, figure("range_mpa", ".2f"))
    yield _Column("Peak", "MPa", 7, figure("peak_stress_mpa", ".2f"))
    if listing.has_curve and len(listing.damages) > 1:
        yield _Column("Most", "damaged", name_width, figure("damage_gauge", ""))
    if listing.has_curve:
        yield _Column("Miner's", "damage", 9, figure("miner_damage", ".4g"))
        yield _Column("Share", "", 6, _share)
    if listing.weighing:
        yield _Column("Load", "t", 7, figure("load_tonnes", ".2f"))
    if listing.weighing and listing.weighing.is_lift:
        yield _Column("Dynamic", "factor", 0, figure("dynamic_factor", ".2f"))


def _to_milliseconds(time: str) -> str:
    return datetime.fromisoformat(time).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _share(item: dict[str, Any]) -> str:
    """Write the share of its Miner's sum that the most damaged gauge took in an event."""
    share = max(item["gauges"], key=lambda part: part["miner_damage"])["damage_share"]
    return "-" if share is None else f"{share:.1%}"


def print_remarks(listing: Listing, criteria: EventSettings, *, err: bool) -> None:
    """Say what was found and assumed, on standard error if `err`, and then warn."""
    sys.stdout.flush()
    for line in _summary(listing, criteria):
        typer.echo(line, err=err)
    for warning in _warnings(listing):
        typer.echo(f"Warning: {warning}", err=True)


def _summary(listing: Listing, criteria: EventSettings) -> Iterator[str]:
    found, threshold = listing.found, f"{criteria.threshold_mpa:g} MPa"
    if found:
        yield (
            f"{found:,} event{'s' * (found > 1)} of over {threshold} from the resting level, with "
            f"a quiet time of {criteria.quiet_s:g} s."
            + f" Listed: {len(listing):,}."
            * (len(listing) < found)
        )
    else:
        widest = max(listing.damages, key=lambda each: each.max_range_mpa)
        largest = f" The largest range is {widest.max_range_mpa:.3g} MPa, on {widest.gauge}."
        yield (
            f"No events: no gauge is over {threshold} (--threshold-mpa) from its resting level, "
            "which follows slow changes." + largest * bool(widest.max_range_mpa)
        )
    settings = listing.damages[0].settings
    if listing.has_curve:
        yield (
            f"Curve {settings.curve if isinstance(settings.curve, str) else 'from the settings'}, "
            f"mean stress {settings.mean_stress.name}, gate {settings.gate_mpa:g} MPa. "
            "A share is of the gauge's Miner's sum over the whole file."
        )
    else:
        yield f"Damage needs --curve. Young's modulus is {settings.youngs_modulus_mpa:,g} MPa."
    yield from unit_lines(listing.damages)
    if weighing := listing.weighing:
        gauges = " + ".join(listing.damages[i].gauge for i in weighing.gauge_ids)
        alike = "trolley position" if weighing.is_lift else "lane, axle spacing and speed"
        yield (
            f"Loads are estimates, at {listing.scale.mpa_per_tonne:.4g} MPa per tonne on {gauges}. "
            f"They hold only for the {alike} that the scale is for."
        )


def _warnings(listing: Listing) -> Iterator[str]:
    if listing.cut:
        yield (
            f"{listing.cut:,} of the events never came to rest, and were ended by the clock. Each "
            "may hold several loads: try a higher --threshold-mpa or a shorter --quiet-s."
        )
    if listing.ends_under_load:
        yield f"the record ends during event {listing.found}, so its figures may be too low."
    if unweighed := listing.unweighed:
        yield (
            f"{unweighed:,} of {listing.found:,} events have no load. A gauge of --weigh missed "
            "a part of them, or they moved those gauges the other way than the scale says."
        )
