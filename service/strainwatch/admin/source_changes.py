"""Adding, changing and removing sources, and the subscriptions that follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

from strainwatch.config.source import SourceSettings
from strainwatch.errors import ConflictError
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import audit, sources
from strainwatch.store.sources import Source
from strainwatch_ingest.mqtt.filters import cross, widest

OWN_TOPICS = "strainwatch/#"

Filters = tuple[set[str], set[str]]
"""The topic filters to subscribe to beside `OWN_TOPICS`, and those to give up."""


def put_source(
    site: LiveSite, name: str, settings: SourceSettings, actor: str
) -> tuple[bool, Filters]:
    """Create or change a source. Return whether it is new, and the topic filters to follow."""
    with site.transaction(alone=True) as batch:
        stored = sources.by_name(batch.connection).get(name)
        _put(batch, stored, Source(name, settings, stored.declared if stored else None), actor)
        return stored is None, _renew_filters(site, batch)


def delete_source(site: LiveSite, name: str, actor: str) -> Filters:
    """Delete a source, and return the topic filters to follow."""
    with site.transaction(alone=True) as batch:
        _remove(batch, sources.get(batch.connection, name), actor)
        return _renew_filters(site, batch)


def present_filters(site: LiveSite) -> Filters:
    """Return the topic filters that the stored sources need, and those no longer needed."""
    with site.transaction(alone=True) as batch:
        return _renew_filters(site, batch)


def declare_sources(
    site: LiveSite, batch: Batch, declared: Mapping[str, SourceSettings], actor: str
) -> None:
    """Follow the entries of site.toml that are new, changed or gone."""
    stored = sources.by_name(batch.connection)
    for name, source in stored.items():
        if source.declared and name not in declared:
            _remove(batch, source, actor)
    for name, settings in declared.items():
        if name not in stored or stored[name].declared != settings:
            _put(batch, stored.get(name), Source(name, settings, settings), actor)
    _renew_filters(site, batch)


def _put(batch: Batch, stored: Source | None, source: Source, actor: str) -> None:
    """Store a source. Its decoder keeps its memory if the topic and format are unchanged."""
    new = source.settings
    if stored and (stored.settings.topic, stored.settings.format) == (new.topic, new.format):
        source = replace(source, memory=stored.memory)
    sources.put(batch.connection, source)
    if stored is None or stored.settings != new:
        _audit(batch, actor, "source.changed" if stored else "source.created", source)


def _remove(batch: Batch, source: Source, actor: str) -> None:
    sources.remove(batch.connection, source.name)
    _audit(batch, actor, "source.deleted", source)


def _audit(batch: Batch, actor: str, action: str, source: Source) -> None:
    details: dict[str, Any] = {
        "name": source.name,
        "settings": source.settings.model_dump(mode="json"),
    }
    audit.add(batch.connection, batch.now_us, actor, action, source.settings.structure, **details)


def _renew_filters(site: LiveSite, batch: Batch) -> Filters:
    """Work out the topic filters of all sources, and refuse two that overlap in part."""
    site.forget_sources()
    topics = [source.settings.topic for source in sources.by_name(batch.connection).values()]
    wanted = widest([OWN_TOPICS, *topics]) - {OWN_TOPICS}
    for first, second in combinations(sorted(wanted), 2):
        if cross(first, second):
            raise ConflictError(
                f"the sources' topic filters {first} and {second} would overlap in part, and the "
                "broker would send some messages twice; make them equal, or one within the other"
            )
    return wanted, sources.filters_ever(batch.connection, wanted) - wanted
