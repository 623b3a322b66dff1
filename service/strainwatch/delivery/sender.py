"""Sends the outbox. Each webhook has its own task, so a slow receiver delays only itself."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import httpx
from anyio import to_thread
from sqlalchemy import Connection
from standardwebhooks.webhooks import Webhook

from strainwatch.config.webhook import WebhookSettings
from strainwatch.config.webhook_hosts import refusal
from strainwatch.pipeline.writer import Writer
from strainwatch.store import outbox
from strainwatch.store.database import UNAVAILABLE, AnyRow
from strainwatch.times import SECOND, now_us, to_datetime

log = logging.getLogger(__name__)

T = TypeVar("T")

RETRY_AFTER_S = (1, 2, 5, 15, 60, 300, 900, 1800, 3600)
"""The pause after each failed attempt. The last one repeats."""

_TIMEOUT_S = 15.0
_POLL_S = 0.5


def next_attempt_us(attempts: int, failed_us: int, give_up_us: int) -> int | None:
    """Return when to retry a failed delivery, or None if it is time to give up."""
    due_us = failed_us + RETRY_AFTER_S[min(attempts, len(RETRY_AFTER_S)) - 1] * SECOND
    return due_us if due_us <= give_up_us else None


class Sender:
    """Posts the deliveries that are due, and records the outcome of each attempt."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._is_ours = writer.site.ownership.sends
        self._sending: set[int] = set()
        self._nudge = asyncio.Event()

    def nudge(self) -> None:
        """Look for due deliveries now, without waiting for the next poll."""
        self._nudge.set()

    async def run(self) -> None:
        """Send until cancelled. A delivery that is cut off is sent again under the same id."""
        # No reuse: connections go by address, and each name needs its own certificate check.
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        client = httpx.AsyncClient(
            transport=httpx.AsyncHTTPTransport(limits=limits), timeout=None, trust_env=False
        )
        async with client, asyncio.TaskGroup() as tasks:
            while True:
                self._nudge.clear()
                with suppress(*UNAVAILABLE):
                    for webhook_id in await self._read(lambda c: outbox.webhooks_due(c, now_us())):
                        if webhook_id not in self._sending and self._is_ours(webhook_id):
                            self._sending.add(webhook_id)
                            tasks.create_task(self._drain(client, webhook_id))
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        await self._nudge.wait()

    async def _read(self, query: Callable[[Connection], T]) -> T:
        def read() -> T:
            with self._writer.site.database.read() as connection:
                return query(connection)

        # Not asyncio's own threads: slow name look-ups can occupy all of those.
        return await to_thread.run_sync(read)

    async def _drain(self, client: httpx.AsyncClient, webhook_id: int) -> None:
        """Send one webhook's due deliveries, one after the other."""
        try:
            while row := await self._read(lambda c: outbox.next_due(c, webhook_id, now_us())):
                if not self._is_ours(webhook_id):
                    break
                await self._record(row, await _attempt(client, row))
        except Exception as error:
            if not isinstance(error, UNAVAILABLE):
                log.exception("webhook %d could not be served", webhook_id)
            await asyncio.sleep(_POLL_S)
        finally:
            self._sending.discard(webhook_id)

    async def _record(self, delivery: AnyRow, error: str | None) -> None:
        """Store the outcome of an attempt and the time of the next, waiting for the database."""
        ended_us, due_us = now_us(), None
        if error:
            due_us = next_attempt_us(delivery.attempts + 1, ended_us, delivery.give_up_us)
            then = "will retry" if due_us else "giving up"
            log.warning(
                "webhook %d, delivery %d: %s; %s", delivery.webhook_id, delivery.id, error, then
            )

        def record(connection: Connection) -> None:
            # A failure from before a stall must not undo the next sender's success.
            if not error or self._is_ours(delivery.webhook_id):
                outbox.record_attempt(connection, delivery.id, ended_us, error, due_us)

        # With the disk full, sending again would flood the receiver: wait until this is stored.
        while True:
            with suppress(*UNAVAILABLE):
                return await self._writer.transact(record)
            await asyncio.sleep(_POLL_S)


async def resolve(host: str, port: int | None) -> list[str]:
    """Return a host's addresses, or raise PermissionError if any of them is refused."""
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    addresses = list(dict.fromkeys(str(entry[4][0]) for entry in found))
    for address in addresses:
        if why := refusal(address):
            raise PermissionError(why)
    return addresses


async def _attempt(client: httpx.AsyncClient, delivery: AnyRow) -> str | None:
    """Sign and post a delivery. Return what went wrong, without the URL, or None."""
    url = httpx.URL(WebhookSettings.model_validate_json(delivery.settings).url)
    sent = to_datetime(now_us())
    host = url.raw_host.decode()
    headers = {
        "host": url.netloc.decode(),
        "content-type": "application/json",
        "user-agent": "Strainwatch",
        "webhook-id": delivery.message_id,
        "webhook-timestamp": str(int(sent.timestamp())),
        "webhook-signature": Webhook(delivery.secret).sign(
            delivery.message_id, sent, delivery.body
        ),
    }

    async def post(address: str, connect_s: float) -> int:
        # By address, so that a second look-up cannot give another answer than the checked one.
        async with client.stream(
            "POST",
            url.copy_with(host=address),
            content=delivery.body,
            headers=headers,
            timeout=httpx.Timeout(None, connect=connect_s),
            extensions={"sni_hostname": host},
        ) as response:
            return response.status_code

    try:
        async with asyncio.timeout(_TIMEOUT_S):
            *others, last = await resolve(host, url.port)
            for address in others:
                with suppress(httpx.ConnectError, httpx.ConnectTimeout):
                    return _error_for_status(await post(address, 3.0))
            return _error_for_status(await post(last, _TIMEOUT_S))
    except TimeoutError:
        return f"no answer within {_TIMEOUT_S:g} s"
    except (OSError, httpx.HTTPError, httpx.InvalidURL) as error:
        return f"{type(error).__name__}: {error}"


def _error_for_status(status: int) -> str | None:
    if 300 <= status < 400:
        return f"the receiver answered {status}, and redirects are not followed"
    return None if 200 <= status < 300 else f"the receiver answered {status}"
