"""Connect a blocking paho client to a broker."""

import ssl

from paho.mqtt.client import Client

from strainwatch_ingest.mqtt.address import BrokerAddress
from strainwatch_ingest.mqtt.errors import BrokerError, unreachable
from strainwatch_ingest.mqtt.sockets import prepare_socket


def tls_context(address: BrokerAddress) -> ssl.SSLContext | None:
    """Read the address's TLS files for a new connection, or raise `BrokerError`."""
    try:
        return address.tls_context()
    except ValueError as error:
        raise BrokerError(str(error)) from None


def connect(client: Client, address: BrokerAddress, tls: ssl.SSLContext | None) -> None:
    """Connect with the address's login and transport. The answer comes through `on_connect`."""
    if address.username:
        client.username_pw_set(address.username, address.password)
    if address.websocket_path:
        client.transport = "websockets"
        client.ws_set_options(address.websocket_path)
    if tls:
        client.tls_set_context(tls)
    client.on_socket_open = lambda _client, _data, sock: prepare_socket(sock)
    try:
        client.connect(address.host, address.port)
    except OSError as error:
        raise unreachable(address, error, tls) from None
