"""Listen to a broker for a while, in a clean session that takes no messages from other clients.

The session leaves nothing behind on the broker.
"""

import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from strainwatch_ingest.mqtt.address import BrokerAddress
from strainwatch_ingest.mqtt.connect import connect, tls_context
from strainwatch_ingest.mqtt.errors import BrokerError, refused, unanswered
from strainwatch_ingest.mqtt.inbox import Message

_ANSWER_S = 10


def tap(
    address: BrokerAddress,
    topics: Sequence[str],
    duration_s: float,
    *,
    on_subscribed: Callable[[], None],
    on_message: Callable[[Message], None],
) -> None:
    """Subscribe at QoS 0 and pass each message to `on_message` for `duration_s`.

    The session is clean. Raises `BrokerError` if the broker refuses or the connection is lost.
    """
    deadline = time.monotonic() + _ANSWER_S
    subscribed = False

    def connected(client: Client, _data: Any, _flags: Any, reason: ReasonCode, _: Any) -> None:
        if reason.is_failure:
            raise refused(address, reason)
        client.subscribe([(topic, 0) for topic in topics])

    def granted(_client: Any, _data: Any, _mid: int, reasons: list[ReasonCode], _: Any) -> None:
        nonlocal deadline, subscribed
        for topic, reason in zip(topics, reasons, strict=False):
            if reason.is_failure:
                raise BrokerError(
                    f"{address} refused a subscription to {topic}; check the user's access rights"
                )
        deadline, subscribed = time.monotonic() + duration_s, True
        on_subscribed()

    def arrived(_client: Any, _data: Any, packet: MQTTMessage) -> None:
        now_us = time.time_ns() // 1000
        on_message(Message(packet.topic, bytes(packet.payload), bool(packet.retain), now_us))

    client_id = f"swlisten{uuid.uuid4().hex[:15]}"
    client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=True)
    client.on_connect, client.on_subscribe, client.on_message = connected, granted, arrived
    tls = tls_context(address)
    connect(client, address, tls)
    try:
        lost = False
        while not lost and (left_s := deadline - time.monotonic()) > 0:
            lost = bool(client.loop(min(left_s, 1.0)))
    except Exception as error:  # paho's parser raises many types on bytes that are not MQTT
        if subscribed or isinstance(error, BrokerError):
            raise
    finally:
        client.disconnect()
    if not subscribed:
        raise unanswered(address, tls)
    if lost:
        raise BrokerError(f"the connection to {address} was lost")
