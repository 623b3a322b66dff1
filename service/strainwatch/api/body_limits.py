"""Refuses a request's body that is too large or too deeply nested."""

import re

import numpy as np
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message, Receive, Scope

from strainwatch.api import policy
from strainwatch_ingest.payloads.limits import MAX_NESTING

_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


async def limited(scope: Scope, receive: Receive) -> Receive:
    """Return a `receive` function that enforces the route's limits on the request body.

    Both this function and the one it returns raise `HTTPException`.
    """
    upload_limit = policy.upload_limit_bytes(scope["method"], scope["path"])
    limit = upload_limit or policy.MAX_BODY_BYTES
    too_large = HTTPException(413, f"this route takes a body of at most {limit // 1024**2} MiB")
    if int(Headers(scope=scope).get("content-length", 0)) > limit:
        raise too_large
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise too_large
        return message

    if upload_limit:
        return counting
    try:
        body = await Request(scope, counting).body()
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut short") from None
    if body and _nesting(body) > MAX_NESTING:
        raise HTTPException(422, f"the body is nested more than {MAX_NESTING} levels deep")
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replaying() -> Message:
        return unread.pop() if unread else await receive()

    return replaying


def _nesting(body: bytes) -> int:
    """Return how deeply a JSON body is nested, without parsing it."""
    brackets = np.frombuffer(_ALL_BUT_BRACKETS.sub(b"", body), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.where(opens, 1, -1).cumsum().max(initial=0))
