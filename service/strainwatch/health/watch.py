"""The task that looks for the site's faults, and raises and clears their alerts."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import httpx
from anyio import to_thread
from sqlalchemy import Connection

from strainwatch.alerts import site_alerts
from strainwatch.alerts.site_alerts import Fault
from strainwatch.broker.certificate import Certificate
from strainwatch.broker.certificate_dates import validity_us
from strainwatch.broker.embedded import EmbeddedBroker
from strainwatch.config.alert_metrics import (
    BROKER_LOST,
    DAMAGED_RECORD,
    DATABASE_LOST,
    DISK_FILLING,
    SESSION_LOST,
)
from strainwatch.delivery.calls import new_client
from strainwatch.health import faults
from strainwatch.health.debounce import Onset, Recovery
from strainwatch.health.outage import OutageAlert, renew_mark
from strainwatch.health.site_warnings import SiteWarning
from strainwatch.health.storage import SiteStorage
from strainwatch.pipeline.ownership import WholeSite
from strainwatch.pipeline.writer import Writer, is_outage
from strainwatch.state.cache import Key
from strainwatch.state.work_queue import Job
from strainwatch.store import alerts, site_values, sizes
from strainwatch.store.database import UNAVAILABLE, AnyRow

log = logging.getLogger(__name__)

_CHECK_S = 1.5
"""Is out of step with maintenance, which fails every other second on a full disk."""
_LONGEST_STEP_S = 10.0
"""A process that was stalled has not watched meanwhile."""
_CONFIRM_S = 15.0

_Change = Callable[[Connection], object]


class BrokerLink(Protocol):
    """A single service's subscriber, or a worker's sessions."""

    @property
    def problem(self) -> str | None: ...

    @property
    def lost_session_us(self) -> int | None: ...


@dataclass(frozen=True, slots=True)
class _Survey:
    """What one look at the site found."""

    faults: list[Fault]
    standing: dict[str, AnyRow]
    confirmations: dict[str, str | None]
    """For each standing alert, a value that a worker changes as long as it sees the fault."""
    other_warnings: list[SiteWarning]
    is_sample_due: bool


class SiteWatch:
    """Keeps the site's warnings and alerts current. It writes only when something has changed."""

    def __init__(
        self,
        writer: Writer,
        link: BrokerLink,
        storage: SiteStorage,
        *,
        embedded: EmbeddedBroker | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        self.storage = storage
        self.warnings: list[SiteWarning] = []
        """The faults as of the last check, worst first."""
        self._writer, self._site = writer, writer.site
        self._is_worker = not isinstance(writer.site.ownership, WholeSite)
        self._link, self._embedded = link, embedded
        self._validity_us = validity_us(certificate.chain[0]) if certificate else None
        self._outage = OutageAlert(storage.data_dir / "outage.json")
        self._onset, self._outage_onset, self._recovery = Onset(), Onset(), Recovery()
        self._broker_faults: list[Fault] = []
        self._is_broker_fault_untold = False
        self._confirmations: dict[str, str | None] = {}
        self._unconfirmed_s = 0.0
        self._has_checked = False
        self._reported_loss_us: int | None = None

    @property
    def broker_problem(self) -> str | None:
        """Why messages cannot come in, or None."""
        return (self._embedded.problem if self._embedded else None) or self._link.problem

    async def run(self) -> None:
        """Watch until cancelled. The outage has its own task, since a check may hang with it."""
        async with new_client() as client, asyncio.TaskGroup() as tasks:
            tasks.create_task(_repeat(self.check))
            tasks.create_task(_repeat(partial(self.report_outage, client)))

    async def report_outage(self, client: httpx.AsyncClient, step_s: float) -> None:
        """Send the alert from memory if the database is lost, and counting has stopped for long.

        A full disk stops the embedded broker first. On a quiet site, the first write to fail is
        then that of the broker's alert, so the time that this has waited counts too.
        """
        problem = self._writer.problem
        stopped = problem or (self.broker_problem if self._is_broker_fault_untold else None)
        disk = [each.message.rstrip(".") for each in self.warnings if each.metric == DISK_FILLING]
        present = list(faults.of_database(stopped and ". ".join([stopped, *disk[:1]])))
        for fault in self._outage_onset.lasting(present, step_s):
            if problem:
                await self._outage.send(client, fault, self._site.clock())

    async def check(self, step_s: float) -> None:
        """Look at the site, `step_s` after the last look, and store what has changed."""
        try:
            await self._check(step_s)
        except UNAVAILABLE:
            self._recovery = Recovery()

    async def _check(self, step_s: float) -> None:
        now_us, is_storing = self._site.clock(), not self._writer.problem
        # Losing the database ends the broker's sessions too, which is no fault of the broker's.
        if is_storing:
            self._broker_faults = list(faults.of_broker(self.broker_problem))
        survey = await to_thread.run_sync(self._survey, now_us, is_storing)
        present = [*self._broker_faults, *survey.faults]
        self._is_broker_fault_untold = BROKER_LOST not in survey.standing
        if not is_storing and (self._outage.outage or DATABASE_LOST in survey.standing):
            # What ends with the outage, or a moment after it, must not be raised as news then.
            self._onset = Onset()
        lasting = self._onset.lasting(present, step_s if is_storing else 0.0)
        self.warnings = self._warnings(survey, present, lasting)
        changes: list[_Change] = [
            partial(site_alerts.raise_once, fault=fault, now_us=now_us)
            for fault in lasting
            if fault.condition not in survey.standing
        ]
        changes += self._clear_or_confirm(survey, present, step_s, now_us)
        if outage := self._outage.unrecorded:
            changes.append(partial(outage.record, now_us=now_us))
        if (lost_us := self._link.lost_session_us) and lost_us != self._reported_loss_us:
            changes.append(partial(site_alerts.report_lost_session, lost_us=lost_us, now_us=now_us))
        if not is_storing:
            # On a quiet site, other work fails only now and then. This fails until it is mended.
            changes.append(partial(_touch, key="probe"))
        if survey.is_sample_due:
            changes.append(partial(sizes.sample_if_due, now_us=now_us))
        if not self._has_checked:
            changes.append(renew_mark)
        await self._store(changes)
        self._has_checked, self._reported_loss_us = True, lost_us
        stands, is_over = DATABASE_LOST in survey.standing, not self._writer.problem
        self._outage.note_recorded(outage, stands=stands, is_over=is_over)

    def _survey(self, now_us: int, is_storing: bool) -> _Survey:
        """Read the site's state from a snapshot. This runs on a thread of its own."""
        with self._site.database.read() as connection:
            if is_storing or not self._has_checked:
                self._outage.remember(connection, self._site.ownership.sends)
            standing = alerts.holding_for_site(connection)
            quarantined = alerts.gauges_with(connection, DAMAGED_RECORD)
            days_left = self.storage.days_left(connection, now_us)
            found = [
                *faults.of_disk(days_left, self.storage.fullest_disk(), standing),
                *faults.of_dead_letters(connection, now_us),
                *faults.of_receivers(connection),
                *faults.of_maintenance(self._suspensions(connection)),
            ]
            if self.storage.backups:
                found += faults.of_backups(self.storage.backups, standing)
            if self._validity_us:
                found += faults.of_certificate(*self._validity_us, now_us)
            others = []
            if quarantined:
                whose = faults.listed(map("/".join, quarantined))
                message = f"Nothing is counted for {whose}, in quarantine."
                others.append(SiteWarning.of(DAMAGED_RECORD, "critical", message))
            if (loss := alerts.last_on(connection, SESSION_LOST)) and not loss.acknowledged_us:
                others.append(SiteWarning.of(loss.metric, loss.severity, loss.message))
            confirmations = {key: site_values.get(connection, f"seen/{key}") for key in standing}
            is_due = sizes.is_sample_due(connection, now_us)
        return _Survey(found, standing, confirmations, others, is_due)

    def _suspensions(self, connection: Connection) -> dict[tuple[Job, Key | None], str]:
        """Return the cause of each suspended job, but not for deleted or quarantined gauges."""
        # Copying one of the writer's collections is one step, so it needs no lock.
        failed, suspended = self._site.queue.failed.copy(), self._site.queue.suspended.copy()
        causes: dict[tuple[Job, Key | None], str] = {(Job.RECOUNTS, key): "" for key in failed}
        causes |= {which: found.cause for which, found in suspended.items()}
        counting = set(
            alerts.gauges_with(connection, DAMAGED_RECORD, holds=False) if causes else ()
        )
        return {
            (job, key): why
            for (job, key), why in causes.items()
            if not key or not key[1] or key in counting
        }

    def _warnings(
        self, survey: _Survey, present: list[Fault], lasting: list[Fault]
    ) -> list[SiteWarning]:
        """Return the faults to show, worst first. Alerts tell of those that other workers see."""
        shown: dict[str, AnyRow | Fault] = dict(survey.standing) if self._is_worker else {}
        for fault in present:
            if not fault.is_routine or fault in lasting or fault.condition in survey.standing:
                shown[fault.condition] = fault
        found = [
            SiteWarning.of(each.metric, each.severity, each.message) for each in shown.values()
        ]
        return sorted(survey.other_warnings + found, key=lambda each: each.severity != "critical")

    def _clear_or_confirm(
        self, survey: _Survey, present: list[Fault], step_s: float, now_us: int
    ) -> list[_Change]:
        """Clear the alerts whose faults no worker sees, and tell the others what this one sees."""
        is_storing = not self._writer.problem
        seen = {fault.condition for fault in present} | (set() if is_storing else {DATABASE_LOST})
        absent = [
            key
            for key, value in survey.confirmations.items()
            if is_storing and key not in seen and value == self._confirmations.get(key)
        ]
        self._confirmations = survey.confirmations
        changes: list[_Change] = [
            partial(site_alerts.clear, condition=key, now_us=now_us)
            for key in self._recovery.ended(absent, step_s)
        ]
        self._unconfirmed_s += step_s
        if self._unconfirmed_s >= _CONFIRM_S and self._is_worker:
            self._unconfirmed_s = 0.0
            changes += [partial(_touch, key=f"seen/{key}") for key in seen & survey.standing.keys()]
        return changes

    async def _store(self, changes: list[_Change]) -> None:
        """Make the changes in one transaction. Its failure shows that nothing can be stored."""

        def make(connection: Connection) -> None:
            site_alerts.take_turn(connection)
            for change in changes:
                change(connection)

        if changes:
            try:
                await self._writer.transact(make)
            except Exception as error:
                if is_outage(error):
                    self._writer.note_failure("watch", error)
                raise
        self._writer.note_success("watch")


def _touch(connection: Connection, key: str) -> None:
    site_values.put(connection, key, secrets.token_hex(4))


async def _repeat(work: Callable[[float], Awaitable[None]]) -> None:
    """Keep calling `work` with the time since its last call. A fault in it stops no counting."""
    last_s, logged = time.monotonic(), ""
    while True:
        step_s, last_s = min(time.monotonic() - last_s, _LONGEST_STEP_S), time.monotonic()
        try:
            await work(step_s)
        except Exception as error:
            if repr(error) != logged:
                log.exception("the site could not be checked")
            logged = repr(error)
        await asyncio.sleep(_CHECK_S)
