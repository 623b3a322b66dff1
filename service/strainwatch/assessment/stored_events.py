"""A structure's stored events: their list, and one event in full."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from strainwatch.alerts.alert import Alert
from strainwatch.assessment import weighing
from strainwatch.assessment.event_list import EventFigures, GaugePart, damage_gauge
from strainwatch.assessment.long_replay import end_snapshot
from strainwatch.errors import ConflictError
from strainwatch.store import alerts, event_changes, event_queries, events, gauges, structures
from strainwatch.store.database import AnyRow
from strainwatch.store.event_queries import Order, Place
from strainwatch.times import BEGINNING, END, SECOND, optional_datetime, to_datetime

_UNLIMITED = -math.inf, math.inf
_PLACES_AT_A_TIME = 20_000
_ROWS_AT_A_TIME = 500
_LOAD_DIGITS = 6
"""A load is rounded to grams, so that a known load of 32 t is found by a filter from 32 t."""


class StoredEvent(EventFigures):
    """An event in a structure's list."""

    has_waveform: bool = Field(description="Its full-rate waveform is kept.")


class Coverage(BaseModel):
    """Says how far a structure's events are complete and final."""

    is_enabled: bool = Field(description="If this is false, no events are found or revised.")
    revising_from: datetime | None = Field(
        description="Events from this time on may change, after late data or new settings."
    )
    counts_only_before: datetime | None = Field(
        description="Before this time, everyday events have aged into daily counts. Only each "
        "day's worst, and those with an alert or a known load, are sure to be listed."
    )


class EventDetails(StoredEvent):
    """An event, with each gauge's part, its alerts, and what its load assumes."""

    gauges: list[GaugePart] = Field(description="The largest range comes first.")
    alerts: list[Alert]
    load_assumptions: list[str] = Field(description="These hold for `load_tonnes`, if it is given.")
    load_problem: str | None = Field(description="Why `load_tonnes` is null.")
    mpa_per_tonne: float | None = Field(description="The scale of the weighing gauges' sum.")
    weighing_gauges: list[str]
    is_being_revised: bool = Field(description="Late data or new settings may yet change it.")


class Selection(NamedTuple):
    """Says which events are wanted. The period is without its end, and the sizes are with."""

    period: tuple[int, int] = BEGINNING, END
    range_mpa: tuple[float, float] = _UNLIMITED
    load_tonnes: tuple[float, float] = _UNLIMITED
    order: Order = "time"


