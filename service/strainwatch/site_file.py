"""site.toml: structures, gauges, sources and webhooks, declared in a file."""

import logging
import os
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ValidationError, field_validator, model_validator
from sqlalchemy import Connection

from strainwatch.errors import ConflictError, UserError, describe
from strainwatch.pipeline import changes
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.pipeline import Key, Pipeline
from strainwatch.pipeline.source_changes import declare_sources
from strainwatch.settings import GaugeSettings, Name, Text
from strainwatch.settings_file import read_keys
from strainwatch.source_settings import SourceSettings
from strainwatch.store import audit, gauges, outbox
from strainwatch.webhooks.settings import WebhookSettings, check_secret, new_secret
from strainwatch_core._document import Document

log = logging.getLogger(__name__)

_ACTOR = "site.toml"


@lru_cache(maxsize=256)
def _shared(settings: GaugeSettings) -> GaugeSettings:
    """Equal settings become one object: each takes as much memory as a gauge's whole state."""
    return settings


class Structure(Document):
    title: Text = ""
    gauges: dict[Name, Annotated[GaugeSettings, AfterValidator(_shared)]] = {}  # noqa: RUF012

    @model_validator(mode="before")
    @classmethod
    def _share_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("defaults"), dict):
            return table
        table = dict(table)
        defaults = table.pop("defaults")
        if isinstance(table.get("gauges"), dict):
            table["gauges"] = {
                name: defaults | own if isinstance(own, dict) else own
                for name, own in table["gauges"].items()
            }
        return table


class DeclaredWebhook(WebhookSettings):
    secret: str | None = None
    secret_env: str | None = None

    @field_validator("secret")
    @classmethod
    def _is_a_secret(cls, secret: str) -> str:
        return check_secret(secret)

    @model_validator(mode="after")
    def _has_a_secret(self) -> Self:
        # Chat services check no signature, so their webhooks need no secret.
        given = (self.secret is not None) + (self.secret_env is not None)
        if given > 1 or (not given and self.format == "standard"):
            raise ValueError("give either secret, or secret_env naming a variable that holds it")
        if self.secret_env is not None:
            if self.secret_env not in os.environ:
                raise ValueError("the variable that secret_env names is not set")
            check_secret(self.signing_secret)
        return self

    @property
    def signing_secret(self) -> str:
        return os.environ[self.secret_env] if self.secret_env else self.secret or new_secret()


class Site(Document):
    structures: dict[Name, Structure] = {}  # noqa: RUF012
    sources: dict[Name, SourceSettings] = {}  # noqa: RUF012
    webhooks: tuple[DeclaredWebhook, ...] = ()


def read_site(path: Path) -> Site:
    try:
        return Site.model_validate(read_keys(path))
    except ValidationError as error:
        raise UserError(f"{path}: {describe(error.errors())}") from None


def apply_site(pipeline: Pipeline, site: Site) -> None:
    """Apply all of the file or none of it. Gauges that it no longer names keep their damage."""
    with pipeline.transaction(alone=True) as batch:
        for name, structure in site.structures.items():
            gauges.put_structure(batch.connection, name, structure.title)
            members_first = sorted(structure.gauges.items(), key=lambda pair: bool(pair[1].members))
            for gauge, settings in members_first:
                _declare_gauge(pipeline, batch, (name, gauge), settings)
        declare_sources(pipeline, batch, site.sources, _ACTOR)
        _declare_webhooks(batch.connection, site.webhooks, batch.now_us)


def _declare_gauge(pipeline: Pipeline, batch: Batch, key: Key, settings: GaugeSettings) -> None:
    stored = gauges.find(batch.connection, *key)
    if (
        stored
        and stored.declared
        and GaugeSettings.model_validate_json(stored.declared) == settings
    ):
        if stored.recipe.settings != settings:
            log.warning(
                "%s/%s keeps its settings from the API until its entry in site.toml changes",
                *key,
            )
        return
    try:
        live = changes.set_settings(pipeline, batch, key, settings, _ACTOR)
    except ConflictError as error:
        raise UserError(f"site.toml: structures.{key[0]}.gauges.{key[1]}: {error}") from None
    live.gauge.declared = settings.model_dump_json()
    gauges.save(batch.connection, live.gauge)


def _declare_webhooks(
    connection: Connection, declared: tuple[DeclaredWebhook, ...], now_us: int
) -> None:
    """A webhook is known by its URL, so it keeps its waiting deliveries across restarts."""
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
