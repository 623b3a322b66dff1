"""A TCP proxy on loopback, whose links can be cut without being closed."""

import ctypes
import socket
import struct
import sys
import threading
import time
from contextlib import suppress

CAN_DROP_PACKETS = sys.platform == "linux"

_SO_ATTACH_FILTER = 26
_KEEP_NOTHING = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))  # BPF's `ret #0`
_DELAYED_ACK_S = 0.25


class Relay:
    """A context manager that forwards to a port. Unless it `accepts`, new links carry nothing."""

    def __init__(self, port):
        self.accepts = True
        self.target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._open, self._cut = set(), set()
        self._ending = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._acceptor.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        socket.create_connection(("127.0.0.1", self.port)).close()
        self._acceptor.join()
        self._listener.close()
        self.go_silent()
        self.close_cut_links()

    def go_silent(self):
        """Stop forwarding on the present links. Keep-alives are still answered, as by a proxy."""
        self._cut |= self._open

    def drop_packets(self):
        """Have the kernel drop all that reaches the present links, as if a cable were pulled."""
        self.go_silent()
        time.sleep(_DELAYED_ACK_S)  # or what we sent last is sent again, as a sign of life
        program = struct.pack("HP", 1, ctypes.addressof(_KEEP_NOTHING))
        for end in self._cut & self._open:
            if end.fileno() >= 0:
                end.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)

    def close_cut_links(self):
        while self._cut:
            self._close(self._cut.pop())

    def _close(self, end):
        self._open.discard(end)
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()

    def _accept(self):
        while True:
            near, _ = self._listener.accept()
            if self._ending.is_set():
                return near.close()
            if not self.accepts:
                self._cut.add(near)
                continue
            try:
                far = socket.create_connection(self.target)
            except OSError:
                near.close()
                continue
            self._open |= {near, far}
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for ends in ((near, far), (far, near)):
                threading.Thread(target=self._forward, args=ends, daemon=True).start()

    def _forward(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(1 << 18)) and source not in self._cut:
                sink.sendall(data)
        if source not in self._cut:
            # Each end is closed by the thread that reads it.
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
            self._close(source)
