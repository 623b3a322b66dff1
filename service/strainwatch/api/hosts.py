"""Keeps other sites' web pages from using a visitor's browser to reach the service."""

import ipaddress
import re
from collections.abc import Sequence

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from strainwatch.errors import UserError

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::\d+)?")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Hosts:
    """The host names under which the service may be reached."""

    def __init__(self, listening_on: str, allowed: Sequence[str]) -> None:
        self._allowed = {_name(host) for host in allowed}
        if "" in self._allowed:
            raise UserError("--allowed-host takes a name such as strain.example.org, not a URL")
        self._own = {"localhost", listening_on.lower(), *self._allowed}
        # On the network a token is always needed, and a foreign page has none.
        self._any_name = not allowed and not is_loopback(listening_on)

    def check(self, headers: Headers) -> None:
        """Refuse a request whose Host or Origin header names another site."""
        host = headers.get("host", "localhost").lower()
        name = _name(host)
        # DNS rebinding needs a name, so a bare address is safe.
        if not (self._any_name or name in self._own or _is_address(name)):
            raise HTTPException(
                403, "the Host header does not name this service; add it with --allowed-host"
            )
        if (origin := headers.get("origin")) is not None:
            page = origin.lower().partition("://")[2]
            if page != host and _name(page) not in self._allowed:
                raise HTTPException(
                    403, "the Origin header names another site; see --allowed-host for a proxy"
                )


def _name(authority: str) -> str:
    """Return the host without its port, or "" if it is malformed."""
    match = _AUTHORITY.fullmatch(authority.lower())
    return (match[1] or match[2]) if match else ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
