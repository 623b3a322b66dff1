"""Choosing, ordering and weighing a file's events, which wait in a temporary file meanwhile."""

import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from strainwatch.assessment.damage import Damage
from strainwatch.assessment.event_list import GaugePart, figures_of
from strainwatch.assessment.weighing import Scale
from strainwatch.errors import UserError
from strainwatch.events.event import Event, decode
from strainwatch.events.measuring import MARGIN_US
from strainwatch.files.event_choices import FileWeighing, Selection
from strainwatch.files.spooled_stress import write_to
from strainwatch.times import SECOND
from strainwatch_ingest.files.spool import Spool

_HEAD = struct.Struct("<qqq??I")
"""An event's id, start and end, whether it is cut and ongoing, and the size of its details."""


class Listing:
    """Takes all of a file's events, and gives the chosen ones with the fields of the API."""

    def __init__(
        self,
        events: Iterable[Event],
        damages: Sequence[Damage],
        selection: Selection,
        weighing: FileWeighing | None,
        *,
        is_dated: bool,
        has_curve: bool,
    ) -> None:
        self.damages, self.weighing = damages, weighing
        self.is_dated, self.has_curve = is_dated, has_curve
        self.found = self.cut = 0
        """The number of all events, and of those that never came to rest."""
        self.ends_under_load = False
        self._names = {i: each.gauge for i, each in enumerate(damages)}
        self._sums = {i: each.miner_damage for i, each in enumerate(damages)}
        self._spool = Spool()
        self._known: Event | None = None
        self._known_apart_us = MARGIN_US + 1
        self._weighed_mpa, offsets, sizes = array("d"), array("q"), array("d")
        for event in events:
            self._note(event)
            range_mpa = event.worst["high_mpa"] - event.worst["low_mpa"]
            if range_mpa >= selection.min_range_mpa:
                offsets.append(self._put_aside(event))
                sizes.extend((range_mpa, event.parts["miner_damage"].max()))
        self._offsets = np.array(offsets)
        if selection.order == "damage":
            # Events under the curve's cut-off all do no damage, so the range decides among them.
            self._offsets = self._offsets[np.lexsort(-np.array(sizes).reshape(-1, 2).T)]
        self._offsets = self._offsets[: selection.limit]
        self.scale = self._scale()

    def __len__(self) -> int:
        return len(self._offsets)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for offset in map(int, self._offsets):
            head = _HEAD.unpack(self._spool.read(offset, _HEAD.size))
            number, start_us, end_us, is_cut, is_ongoing, size = head
            details = decode(bytes(self._spool.read(offset + _HEAD.size, size)))
            yield self._item(Event(start_us, end_us, *details, is_cut, is_ongoing, id=number))

    @property
    def unweighed(self) -> int:
        """The number of events that were to be weighed, and have no load."""
        return sum(self.scale.tonnes(mpa) is None for mpa in self._weighed_mpa)

    def _note(self, event: Event) -> None:
        """Count an event, and remember it if it is the nearest so far to the known load."""
        self.found, self.cut = self.found + 1, self.cut + event.is_cut
        self.ends_under_load = event.is_ongoing
        if self.weighing is None:
            return
        self._weighed_mpa.append(self._weighed(event)[0] or 0.0)
        if self.weighing.known_load:
            at_us = self.weighing.known_load[0]
            apart_us = max(event.start_us - at_us, at_us - event.end_us)
            if apart_us < self._known_apart_us:
                self._known, self._known_apart_us = event, apart_us

    def _put_aside(self, event: Event) -> int:
        details = event.encode()
        fields = event.id, event.start_us, event.end_us, event.is_cut, event.is_ongoing
        return write_to(self._spool, _HEAD.pack(*fields, len(details)) + details)

    def _weighed(self, event: Event) -> tuple[float | None, ...]:
        weighing = self.weighing
        return event.weighed(weighing.gauge_ids, weighing.is_lift) if weighing else (None, None)

    def _scale(self) -> Scale:
        if self.weighing is None:
            return Scale(None)
        if self.weighing.known_load is None:
            return Scale(self.weighing.mpa_per_tonne)
        if (known := self._known) is None:
            raise UserError(
                "there is no event at --known-at. List the events without weighing, and give the "
                "start of one."
            )
        if known.is_ongoing or known.is_cut:
            raise UserError("the load at --known-at did not come to rest, so it gives no scale.")
        if not (weighed_mpa := self._weighed(known)[0]):
            raise UserError("the gauges of --weigh did not all record the known load.")
        return Scale(weighed_mpa / self.weighing.known_load[1])

    def _item(self, event: Event) -> dict[str, Any]:
        """Return an event as JSON values, without the dates or the damage that the file lacks."""
        weighed_mpa, dynamic_factor = self._weighed(event)
        tonnes = self.scale.tonnes(weighed_mpa)
        figures = figures_of(event, self._names, tonnes, dynamic_factor if tonnes else None)
        item = figures.model_dump(mode="json")
        parts = [each.model_dump() for each in GaugePart.all_of(event, self._names, self._sums)]
        if not self.is_dated:
            item |= {"start": event.start_us / SECOND, "end": event.end_us / SECOND}
        if not self.has_curve:
            item |= {"miner_damage": None, "damage_gauge": None}
            parts = [part | {"miner_damage": None, "damage_share": None} for part in parts]
        return item | {"gauges": parts}
