"""Opening SQLite or PostgreSQL, migrating it, and transactions on it."""

import logging
import re
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Self, TypeAlias

from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Engine, Row, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import (
    ArgumentError,
    DBAPIError,
    InterfaceError,
    InternalError,
    OperationalError,
)
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

import strainwatch_migrations
from strainwatch.errors import UserError
from strainwatch.store import encodings

log = logging.getLogger(__name__)

SQLITE_FILE = "strainwatch.db"

AnyRow: TypeAlias = Row[*tuple[Any, ...]]

WRITER_LOCK = 0x5357_0001
SITE_LOCK = 0x5357_0002
LETTERS_LOCK = 0x5357_0003

EVICT_AFTER_S = 10
"""PostgreSQL ends the writing connection of a cluster's worker that is silent for so long."""

_OLDEST_SQLITE = (3, 35)
"""The first version with RETURNING."""

_PERMANENT = re.compile("authentication failed|does not exist|no password|pg_hba")


class InUseError(UserError):
    """Another process is counting into this database."""


UNAVAILABLE = (OperationalError, InterfaceError, PoolTimeoutError, InUseError)
"""Faults of the database rather than of the data: the same work can be tried again."""


def cause(error: BaseException) -> str:
    """Return the driver's own first line, without the statement or its values."""
    original = error.orig if isinstance(error, DBAPIError) else error
    return (str(original).strip().splitlines() or [type(original).__name__])[0]


