"""Writing many rows at once, for the statements that run for every message."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from sqlalchemy import Connection

_ROWS_AT_A_TIME = (256, 16, 1)
"""The numbers of rows in one statement. There are few, so that the statements stay prepared."""


def insert(connection: Connection, sql: str, rows: Sequence[tuple[Any, ...]]) -> None:
    """Run an INSERT that has `{}` in place of its rows.

    SQLAlchemy's binding costs more than SQLite's work, and `executemany` gives Python's lock away
    at every row.
    """
    if not rows:
        return
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    one, done = f"({','.join([mark] * len(rows[0]))})", 0
    for size in _ROWS_AT_A_TIME:
        while len(rows) - done >= size:
            values = tuple(chain.from_iterable(rows[done : done + size]))
            connection.exec_driver_sql(sql.format(",".join([one] * size)), values)
            done += size
