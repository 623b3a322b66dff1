"""The routes that differ from the rule. To open a route or raise its limit, add a line here.

The rule: GET and HEAD need a read token, all else an admin token, and a body is at most 1 MiB.
"""

import re
from typing import Literal

from strainwatch_ingest.payloads.limits import MAX_MESSAGE_BYTES

_STRUCTURE = "/api/v1/structures/[^/]+"

# Anyone may GET these.
_OPEN = (
    "/",
    "/static/.*",
    "/api/v1/session",
    "/healthz",
    "/readyz",
    "/docs",
    r"/openapi\.json",
    "/static-offline-docs/.*",
)

# A POST to these changes nothing, so a read token will do.
_READ_ONLY = (
    f"{_STRUCTURE}/gauges/[^/]+/what-if",
    "/api/v1/blocks(/plot)?",
    "/api/v1/combined-loading",
)

# A POST to these may be larger, in bytes. The route reads it as it comes, and checks its nesting.
_UPLOADS = {
    f"{_STRUCTURE}/samples": MAX_MESSAGE_BYTES,
    f"{_STRUCTURE}/import": 2 * 1024**3,
}

MAX_BODY_BYTES = 1024**2


def needed_role(method: str, path: str) -> Literal["read", "admin"] | None:
    """Return the role that a request needs, or None if the route is open to anyone."""
    if method in ("GET", "HEAD"):
        return None if any(re.fullmatch(route, path) for route in _OPEN) else "read"
    if method == "POST" and any(re.fullmatch(route, path) for route in _READ_ONLY):
        return "read"
    return "admin"


def upload_limit_bytes(method: str, path: str) -> int | None:
    """Return the body limit of an upload route, or None for any other route."""
    limits = (limit for route, limit in _UPLOADS.items() if re.fullmatch(route, path))
    return next(limits, None) if method == "POST" else None
