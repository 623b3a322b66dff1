"""What can be wrong with a site. Each function finds the faults of one kind that hold now."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import get_args

from sqlalchemy import Connection

from strainwatch.alerts.site_alerts import Fault
from strainwatch.config import alert_metrics as metrics
from strainwatch.config.gauge import Severity
from strainwatch.config.webhook import WebhookSettings
from strainwatch.health.scheduled_backups import ScheduledBackups
from strainwatch.state.cache import Key
from strainwatch.state.work_queue import Job
from strainwatch.store import dead_letters, outbox
from strainwatch.times import DAY, END, to_datetime

BLIP_S = 60.0
"""A restart of the broker or of the database takes less than this."""

_SLOW_S = 900.0
_DISK_DAYS: dict[Severity, int] = {"warning": 30, "critical": 3}
_RECOVERY = 1.5
"""A standing alert on the disk needs so many times its threshold to clear."""
_CERTIFICATE_DAYS = 14
_MOST_NAMES = 5


def of_broker(problem: str | None) -> Iterator[Fault]:
    if problem:
        message = f"No messages are being received: {problem}."
        yield Fault(metrics.BROKER_LOST, "critical", message, patience_s=BLIP_S, is_routine=True)


def of_database(problem: str | None) -> Iterator[Fault]:
    if problem:
        message = f"Nothing is being counted: {problem}."
        yield Fault(metrics.DATABASE_LOST, "critical", message, patience_s=BLIP_S, is_routine=True)


def of_disk(
    days_left: float | None, disk: tuple[int, int] | None, standing: Collection[str]
) -> Iterator[Fault]:
    """Yield a warning a month before the disk is full, and a critical fault just before.

    `disk` is its free and total bytes. Little room is critical whatever has taken the rest.
    """
    for severity, days in _DISK_DAYS.items():
        margin = _RECOVERY if f"{metrics.DISK_FILLING}/{severity}" in standing else 1.0
        if days_left is not None and days_left <= days * margin:
            message = f"The disk will be full in {days_left:.1f} days at the present growth."
            value = days_left
        elif severity == "critical" and disk and disk[0] < _least_room_bytes(disk[1]) * margin:
            message, value = f"The disk has only {disk[0] / 1e6:.0f} MB left.", 0.0
        else:
            continue
        yield Fault(metrics.DISK_FILLING, severity, message, severity, days, value, BLIP_S)


def _least_room_bytes(total_bytes: int) -> int:
    return min(200_000_000, total_bytes // 10)


def of_dead_letters(connection: Connection, now_us: int) -> Iterator[Fault]:
    """Yield a fault for each kind of dead letter that has one from the last day."""
    for kind in get_args(dead_letters.Kind):
        for letter in dead_letters.newest(connection, before=END, limit=1, kind=kind):
            if abs(now_us - letter.received_us) < DAY:
                # Publishing first and adopting the channel then is the usual way to add a gauge.
                is_new_channel = kind == "unknown-gauge"
                yield Fault(
                    metrics.DEAD_LETTERS,
                    "warning",
                    "Messages were set aside within a day, the last at "
                    f"{to_datetime(letter.received_us):%H:%M} UTC on {letter.topic[:200]}: "
                    f"{letter.reason[:300].rstrip('.')}.",
                    kind,
                    patience_s=_SLOW_S if is_new_channel else BLIP_S,
                    is_routine=is_new_channel,
                )


def of_receivers(connection: Connection) -> Iterator[Fault]:
    """Yield a fault for each webhook that is failing or stopped. Its value is the webhook's id."""
    for webhook in outbox.list_webhooks(connection):
        if hold := outbox.get_hold(connection, webhook.id):
            origin = WebhookSettings.model_validate_json(webhook.settings).origin
            yield Fault(
                metrics.RECEIVER_FAILING,
                "warning",
                f"Alerts are not reaching webhook {webhook.id} at {origin}: {hold.error}.",
                str(webhook.id),
                value=webhook.id,
                patience_s=0.0 if hold.until_us is None else _SLOW_S,
            )


def of_backups(backups: ScheduledBackups, standing: Collection[str]) -> Iterator[Fault]:
    """Yield the last backup's failure. One from before a restart holds until a backup is made."""
    if error := backups.state.error:
        yield Fault(metrics.BACKUP_FAILED, "warning", f"The backup failed: {error.rstrip('.')}.")
    elif not backups.has_looked and metrics.BACKUP_FAILED in standing:
        yield Fault(metrics.BACKUP_FAILED, "warning", "The last backup failed.")


def of_certificate(start_us: int, end_us: int, now_us: int) -> Iterator[Fault]:
    """Yield a warning before a certificate expires, and a critical fault while it is invalid."""
    days, end = (end_us - now_us) / DAY, f"{to_datetime(end_us):%Y-%m-%d}"
    if not start_us <= now_us <= end_us:
        why = f"expired on {end}" if now_us > end_us else "is not valid yet"
        message = f"The TLS certificate {why}, so loggers and browsers refuse it."
        yield Fault(metrics.CERTIFICATE, "critical", message, "invalid", 0, days, BLIP_S)
    # It goes on past the expiry, since its clearing would read as good news.
    if days <= _CERTIFICATE_DAYS:
        message = f"The TLS certificate's last day is {end}."
        yield Fault(metrics.CERTIFICATE, "warning", message, "", _CERTIFICATE_DAYS, days, BLIP_S)


def of_maintenance(causes: Mapping[tuple[Job, Key | None], str]) -> Iterator[Fault]:
    """Yield a fault for each job that is suspended, with its first known cause."""
    for job in Job:
        if own := {key: why for (its_job, key), why in causes.items() if its_job is job}:
            names = ("/".join(key).rstrip("/") for key in sorted(filter(None, own)))
            whose = "all gauges" if None in own else listed(names)
            why = own.get(None) or next(filter(None, own.values()), "")
            message = f"{job} are suspended for {whose}{why and ': '}{why.rstrip('.')}."
            subject = "" if job is Job.RECOUNTS else job.name.lower()
            yield Fault(metrics.SUSPENDED, "warning", message, subject, value=len(own))


def listed(names: Iterable[str]) -> str:
    """Return the first few of some names, and how many more there are."""
    every = list(names)
    more = len(every) - _MOST_NAMES
    return ", ".join(every[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")
