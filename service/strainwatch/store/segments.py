"""The archive's rows.

They are keyed by lane, a number that groups rows in the index. A gauge's thinned segments have a
lane to themselves. Its raw ones share one with its neighbours', or else every message would rewrite
a page of the index.
"""

import heapq
import struct
from collections.abc import Iterator, Sequence
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Select, bindparam, delete, func, select

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.archive.segment import Segment, join_regular
from strainwatch.store import bulk
from strainwatch.store.database import AnyRow
from strainwatch.store.schema import segments
from strainwatch.times import BEGINNING, DAY, END

_NEIGHBOURS = 16
"""So many gauges with consecutive ids have one lane. This is part of the stored format."""

_COLUMNS = ("position_us", "start_us", "period_us", "first_index", "resolution", "data")
_POSITION = segments.c.position_us
_OF_GAUGE = (segments.c.lane == bindparam("lane"), segments.c.gauge_id == bindparam("gauge_id"))
_SELECT = select(*segments.c[_COLUMNS]).where(*_OF_GAUGE)
_AFTER = _SELECT.where(bindparam("at") < _POSITION).order_by(_POSITION).limit(bindparam("limit"))
_BEFORE = (
    _SELECT.where(bindparam("at") > _POSITION).order_by(_POSITION.desc()).limit(bindparam("limit"))
)
_UNTIL = _AFTER.where(bindparam("until") >= _POSITION)
_RAW_UNTIL = _UNTIL.with_only_columns(*segments.c["position_us", "start_us", "period_us", "data"])
_POSITION_AFTER, _POSITION_BEFORE = (
    each.with_only_columns(_POSITION) for each in (_AFTER, _BEFORE)
)
_REACHING_IN = (
    select(_POSITION)
    .where(*_OF_GAUGE, bindparam("start") >= _POSITION)
    .order_by(_POSITION.desc())
    .limit(1)
    .correlate(None)
    .scalar_subquery()
)
_AROUND = _SELECT.where(
    func.coalesce(_REACHING_IN, bindparam("start")) <= _POSITION, bindparam("end") >= _POSITION
)
_DELETE = delete(segments).where(
    *_OF_GAUGE, _POSITION.between(bindparam("first"), bindparam("last"))
)
_INSERT = f"INSERT INTO segments (lane, gauge_id, {', '.join(_COLUMNS)}) VALUES {{}}"

_PAGE_BYTES = 4 << 20
_JOINED_BYTES = 1 << 18

NewRow = tuple[int, int, int, int, float, int | None, float | None, bytes]


def _raw_lane(gauge_id: int) -> int:
    return -1 - gauge_id // _NEIGHBOURS


def _lanes(gauge_id: int) -> list[dict[str, int]]:
    """Return the query parameters for a gauge's raw lane and for its thinned one."""
    return [{"gauge_id": gauge_id, "lane": lane} for lane in (_raw_lane(gauge_id), gauge_id)]


def row(gauge_id: int, segment: Segment) -> NewRow:
    """Encode a segment as a row for `add`."""
    samples, thinning = segment.samples, segment.thinning
    return (
        gauge_id if thinning else _raw_lane(gauge_id),
        gauge_id,
        segment.position_us,
        samples.start_us,
        samples.period_us,
        samples.index,
        thinning.resolution if thinning else None,
        segment.encode(),
    )


def add(connection: Connection, rows: Sequence[NewRow]) -> None:
    bulk.insert(connection, _INSERT, rows)


def _decode(gauge_id: int, stored: Sequence[Any]) -> Segment:
    """Decode a row, or raise `DamagedRecordError`."""
    where = f"the segment at position_us {stored[0]}"
    try:
        segment = Segment.decode(*stored)
    except MemoryError:
        raise
    except Exception as error:
        raise DamagedRecordError(
            gauge_id, f"{where} cannot be read ({error})", stored[0]
        ) from error
    if not len(segment.samples.values):
        raise DamagedRecordError(gauge_id, f"{where} is empty", stored[0])
    if abs(segment.samples.end_us - segment.samples.start_us) > 2 * DAY:
        raise DamagedRecordError(gauge_id, f"{where} has impossible times", stored[0])
    return segment


