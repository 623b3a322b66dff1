"""`strainwatch serve`: the service."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from strainwatch.cli.file_options import option
from strainwatch.cli.site_options import (
    DEFAULT_DATA_DIR,
    BrokerCa,
    BrokerCert,
    BrokerKey,
    BrokerPassword,
    BrokerUser,
    DatabaseUrl,
    DataDir,
    broker_address,
)
from strainwatch.config import serve_options
from strainwatch.errors import UserError
from strainwatch.imports import not_importing
from strainwatch.times import HOUR

if TYPE_CHECKING:
    from strainwatch.health.scheduled_backups import BackupPlan


def serve(
    config: Annotated[
        Path | None, option("config", "A site.toml with structures, gauges and webhooks.")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database: DatabaseUrl = None,
    broker: Annotated[
        str | None,
        option(
            "broker",
            "mqtt[s]:// or ws[s]://HOST:PORT; commas between a cluster's nodes. Default: embedded.",
        ),
    ] = None,
    broker_user: BrokerUser = None,
    broker_password: BrokerPassword = None,
    broker_ca: BrokerCa = None,
    broker_cert: BrokerCert = None,
    broker_key: BrokerKey = None,
    client_id: Annotated[
        str | None,
        option("client-id", "Names the session at --broker. Default: made for this site."),
    ] = None,
    host: Annotated[
        str, option("host", "The address for HTTP and the embedded broker.")
    ] = "127.0.0.1",
    allowed_host: Annotated[
        list[str] | None, option("allowed-host", "A name under which a reverse proxy serves this.")
    ] = None,
    port: Annotated[int, option("port", "The HTTP port.", min=0, max=65535)] = 8000,
    mqtt_port: Annotated[
        int | None,
        option(
            "mqtt-port",
            "The embedded broker's port. Default: 1883, or 8883 with TLS.",
            min=0,
            max=65535,
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, option("tls-cert", "A PEM certificate: HTTP and the embedded broker use TLS.")
    ] = None,
    tls_key: Annotated[
        Path | None, option("tls-key", "The key of --tls-cert, unless that file holds it.")
    ] = None,
    cluster: Annotated[
        bool, option("cluster", "Be one of several workers on this --database and --broker.")
    ] = False,
    heartbeat: Annotated[
        str | None,
        option("heartbeat", "A URL to get each minute while ready. Safer as the variable."),
    ] = None,
    backup_dir: Annotated[
        Path | None, option("backup-dir", "A folder for scheduled backups of a SQLite site.")
    ] = None,
    backup_every_hours: Annotated[
        float | None, option("backup-every-hours", "How often to back up. Default: 24.")
    ] = None,
    backup_keep: Annotated[
        int | None, option("backup-keep", "How many backups to keep. Default: 7.", min=1)
    ] = None,
) -> None:
    """Run the service: MQTT in; damage, REST and webhooks out."""
    # Each would load a syntax highlighter: for httpx's own command, and for Alembic's templates.
    with not_importing("httpx._main", "mako.ext.pygmentplugin"):
        from strainwatch import server
    from strainwatch.broker.certificate import Certificate
    from strainwatch.config.site import read_site

    link = broker_user, broker_password, broker_ca, broker_cert, broker_key
    if objections := [
        *serve_options.link_objections(broker, *link),
        *serve_options.tls_objections(tls_cert, tls_key),
        *serve_options.backup_objections(backup_dir, backup_every_hours, backup_keep),
    ]:
        raise UserError(objections[0])
    if heartbeat:
        _check_heartbeat(heartbeat)
    backups = _backup_plan(backup_dir, backup_every_hours, backup_keep) if backup_dir else None
    certificate = Certificate.read(tls_cert, tls_key) if tls_cert else None
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    for package in ("strainwatch", "strainwatch_ingest"):
        logging.getLogger(package).setLevel(logging.INFO)
    nodes = [broker_address(url, *link) for url in serve_options.broker_urls(broker)]
    server.tune_the_interpreter()
    server.serve(
        server.Options(
            data_dir=data_dir,
            site=read_site(config) if config else None,
            database=database,
            broker=nodes[0] if nodes else None,
            spare_brokers=tuple(nodes[1:]),
            cluster=cluster,
            client_id=client_id,
            host=host,
            allowed_hosts=tuple(allowed_host or ()),
            port=port,
            mqtt_port=serve_options.embedded_port(mqtt_port, has_tls=bool(certificate)),
            certificate=certificate,
            admin_token=os.environ.get("STRAINWATCH_ADMIN_TOKEN", "").strip() or None,
            heartbeat_url=heartbeat,
            backups=backups,
        )
    )


def _check_heartbeat(url: str) -> None:
    from strainwatch.config.webhook import check_url

    try:
        check_url(url)
    except ValueError as error:
        raise UserError(f"--heartbeat: {error}") from None


def _backup_plan(folder: Path, every_hours: float | None, keep: int | None) -> "BackupPlan":
    from strainwatch.health.scheduled_backups import BackupPlan

    return BackupPlan(folder.absolute(), round((every_hours or 24) * HOUR), keep or 7)
