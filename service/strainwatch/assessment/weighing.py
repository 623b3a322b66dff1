"""The scale that turns the stress of a structure's weighing gauges into tonnes."""

from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.config.structure import StructureSettings
from strainwatch.store import events, structures
from strainwatch.times import to_iso, to_us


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
    if not event.weighed_mpa:
        return Scale(None, "The weighing gauges did not all record the known load.")
    return Scale(event.weighed_mpa / known.tonnes)
