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
from strainwatch.delivery.retries import Failure, failure_of, hold_after, next_attempt_us
from strainwatch.pipeline.writer import Writer
from strainwatch.store import outbox
from strainwatch.store.database import UNAVAILABLE, AnyRow
from strainwatch.times import now_us, to_datetime

log = logging.getLogger(__name__)

T = TypeVar("T")

_TIMEOUT_S = 15.0
_POLL_S = 0.5
_CHAT_PAUSE_S = 1.0
"""Slack takes one message a second on a webhook."""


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
                settings = WebhookSettings.model_validate_json(row.settings)
                await self._record(row, await _attempt(client, httpx.URL(settings.url), row))
                if settings.format != "standard":
                    await asyncio.sleep(_CHAT_PAUSE_S)
        except Exception as error:
            if not isinstance(error, UNAVAILABLE):
                log.exception("webhook %d could not be served", webhook_id)
            await asyncio.sleep(_POLL_S)
        finally:
            self._sending.discard(webhook_id)

    async def _record(self, delivery: AnyRow, failure: Failure | None) -> None:
        """Store the outcome of an attempt and the time of the next, waiting for the database."""
        webhook_id, ended_us = delivery.webhook_id, now_us()
        error, due_us = None, None
        if failure:
            error, due_us = failure.error, _due_again_us(delivery, failure, ended_us)
            then = "it waits" if due_us else "giving up"
            log.warning("webhook %d, delivery %d: %s; %s", webhook_id, delivery.id, error, then)

        def record(connection: Connection) -> None:
            # A failure from before a stall must not undo the next sender's success.
            if failure and not self._is_ours(webhook_id):
                return
            if outbox.record_attempt(connection, delivery.id, ended_us, error, due_us):
                before = outbox.get_hold(connection, webhook_id)
                hold = hold_after(failure, before, ended_us) if failure else None
                if hold != before:
                    outbox.put_hold(connection, webhook_id, hold)

        # With the disk full, sending again would flood the receiver: wait until this is stored.
        while True:
            with suppress(*UNAVAILABLE):
                return await self._writer.transact(record)
            await asyncio.sleep(_POLL_S)


def _due_again_us(delivery: AnyRow, failure: Failure, failed_us: int) -> int | None:
    """Return when a failed delivery is due. If the receiver asked for a hold, it stays first."""
    if failure.gone or (failure.wait_us and failed_us < delivery.give_up_us):
        return int(delivery.due_us)
    return next_attempt_us(delivery.attempts + 1, failed_us, delivery.give_up_us)


async def resolve(host: str, port: int | None) -> list[str]:
    """Return a host's addresses, or raise PermissionError if any of them is refused."""
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    addresses = list(dict.fromkeys(str(entry[4][0]) for entry in found))
    for address in addresses:
        if why := refusal(address):
            raise PermissionError(why)
    return addresses


async def _attempt(client: httpx.AsyncClient, url: httpx.URL, delivery: AnyRow) -> Failure | None:
    """Sign and post a delivery. Return what went wrong, or None."""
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

    async def post(address: str, connect_s: float) -> Failure | None:
        # By address, so that a second look-up cannot give another answer than the checked one.
        async with client.stream(
            "POST",
            url.copy_with(host=address),
            content=delivery.body,
            headers=headers,
            timeout=httpx.Timeout(None, connect=connect_s),
            extensions={"sni_hostname": host},
        ) as response:
            retry_after = response.headers.get("retry-after", "")
            return failure_of(response.status_code, retry_after, now_us())

    try:
        async with asyncio.timeout(_TIMEOUT_S):
            *others, last = await resolve(host, url.port)
            for address in others:
                with suppress(httpx.ConnectError, httpx.ConnectTimeout):
                    return await post(address, 3.0)
            return await post(last, _TIMEOUT_S)
    except TimeoutError:
        return Failure(f"no answer within {_TIMEOUT_S:g} s")
    except (OSError, httpx.HTTPError, httpx.InvalidURL) as error:
        return Failure(f"{type(error).__name__}: {error}")
