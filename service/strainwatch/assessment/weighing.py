"""The scale that turns the stress of a structure's weighing gauges into tonnes."""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.config.structure import StructureSettings
from strainwatch.events.earlier import ALL_GAUGES, Reason
from strainwatch.store import event_changes, events, structures
from strainwatch.store.database import AnyRow
from strainwatch.times import END, to_iso, to_us

_OF_TRUCKS = (
    "Lane: the vehicle is taken to be alone, and in the lane that the scale is for. Another lane "
    "reads differently unless the weighing gauges cover every girder, and two vehicles at once "
    "read as one.",
    "Axle spacing: the peak stress is weighed, so a longer vehicle of the same weight reads "
    "lighter and a shorter one heavier, above all on a short span.",
    "Dynamics: bounce and vibration are part of the peak, so a fast vehicle or a rough surface "
    "reads heavier.",
)
_OF_LIFTS = (
    "Trolley position: the load is taken to hang where the scale is for. A lift nearer a support "
    "reads lighter, and a travelling one is weighed where its stress is highest.",
    "Hook and tackle: what always hangs from the crane, such as the hook block, is not included. "
    "Slings, beams and grabs that are lifted with the load are.",
)


class Scale(NamedTuple):
    """The weighing gauges' stress for one tonne, or why events cannot be weighed."""

    mpa_per_tonne: float | None
    problem: str | None = None

    def tonnes(self, weighed_mpa: float | None) -> float | None:
        """Return an event's load. One that moves the gauges the other way has none."""
        if weighed_mpa is None or self.mpa_per_tonne is None:
            return None
        return load if (load := weighed_mpa / self.mpa_per_tonne) > 0 else None


def scale_of(connection: Connection, structure: str, settings: StructureSettings) -> Scale:
    """Return a structure's scale. That of a known load follows any correction of its event."""
    if (weighing := settings.weighing) is None:
        return Scale(None, "No scale is set: mark an event as a known load, or give MPa per tonne.")
    gauges = structures.gauge_ids(connection, structure)
    if missing := [name for name in weighing.gauges if name not in gauges]:
        return Scale(None, f"The weighing gauge {missing[0]!r} does not exist.")
    if (known := weighing.known_load) is None:
        return Scale(weighing.mpa_per_tonne)
    at_us = to_us(known.at)
    if (event := events.at(connection, structure, at_us)) is None:
        return Scale(None, f"There is no event at {to_iso(at_us)}, the time of the known load.")
    if event.is_ongoing or event.is_cut:
        return Scale(None, f"The known load at {to_iso(at_us)} did not come to rest in its event.")
    if not (weighed_mpa := weighed(event, settings, gauges)[0]):
        return Scale(None, "The weighing gauges did not all record the known load.")
    return Scale(weighed_mpa / known.tonnes)


def weighed(
    row: AnyRow, settings: StructureSettings, gauge_ids: Mapping[str, int]
) -> tuple[float | None, ...]:
    """Return an event's `weighed_mpa` and `dynamic_factor` under the present settings.

    Its columns lag behind a change of those, so they serve only if its details are damaged.
    """
    if settings.weighing is None:
        return None, None
    if not (event := events.event_of(row)).parts.size:
        return row.weighed_mpa, row.dynamic_factor
    ids = {gauge_ids.get(name, ALL_GAUGES) for name in settings.weighing.gauges}
    return event.weighed(ids, settings.crane is not None)


def is_reweighing(connection: Connection, structure: str, settings: StructureSettings) -> bool:
    """Say whether stored sums may be of earlier weighing gauges, and so not fit the scale."""
    changes = event_changes.of_structure(connection, structure)
    if any(each.gauge_id < ALL_GAUGES and each.reason is Reason.STRESS for each in changes):
        return True
    # Until an update has noted new settings, the newest event is as out of date as any.
    if (newest := events.last_before(connection, structure, END)) is None:
        return False
    present = weighed(newest, settings, structures.gauge_ids(connection, structure))
    return bool(present[0] != newest.weighed_mpa)


def assumptions(settings: StructureSettings) -> list[str]:
    """Return in plain words where a structure's scale comes from, and what its loads assume."""
    if (weighing := settings.weighing) is None:
        return []
    if known := weighing.known_load:
        origin = f"the known load of {known.tonnes:g} t at {to_iso(to_us(known.at))}"
    else:
        origin = f"the given {weighing.mpa_per_tonne:g} MPa per tonne"
    of_gauges = "summed stress" if len(weighing.gauges) > 1 else "stress"
    return [
        f"The load is an estimate: it is taken to be in proportion to the {of_gauges} of "
        f"{', '.join(weighing.gauges)}, on the scale of {origin}.",
        *(_OF_LIFTS if settings.crane else _OF_TRUCKS),
    ]
