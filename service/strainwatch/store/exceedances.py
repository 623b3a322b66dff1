"""The exceedances that have been judged, with or without an alert, so that none is judged twice."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, bindparam, delete, func, insert, select

from strainwatch.counting.peaks import Exceedance
from strainwatch.store.schema import exceedances

_OF_LIMIT = (exceedances.c.gauge_id == bindparam("id"), exceedances.c.condition == bindparam("of"))
_IN_PERIOD = (
    *_OF_LIMIT,
    exceedances.c.end_us >= bindparam("start"),
    exceedances.c.start_us <= bindparam("end"),
)
_SELECT = select(*exceedances.c[Exceedance._fields]).where(*_IN_PERIOD)
_COUNT = select(func.count()).where(*_IN_PERIOD)
_DELETE = delete(exceedances).where(*_IN_PERIOD)


class StoredExceedances:
    """Reads and writes the exceedances of one gauge and one limit.

    Each method covers all that reach into its period.
    """

    def __init__(self, connection: Connection, gauge_id: int, condition: str) -> None:
        self._connection, self._gauge_id, self._condition = connection, gauge_id, condition

    def during(self, start_us: int, end_us: int) -> list[Exceedance]:
        rows = self._connection.execute(_SELECT, self._period(start_us, end_us))
        return sorted(Exceedance(*row) for row in rows)

    def count(self, start_us: int, end_us: int) -> int:
        return self._connection.execute(_COUNT, self._period(start_us, end_us)).scalar_one()

    def replace(self, start_us: int, end_us: int, new: Sequence[Exceedance]) -> None:
        self._connection.execute(_DELETE, self._period(start_us, end_us))
        if new:
            owner = {"gauge_id": self._gauge_id, "condition": self._condition}
            self._connection.execute(insert(exceedances), [owner | e._asdict() for e in new])

    def _period(self, start_us: int, end_us: int) -> dict[str, int | str]:
        return {"id": self._gauge_id, "of": self._condition, "start": start_us, "end": end_us}


def keep_only(connection: Connection, gauge_id: int, conditions: Collection[str]) -> None:
    """Forget a gauge's exceedances of the limits that it no longer has."""
    connection.execute(
        delete(exceedances).where(
            exceedances.c.gauge_id == gauge_id, exceedances.c.condition.not_in(conditions)
        )
    )
