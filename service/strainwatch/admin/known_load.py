"""Marking an event as a known load, which gives its structure a scale."""

from collections.abc import Sequence

from strainwatch.admin import structure_changes
from strainwatch.config.structure import (
    MOST_WEIGHING_GAUGES,
    KnownLoad,
    StructureSettings,
    Weighing,
)
from strainwatch.errors import ConflictError
from strainwatch.events.event import Event
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import event_queries, events, gauges, structures
from strainwatch.store.gauges import Gauge
from strainwatch.times import to_datetime

_SHARE_OF_THE_WORST = 0.2
_LEAST_SHARE_OF_THRESHOLD = 0.1
"""A smaller sum is mostly noise, and every load would be as wrong as it is."""


def mark_known_load(
    site: LiveSite, structure: str, event_id: int, tonnes: float, names: Sequence[str], actor: str
) -> None:
    """Take a structure's scale from an event. Without `names`, keep or choose the gauges."""
    with site.transaction() as batch:
        connection = batch.connection
        site.ownership.enter(connection, structure)
        gauges.get_structure(connection, structure)
        event = events.event_of(event_queries.get(connection, structure, event_id))
        _refuse_unless_whole(event)
        for name in names:
            structure_changes.check_can_weigh(batch, (structure, name), "gauges")
        settings = structures.settings(connection, structure)
        own = gauges.of_structure(connection, structure)
        names = names or _default_gauges(event, settings, own)
        _refuse_unless_measured(event, settings, {g.id: g.name for g in own if g.name in names})
        known = KnownLoad(at=to_datetime((event.start_us + event.end_us) // 2), tonnes=tonnes)
        tables = {"weighing": Weighing(gauges=tuple(names), known_load=known)}
        if changed := structure_changes.set_tables(site, batch, structure, tables):
            structure_changes.log_change(batch, actor, structure, changed | {"event_id": event_id})
    structure_changes.update_events_briefly(site, structure)


def _refuse_unless_whole(event: Event) -> None:
    if event.is_ongoing:
        raise ConflictError(f"event {event.id} is still going on; mark it once the load is off")
    if event.is_cut:
        raise ConflictError(
            f"event {event.id} never came to rest and was cut by the clock, so it may hold several "
            "loads; mark another"
        )
    if not event.parts.size:
        raise ConflictError(f"the stored details of event {event.id} are damaged; mark another")


def _default_gauges(
    event: Event, settings: StructureSettings, own: Sequence[Gauge]
) -> Sequence[str]:
    """Return the present weighing gauges, or else those that carried the event.

    A lift is weighed by its worst gauge. A truck is weighed by the sum over the girders, which
    depends less on its lane than any one does. A combination would count its members twice.
    """
    if settings.weighing:
        return settings.weighing.gauges
    names = {g.id: g.name for g in own if settings.crane or not g.counting.members}
    parts = [part for part in event.parts if part["gauge_id"] in names]
    if not parts:
        raise ConflictError(f"gauges: no gauge that recorded event {event.id} is left to weigh it")
    worst = max(parts, key=lambda part: part["high_mpa"] - part["low_mpa"])
    if settings.crane or not worst["response_mpa"]:
        return [names[worst["gauge_id"]]]
    shares = {names[p["gauge_id"]]: p["response_mpa"] / worst["response_mpa"] for p in parts}
    strongest = sorted(shares, key=shares.__getitem__, reverse=True)[:MOST_WEIGHING_GAUGES]
    return sorted(name for name in strongest if shares[name] >= _SHARE_OF_THE_WORST)


def _refuse_unless_measured(
    event: Event, settings: StructureSettings, names: dict[int, str]
) -> None:
    """Raise a `ConflictError` unless some gauges saw all of an event, and responded to it."""
    whole = set(event.parts["gauge_id"][~event.parts["has_gap"]].tolist())
    if lacking := [name for its_id, name in names.items() if its_id not in whole]:
        raise ConflictError(
            f"gauges: the record of {', '.join(lacking)} has a gap during event {event.id}, so the "
            "peak may be missing; name other gauges, or mark another event"
        )
    weighed_mpa = event.weighed(names, settings.crane is not None)[0] or 0.0
    if abs(weighed_mpa) < _LEAST_SHARE_OF_THRESHOLD * settings.events.threshold_mpa:
        raise ConflictError(
            f"gauges: event {event.id} moved the sum of {', '.join(names.values())} by only "
            f"{weighed_mpa:.2g} MPa, which is too little for a scale; name gauges that carry the "
            "load, and that it moves in the same direction"
        )
