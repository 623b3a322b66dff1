"""What the API and the report say about a structure's relative response."""

import math
from datetime import date
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, computed_field
from sqlalchemy import Connection

from strainwatch.assessment.response import saved
from strainwatch.assessment.response.reference import LEAST_GAUGES
from strainwatch.assessment.response.tracker import (
    DAYS_KEPT,
    LEARNING_DAYS,
    LEARNING_EVENTS,
    RISE,
    Tracker,
    is_tracked,
)
from strainwatch.config.alert_metrics import RESPONSE_CHANGE
from strainwatch.store import alerts, gauges, structures
from strainwatch.times import DAY, to_datetime
from strainwatch_core.internal import Floats

State = Literal["changed", "watching", "learning", "too-few", "off"]

_WORDS: dict[State, str] = {
    "changed": "The response has changed. A cracked girder sheds load, so it reads low and its "
    "neighbours high; a debonded gauge reads low too. After an inspection or a repair, accept the "
    "new state as the reference.",
    "watching": "The response is compared with the reference each day.",
    "learning": f"The reference is being learned. That takes {LEARNING_DAYS} days and "
    f"{LEARNING_EVENTS} events that at least {LEAST_GAUGES} gauges have recorded.",
    "too-few": "Too few recent events were like the reference's, and loaded the gauge enough for "
    "the others to predict it. If the traffic has changed for good, accept a new reference.",
    "off": "Events are turned off, or response.alert_change is 0.",
}
"""The first of these states that any gauge has is the structure's."""
_FIRST_FIGURES = "The reference is learned. A ratio needs five more days with like events."
_TOO_FEW_GAUGES = (
    f"It takes {LEAST_GAUGES} gauges, without derived ones, to tell which has changed."
)


class GaugeResponse(BaseModel):
    """One gauge's response under like events, relative to the structure's other gauges."""

    gauge: str
    state: State
    message: str
    ratio: float | None = Field(
        description="To the reference, as the median of the newest 7 daily ratios: 0.85 is a loss "
        "of 15%. It is null while there are too few."
    )
    reference_from: date | None
    reference_until: date | None = Field(description="The last day that the reference is from.")
    daily_ratios: list[float | None] = Field(
        description="One for each of `days`, against the reference of that time."
    )


class StructureResponse(BaseModel):
    """The relative response of a structure's gauges. Derived gauges have none."""

    state: State
    message: str
    alert_change: float
    last_day: date | None = Field(description="The newest finished day of the record, by UTC.")
    days: list[date] = Field(description="The days that had events, oldest first.")
    gauges: list[GaugeResponse]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def alert_rise(self) -> float:
        """The slow rise that alerts. `alert_change` is the slow loss that does."""
        return round(RISE * self.alert_change, 4)


def response_of(connection: Connection, structure: str, days: int = DAYS_KEPT) -> StructureResponse:
    """Return each gauge's state and present ratio, with the series of the record's last `days`."""
    gauges.get_structure(connection, structure)
    settings = structures.settings(connection, structure)
    tracked = [gauge for gauge in gauges.of_structure(connection, structure) if is_tracked(gauge)]
    tracker = saved.parse(saved.stored(connection, structure)) or Tracker.new()
    tracker.set_gauges({gauge.id: gauge.counted.mpa_per_unit for gauge in tracked})
    hindrance: tuple[State, str] | None = None
    if not (settings.events.enabled and settings.response.alert_change):
        hindrance = "off", _WORDS["off"]
    elif len(tracked) < LEAST_GAUGES:
        hindrance = "too-few", _TOO_FEW_GAUGES
    ratios, shown = _rounded(tracker.ratios()[0]), tracker.days > tracker.last_day - days
    is_known, (days_had, events_had) = tracker.reference.is_known, tracker.learned_so_far()
    found = []
    for gauge in tracked:
        at = int(tracker.gauge_ids.searchsorted(gauge.id))
        first_day, last_day = tracker.reference_days[:, at].tolist()
        state: State = "too-few" if ratios[at] is None else "watching"
        message = _WORDS[state]
        if RESPONSE_CHANGE in alerts.holding(connection, gauge.id):
            state, message = "changed", _WORDS["changed"]
        elif hindrance:
            state, message = hindrance
        elif not is_known[at]:
            so_far = f" Days so far: {days_had[at]}; events: {events_had[at]}."
            state, message = "learning", _WORDS["learning"] + so_far
        elif ratios[at] is None and tracker.last_day < last_day + LEARNING_DAYS:
            state, message = "learning", _FIRST_FIGURES
        found.append(
            GaugeResponse(
                gauge=gauge.name,
                state=state,
                message=message,
                ratio=None if hindrance else ratios[at],
                reference_from=_date(first_day) if is_known[at] else None,
                reference_until=_date(last_day) if is_known[at] else None,
                daily_ratios=_rounded(tracker.figures[shown, at]),
            )
        )
    foremost = min(found, key=lambda each: list(_WORDS).index(each.state), default=None)
    return StructureResponse(
        state=foremost.state if foremost else "too-few",
        message=foremost.message if foremost else _TOO_FEW_GAUGES,
        alert_change=settings.response.alert_change,
        last_day=_date(tracker.last_day) if tracker.last_day else None,
        days=[_date(day) for day in tracker.days[shown].tolist()],
        gauges=found,
    )


def _rounded(logs: Floats) -> list[float | None]:
    return [None if math.isnan(ratio) else ratio for ratio in np.exp(logs).round(3).tolist()]


def _date(day: int) -> date:
    return to_datetime(day * DAY).date()
