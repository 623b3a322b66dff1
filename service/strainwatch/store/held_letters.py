"""The `clock` dead letters that count after all if their logger's clock stays ahead."""

from collections.abc import Sequence

from sqlalchemy import Connection, select

from strainwatch.store.database import AnyRow
from strainwatch.store.schema import dead_letters


def since(connection: Connection, structure: str, gauge: str, received_us: int) -> Sequence[AnyRow]:
    """Return a gauge's held letters that came after a time."""
    query = select(dead_letters).where(
        dead_letters.c.kind == "clock",
        dead_letters.c.structure == structure,
        dead_letters.c.gauge == gauge,
        dead_letters.c.received_us > received_us,
        dead_letters.c.held_after_us.is_not(None),
    )
    return connection.execute(query).all()
