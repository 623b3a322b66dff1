"""The rows that a gauge's counter derives from the archive: history, gaps and checkpoints."""

from collections.abc import Sequence

from sqlalchemy import Connection, LargeBinary, Table, bindparam, cast, delete, select

from strainwatch.counting.history import HISTORY_KEPT_US, Checkpoint, Entries, Point
from strainwatch.counting.timing import Gap, Progress
from strainwatch.store import bulk
from strainwatch.store.gauges import Gauge
from strainwatch.store.schema import checkpoints, gaps, history
from strainwatch.times import BEGINNING, DAY

_DAILY_CHECKPOINTS_KEPT_US = 400 * DAY

_CHECKPOINT_BEFORE = (
    select(*checkpoints.c[Checkpoint._fields])
    .where(checkpoints.c.gauge_id == bindparam("id"), checkpoints.c.position_us < bindparam("at"))
    .order_by(checkpoints.c.position_us.desc())
    .limit(1)
)
# SQLite reports text that is no longer UTF-8 as a failure of the whole database.
_CHECKPOINT_BEFORE_AS_BYTES = _CHECKPOINT_BEFORE.with_only_columns(
    *checkpoints.c["position_us", "grain"],
    cast(checkpoints.c.progress, LargeBinary),
    cast(checkpoints.c.chain, LargeBinary),
)


def _upsert(table: Table) -> str:
    keys = [column.name for column in table.primary_key]
    changed = [f"{c.name} = excluded.{c.name}" for c in table.c if c.name not in keys]
    return (
        f"INSERT INTO {table.name} ({', '.join(table.c.keys())}) VALUES {{}} "
        f"ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {', '.join(changed)}"
    )


_UPSERTS = {table.name: _upsert(table) for table in (history, gaps, checkpoints)}


def add(connection: Connection, new: Sequence[tuple[int, Entries]]) -> None:
    """Store the rows of several gauges, each given with its id, over any with the same key."""
    for name, sql in _UPSERTS.items():
        # PostgreSQL refuses a statement that has one key twice.
        rows = {(id_, row[0]): (id_, *row) for id_, each in new for row in getattr(each, name)}
        bulk.insert(connection, sql, list(rows.values()))


def remove_since(connection: Connection, gauge_id: int, progress: Progress) -> None:
    """Remove the rows that a counter produced after it had come as far as `progress`."""
    last_us = BEGINNING if progress.last_us is None else progress.last_us
    for table, later in (
        (history, history.c.at_us >= last_us),
        (gaps, gaps.c.start_us >= last_us),
        (checkpoints, checkpoints.c.position_us > progress.position_us),
    ):
        connection.execute(delete(table).where(table.c.gauge_id == gauge_id, later))


def thin_out(connection: Connection, gauge_id: int, newest_us: int) -> None:
    """Remove the finer rows that have grown old."""
    for grain, kept_us in enumerate(HISTORY_KEPT_US):
        old = history.c.grain <= grain, history.c.at_us < newest_us - kept_us
        connection.execute(delete(history).where(history.c.gauge_id == gauge_id, *old))
    connection.execute(
        delete(checkpoints).where(
            checkpoints.c.gauge_id == gauge_id,
            checkpoints.c.grain <= 2,
            checkpoints.c.position_us < newest_us - _DAILY_CHECKPOINTS_KEPT_US,
        )
    )


def remove_checkpoints(connection: Connection, gauge_id: int, first_us: int, last_us: int) -> None:
    """Remove the checkpoints of segments that are merged, but for a day's one after the last."""
    connection.execute(
        delete(checkpoints).where(
            checkpoints.c.gauge_id == gauge_id,
            checkpoints.c.position_us.between(first_us, last_us),
            (checkpoints.c.position_us < last_us) | (checkpoints.c.grain == 0),
        )
    )


def remove_checkpoint(connection: Connection, gauge_id: int, position_us: int) -> bool:
    """Remove one checkpoint, and return whether it was there."""
    at = checkpoints.c.gauge_id == gauge_id, checkpoints.c.position_us == position_us
    return bool(connection.execute(delete(checkpoints).where(*at)).rowcount)


def checkpoint_before(connection: Connection, gauge_id: int, position_us: int) -> Checkpoint | None:
    """Return a gauge's last checkpoint before a position, if it has one."""
    is_sqlite = connection.dialect.name == "sqlite"
    query = _CHECKPOINT_BEFORE_AS_BYTES if is_sqlite else _CHECKPOINT_BEFORE
    if (row := connection.execute(query, {"id": gauge_id, "at": position_us}).first()) is None:
        return None
    at_us, grain, progress, chain = tuple(row)
    return Checkpoint(
        at_us, grain, progress.decode(errors="replace") if is_sqlite else progress, chain
    )


def points(
    connection: Connection,
    gauge: Gauge,
    start_us: int,
    end_us: int,
    *,
    grain: int = 0,
    limit: int | None = None,
) -> list[Point]:
    """Return the history in a period, and the present figures if they fall in it."""
    query = select(*history.c[Point._fields]).where(
        history.c.gauge_id == gauge.id,
        history.c.at_us.between(start_us, end_us),
        history.c.grain >= grain,
    )
    rows = connection.execute(query.order_by(history.c.at_us).limit(limit))
    found = [Point(*row) for row in rows]
    progress = gauge.status.progress
    if progress.last_us is not None and start_us <= progress.last_us <= end_us:
        found.append(Point.of(progress.last_us, grain, gauge.status.figures, progress))
    return found[:limit]


def gaps_in(
    connection: Connection,
    gauge_id: int,
    start_us: int,
    end_us: int,
    *,
    after_us: int = BEGINNING,
    limit: int | None = None,
) -> list[Gap]:
    """Return the gaps that reach into a period, and begin later than `after_us`."""
    query = select(gaps.c.start_us, gaps.c.end_us).where(
        gaps.c.gauge_id == gauge_id,
        gaps.c.start_us.between(after_us + 1, end_us),
        gaps.c.end_us >= start_us,
    )
    return [Gap(*row) for row in connection.execute(query.order_by(gaps.c.start_us).limit(limit))]
