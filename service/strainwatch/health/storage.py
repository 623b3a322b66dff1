"""The space that a site takes, and how long its disk will last."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from strainwatch.broker.disk import file_bytes, queued_bytes
from strainwatch.health import growth
from strainwatch.health.scheduled_backups import Backups, ScheduledBackups
from strainwatch.store import sizes
from strainwatch.store.database import Database


class Storage(BaseModel):
    """The site's use of its disk. What cannot be known is null."""

    used_bytes: int = Field(description="The sum of the four parts below.")
    free_bytes: int | None = Field(
        description="Free on the database's disk, with SQLite's freed pages. Null for PostgreSQL."
    )
    bytes_per_day: int | None = Field(
        description="The usual growth of the database, and of its backups on the same disk. It is "
        "null for the first three days."
    )
    days_left: float | None = Field(description="It is also null while nothing grows.")
    database_bytes: int = Field(description="Without SQLite's freed pages.")
    wal_bytes: int | None = Field(description="SQLite's write-ahead log.")
    broker_queue_bytes: int | None = Field(description="The embedded broker's files.")
    backup_bytes: int = Field(description="The scheduled backups, if on the database's disk.")
    backups: Backups | None = Field(description="It is null without `--backup-dir`.")


@dataclass(slots=True)
class SiteStorage:
    """Knows where a site's files are, and measures them."""

    database: Database
    data_dir: Path
    backups: ScheduledBackups | None = None
    broker_folder: Path | None = None

    def measure(self, connection: Connection, now_us: int) -> Storage:
        """Return the present figures."""
        database_bytes, _ = sizes.measure(connection)
        file = self.database.file
        wal_bytes = file_bytes(Path(f"{file.resolve()}-wal")) if file else None
        queue_bytes = queued_bytes(self.broker_folder) if self.broker_folder else None
        backup_bytes = sum(self._backup_sizes)
        return Storage(
            used_bytes=database_bytes + (wal_bytes or 0) + (queue_bytes or 0) + backup_bytes,
            free_bytes=self._free_bytes(connection),
            bytes_per_day=self._bytes_per_day(connection, now_us),
            days_left=self.days_left(connection, now_us),
            database_bytes=database_bytes,
            wal_bytes=wal_bytes,
            broker_queue_bytes=queue_bytes,
            backup_bytes=backup_bytes,
            backups=self.backups.state if self.backups else None,
        )

    def days_left(self, connection: Connection, now_us: int) -> float | None:
        """Return how long the free space lasts at the usual growth, if both are known."""
        free, per_day = self._free_bytes(connection), self._bytes_per_day(connection, now_us)
        return free / per_day if per_day and free is not None else None

    def fullest_disk(self) -> tuple[int, int] | None:
        """Return the free and total bytes of the fullest local disk that counting needs, if any.

        SQLite's freed pages are left out, since neither its log nor the broker can use them.
        """
        file = self.database.file
        folders = filter(None, [file.resolve().parent if file else None, self.broker_folder])
        disks = (shutil.disk_usage(each) for each in folders if each.exists())
        return min(((disk.free, disk.total) for disk in disks), default=None)

    @property
    def _backup_sizes(self) -> list[int]:
        return self.backups.sizes_beside_data if self.backups else []

    def _free_bytes(self, connection: Connection) -> int | None:
        if not (file := self.database.file):
            return None
        return shutil.disk_usage(file.resolve().parent).free + sizes.measure(connection)[1]

    def _bytes_per_day(self, connection: Connection, now_us: int) -> int | None:
        rate = growth.bytes_per_day(sizes.samples(connection, now_us))
        return None if rate is None else round(rate * (1 + len(self._backup_sizes)))
