"""Parse and hold a broker's address, login and TLS settings."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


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

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        ca_file: Path | str | None = None,
    ) -> Self:
        """Read `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]`. The arguments override the URL's login.

        No error repeats any part of the URL, since a mistyped one may hold a password anywhere.
        """
        try:
            parts = urlsplit(url.strip())
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise ValueError("the broker URL's host is malformed; use mqtt://HOST:PORT") from None
        if parts.scheme not in _DEFAULT_PORTS:
            raise ValueError("the broker URL must start with mqtt://, or mqtts:// for TLS")
        if not parts.hostname:
            raise ValueError("the broker URL has no host; use mqtt://HOST:PORT")
        if parts.path not in ("", "/") or parts.query or parts.fragment:
            raise ValueError(
                "the broker URL must end after HOST:PORT; "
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
            tls=parts.scheme == "mqtts",
            username=username or unquote(parts.username or "") or None,
            password=password or unquote(parts.password or "") or None,
            ca_file=Path(ca_file) if ca_file else None,
        )
        if address.password and not address.username:
            raise ValueError("a broker password needs a user name")
        if address.ca_file and not address.tls:
            raise ValueError("a CA file is for TLS; start the broker URL with mqtts://")
        try:
            address.tls_context()
        except OSError as error:
            raise ValueError(
                f"the CA file {ca_file} cannot be read as PEM certificates: {error.strerror}"
            ) from None
        return address

    def tls_context(self) -> ssl.SSLContext | None:
        """Return a context that checks the broker's certificate and name, or None without TLS."""
        return ssl.create_default_context(cafile=self.ca_file) if self.tls else None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
