"""Which parts of a site this process is responsible for."""

from typing import Protocol

from sqlalchemy import Connection


class Ownership(Protocol):
    """Divides a site among the processes that serve it. A cluster's worker implements this too."""

    took_over_us: int
    """When gauges last came to this process from another."""

    def begin(self, connection: Connection, *, alone: bool) -> None:
        """Prepare a transaction. With `alone`, wait until no other process has one open."""

    def end(self) -> None:
        """Forget what was borrowed for a transaction, whether or not it was committed."""

    def enter(self, connection: Connection, structure: str) -> None:
        """Keep other processes off a structure until the transaction ends."""

    def structures(self, connection: Connection) -> set[str] | None:
        """Return the structures whose maintenance falls to this process. None means all."""

    def reads_for(self, structure: str) -> bool:
        """Say whether the messages in hand are to be read by the sources of a structure."""

    def sends(self, webhook_id: int) -> bool:
        """Say whether this process delivers a webhook's notifications."""


class WholeSite:
    """The ownership of a single service: it has everything, and nobody to lock out."""

    took_over_us = 0

    def begin(self, connection: Connection, *, alone: bool) -> None:
        pass

    def end(self) -> None:
        pass

    def enter(self, connection: Connection, structure: str) -> None:
        pass

    def structures(self, connection: Connection) -> set[str] | None:
        return None

    def reads_for(self, structure: str) -> bool:
        return True

    def sends(self, webhook_id: int) -> bool:
        return True
