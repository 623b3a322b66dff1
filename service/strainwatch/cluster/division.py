"""Which shard a structure belongs to, what each shard subscribes to, and who gets how many."""

import zlib

from sqlalchemy import Connection

from strainwatch.store import gauges, sources
from strainwatch_ingest.mqtt.filters import widest


def shard_of(structure: str, count: int) -> int:
    """Return the number of the shard that a structure belongs to.

    This can never change: the broker queues a structure's messages in its shard's session.
    """
    return zlib.crc32(structure.encode()) % count


def quota(rank: int, workers: int, count: int) -> int:
    """Return how many shards a worker should hold. The quotas add up to the count."""
    return count // workers + (rank < count % workers)


def own_filter(structure: str) -> str:
    """Return the topic filter for a structure's messages in Strainwatch's own format."""
    return f"strainwatch/{structure}/#"


def wanted_filters(connection: Connection, count: int) -> list[set[str]]:
    """Return each shard's topic filters."""
    wanted: list[set[str]] = [set() for _ in range(count)]
    structures = set(gauges.structure_names(connection))
    with_sources = set()
    for source in sources.by_name(connection).values():
        structures.add(source.settings.structure)
        with_sources.add(shard := shard_of(source.settings.structure, count))
        wanted[shard].add(source.settings.topic)
    for structure in structures:
        wanted[shard_of(structure, count)].add(own_filter(structure))
    return [widest(one) if shard in with_sources else one for shard, one in enumerate(wanted)]
