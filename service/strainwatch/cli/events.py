"""`strainwatch events`: the trucks and lifts in a recorded file."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from strainwatch.cli.analyze import (
    AsJson,
    CurveName,
    SettingsFile,
    UnitName,
    gauge_keys,
    print_warnings,
)
from strainwatch.cli.file_options import Files, option, progress_bar, reading, with_file_options
from strainwatch.errors import UserError

if TYPE_CHECKING:
    from strainwatch_ingest.files import ReadOptions

_STAND_IN_CURVE = "en1993:71"
"""Counting needs a curve. This one leaves the material at its default, which is steel."""


def _weighing(name: str, help: str, **more: Any) -> Any:
    return option(name, help, rich_help_panel="Weighing", **more)


@with_file_options
def events(
    files: Files,
    options: "ReadOptions",
    settings: SettingsFile = None,
    curve: CurveName = None,
    rule: Annotated[
        str | None, option("rule", "Changes nothing: an event's damage is Miner's.")
    ] = None,
    unit: UnitName = None,
    threshold_mpa: Annotated[
        float | None,
        option("threshold-mpa", "How far a gauge must leave its resting level. Default: 10."),
    ] = None,
    quiet_s: Annotated[
        float | None, option("quiet-s", "The quiet time that ends an event. Default: 3.")
    ] = None,
    order: Annotated[
        Literal["time", "damage"], option("order", "The oldest first, or the most damaging.")
    ] = "time",
    min_range_mpa: Annotated[
        float, option("min-range-mpa", "List only the events with so large a range.")
    ] = 0.0,
    limit: Annotated[int | None, option("limit", "List at most so many.", min=1)] = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, option("csv", "Print CSV in place of a table.")] = False,
    weigh: Annotated[
        list[str] | None, _weighing("weigh", "A gauge that weighs. Repeat it for a sum.")
    ] = None,
    mpa_per_tonne: Annotated[
        float | None, _weighing("mpa-per-tonne", "Of those gauges; negative for compression.")
    ] = None,
    known_at: Annotated[
        str | None, _weighing("known-at", "A time in an event of known load, as the list has it.")
    ] = None,
    known_tonnes: Annotated[float | None, _weighing("known-tonnes", "That event's load.")] = None,
    lifts: Annotated[
        bool, _weighing("lifts", "Weigh loads while they hang still, and not by their peaks.")
    ] = False,
) -> None:
    """List the events in a recorded file, such as trucks and lifts."""
    from strainwatch.cli import event_output
    from strainwatch.files.analysis import member_columns
    from strainwatch.files.event_choices import Selection, WeighingChoices, event_settings
    from strainwatch.files.event_listing import Listing
    from strainwatch.files.event_search import RecordSearch, searched_gauges

    if as_json and as_csv:
        raise UserError("give either --json or --csv.")
    keys = {"rule": "miner"} | gauge_keys(settings, curve=curve, rule=rule, unit=unit)
    has_curve = "curve" in keys
    if order == "damage" and not has_curve:
        raise UserError("--order damage needs an S-N curve: give --curve en1993:71, say.")
    keys.setdefault("curve", _STAND_IN_CURVE)
    criteria = event_settings(threshold_mpa, quiet_s)
    selection = Selection(order, min_range_mpa, limit)
    choices = WeighingChoices(weigh or [], mpa_per_tonne, known_at, known_tonnes, lifts)
    options = replace(options, columns=member_columns(keys, options.columns))
    with reading(files, options) as record:
        weighing = choices.parsed(searched_gauges(record, keys), record.dated, options.timezone)
        with progress_bar("Counting", 1) as advance:
            search = RecordSearch.of(record, keys, advance)
    # These come first, since they may explain why a known load is not found.
    print_warnings(search.damages)
    with progress_bar("Searching", 1) as advance:
        listing = Listing(
            search.events(criteria, advance), search.damages, selection, weighing,
            is_dated=record.dated, has_curve=has_curve,
        )  # fmt: skip
    if as_json:
        event_output.print_json(listing)
    elif as_csv:
        event_output.print_csv(listing)
    else:
        event_output.print_table(listing)
    event_output.print_remarks(listing, criteria, err=as_json or as_csv)