def _pages(
    connection: Connection,
    query: Select[Any],
    lane: dict[str, int],
    at_us: int,
    limit: int,
    most: int = 256,
) -> Iterator[Sequence[AnyRow]]:
    """Yield a lane's rows in bounded pages that grow, reading little if the caller stops early."""
    while True:
        page = connection.execute(query, {"at": at_us, "limit": limit, **lane}).all()
        yield page
        if len(page) < limit:
            return
        at_us = page[-1][0]
        largest = max(map(len, map(itemgetter(-1), page)))
        limit = max(2, min(4 * limit, most, _PAGE_BYTES // max(largest, 1)))


def _rows(
    connection: Connection, query: Select[Any], lane: dict[str, int], at_us: int, limit: int
) -> Iterator[AnyRow]:
    return chain.from_iterable(_pages(connection, query, lane, at_us, limit))


def after(connection: Connection, gauge_id: int, position_us: int) -> Iterator[Segment]:
    """Yield a gauge's segments after a position, in order."""
    lanes = (_rows(connection, _AFTER, lane, position_us, 8) for lane in _lanes(gauge_id))
    return (_decode(gauge_id, row) for row in heapq.merge(*lanes, key=itemgetter(0)))


def raw(connection: Connection, gauge_id: int, after_us: int = BEGINNING) -> Iterator[Segment]:
    """Yield a gauge's raw segments after a position, in order."""
    rows = _rows(connection, _AFTER, _lanes(gauge_id)[0], after_us, 8)
    return (_decode(gauge_id, row) for row in rows)


def joined(
    connection: Connection, gauge_id: int, position_us: int, until_us: int
) -> Iterator[Segment]:
    """Yield the segments after one position and up to another, with like raw ones made one.

    That is several times faster than `after`, but drops their marks and may span gaps.
    """
    raw_lane, thinned_lane = ({"until": until_us, **lane} for lane in _lanes(gauge_id))
    for thinned in _rows(connection, _UNTIL, thinned_lane, position_us, 2):
        yield from _joined_raw(connection, raw_lane | {"until": thinned[0]}, position_us)
        yield _decode(gauge_id, thinned)
        position_us = thinned[0]
    yield from _joined_raw(connection, raw_lane, position_us)


def _joined_raw(connection: Connection, lane: dict[str, int], after_us: int) -> Iterator[Segment]:
    """Yield the raw segments for `joined`, a column at a time: there is a row for each message."""
    for page in filter(None, _pages(connection, _RAW_UNTIL, lane, after_us, 64, 1024)):
        positions, starts, periods, data = zip(*page, strict=True)
        for some in _alike(periods, data):
            first = some.start
            try:
                yield join_regular(positions[first], starts[some], periods[first], data[some])
            except (ValueError, TypeError, struct.error):
                rows = ((*timing, None, None, readings) for *timing, readings in page[some])
                yield from (_decode(lane["gauge_id"], row) for row in rows)


def _alike(periods_us: Sequence[float], data: Sequence[bytes]) -> Iterator[slice]:
    """Yield the runs of rows that have one period and size, in bounded parts."""
    stop = 0
    for (_, size), run in groupby(zip(periods_us, map(len, data), strict=True)):
        first, stop, step = stop, stop + len(list(run)), _JOINED_BYTES // max(size, 1) or 1
        yield from (slice(at, min(at + step, stop)) for at in range(first, stop, step))


def position_until(connection: Connection, gauge_id: int, time_us: int) -> int:
    """Return the position of a gauge's last segment that begins by a time, or else that time."""
    lanes = ({"at": time_us + 1, "limit": 1, **lane} for lane in _lanes(gauge_id))
    found = (at for lane in lanes for at in connection.scalars(_POSITION_BEFORE, lane))
    return max(found, default=time_us)


def position_after(connection: Connection, gauge_id: int, position_us: int) -> int | None:
    """Return the position of a gauge's next segment, without reading it."""
    lanes = ({"at": position_us, "limit": 1, **lane} for lane in _lanes(gauge_id))
    found = (at for lane in lanes for at in connection.scalars(_POSITION_AFTER, lane))
    return min(found, default=None)


def newest_first(connection: Connection, gauge_id: int, before_us: int = END) -> Iterator[Segment]:
    lanes = (_rows(connection, _BEFORE, lane, before_us, 2) for lane in _lanes(gauge_id))
    return (_decode(gauge_id, row) for row in heapq.merge(*lanes, key=itemgetter(0), reverse=True))


def around(connection: Connection, gauge_id: int, start_us: int, end_us: int) -> list[Segment]:
    """Return the segments that begin in a period, and the last one to begin before it."""
    period = {"start": start_us, "end": end_us}
    rows = [row for lane in _lanes(gauge_id) for row in connection.execute(_AROUND, period | lane)]
    rows.sort(key=itemgetter(0))
    reaching_in = sum(row[0] <= start_us for row in rows)
    return [_decode(gauge_id, row) for row in rows[max(reaching_in - 1, 0) :]]


def last(connection: Connection, gauge_id: int, limit: int) -> list[Segment]:
    """Return the newest segments, in order."""
    return list(islice(newest_first(connection, gauge_id), limit))[::-1]


def coarsest_after(connection: Connection, gauge_id: int, position_us: int) -> float:
    """Return the largest resolution among a gauge's thinned segments after a position."""
    query = select(func.max(segments.c.resolution)).where(*_OF_GAUGE, position_us < _POSITION)
    return connection.scalar(query, {"gauge_id": gauge_id, "lane": gauge_id}) or 0.0


def remove(
    connection: Connection, gauge_id: int, first_us: int = BEGINNING, last_us: int = END
) -> None:
    """Delete a gauge's segments from one position to another, both included."""
    period = {"first": first_us, "last": last_us}
    connection.execute(_DELETE, [period | lane for lane in _lanes(gauge_id)])
