"""The disk and the database, and what the database says of the site."""

import os
import shutil
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.config.alert_metrics import DAMAGED_RECORD, SILENT
from strainwatch.config.webhook import WebhookSettings
from strainwatch.doctor.findings import Finding
from strainwatch.doctor.options import Options
from strainwatch.errors import UserError
from strainwatch.health.faults import listed
from strainwatch.health.scheduled_backups import missing_parent
from strainwatch.store import access, alerts, dead_letters, diagnostics, gauges, outbox, salvage
from strainwatch.store import sources as stored_sources
from strainwatch.store.database import locate
from strainwatch.store.read_only import ReadOnlyDatabase
from strainwatch.times import DAY, SECOND, to_iso

_LEAST_FREE_BYTES = 500_000_000
"""Less is a note, and a problem if it is also under a tenth of the disk."""
_ROOM_FOR_DATA = (
    "Delete other files on that disk, or move the folder to a larger one. A shorter retention "
    "only slows the growth, since the database's file never shrinks"
)
_ROOM_FOR_BACKUPS = "Lower --backup-keep, or choose another --backup-dir"
_FILE_CHECK_S = 5.0


class Receiver(NamedTuple):
    """A webhook, and why its deliveries fail if they do."""

    settings: WebhookSettings
    id: int | None = None
    """None for one that is only in site.toml so far."""
    error: str | None = None


@dataclass(slots=True)
class Stored:
    """What the other parts of the doctor need from the database. It is empty if that failed."""

    name: str = ""
    is_known: bool = False
    """The site was read, or there is none yet."""
    server: diagnostics.Server | None = None
    newest_us: int = 0
    gauges: list["gauges.Gauge"] = field(default_factory=list)
    sources: dict[str, stored_sources.Source] = field(default_factory=dict)
    heard_sources: set[str] = field(default_factory=set)
    """Those that the service has had a message for."""
    receivers: list[Receiver] = field(default_factory=list)
    logins: list[access.Login] = field(default_factory=list)
    has_token: bool = False


def examine_disk(folder: Path, remedy: str = _ROOM_FOR_DATA) -> Iterator[Finding]:
    """Judge the room and the rights in a folder, or in the one in which it would be made."""
    folder = folder.absolute()
    present = _nearest_existing(folder)
    if not present.is_dir():
        yield Finding("problem", "disk", f"{present} is not a folder. Choose another")
        return
    if not os.access(present, os.W_OK | os.X_OK):
        advice = "Run as the service's user, and check that the disk is not mounted read-only"
        yield Finding("problem", "disk", f"This user cannot write to {present}. {advice}")
    total, _, free = shutil.disk_usage(present)
    if free < _LEAST_FREE_BYTES:
        text = f"Only {free / 1e6:,.0f} MB are free for {folder}. {remedy}"
        yield Finding("problem" if free < total / 10 else "note", "disk", text)
    else:
        yield Finding("ok", "disk", f"{free / 1e9:,.1f} GB are free for {folder}")


def examine_backups(folder: Path, options: Options) -> Iterator[Finding]:
    """Judge the folder for backups, and note if it is on the disk that they are to outlive."""
    folder, data_dir = folder.absolute(), options.data_dir.absolute()
    present = _nearest_existing(folder)
    # The service creates the data's folder before the first backup.
    if present not in (folder, folder.parent) and not data_dir.is_relative_to(folder.parent):
        yield Finding("problem", "backups", missing_parent(folder))
        return
    yield from examine_disk(folder, _ROOM_FOR_BACKUPS)
    with suppress(UserError):  # examining the database says why
        file = ReadOnlyDatabase(locate(options.database, data_dir)).file
        if file and _nearest_existing(file.absolute()).stat().st_dev == present.stat().st_dev:
            text = f"{folder} is on the same disk as the data, so both would be lost with it"
            yield Finding("note", "backups", f"{text}. If it is for another drive, mount that")


def _nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110


