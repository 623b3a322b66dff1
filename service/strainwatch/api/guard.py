"""Decides, before any route and before the body is read, whether a request may pass."""

import asyncio
from typing import Any

from fastapi import FastAPI
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from strainwatch.api import body_limits, policy
from strainwatch.api.hosts import Hosts
from strainwatch.api.keyring import Caller, Keyring
from strainwatch.api.problems import problem
from strainwatch.store.database import UNAVAILABLE


def install(app: FastAPI, keyring: Keyring, hosts: Hosts) -> None:
    """Add the access checks, and mark the routes that need a token in the OpenAPI document."""
    app.add_middleware(_Guard, keyring=keyring, hosts=hosts)
    generate = app.openapi

    def with_security() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                if policy.needed_role(method.upper(), path):
                    operation["security"] = [{"token": []}]
        return document

    app.openapi = with_security  # type: ignore[method-assign]


class _Guard:
    """Middleware that checks each request's host, token and body size."""

    def __init__(self, app: ASGIApp, *, keyring: Keyring, hosts: Hosts) -> None:
        self._app = app
        self._keyring = keyring
        self._hosts = hosts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await send({"type": "websocket.close"})
        try:
            caller = await self._admit(scope)
            receive = await body_limits.limited(scope, receive)
        except HTTPException as refusal:
            answer = problem(refusal.status_code, refusal.detail, refusal.headers)
            return await answer(scope, receive, send)
        if caller is None:
            return await self._app(scope, receive, _without_causes(scope, receive, send))
        scope.setdefault("state", {})["actor"] = caller.name
        return await self._app(scope, receive, send)

    async def _admit(self, scope: Scope) -> Caller | None:
        """Return the caller, or None for an anonymous one on an open route; else refuse."""
        headers = Headers(scope=scope)
        self._hosts.check(headers)
        authorization = headers.get("authorization", "")
        role = policy.needed_role(scope["method"], scope["path"])
        if role is None:
            return self._keyring.identify(authorization, fresh=False)
        try:
            caller = await asyncio.to_thread(self._keyring.identify, authorization, fresh=True)
        except UNAVAILABLE:
            # /metrics matters most during an outage, so readers pass as they last did.
            caller = self._keyring.identify(authorization, fresh=False)
            if role == "admin":
                raise HTTPException(
                    503, "the database is not available", {"retry-after": "5"}
                ) from None
        if caller is None:
            raise HTTPException(
                401,
                "send a valid token as `Authorization: Bearer TOKEN`; "
                "`strainwatch token create` makes one",
                {"www-authenticate": "Bearer"},
            )
        if role == "admin" and caller.role != "admin":
            raise HTTPException(403, "this token may only read; use an admin token")
        return caller


def _without_causes(scope: Scope, receive: Receive, send: Send) -> Send:
    """Hide why the service is failing, since the causes name hosts and paths."""
    replaced = False

    async def sending(message: Message) -> None:
        nonlocal replaced
        if message["type"] == "http.response.start" and message["status"] >= 500:
            replaced = True
            answer = problem(message["status"], "not ready; send a token to be told why")
            await answer(scope, receive, send)
        elif not replaced:
            await send(message)

    return sending
