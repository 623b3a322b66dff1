"""Prepare the socket that paho has opened, which may be its wrapper for websockets."""

import socket
from typing import Any


def prepare_socket(sock: Any) -> None:
    """Make the socket send small packets at once, and large websocket frames whole."""
    with socket.fromfd(sock.fileno(), socket.AF_INET, socket.SOCK_STREAM) as duplicate:
        duplicate.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if isinstance(sock, socket.socket):
        return
    send_part = sock.send

    def send(data: bytes) -> int:
        # The wrapper returns 0 for a frame sent in part, and paho then drops the packet and
        # corrupts the next. A full socket raises instead, and paho tries that packet again.
        while not (sent := send_part(data)):
            pass
        return int(sent)

    sock.send = send