class StoredEvents:
    """Reads the events of a structure, or raises `NotFoundError` if there is no such structure."""

    def __init__(self, connection: Connection, structure: str) -> None:
        gauges.get_structure(connection, structure)
        self.connection, self.structure = connection, structure
        self.settings = structures.settings(connection, structure)
        self.scale = weighing.scale_of(connection, structure, self.settings)
        self._ids = structures.gauge_ids(connection, structure)
        self._names = {its_id: name for name, its_id in self._ids.items()}

    def coverage(self) -> Coverage:
        changes = event_changes.of_structure(self.connection, self.structure)
        aged_until_us = event_queries.aged_until_us(self.connection, self.structure)
        return Coverage(
            is_enabled=self.settings.events.enabled,
            revising_from=to_datetime(max(changes[0].from_us, 0)) if changes else None,
            counts_only_before=optional_datetime(aged_until_us),
        )

    def select(
        self, wanted: Selection, after: Place | None = None, expected: int = _PLACES_AT_A_TIME
    ) -> Iterator[tuple[Place, StoredEvent]]:
        """Yield the wanted events with their places. The caller may stop after `expected`."""
        for some in self._batches(wanted, after, expected):
            yield from some

    def export(self, wanted: Selection) -> Iterator[StoredEvent]:
        """Yield the wanted events, and hold no snapshot while the caller has them."""
        for some in self._batches(wanted, None, _PLACES_AT_A_TIME):
            end_snapshot(self.connection)
            yield from (event for _, event in some)

    def details(self, event_id: int) -> EventDetails:
        """Return one event in full, or raise `NotFoundError`."""
        connection, settings = self.connection, self.settings
        row = event_queries.get(connection, self.structure, event_id)
        listed = self._listed(row)
        own = gauges.of_structure(connection, self.structure)
        miner_sums = {gauge.id: gauge.status.figures.miner_damage for gauge in own}
        parts = GaugePart.all_of(events.event_of(row), self._names, miner_sums)
        is_weighed = listed.load_tonnes is not None
        return EventDetails(
            **dict(listed),
            gauges=parts,
            alerts=[
                Alert.of(alerts.get(connection, alert_id), row.id)
                for alert_id in event_queries.alerts_of_event(connection, row)
            ],
            load_assumptions=self._assumptions(row, listed) if is_weighed else [],
            load_problem=None if is_weighed else self._why_unweighed(parts),
            mpa_per_tonne=self.scale.mpa_per_tonne,
            weighing_gauges=list(settings.weighing.gauges if settings.weighing else ()),
            is_being_revised=any(
                change.from_us <= row.end_us and row.start_us <= change.until_us
                for change in event_changes.of_structure(connection, self.structure)
            ),
        )

    def _batches(
        self, wanted: Selection, after: Place | None, limit: int
    ) -> Iterator[list[tuple[Place, StoredEvent]]]:
        """Yield the wanted events a few hundred at a time. Only their places are sorted."""
        limits = {"range_mpa": wanted.range_mpa, "weighed_mpa": self._weighed_limits(wanted)}
        least, most = wanted.load_tonnes

        def is_wanted(event: StoredEvent) -> bool:
            if event.load_tonnes is None:
                return wanted.load_tonnes == _UNLIMITED
            return least <= event.load_tonnes <= most

        while True:
            places = event_queries.places(
                self.connection, self.structure, wanted.period, limits, wanted.order, after, limit
            )
            for first in range(0, len(places), _ROWS_AT_A_TIME):
                some = places[first : first + _ROWS_AT_A_TIME]
                rows = event_queries.with_ids(self.connection, [place.id for place in some])
                found = (
                    (place, self._listed(rows[place.id])) for place in some if place.id in rows
                )
                yield [(place, event) for place, event in found if is_wanted(event)]
            if len(places) < limit:
                return
            after, limit = places[-1], _PLACES_AT_A_TIME

    def _weighed_limits(self, wanted: Selection) -> tuple[float, float]:
        """Return limits for the stored sums that let all the wanted loads through."""
        if wanted.load_tonnes == _UNLIMITED:
            return _UNLIMITED
        if (mpa_per_tonne := self.scale.mpa_per_tonne) is None:
            raise ConflictError(f"events cannot be filtered by load. {self.scale.problem}")
        if weighing.is_reweighing(self.connection, self.structure, self.settings):
            return _UNLIMITED
        (least, most), rounding = wanted.load_tonnes, 10.0**-_LOAD_DIGITS
        ends = (least - rounding) * mpa_per_tonne, (most + rounding) * mpa_per_tonne
        return min(ends), max(ends)

    def _listed(self, row: AnyRow) -> StoredEvent:
        weighed_mpa, dynamic_factor = weighing.weighed(row, self.settings, self._ids)
        tonnes = self.scale.tonnes(weighed_mpa)
        return StoredEvent(
            id=row.id,
            start=to_datetime(row.start_us),
            end=to_datetime(row.end_us),
            duration_s=(row.end_us - row.start_us) / SECOND,
            gauge=self._names.get(row.gauge_id),
            range_mpa=row.range_mpa,
            peak_stress_mpa=row.peak_mpa,
            miner_damage=row.miner_damage,
            damage_gauge=damage_gauge(events.event_of(row), self._names),
            is_ongoing=row.is_ongoing,
            is_cut=row.is_cut,
            load_tonnes=None if tonnes is None else round(tonnes, _LOAD_DIGITS),
            dynamic_factor=None if tonnes is None else dynamic_factor,
            has_waveform=bool(row.waveform_bytes),
        )

    def _assumptions(self, row: AnyRow, listed: StoredEvent) -> list[str]:
        """Return the scale's assumptions, after any doubts about this event."""
        is_lift, is_held = self.settings.crane is not None, listed.dynamic_factor is not None
        event, weighing_gauges = events.event_of(row), self.settings.weighing
        ids = {self._ids[name] for name in weighing_gauges.gauges} if weighing_gauges else set()
        is_faint = bool(event.parts.size) and not event.has_excursion_of(ids)
        doubts = {
            "The event is still going on, so its load may change.": row.is_ongoing,
            "The event never came to rest, so it may hold several loads.": row.is_cut,
            "No weighing gauge passed the threshold, so the load may be only noise.": is_faint,
            "The load never hung still, so it is weighed by its peak, with the dynamics.": is_lift
            and not (is_held or is_faint),
            "Only turning points were left of this lift, so the load while held is a rough "
            "figure.": is_held and not row.is_full_rate,
        }
        return [doubt for doubt in doubts if doubts[doubt]] + weighing.assumptions(self.settings)

    def _why_unweighed(self, parts: list[GaugePart]) -> str | None:
        if self.scale.problem or self.settings.weighing is None:
            return self.scale.problem
        whole = {part.gauge for part in parts if not part.has_gap}
        if lacking := [name for name in self.settings.weighing.gauges if name not in whole]:
            return f"The record of {', '.join(lacking)} has a gap during this event."
        return "This event did not move the weighing gauges in the direction that a load does."
