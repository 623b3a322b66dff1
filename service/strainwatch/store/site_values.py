"""Single values that belong to the whole site."""

import secrets

from sqlalchemy import Connection, select

from strainwatch.store.database import upsert
from strainwatch.store.schema import site


def get(connection: Connection, key: str) -> str | None:
    return connection.scalar(select(site.c.value).where(site.c.key == key))


def put(connection: Connection, key: str, value: str) -> None:
    statement = upsert(connection, site).values(key=key, value=value)
    connection.execute(
        statement.on_conflict_do_update(index_elements=["key"], set_={"value": value})
    )


def identity(connection: Connection) -> str:
    """Return the site's lasting id. It keeps two sites on one broker from sharing a session."""
    if not (found := get(connection, "id")):
        put(connection, "id", found := secrets.token_hex(4))
    return found
