"""Creating, changing and deleting structures."""

from typing import Any

from strainwatch.assessment.weighing import scale_of
from strainwatch.config.structure import StructureEntry, StructureSettings
from strainwatch.errors import ConflictError, validated
from strainwatch.events.earlier import Reason
from strainwatch.events.measuring import MARGIN_US
from strainwatch.maintenance.events import progress
from strainwatch.maintenance.events import turns as event_turns
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.cache import Key
from strainwatch.store import audit, event_changes, gauges, structures
from strainwatch.times import to_us

_WAIT_S = 0.3


def put_structure(site: LiveSite, name: str, asked: StructureEntry, actor: str) -> None:
    """Create a structure, or change the keys that are given.

    That holds within `events` too, since a `keep_days` that fell back to its default would drop
    events for good.
    """
    with site.transaction() as batch:
        connection = batch.connection
        site.ownership.enter(connection, name)
        title = asked.title if "title" in asked.model_fields_set else None
        gauges.put_structure(connection, name, title)
        tables = asked.given_tables()
        if "events" in tables:
            old = structures.settings(connection, name).events
            tables["events"] = dict(old) | asked.events.model_dump(exclude_unset=True)
        changed = set_tables(site, batch, name, tables)
        if "weighing" in changed:
            check_weighing_gauges(batch, name)
            _check_known_load(batch, name)
        log_change(batch, actor, name, changed)
    if changed:
        update_events_briefly(site, name)


def set_tables(site: LiveSite, batch: Batch, name: str, tables: dict[str, Any]) -> dict[str, Any]:
    """Replace some tables of a structure's settings. Return what has changed, for the audit log."""
    site.ownership.enter(batch.connection, name)
    old = structures.settings(batch.connection, name)
    new = validated(StructureSettings, dict(old) | tables, "settings")
    if new == old:
        return {}
    structures.put_settings(batch.connection, name, new)
    # An update that is under way would go on to age events by the old settings.
    site.queue.event_updates.pop(name, None)
    site.queue.events_due[name] = None
    was, now = old.model_dump(mode="json"), new.model_dump(mode="json")
    return {key: {"from": was[key], "to": now[key]} for key in now if was[key] != now[key]}


def log_change(batch: Batch, actor: str, name: str, changed: dict[str, Any]) -> None:
    """Add a structure's title, and the changes to its settings, to the audit log."""
    title = gauges.get_structure(batch.connection, name).title
    audit.add(batch.connection, batch.now_us, actor, "structure.set", name, title=title, **changed)


def update_events_briefly(site: LiveSite, name: str) -> None:
    """Work on a structure's events for a moment, which finishes a short record."""
    event_turns.run_for_structure(site, name, _WAIT_S)


def check_weighing_gauges(batch: Batch, structure: str) -> None:
    """Raise a `ConflictError` unless each of a structure's weighing gauges can weigh."""
    weighing = structures.settings(batch.connection, structure).weighing
    for name in weighing.gauges if weighing else ():
        check_can_weigh(batch, (structure, name), "weighing.gauges")


def _check_known_load(batch: Batch, structure: str) -> None:
    """Raise a `ConflictError` if a known load gives no scale, though its time has been searched."""
    connection = batch.connection
    settings = structures.settings(connection, structure)
    known = settings.weighing.known_load if settings.weighing else None
    if (
        known is None
        or (searched := progress.parse(progress.stored(connection, structure))) is None
    ):
        return
    at_us = to_us(known.at)
    is_yet_to_be_searched = (
        at_us + MARGIN_US >= searched.bookmark.after_us
        or searched.criteria != (settings.events.threshold_mpa, settings.events.quiet_s)
        or any(
            change.reason is not Reason.DAMAGE and change.from_us <= at_us <= change.until_us
            for change in event_changes.of_structure(connection, structure)
        )
    )
    if not is_yet_to_be_searched and (problem := scale_of(connection, structure, settings).problem):
        raise ConflictError(
            f"weighing.known_load.at: {problem} Give a time during a listed event that the "
            "weighing gauges recorded whole."
        )


def check_can_weigh(batch: Batch, key: Key, field: str) -> None:
    """Raise a `ConflictError` that names a field, if a gauge is missing or is a rosette."""
    structure, name = key
    if (live := batch.gauges.find(*key)) is None:
        raise ConflictError(
            f"{field}: there is no gauge {name!r} on {structure!r}; create it first"
        )
    if rosette := live.gauge.counting.settings.rosette:
        raise ConflictError(
            f"{field}: {name!r} is a rosette, which has no single stress; "
            f"name one of its members ({', '.join(rosette.gauges)})"
        )


def refuse_if_weighing(batch: Batch, key: Key, becoming: str) -> None:
    """Raise a `ConflictError` if a structure's events are weighed with this gauge."""
    weighing = structures.settings(batch.connection, key[0]).weighing
    if weighing and key[1] in weighing.gauges:
        raise ConflictError(
            f"{key[1]!r} cannot be {becoming}, since the events of {key[0]!r} are weighed with it. "
            "Take it out of the structure's weighing.gauges first, or set weighing to null"
        )


def delete_structure(site: LiveSite, name: str, actor: str) -> None:
    """Delete a structure, unless it still has gauges."""
    with site.transaction() as batch:
        site.ownership.enter(batch.connection, name)
        if count := gauges.get_structure(batch.connection, name).gauges:
            raise ConflictError(f"{name!r} still has {count} gauges; delete those first")
        gauges.remove_structure(batch.connection, name)
        audit.add(batch.connection, batch.now_us, actor, "structure.deleted", name)
