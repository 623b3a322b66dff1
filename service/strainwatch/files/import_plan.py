"""What an import checks before it counts anything, and the pieces in which it then counts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, Field

from strainwatch.config.gauge import GaugeSettings, Text
from strainwatch.errors import UserError
from strainwatch.files.column_units import column_factor, settings_for
from strainwatch.files.replaying import Extent, read_through
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import audit
from strainwatch.times import now_us, to_datetime, to_iso
from strainwatch_ingest.files import Column
from strainwatch_ingest.samples import EARLIEST_US, FUTURE_US, NAME_PATTERN, Channel

if TYPE_CHECKING:
    from strainwatch_ingest.files import Record

_READINGS_A_PIECE = 100_000
"""A piece is so small that live data hardly waits, and its JSON fits in one request."""


class Announcement(BaseModel, extra="forbid"):
    """What the audit log says of an import."""

    source: Text = Field(description="Where the samples come from, such as a file's name.")
    gauges: list[Annotated[str, Field(pattern=NAME_PATTERN)]] = Field(min_length=1)
    start: datetime
    end: datetime
    samples: int = Field(ge=0, le=2**53, description="The number of samples of each gauge.")


def check_dated(record: "Record") -> None:
    """Refuse a record that has no dates.

    A guessed time would stay in the record for good, and count again under the next guess.
    """
    if not record.timed:
        raise UserError("the file has no times. Give --start and --fs, or --time-column.")
    if not record.dated:
        raise UserError("the file has no dates. Give the time of its first sample with --start.")


def check_fit(column: Column, name: str, settings: GaugeSettings, keys: Mapping[str, Any]) -> None:
    """Refuse a gauge that cannot take the column's unit, or has other settings than asked for."""
    if settings.members:
        raise UserError(
            f"the gauge {name!r} is derived, and takes no samples. Import into its members: "
            f"{', '.join(settings.members)}."
        )
    column_factor(column, settings, name)
    if not keys:
        return
    present = settings.model_dump(mode="json")
    asked = settings_for(column, {**present, **keys}).model_dump(mode="json")
    if differing := [key for key in asked if asked[key] != present[key]]:
        raise UserError(
            f"the gauge {name!r} exists with another {' and '.join(differing)}, and an import "
            "changes no settings. Leave out --settings, --curve and --rule, or change the gauge "
            "first, in site.toml or through the API."
        )


def survey(
    record: "Record", source: str, names: Sequence[str], on_progress: Callable[[int], None]
) -> list[Announcement]:
    """Read the whole record, so that a faulty one fails with nothing counted.

    Each sensor of a long table has an announcement of its own.
    """
    return [_announcement(each, source, names) for each in read_through(record, on_progress)]


def _announcement(extent: Extent, source: str, names: Sequence[str]) -> Announcement:
    first_us, last_us = extent.first_us, extent.last_us
    if last_us < EARLIEST_US or first_us > now_us() + FUTURE_US:
        raise UserError(
            f"the record lies before {to_iso(EARLIEST_US)} or in the future, so none of it would "
            "count. Give the time of its first sample with --start."
        )
    try:
        start, end = to_datetime(first_us), to_datetime(last_us)
    except (OverflowError, ValueError):
        raise UserError("the record's times are off the calendar. Check --fs.") from None
    printable = "".join(c if c.isprintable() else "?" for c in source[:200])
    gauges = [names[place] for place in extent.places]
    return Announcement(source=printable, gauges=gauges, start=start, end=end, samples=extent.rows)


def announce(site: LiveSite, structure: str, what: Announcement, actor: str) -> None:
    """Write an import to the audit log, and have its gauges take its times as they are.

    This comes before the counting, so that an import that breaks off is in the log too.
    """
    details = what.model_dump(mode="json", exclude={"gauges"})
    with site.transaction() as batch:
        for name in dict.fromkeys(what.gauges):
            live = batch.gauges.get(structure, name)
            live.imported_until_us = max(live.imported_until_us, round(what.end.timestamp() * 1e6))
            audit.add(
                batch.connection, batch.now_us, actor, "import.started", structure, name, **details
            )


def pieces(record: "Record", structure: str, names: Sequence[str]) -> Iterator[list[Channel]]:
    """Yield the record in pieces that are small enough for one request each."""
    for chunk in record.chunks():
        step = max(_READINGS_A_PIECE // len(chunk.places), 1)
        for first in range(0, len(chunk.samples[0]), step):
            yield [
                Channel(
                    structure,
                    names[place],
                    samples.cut(first, first + step),
                    record.columns[place].gauge_unit,
                )
                for place, samples in zip(chunk.places, chunk.samples, strict=True)
            ]
