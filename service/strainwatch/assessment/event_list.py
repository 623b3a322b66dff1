"""An event as it is listed, in JSON and CSV. This needs no database, so it also serves files."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from strainwatch.events.event import Event
from strainwatch.times import SECOND, to_datetime, to_iso, to_us


class EventFigures(BaseModel):
    """One loading of a structure, such as a truck or a lift."""

    id: int = Field(description="It stays the same when the event is revised.")
    start: datetime
    end: datetime
    duration_s: float
    gauge: str | None = Field(
        description="The gauge with the largest range. It is null if that was just deleted."
    )
    range_mpa: float = Field(description="That gauge's highest stress less its lowest.")
    peak_stress_mpa: float = Field(description="That gauge's largest magnitude of stress.")
    miner_damage: float = Field(description="The largest Σ n/N that it did to any one gauge.")
    damage_gauge: str | None = Field(
        description="The gauge of `miner_damage`, which need not be `gauge`. It is null if unknown."
    )
    load_tonnes: float | None = Field(
        description="An estimate. It is null without a scale, if a weighing gauge has a gap, or "
        "if the load moved the weighing gauges the other way."
    )
    dynamic_factor: float | None = Field(
        description="A lift's peak over its load while held. It is null if the load never hung "
        "still, or if no weighing gauge passed the threshold."
    )
    is_ongoing: bool = Field(description="The record so far ends under this load.")
    is_cut: bool = Field(
        description="It never came to rest and was ended by the clock. It may hold several loads."
    )


class GaugePart(BaseModel):
    """What one gauge showed in an event."""

    gauge: str
    range_mpa: float
    peak_stress_mpa: float = Field(description="The largest magnitude of stress.")
    rest_mpa: float = Field(description="The resting level, without the load.")
    response_mpa: float = Field(description="The largest departure from rest, with its sign.")
    miner_damage: float = Field(description="Σ n/N of the event's own cycles.")
    damage_share: float | None = Field(
        description="Of the gauge's whole Miner's sum, from 0 to 1. It is null while that is 0."
    )
    has_gap: bool = Field(description="Samples are missing, so the figures may be too low.")

    @classmethod
    def all_of(
        cls, event: Event, names: Mapping[int, str], miner_sums: Mapping[int, float]
    ) -> list[Self]:
        """Return the parts of the gauges that are named, the largest range first.

        Both mappings are by gauge id.
        """
        parts = [
            cls(
                gauge=names[part["gauge_id"]],
                range_mpa=part["high_mpa"] - part["low_mpa"],
                peak_stress_mpa=max(part["high_mpa"], -part["low_mpa"]),
                rest_mpa=part["rest_mpa"],
                response_mpa=part["response_mpa"],
                miner_damage=part["miner_damage"],
                damage_share=_share(part["miner_damage"], miner_sums[part["gauge_id"]]),
                has_gap=bool(part["has_gap"]),
            )
            for part in event.parts
            if part["gauge_id"] in names
        ]
        return sorted(parts, key=lambda part: -part.range_mpa)


def _share(damage: float, whole: float) -> float | None:
    """Return an event's share of a gauge's damage. Counted from rest to rest, it can pass that."""
    return min(damage / whole, 1.0) if whole > 0 else None


def damage_gauge(event: Event, names: Mapping[int, str]) -> str | None:
    """Name the gauge that an event damaged most. Among equals, it has the largest range."""
    if not (parts := event.parts).size:
        return None
    most = parts[parts["miner_damage"] == parts["miner_damage"].max()]
    return names.get(most["gauge_id"][(most["high_mpa"] - most["low_mpa"]).argmax()])


def figures_of(
    event: Event,
    names: Mapping[int, str],
    load_tonnes: float | None = None,
    dynamic_factor: float | None = None,
) -> EventFigures:
    """Return the figures of an event that a search has found. `names` has the gauges by id."""
    worst = event.worst
    return EventFigures(
        id=event.id,
        start=to_datetime(event.start_us),
        end=to_datetime(event.end_us),
        duration_s=(event.end_us - event.start_us) / SECOND,
        gauge=names[worst["gauge_id"]],
        range_mpa=worst["high_mpa"] - worst["low_mpa"],
        peak_stress_mpa=max(worst["high_mpa"], -worst["low_mpa"]),
        miner_damage=event.parts["miner_damage"].max(),
        damage_gauge=damage_gauge(event, names),
        load_tonnes=load_tonnes,
        dynamic_factor=dynamic_factor,
        is_ongoing=event.is_ongoing,
        is_cut=event.is_cut,
    )


def heaviest_count(events: int) -> int:
    """Return how many of some events are the heaviest 1%. Under 100 events, none are."""
    return (events + 50) // 100 if events >= 100 else 0


def csv_rows(kind: type[EventFigures], listed: Iterable[EventFigures]) -> Iterator[list[str]]:
    """Yield the headings, which are the fields of `kind`, and then a row for each event.

    A gauge's name needs no quotes, and cannot begin as a spreadsheet's formula does.
    """
    columns = list(kind.model_fields)
    yield columns
    for event in listed:
        yield [_cell(getattr(event, name)) for name in columns]


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return to_iso(to_us(value))
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if value is None else str(value)
