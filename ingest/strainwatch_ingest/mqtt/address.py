"""Parse and hold a broker's address, login and TLS settings."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from strainwatch_ingest.mqtt.tls import client_context, pinned_context

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    """Holds a broker's host, port, login and TLS settings.

    `str()` gives the URL without the login, and is safe to show.
    """

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    websocket_path: str | None = None
    pinned_certificate: str | None = field(default=None, repr=False)
    """As PEM. If given, the broker must present exactly this one, and no CA is asked."""

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        ca_file: Path | str | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
    ) -> Self:
        """Read `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]`. The arguments override the URL's login.

        `ws[s]://` is for websockets, and may end in a path, which is `/mqtt` by default.
        No error repeats any part of the URL, since a mistyped one may hold a password anywhere.
        """
        try:
            parts = urlsplit(url.strip())
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise ValueError("the broker URL's host is malformed; use mqtt://HOST:PORT") from None
        if parts.scheme not in _DEFAULT_PORTS:
            raise ValueError(
                "the broker URL must start with mqtt://, or mqtts:// for TLS, "
                "or ws:// or wss:// for websockets"
            )
        if not parts.hostname:
            raise ValueError("the broker URL has no host; use mqtt://HOST:PORT")
        websockets = parts.scheme in ("ws", "wss")
        stray_path = "@" in parts.path if websockets else parts.path not in ("", "/")
        if stray_path or parts.query or parts.fragment:
            raise ValueError(
                f"the broker URL must end after HOST:PORT{'/PATH' if websockets else ''}; "
                "percent-encode any '/', '?' or '#' in a password"
            )
        try:
            port = _DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
        except ValueError:
            port = 0
        if port == 0:
            raise ValueError("the broker URL's port must be a number from 1 to 65535")
        address = cls(
            parts.hostname,
            port,
            tls=parts.scheme in ("mqtts", "wss"),
            username=username or unquote(parts.username or "") or None,
            password=password or unquote(parts.password or "") or None,
            ca_file=Path(ca_file) if ca_file else None,
            cert_file=cert_file,
            key_file=key_file,
            websocket_path=(parts.path or "/mqtt") if websockets else None,
        )
        if address.password and not address.username:
            raise ValueError("a broker password needs a user name")
        if key_file and not cert_file:
            raise ValueError("a client key needs its client certificate")
        if (ca_file or cert_file) and not address.tls:
            what = "a CA file" if ca_file else "a client certificate"
            raise ValueError(f"{what} is for TLS; start the broker URL with {address.scheme}s://")
        address.tls_context()
        return address

    @property
    def scheme(self) -> str:
        return ("ws" if self.websocket_path else "mqtt") + ("s" if self.tls else "")

    def tls_context(self) -> ssl.SSLContext | None:
        """Return a context that checks the broker, or None without TLS.

        The files are read anew each time. Raises `ValueError` if one cannot be used.
        """
        if not self.tls:
            return None
        if self.pinned_certificate:
            return pinned_context(self.pinned_certificate)
        return client_context(self.ca_file, self.cert_file, self.key_file)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.websocket_path or ''}"
