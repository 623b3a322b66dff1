"""A structure's settings, and the saved state of the jobs that work on a structure as a whole."""

from functools import lru_cache

from sqlalchemy import Connection, bindparam, select, update

from strainwatch.config.structure import StructureSettings
from strainwatch.store.database import upsert
from strainwatch.store.schema import gauges, structure_states, structures

_SETTINGS = select(structures.c.settings).where(structures.c.name == bindparam("name"))
_STATE = select(structure_states.c.data).where(
    structure_states.c.structure == bindparam("structure"),
    structure_states.c.job == bindparam("job"),
)
_GAUGES = (
    select(gauges.c.name, gauges.c.id)
    .where(gauges.c.structure == bindparam("structure"))
    .order_by(gauges.c.id)
)

_parse = lru_cache(maxsize=256)(StructureSettings.model_validate_json)


def settings(connection: Connection, name: str) -> StructureSettings:
    """Return a structure's settings, which are the defaults until any are given."""
    return _parse(connection.scalar(_SETTINGS, {"name": name}) or "{}")


def put_settings(connection: Connection, name: str, new: StructureSettings) -> None:
    statement = update(structures).where(structures.c.name == name)
    connection.execute(statement.values(settings=new.model_dump_json()))


def declared(connection: Connection, name: str) -> StructureSettings:
    """Return the settings that site.toml last gave. Only the tables that it had count as set."""
    query = select(structures.c.declared).where(structures.c.name == name)
    return _parse(connection.scalar(query) or "{}")


def put_declared(connection: Connection, name: str, new: StructureSettings) -> None:
    statement = update(structures).where(structures.c.name == name)
    connection.execute(
        statement.values(declared=new.model_dump_json(include=set(new.given_tables())))
    )


def gauge_ids(connection: Connection, structure: str) -> dict[str, int]:
    """Return the ids of a structure's gauges by their names, oldest first."""
    return {row.name: row.id for row in connection.execute(_GAUGES, {"structure": structure})}


def weighing_key(connection: Connection, structure: str) -> tuple[int, ...]:
    """Return what events are weighed by: 1 for a crane or else 0, and the weighing gauges' ids.

    It is empty if nothing is weighed. Events that were weighed under another key do not compare.
    """
    chosen = settings(connection, structure)
    if chosen.weighing is None:
        return ()
    ids = gauge_ids(connection, structure)
    if not ids.keys() >= set(chosen.weighing.gauges):
        return ()
    return int(chosen.crane is not None), *sorted(ids[name] for name in chosen.weighing.gauges)


def state(connection: Connection, structure: str, job: str) -> bytes | None:
    data: bytes | None = connection.scalar(_STATE, {"structure": structure, "job": job})
    return data


def put_state(connection: Connection, structure: str, job: str, data: bytes) -> None:
    statement = upsert(connection, structure_states).values(structure=structure, job=job, data=data)
    connection.execute(
        statement.on_conflict_do_update(index_elements=["structure", "job"], set_={"data": data})
    )
