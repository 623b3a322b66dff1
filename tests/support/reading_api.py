"""The API's reading routes on a `Site`, served from a thread so that a test can reach into them."""

import socket
import threading
from contextlib import contextmanager

import httpx
import uvicorn

from strainwatch.api.app import create_app
from strainwatch.api.context import Parts
from strainwatch.api.hosts import Hosts
from strainwatch.api.keyring import Keyring
from tests.support.waiting import wait_until


@contextmanager
def reading_api(site, writer=None):
    """Yield a client whose paths are under /api/v1. With a `Writer`, it can also make changes."""
    parts = Parts(site.database, writer, None, None)
    keyring = Keyring(site.database, admin_token=None, run_token="")
    app = create_app(parts, keyring, Hosts("127.0.0.1", []))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api/v1"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            wait_until(lambda: server.started)
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join(30)
