"""The HTTP socket, and the server that answers on it."""

import errno
import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from strainwatch.errors import UserError


class HttpServer(uvicorn.Server):
    """Serves the application as one of the service's tasks, with TLS if it is given a context."""

    def __init__(self, app: FastAPI, tls: ssl.SSLContext | None) -> None:
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            access_log=False,
            lifespan="off",
            timeout_graceful_shutdown=5,
        )
        config.load()  # first, since loading resets the TLS context
        config.ssl = tls
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals alone, because the service stops as a whole and in its own order."""
        yield


class CannotListenError(UserError):
    """A port cannot be opened. `option` is the one to change: the port's own, or --host."""

    def __init__(self, host: str, port: int, port_option: str, error: OSError) -> None:
        # The error's own text repeats the address.
        self.why = os.strerror(error.errno) if error.errno and error.errno > 0 else "Unknown host"
        self.is_taken = error.errno == errno.EADDRINUSE
        self.option = port_option if self.is_taken or error.errno == errno.EACCES else "--host"
        super().__init__(
            f"cannot listen on {host}:{port}: {self.why}. Choose another {self.option}."
        )


def listen(host: str, port: int, port_option: str = "--port") -> socket.socket:
    """Open a listening socket, or raise `CannotListenError`."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise CannotListenError(host, port, port_option, error) from None
    # Accepted sockets inherit this; without it, each small answer waits for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(scheme: str, host: str, listener: socket.socket) -> str:
    """Return the URL at which this machine reaches the HTTP socket."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