def examine_database(options: Options, now_us: int) -> Generator[Finding, None, Stored]:
    """Try the database, report the faults that it holds, and return what else is needed."""
    stored = Stored()
    try:
        database = ReadOnlyDatabase(locate(options.database, options.data_dir))
        stored.name = str(database)
        file = database.file
        if file and file.parent != options.data_dir.absolute():
            yield from examine_disk(file.parent)
        # SQLite would delete the log beside an empty file on opening it.
        is_blank = file and not (file.exists() and file.stat().st_size)
        found, newest = (None, "") if is_blank else database.formats()
        if file and file.exists() and found is None:
            text = f"{file} exists but holds no site, so the service would start an empty one"
            advice = "Restore a backup, or delete the file if the site is new"
            yield Finding("problem", "database", f"{text}. {advice}")
            return stored
        if not file:
            with database.read() as connection:
                stored.server = diagnostics.server(connection)
            yield from _server_faults(stored.server, options, is_new=found is None)
        if found is None:
            advice = "The service will create one. If it has run, check --data-dir and --database"
            yield Finding("note", "database", f"There is no site in {database}. {advice}")
            stored.is_known = True
            return stored
        yield from _examine_file(database, file) if file else ()
        if found != newest:
            text = f"{database} has the earlier format {found}, so its site was not examined"
            yield Finding("note", "database", f"{text}. The service's next start upgrades it")
            return stored
        with database.read() as connection:
            faults = list(_read_site(connection, stored, now_us))
        yield Finding("ok", "database", f"{database} can be read")
        yield from faults
    except (UserError, OSError, ValueError) as error:
        advice = "Check --database and --data-dir, and its server; if it is damaged, restore it"
        yield Finding("problem", "database", f"{' '.join(str(error).split())}. {advice}")
    return stored


def _server_faults(server: diagnostics.Server, options: Options, is_new: bool) -> Iterator[Finding]:
    if not server.takes_writes:
        text = "PostgreSQL is read-only, or a standby. Give --database one that takes writes"
        yield Finding("problem", "database", text)
    if is_new and server.encoding != "UTF8":
        text = f"Its encoding is {server.encoding}, and a new site needs a database in UTF8"
        yield Finding("problem", "database", text)


def _examine_file(database: ReadOnlyDatabase, file: Path) -> Iterator[Finding]:
    if not os.access(file, os.W_OK):
        yield Finding("problem", "database", f"This user cannot write to {file}. Check its owner")
    with database.read() as connection:
        damage = diagnostics.file_damage(connection, _FILE_CHECK_S)
    if damage:
        yield Finding("problem", "database", f"{file} is damaged ({damage}). Restore a backup")
    elif damage is None:
        text = "The file is too large to check each page now. `strainwatch check` reads the archive"
        yield Finding("note", "database", text)


def _read_site(connection: Connection, stored: Stored, now_us: int) -> Iterator[Finding]:
    """Fill in `stored`, and report the faults that the service has noted."""
    yield from _read_gauges(connection, stored)
    stored.newest_us = diagnostics.newest_own_time_us(connection)
    stored.sources = stored_sources.by_name(connection)
    stored.heard_sources = {
        name
        for name, source in stored.sources.items()
        if stored_sources.last_heard_us(connection, name, source.settings.topic)
    }
    stored.logins = access.all_logins(connection)
    stored.has_token = any(token.revoked_us is None for token in access.all_tokens(connection))
    for row in outbox.list_webhooks(connection):
        hold = outbox.get_hold(connection, row.id)
        error = hold.error if hold else diagnostics.delivery_error(connection, row.id)
        settings = WebhookSettings.model_validate_json(row.settings)
        stored.receivers.append(Receiver(settings, row.id, error))
    stored.is_known = True
    for alert in alerts.holding_for_site(connection).values():
        raised = to_iso(alert.raised_us // SECOND * SECOND)
        text = (
            f'At {raised} the service reported: "{alert.message}" '
            "That alert stands until its fault has been gone for a minute"
        )
        yield Finding("problem", "alerts", text)
    for kind, count, reason in dead_letters.since(connection, now_us - DAY):
        yield Finding(
            "problem",
            "messages",
            f"{count:,} were set aside as {kind} in the last day. The newest: {reason}. Mend that, "
            f"then POST /api/v1/dead-letters/retry?kind={kind}",
        )


def _read_gauges(connection: Connection, stored: Stored) -> Iterator[Finding]:
    damaged, silent = [], []
    for key in sorted(gauges.all_names(connection)):
        try:
            found = salvage.gauge(connection, *key)
        except salvage.UnreadableSettingsError:
            damaged.append("/".join(key))
            continue
        stored.gauges.append(found.gauge)
        holding = alerts.holding(connection, found.gauge.id)
        if found.status_fault or DAMAGED_RECORD in holding:
            damaged.append("/".join(key))
        elif SILENT in holding:
            silent.append("/".join(key))
    if damaged:
        text = f"The stored record is damaged for {listed(damaged)}. Run `strainwatch check`"
        yield Finding("problem", "gauges", text)
    if silent:
        text = (
            f"No samples arrive for {listed(silent)}. Check the loggers' power, network and login"
        )
        yield Finding("problem", "gauges", text)
