"""A cluster's shards: who holds each, and what other workers changed in it. PostgreSQL only.

The stored keys, such as `shares` and `share_changes/N`, keep the earlier word for a shard.
"""

from collections.abc import Collection, Mapping

import orjson
from sqlalchemy import Connection, select, text

from strainwatch.store import site_values
from strainwatch.store.database import EVICT_AFTER_S, WRITER_LOCK
from strainwatch.store.schema import site as site_table

FIRST_COUNT = 12
"""How many shards a new cluster gets. A site keeps its count: the broker's sessions follow it."""

Filters = dict[str, str | None]
"""The topic filters that a shard's session may hold, each with why it is not subscribed."""

_OWNER, _MEMBER = 0x5357_0010, 0x5357_0011
_LOCKS = """pg_locks WHERE locktype = 'advisory' AND granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"""


def count(connection: Connection) -> int:
    """Return the site's number of shards, or 0 if it has never run as a cluster."""
    return int(site_values.get(connection, "shares") or 0)


def establish(connection: Connection) -> int:
    """Create the shards of a new cluster, and return their number."""
    site_values.put(connection, "shares", str(FIRST_COUNT))
    for shard in range(FIRST_COUNT):
        site_values.put(connection, f"share_changes/{shard}", "{}")
    return FIRST_COUNT


def enrol(connection: Connection) -> None:
    """Count this connection among the workers for as long as it lasts."""
    connection.execute(text(f"SELECT pg_advisory_lock_shared({_MEMBER}, 0)"))


def census(connection: Connection) -> tuple[int, int, set[int]]:
    """Return this worker's rank, the number of workers, and the shards that have an owner."""
    query = f"""SELECT classid::bigint, objid::bigint, pid = pg_backend_pid() FROM {_LOCKS}
        AND objsubid = 2 AND classid IN ({_OWNER}, {_MEMBER}) ORDER BY pid"""
    locks = connection.execute(text(query)).all()
    workers = [is_me for kind, _, is_me in locks if kind == _MEMBER]
    return workers.index(True), len(workers), {shard for kind, shard, _ in locks if kind == _OWNER}


def claim(connection: Connection, shard: int) -> bool:
    """Try to become a shard's owner, and return whether that worked.

    The claim ends with the connection, and not with the transaction.
    """
    return bool(connection.scalar(text(f"SELECT pg_try_advisory_lock({_OWNER}, {shard})")))


def release(connection: Connection, shard: int) -> None:
    connection.execute(text(f"SELECT pg_advisory_unlock({_OWNER}, {shard})"))


def evict_stalled(connection: Connection) -> int:
    """End the connections of workers that stopped in mid-statement, where no idle timeout runs."""
    query = f"""SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE state = 'active' AND wait_event_type = 'Client' AND usename = current_user
        AND state_change < clock_timestamp() - interval '{EVICT_AFTER_S} s'
        AND pid IN (SELECT pid FROM {_LOCKS}
            AND objsubid = 1 AND classid = 0 AND objid = {WRITER_LOCK})"""
    return len(connection.execute(text(query)).all())


def lock(connection: Connection, wanted: Collection[int]) -> dict[int, dict[str, int]]:
    """Lock shards until the commit. Return how often non-owners changed each one's structures."""
    keys = {f"share_changes/{shard}": shard for shard in wanted}
    query = select(site_table).where(site_table.c.key.in_(keys)).order_by(site_table.c.key)
    rows = connection.execute(query.with_for_update())
    return {keys[key]: orjson.loads(value) for key, value in rows}


def put_changes(connection: Connection, shard: int, changes: Mapping[str, int]) -> None:
    """Store how often workers other than the owner have changed each of a shard's structures."""
    site_values.put(connection, f"share_changes/{shard}", orjson.dumps(changes).decode())


def site_version(connection: Connection) -> int:
    """Return the count of changes to the whole site, by which workers know to reload sources."""
    return int(site_values.get(connection, "site_version") or 0)


def put_site_version(connection: Connection, version: int) -> None:
    site_values.put(connection, "site_version", str(version))


def filters(connection: Connection) -> dict[int, Filters]:
    """Return each shard's topic filters, as its owner last noted them."""
    query = select(site_table).where(site_table.c.key.startswith("share_filters/"))
    return {int(key.split("/")[1]): orjson.loads(value) for key, value in connection.execute(query)}


def put_filters(connection: Connection, shard: int, present: Filters) -> None:
    site_values.put(connection, f"share_filters/{shard}", orjson.dumps(present).decode())
