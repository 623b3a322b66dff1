"""Messages that have been received and wait to be handled."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

BATCH_MESSAGES = 2000
BATCH_BYTES = 16 * 1024 * 1024


@dataclass(slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool
    received_us: int
    """Microseconds since 1970, by this machine's clock. No two of a connection's are equal."""


@dataclass(slots=True)
class Delivery:
    """A message, and what the connection that brought it needs to acknowledge it."""

    message: Message
    mid: int
    """The broker's packet identifier; 0 at QoS 0, which is never acknowledged."""


class Inbox:
    """A queue that drops nothing: when it is `full`, the connection stops reading."""

    def __init__(self, on_arrival: Callable[[], None]) -> None:
        self._deliveries: deque[Delivery] = deque()
        self._bytes = 0
        self._on_arrival = on_arrival
        self._taken = asyncio.Event()

    def __len__(self) -> int:
        return len(self._deliveries)

    def _holds(self, batches: int) -> bool:
        return len(self) >= batches * BATCH_MESSAGES or self._bytes >= batches * BATCH_BYTES

    @property
    def has_whole_batch(self) -> bool:
        return self._holds(1)

    @property
    def full(self) -> bool:
        return self._holds(2)

    async def room(self) -> None:
        while self.full:
            self._taken.clear()
            await self._taken.wait()

    def put(self, delivery: Delivery) -> None:
        if not self._deliveries:
            self._on_arrival()
        self._deliveries.append(delivery)
        self._bytes += _size(delivery)

    def take(self) -> list[Delivery]:
        """Remove and return the oldest messages, up to a batch."""
        batch: list[Delivery] = []
        floor = self._bytes - BATCH_BYTES
        while self._deliveries and len(batch) < BATCH_MESSAGES and self._bytes > floor:
            batch.append(self._deliveries.popleft())
            self._bytes -= _size(batch[-1])
        self._taken.set()
        return batch


def _size(delivery: Delivery) -> int:
    return len(delivery.message.topic) + len(delivery.message.payload)
