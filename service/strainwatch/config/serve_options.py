"""What the options of `serve` mean together. `serve` stops at an objection; `doctor` lists all."""

import re
from collections.abc import Iterator
from pathlib import Path


def embedded_port(mqtt_port: int | None, *, has_tls: bool) -> int:
    """Return the embedded broker's port: the one that is given, or else MQTT's usual one."""
    return (8883 if has_tls else 1883) if mqtt_port is None else mqtt_port


def broker_urls(broker: str | None) -> list[str]:
    """Split --broker into the URLs of its nodes. A comma elsewhere may be part of a password."""
    return re.split(r",\s*(?=\w+://)", broker) if broker else []


def link_objections(
    broker: str | None,
    user: str | None,
    password: str | None,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
) -> Iterator[str]:
    """Yield what is wrong with the options for an outside broker."""
    if not broker and (user or password or ca_file):
        yield "--broker-user, --broker-password and --broker-ca need --broker"
    if not broker and (cert_file or key_file):
        yield "--broker-cert and --broker-key need --broker; the embedded broker takes --tls-cert"


def tls_objections(cert_file: Path | None, key_file: Path | None) -> Iterator[str]:
    """Yield what is wrong with the options for the service's own certificate."""
    if key_file and not cert_file:
        yield "--tls-key needs --tls-cert"


def backup_objections(
    folder: Path | None, every_hours: float | None, keep: int | None
) -> Iterator[str]:
    """Yield what is wrong with the options for scheduled backups."""
    if folder is None and (every_hours is not None or keep is not None):
        yield "--backup-every-hours and --backup-keep need --backup-dir"
    if every_hours is not None and not 0 < every_hours <= 8784:
        yield "--backup-every-hours must be above 0, and at most 8784, which is a year"


def database_objections(
    *, is_postgres: bool, cluster: bool, has_broker: bool, has_backups: bool
) -> Iterator[str]:
    """Yield the reasons why the kind of database does not suit the other options."""
    if cluster and not (is_postgres and has_broker):
        yield "--cluster needs what the workers share: --database postgresql://... and --broker"
    if has_backups and is_postgres:
        yield (
            "--backup-dir is for SQLite. For PostgreSQL, schedule: "
            "pg_dump --format=custom --file=FILE URL"
        )


def network_needs(*, has_token: bool, has_broker: bool, has_login: bool) -> Iterator[str]:
    """Yield what the service lacks to listen beyond loopback. `has_broker` means an outside one."""
    if not has_token:
        yield (
            "HTTP needs a token (set STRAINWATCH_ADMIN_TOKEN, "
            "or run `strainwatch token create NAME --role admin`)"
        )
    if not (has_broker or has_login):
        yield "the embedded broker needs a login (run `strainwatch login create NAME`)"
