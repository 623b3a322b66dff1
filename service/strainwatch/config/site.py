"""site.toml: structures, gauges, sources, webhooks and retention, declared in a file."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ValidationError, field_validator, model_validator

from strainwatch.config.gauge import GaugeSettings, Name
from strainwatch.config.retention import Retention
from strainwatch.config.settings_file import read_keys
from strainwatch.config.source import SourceSettings
from strainwatch.config.structure import StructureEntry
from strainwatch.config.webhook import WebhookSettings, check_secret, new_secret
from strainwatch.errors import UserError, describe
from strainwatch_core.internal import Document


@lru_cache(maxsize=256)
def _shared(settings: GaugeSettings) -> GaugeSettings:
    """Return one object for all equal settings, as each is as large as a gauge's whole state."""
    return settings


class Structure(StructureEntry):
    """A structure's entry in site.toml."""

    gauges: dict[Name, Annotated[GaugeSettings, AfterValidator(_shared)]] = {}  # noqa: RUF012

    @model_validator(mode="before")
    @classmethod
    def _apply_defaults(cls, table: Any) -> Any:
        """Merge the structure's `defaults` table into the entry of each of its gauges."""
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
    """A webhook's entry in site.toml, with its secret or the variable that holds it."""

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
        """The secret as given, or a new random one if none is."""
        return os.environ[self.secret_env] if self.secret_env else self.secret or new_secret()


class SiteFile(Document):
    """The whole content of site.toml."""

    structures: dict[Name, Structure] = {}  # noqa: RUF012
    sources: dict[Name, SourceSettings] = {}  # noqa: RUF012
    webhooks: tuple[DeclaredWebhook, ...] = ()
    retention: Retention | None = None


def read_site(path: Path) -> SiteFile:
    """Read and validate site.toml, or raise a `UserError` that says where it is wrong."""
    try:
        return SiteFile.model_validate(read_keys(path))
    except ValidationError as error:
        raise UserError(f"{path}: {describe(error.errors())}") from None
