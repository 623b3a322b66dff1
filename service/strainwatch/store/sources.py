"""MQTT sources, and what each one's decoder remembers."""

from collections.abc import Iterable
from dataclasses import dataclass

import orjson
from sqlalchemy import Connection, delete, select, update

from strainwatch.config.source import SourceSettings
from strainwatch.errors import NotFoundError
from strainwatch.store import site_values
from strainwatch.store.database import upsert
from strainwatch.store.schema import sources

_FILTERS = "source_filters"


@dataclass(frozen=True, slots=True)
class Source:
    """A stored source, with its decoder's memory as JSON."""

    name: str
    settings: SourceSettings
    declared: SourceSettings | None
    """The settings that site.toml last gave, so that only a change there overrides the API."""
    memory: str = "{}"


def by_name(connection: Connection) -> dict[str, Source]:
    parse = SourceSettings.model_validate_json
    return {
        row.name: Source(
            row.name, parse(row.settings), row.declared and parse(row.declared), row.memory
        )
        for row in sorted(connection.execute(select(sources)), key=lambda row: row.name)
    }


def get(connection: Connection, name: str) -> Source:
    if source := by_name(connection).get(name):
        return source
    raise NotFoundError(f"there is no source {name}")


def put(connection: Connection, source: Source) -> None:
    row = {
        "settings": source.settings.model_dump_json(),
        "declared": source.declared.model_dump_json() if source.declared else None,
        "memory": source.memory,
    }
    statement = upsert(connection, sources).values(name=source.name, **row)
    connection.execute(statement.on_conflict_do_update(index_elements=["name"], set_=row))


def remove(connection: Connection, name: str) -> None:
    connection.execute(delete(sources).where(sources.c.name == name))


def save_memory(connection: Connection, name: str, memory: str) -> None:
    connection.execute(update(sources).where(sources.c.name == name).values(memory=memory))


def filters_ever(connection: Connection, present: Iterable[str]) -> set[str]:
    """Note the present filters, and return all so far: the broker's session may hold any."""
    known = set(orjson.loads(site_values.get(connection, _FILTERS) or "[]"))
    if (ever := known.union(present)) != known:
        site_values.put(connection, _FILTERS, orjson.dumps(sorted(ever)).decode())
    return ever
