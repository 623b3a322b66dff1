"""Mending a gauge's stored settings or status that cannot be parsed, so that no other suffers.

The settings are stored twice, and the status follows from the archive. The audit log keeps the
damaged text.
"""

import logging
from contextlib import suppress

import orjson
from sqlalchemy import Connection

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.config.gauge import GaugeSettings
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.settings import CountingSettings, parse_counting_settings
from strainwatch.state import replay
from strainwatch.store import audit, gauge_texts, gauges
from strainwatch.store.database import AnyRow
from strainwatch.store.gauges import Gauge

log = logging.getLogger(__name__)

UNREADABLE = (ValueError, TypeError, LookupError)
"""What parsing a damaged row raises."""

_LOST = "Settings lost: put them again"
"""The title of the settings that stand in for lost ones. Nothing is ever counted with those."""


def repair(connection: Connection, structure: str, now_us: int) -> None:
    """Make the settings and status of each of a structure's gauges readable."""
    for row in gauge_texts.of_structure(connection, structure):
        damaged = _repair_settings(connection, row) | _repair_status(connection, structure, row)
        if damaged:
            reason = f"its stored {' and '.join(damaged)} could not be read"
            log.error("%s/%s: %s", structure, row.name, reason)
            audit.add(
                connection, now_us, "recovery", "gauge.rebuilt", structure, row.name,
                reason=reason, damaged={name: str(text) for name, text in damaged.items()},
            )  # fmt: skip


def stands_in(counting: CountingSettings) -> bool:
    """Say whether some settings only stand in for lost ones."""
    return counting.settings.title == _LOST


def fault_of(gauge: Gauge) -> str | None:
    """Return why a gauge must stay quarantined, if its settings were lost."""
    if not stands_in(gauge.counting):
        return None
    return "its settings could not be read; put them again, with its exclusions and re-zeros"


def _repair_settings(connection: Connection, row: AnyRow) -> dict[str, str]:
    """Replace an unreadable copy of the settings by the other. Return the damaged texts."""
    texts = {"recipe": row.recipe, "counted_recipe": row.counted_recipe}
    damaged = {name: text for name, text in texts.items() if not _are_settings(text)}
    if damaged:
        sound = next((text for name, text in texts.items() if name not in damaged), None)
        if sound is None:
            stand_in = GaugeSettings.model_validate({"curve": "en1993:36", "title": _LOST})
            sound = CountingSettings(settings=stand_in).model_dump_json()
        gauge_texts.put_settings(connection, row.id, sound, sound)
    return damaged


def _are_settings(text: str) -> bool:
    try:
        parse_counting_settings(text)
    except UNREADABLE:
        return False
    return True


def _repair_status(connection: Connection, structure: str, row: AnyRow) -> dict[str, str]:
    """Replace an unreadable status by what the archive gives. Return the damaged texts."""
    with suppress(*UNREADABLE):
        gauges.parse_status(row)
        return {}
    settings = GaugeSettings.model_validate({"curve": "en1993:36"})
    empty = GaugeCounter(CountingSettings(settings=settings))
    texts = (orjson.dumps(each).decode() for each in (empty.figures(), empty.progress))
    gauge_texts.put_status(connection, row.id, *texts)
    gauge = gauges.get(connection, structure, row.name)
    # With a damaged archive as well, the gauge is quarantined when it is loaded.
    with suppress(DamagedRecordError):
        counter = replay.present_counter(connection, gauge, {})
        gauge.status.figures, gauge.status.progress = counter.figures(), counter.progress
        gauges.save_status(connection, [gauge])
    return {"figures": row.figures, "progress": row.progress}