def locate(url: str | None, data_dir: Path) -> URL:
    """Turn --database and --data-dir into the URL to open."""
    if not url:
        return URL.create("sqlite", database=str(data_dir.absolute() / SQLITE_FILE))
    if url.startswith("postgres") and url.count("@") > 1:
        # The end of the password would be read, and then shown, as a part of the host.
        raise UserError("--database holds more than one @; write one in a name or password as %40")
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        parsed = URL.create("")
    if parsed.get_backend_name() in ("postgresql", "postgres"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return URL.create("sqlite", database=str(Path(parsed.database or "").absolute()))
    raise UserError("--database must be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE")


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """Return an INSERT that can take an ON CONFLICT clause."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def wait_for_turn(connection: Connection, lock: int, *, shared: bool = False) -> None:
    """Take a lock until the transaction ends. SQLite has one writer at a time as it is."""
    if connection.dialect.name != "sqlite":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock{'_shared' * shared}({lock})")


class Database:
    """A context manager that opens and migrates the database.

    With `exclusive`, it is the only one counting; with `cluster` too, only other workers may count.
    """

    def __init__(
        self, url: URL, *, exclusive: bool, cluster: bool = False, wait_s: float = 0.0
    ) -> None:
        self._cluster = cluster
        self.url = url
        self.file = Path(url.database or "") if url.drivername == "sqlite" else None
        self._wait_s = wait_s
        self._exclusive = exclusive
        self._file_lock: FileLock | None = None
        self._reader = self._engine(writes=False)
        self._writer = self._engine(writes=True)

    def __str__(self) -> str:
        url = self.url
        return str(self.file or f"postgresql://{url.host or ''}:{url.port or 5432}/{url.database}")

    def __enter__(self) -> Self:
        try:
            if self.file:
                require_recent_sqlite()
                self._claim_file(self.file)
            self._migrate()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.dispose()
        self._writer.dispose()
        if self._file_lock:
            self._file_lock.release()

    def write(self) -> AbstractContextManager[Connection]:
        """Begin a transaction on the one writing connection."""
        return self._writer.begin()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Look at one snapshot of the database. Readers never hold up the writer."""
        with self._reader.connect() as connection:
            yield connection

    def _claim_file(self, file: Path) -> None:
        """Create the SQLite file if need be, and lock it if this process is to count."""
        try:
            file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            file.touch(mode=0o600)
            if self._exclusive:
                self._file_lock = FileLock(f"{file.resolve()}.lock", thread_local=False)
                self._file_lock.acquire(timeout=0)
        except Timeout:
            raise self._in_use() from None
        except OSError as error:
            raise UserError(f"cannot write to {file}: {error.strerror}") from None

    def _in_use(self) -> InUseError:
        return InUseError(
            f"another Strainwatch service is using {self}; stop it, "
            "or choose another --data-dir or --database"
        )

    def _migrate(self) -> None:
        """Apply the migrations, waiting up to `wait_s` for a PostgreSQL that is not up yet."""
        deadline = time.monotonic() + self._wait_s
        said = ""
        while True:
            try:
                with self.write() as connection:
                    if self._cluster:
                        wait_for_turn(connection, SITE_LOCK)
                    if not self.file:
                        encodings.check(connection, str(self))
                    strainwatch_migrations.upgrade(connection)
                return
            except strainwatch_migrations.NewerDatabaseError as error:
                raise UserError(f"{self}: {error}") from None
            except DBAPIError as error:
                why = cause(error)
                passing = isinstance(error, OperationalError) and not _PERMANENT.search(why)
                if self.file and (passing := shutil.disk_usage(self.file.parent).free < 1 << 20):
                    why = "the disk is full"  # SQLite may say only "disk I/O error"
                if not passing or time.monotonic() > deadline:
                    raise UserError(f"cannot open the database {self}: {why}") from None
                if why != said:
                    log.warning("waiting for the database %s: %s", self, said := why)
                time.sleep(0.25)

    def _engine(self, *, writes: bool) -> Engine:
        """Create the pool of reading connections, or that of the one writing connection."""
        options: dict[str, Any] = {
            "pool_size": 1 if writes else 8,
            "max_overflow": 0 if writes else 32,
            "hide_parameters": True,
        }
        if self.file:
            engine = create_engine(self.url, connect_args={"timeout": 30}, **options)
            begin = "BEGIN IMMEDIATE" if writes else "BEGIN"
            event.listen(engine, "connect", _prepare_sqlite)
            if writes:
                event.listen(engine, "connect", _make_room_for_batches)
            event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
            return engine
        from strainwatch.store import postgres_link  # its driver is slow to import

        if not writes:
            options |= {"isolation_level": "REPEATABLE READ", "pool_pre_ping": True}
        elif self._cluster:
            options["pool_pre_ping"] = True
        engine = create_engine(self.url, **options)
        event.listen(engine, "do_connect", postgres_link.connect)
        if writes and self._exclusive:
            event.listen(engine, "connect", self._claim_server)
        event.listen(engine, "handle_error", _report_lost_connection)
        event.listen(engine, "handle_error", encodings.report_missing_character)
        return engine

    def _claim_server(self, connection: Any, _: object) -> None:
        """Acquire PostgreSQL's writer lock on a new connection, or raise `InUseError`.

        The lock lives on the writing connection, so nothing is ever written without it.
        """
        claim = f"SELECT pg_try_advisory_lock{'_shared' * self._cluster}({WRITER_LOCK})"
        if self._cluster:
            if connection.info.server_version < 140000:
                connection.close()
                raise UserError(f"--cluster needs PostgreSQL 14 or newer, and {self} is older")
            for timeout in ("idle_session_timeout", "idle_in_transaction_session_timeout"):
                connection.execute(f"SET {timeout} = '{EVICT_AFTER_S}s'")
        # The server takes a moment to notice that a killed service has gone.
        for _attempt in range(12):
            if connection.execute(claim).fetchone()[0]:
                connection.commit()
                return
            time.sleep(0.25)
        connection.close()
        raise self._in_use()


def _report_lost_connection(context: ExceptionContext) -> None:
    """Raise a lost connection as an outage. PostgreSQL calls its idle timeout an internal error."""
    if context.is_disconnect and isinstance(context.sqlalchemy_exception, InternalError):
        raise OperationalError(None, None, context.original_exception, connection_invalidated=True)


def require_recent_sqlite() -> None:
    """Raise a `UserError` if the SQLite that this Python uses is too old."""
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, needed = (
            ".".join(map(str, version)) for version in (sqlite3.sqlite_version_info, _OLDEST_SQLITE)
        )
        raise UserError(
            f"this Python has SQLite {found}, and Strainwatch needs {needed} or newer; upgrade the "
            "system's SQLite, use a Python that brings its own, or give --database postgresql://..."
        )


def _prepare_sqlite(connection: Any, _: object) -> None:
    # The driver would otherwise begin transactions late, and never for a read.
    connection.isolation_level = None
    # The driver would report one text that is no longer UTF-8 as a failure of the whole database.
    connection.text_factory = lambda data: str(data, "utf-8", "replace")
    for pragma in (
        "page_size = 8192",
        "journal_mode = WAL",
        "synchronous = FULL",
        "foreign_keys = ON",
        "journal_size_limit = 67108864",
    ):
        connection.execute(f"PRAGMA {pragma}")


def _make_room_for_batches(connection: Any, _: object) -> None:
    """Enlarge SQLite's cache and log for the writing connection.

    On the defaults, each page that a batch changes is written many times.
    """
    for pragma in (
        "cache_size = -24000",
        "wal_autocheckpoint = 6000",
        "temp_store = MEMORY",
        "secure_delete = FAST",
    ):
        connection.execute(f"PRAGMA {pragma}")
