"""Saying what counts as an event on the structures of a simulated site."""

from collections.abc import Iterable

from strainwatch.config.structure import EventSettings, StructureSettings
from strainwatch.store import structures
from strainwatch.store.database import Database


def set_events(database: Database, names: Iterable[str], settings: EventSettings) -> None:
    with database.write() as connection:
        for name in names:
            structures.put_settings(connection, name, StructureSettings(events=settings))
