"""A webhook receiver on loopback that checks signatures as any subscriber should."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from strainwatch.config.webhook import new_secret

_MAX_BODY_BYTES = 65_536


class Receiver:
    """Receives webhooks while it is open as a context manager.

    `alerts` holds the verified alerts by webhook id, in order of arrival.
    """

    def __init__(self) -> None:
        self.secret = new_secret()
        self.alerts: dict[str, dict[str, Any]] = {}
        webhook, alerts = Webhook(self.secret), self.alerts

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                try:
                    size = min(abs(int(self.headers.get("content-length", 0))), _MAX_BODY_BYTES)
                    event = webhook.verify(self.rfile.read(size), dict(self.headers))
                except (WebhookVerificationError, ValueError):
                    self.send_error(401, "the signature is missing or wrong")
                    return
                if event["type"] == "alert.raised":
                    alerts[self.headers["webhook-id"]] = event["data"]
                self.send_response(204)
                self.end_headers()

            def log_message(self, format: str, *args: Any) -> None:
                """Log nothing, because the demo prints the alerts itself."""

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/alerts"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
