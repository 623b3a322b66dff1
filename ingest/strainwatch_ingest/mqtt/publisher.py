"""Publish at QoS 1 from ordinary, blocking code."""

import threading
import uuid
from collections.abc import Callable
from typing import Any, Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from strainwatch_ingest.mqtt.address import BrokerAddress
from strainwatch_ingest.mqtt.connect import connect, tls_context
from strainwatch_ingest.mqtt.errors import (
    BrokerError,
    VersionError,
    refused,
    unanswered,
)

_WINDOW = 64
_ANSWER_S = 10


class Publisher:
    """Publishes at QoS 1, as a context manager.

    When it exits without an error, the broker has every message.

    A lost connection is made again and the unacknowledged messages are resent. After `timeout_s`
    without an acknowledgement, or on a refusal, `BrokerError` is raised.
    """

    _client: Client

    def __init__(self, address: BrokerAddress, *, timeout_s: float = 30.0) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._changed = threading.Condition()
        self._window = _WINDOW
        self._max_packet_bytes = 2**28 - 1
        self._unacknowledged = 0
        self._accepted = False
        self._error: BrokerError | None = None

    def __enter__(self) -> Self:
        # MQTT 5 first: under 3.1.1 a broker cannot say that it threw a message away.
        try:
            self._connect(MQTTProtocolVersion.MQTTv5)
        except VersionError:
            self._connect(MQTTProtocolVersion.MQTTv311)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._wait_for_room(1)
        finally:
            self._disconnect()

    def publish(self, topic: str, payload: bytes) -> None:
        """Send a message, first waiting if too many are unacknowledged."""
        if len(payload) + len(topic.encode()) + 10 > self._max_packet_bytes:
            raise BrokerError(
                f"a message of {len(payload):,} bytes is over the limit of {self._address}, "
                f"{self._max_packet_bytes:,}; send shorter windows"
            )
        self._wait_for_room(self._window)
        try:
            self._client.publish(topic, payload, qos=1)
        except ValueError as error:
            raise BrokerError(f"cannot publish to {topic!r}: {error}") from None
        with self._changed:
            self._unacknowledged += 1

    def _connect(self, version: MQTTProtocolVersion) -> None:
        address = self._address
        self._accepted, self._error = False, None
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, f"strainwatch{uuid.uuid4().hex[:12]}", protocol=version
        )
        client.max_inflight_messages_set(0)
        client.reconnect_delay_set(1, 2)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        self._tls = tls_context(address)
        connect(client, address, self._tls)
        client.loop_start()
        try:
            if not self._wait(lambda: self._accepted, min(_ANSWER_S, self._timeout_s)):
                raise unanswered(address, self._tls)
        except BaseException:
            self._disconnect()
            raise

    def _disconnect(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _wait(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        with self._changed:
            met = self._changed.wait_for(lambda: bool(self._error) or condition(), timeout_s)
        if self._error:
            raise self._error
        return met

    def _wait_for_room(self, window: int) -> None:
        """Wait until fewer than `window` are unacknowledged, for as long as there is progress."""
        while True:
            before = self._unacknowledged
            if self._wait(lambda: self._unacknowledged < window, self._timeout_s):
                return
            if self._unacknowledged == before:
                raise BrokerError(
                    f"{self._address} has not acknowledged {before} message(s) in "
                    f"{self._timeout_s:g} s; check that it is running and takes their size"
                )

    def _report(self, error: BrokerError | None) -> None:
        with self._changed:
            self._error = self._error or error
            self._changed.notify_all()

    def _on_connect(self, _client: Any, _data: Any, _: Any, reason: ReasonCode, offer: Any) -> None:
        self._window = min(_WINDOW, getattr(offer, "ReceiveMaximum", _WINDOW))
        self._max_packet_bytes = getattr(offer, "MaximumPacketSize", self._max_packet_bytes)
        if reason.is_failure:
            self._report(refused(self._address, reason))
        else:
            self._accepted = True
            self._report(None)

    def _on_disconnect(self, client: Client, *_: Any) -> None:
        if not self._accepted:
            self._report(unanswered(self._address, self._tls))
            client.disconnect()  # or paho would pause, then try again

    def _on_publish(self, _client: Any, _data: Any, _mid: int, reason: ReasonCode, _: Any) -> None:
        with self._changed:
            self._unacknowledged -= 1
            self._report(
                BrokerError(f"{self._address} refused a message ({reason})")
                if reason.is_failure
                else None
            )
