"""Applying what site.toml declares to the stored site."""

import logging
from typing import Any

from sqlalchemy import Connection

from strainwatch.admin import gauge_changes, structure_changes
from strainwatch.admin.retention_changes import declare_retention
from strainwatch.admin.source_changes import declare_sources
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.site import DeclaredWebhook, SiteFile, Structure
from strainwatch.config.structure import StructureSettings
from strainwatch.config.webhook import WebhookSettings
from strainwatch.errors import ConflictError, UserError
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.cache import Key
from strainwatch.store import audit, gauges, outbox, structures

log = logging.getLogger(__name__)

_ACTOR = "site.toml"


def apply_site(site: LiveSite, declared: SiteFile) -> None:
    """Apply all of the file or none of it. Gauges that it no longer names keep their damage."""
    with site.transaction(alone=True) as batch:
        for name, structure in declared.structures.items():
            _declare_structure(site, batch, name, structure)
        if declared.retention is not None:
            declare_retention(site, batch, declared.retention, _ACTOR)
        declare_sources(site, batch, declared.sources, _ACTOR)
        _declare_webhooks(batch.connection, declared.webhooks, batch.now_us)


def _declare_structure(site: LiveSite, batch: Batch, name: str, structure: Structure) -> None:
    """Apply a structure's title, the tables of its settings that have changed, and its gauges."""
    site.ownership.enter(batch.connection, name)
    gauges.put_structure(batch.connection, name, structure.title)
    tables = _edited_tables(batch.connection, name, structure)
    if changed := structure_changes.set_tables(site, batch, name, tables):
        structure_changes.log_change(batch, _ACTOR, name, changed)
    structures.put_declared(batch.connection, name, structure)
    members_first = sorted(structure.gauges.items(), key=lambda pair: bool(pair[1].members))
    for gauge, settings in members_first:
        _declare_gauge(site, batch, (name, gauge), settings)
    if "weighing" in changed:
        try:
            structure_changes.check_weighing_gauges(batch, name)
        except ConflictError as error:
            raise UserError(f"site.toml: structures.{name}.{error}") from None


def _edited_tables(connection: Connection, name: str, structure: Structure) -> dict[str, Any]:
    """Return the tables that are new, changed or gone since the last start.

    Each is judged alone, so an edit of `events` leaves a known load from the API in place.
    """
    was, now = structures.declared(connection, name).given_tables(), structure.given_tables()
    stored, edited = structures.settings(connection, name), {}
    for key in StructureSettings.model_fields:
        if was.get(key) != now.get(key):
            edited[key] = getattr(structure, key)
        elif key in now and getattr(stored, key) != now[key]:
            log.warning(
                "%s keeps its %s from the API until that table in site.toml changes", name, key
            )
    return edited


def _declare_gauge(site: LiveSite, batch: Batch, key: Key, settings: GaugeSettings) -> None:
    """Apply a gauge's entry, unless it is unchanged: settings from the API then stay."""
    stored = gauges.find(batch.connection, *key)
    if (
        stored
        and stored.declared
        and GaugeSettings.model_validate_json(stored.declared) == settings
    ):
        if stored.counting.settings != settings:
            log.warning(
                "%s/%s keeps its settings from the API until its entry in site.toml changes",
                *key,
            )
        return
    try:
        live = gauge_changes.set_settings(site, batch, key, settings, _ACTOR)
    except ConflictError as error:
        raise UserError(f"site.toml: structures.{key[0]}.gauges.{key[1]}: {error}") from None
    live.gauge.declared = settings.model_dump_json()
    gauges.save(batch.connection, live.gauge)


def _declare_webhooks(
    connection: Connection, declared: tuple[DeclaredWebhook, ...], now_us: int
) -> None:
    """Add, change and remove the declared webhooks to match the file.

    A webhook is known by its URL, so it keeps its waiting deliveries across restarts.
    """
    stored = [
        (WebhookSettings.model_validate_json(row.settings).url, row.id)
        for row in outbox.list_webhooks(connection)
        if row.declared
    ]
    for webhook in declared:
        settings = webhook.model_dump_json(include=set(WebhookSettings.model_fields))
        if same := next((entry for entry in stored if entry[0] == webhook.url), None):
            stored.remove(same)
            outbox.change_webhook(connection, same[1], settings, webhook.signing_secret)
        else:
            row = outbox.add_webhook(
                connection, settings, webhook.signing_secret, now_us, declared=True
            )
            audit.add(connection, now_us, _ACTOR, "webhook.created", id=row.id, url=webhook.origin)
    for _, webhook_id in stored:
        outbox.remove_webhook(connection, webhook_id)
        audit.add(connection, now_us, _ACTOR, "webhook.deleted", id=webhook_id)
