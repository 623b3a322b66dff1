"""`strainwatch serve`: the service."""

import logging
import os
import re
from pathlib import Path
from typing import Annotated

from strainwatch.cli.file_options import option
from strainwatch.cli.site_options import (
    DEFAULT_DATA_DIR,
    BrokerCa,
    BrokerPassword,
    BrokerUser,
    DatabaseUrl,
    DataDir,
    broker_address,
)
from strainwatch.errors import UserError


def serve(
    config: Annotated[
        Path | None, option("config", "A site.toml with structures, gauges and webhooks.")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database: DatabaseUrl = None,
    broker: Annotated[
        str | None,
        option(
            "broker", "mqtt[s]://HOST:PORT; commas between a cluster's nodes. Default: embedded."
        ),
    ] = None,
    broker_user: BrokerUser = None,
    broker_password: BrokerPassword = None,
    broker_ca: BrokerCa = None,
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
        int, option("mqtt-port", "The embedded broker's port.", min=0, max=65535)
    ] = 1883,
    cluster: Annotated[
        bool, option("cluster", "Be one of several workers on this --database and --broker.")
    ] = False,
) -> None:
    """Run the service: MQTT in; damage, REST and webhooks out."""
    from strainwatch import server
    from strainwatch.config.site import read_site

    if not broker and (broker_user or broker_password or broker_ca):
        raise UserError("--broker-user, --broker-password and --broker-ca need --broker")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    for package in ("strainwatch", "strainwatch_ingest"):
        logging.getLogger(package).setLevel(logging.INFO)
    # A comma elsewhere may be part of a password.
    urls = re.split(r",\s*(?=\w+://)", broker) if broker else []
    nodes = [broker_address(url, broker_user, broker_password, broker_ca) for url in urls]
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
            mqtt_port=mqtt_port,
            admin_token=os.environ.get("STRAINWATCH_ADMIN_TOKEN", "").strip() or None,
        )
    )
