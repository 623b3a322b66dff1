"""Who changed what. Entries outlive the gauges that they speak of."""

from collections.abc import Sequence
from typing import Any

import orjson
from sqlalchemy import Connection, insert, select

from strainwatch.store.database import AnyRow
from strainwatch.store.schema import audit


def add(
    connection: Connection,
    now_us: int,
    actor: str,
    action: str,
    structure: str | None = None,
    gauge: str | None = None,
    **details: Any,
) -> None:
    """Record who did what, with any details as JSON."""
    row = {
        "at_us": now_us,
        "actor": actor,
        "action": action,
        "structure": structure,
        "gauge": gauge,
    }
    connection.execute(insert(audit), row | {"details": orjson.dumps(details).decode()})


def newest(
    connection: Connection, *, before: int, limit: int, structure: str | None, gauge: str | None
) -> Sequence[AnyRow]:
    """Return the entries with ids below `before`, newest first."""
    query = select(audit).where(audit.c.id < before)
    if structure:
        query = query.where(audit.c.structure == structure)
    if gauge:
        query = query.where(audit.c.gauge == gauge)
    return connection.execute(query.order_by(audit.c.id.desc()).limit(limit)).all()
