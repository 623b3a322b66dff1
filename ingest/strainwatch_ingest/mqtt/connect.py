"""Connect a blocking paho client to a broker."""

from paho.mqtt.client import Client

from strainwatch_ingest.mqtt.address import BrokerAddress
from strainwatch_ingest.mqtt.errors import unreachable


def connect(client: Client, address: BrokerAddress) -> None:
    """Connect with the address's login and TLS. The broker's answer comes through `on_connect`."""
    if address.username:
        client.username_pw_set(address.username, address.password)
    try:
        if address.tls:
            client.tls_set_context(address.tls_context())
        client.connect(address.host, address.port)
    except OSError as error:
        raise unreachable(address, error) from None
