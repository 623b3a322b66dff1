"""MQTT 3.1.1 at QoS 1, written in bulk: a client library would take a core from the service."""

import socket
from collections.abc import Iterable

from benchmarks.service.fleet import Message

_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # clean session, no keep-alive, no id
_ACCEPTED = b"\x20\x02\x00\x00"
_PUBACK_BYTES = 4
_WINDOW = 2000
_WRITE_BYTES = 128 * 1024


class Publisher:
    """A minimal MQTT client that publishes without waiting for each acknowledgement."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(_CONNECT)
        self._answers = self._socket.makefile("rb")
        if self._answers.read(len(_ACCEPTED)) != _ACCEPTED:
            raise RuntimeError("the broker refused the publisher")
        self._sent = self._acknowledged = 0

    def send(self, messages: Iterable[Message]) -> None:
        packets = bytearray()
        for topic, payload in messages:
            length = 2 + len(topic) + 2 + len(payload)
            packets.append(0x32)
            while length > 127:
                packets.append(length & 127 | 128)
                length >>= 7
            packets.append(length)
            packets += len(topic).to_bytes(2) + topic.encode()
            packets += (self._sent % 65535 + 1).to_bytes(2) + payload
            self._sent += 1
            if len(packets) >= _WRITE_BYTES:
                self._write(packets)
                packets.clear()
        self._write(packets)

    def close(self) -> None:
        """Return once the broker has stored everything."""
        with self._socket, self._answers:
            self._await_acknowledgements(self._sent)
            self._socket.sendall(b"\xe0\x00")

    def _write(self, packets: bytearray) -> None:
        self._socket.sendall(packets)
        self._await_acknowledgements(self._sent - _WINDOW)

    def _await_acknowledgements(self, count: int) -> None:
        if (owed := (count - self._acknowledged) * _PUBACK_BYTES) > 0:
            if len(self._answers.read(owed)) < owed:
                raise RuntimeError("the broker hung up on the publisher")
            self._acknowledged = count
