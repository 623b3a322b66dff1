"""The service: one process with the broker link, the writer, the webhook sender and HTTP."""

import asyncio
import gc
import logging
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from strainwatch.admin import service_file
from strainwatch.admin.site_file import apply_site
from strainwatch.admin.source_changes import OWN_TOPICS, present_filters
from strainwatch.api.app import create_app
from strainwatch.api.context import Parts
from strainwatch.api.hosts import Hosts, is_loopback
from strainwatch.api.http_server import HttpServer, listen, url_of
from strainwatch.api.keyring import Keyring
from strainwatch.broker.certificate import Certificate
from strainwatch.broker.embedded import EmbeddedBroker
from strainwatch.broker.program import refuse_on_windows
from strainwatch.cluster.sessions import Sessions
from strainwatch.cluster.worker import Worker
from strainwatch.config import serve_options
from strainwatch.config.site import SiteFile
from strainwatch.config.topic_filter import embedded_broker_objection
from strainwatch.delivery.heartbeat import send_heartbeats
from strainwatch.delivery.sender import Sender
from strainwatch.errors import UserError
from strainwatch.health import broker_session
from strainwatch.health.scheduled_backups import BackupPlan, ScheduledBackups
from strainwatch.health.storage import SiteStorage
from strainwatch.health.watch import SiteWatch
from strainwatch.imports import not_importing
from strainwatch.maintenance.loop import run_maintenance
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.pipeline.warm_up import load_derived_kernels, load_kernels
from strainwatch.pipeline.writer import Writer
from strainwatch.store import access, gauges, shards, site_values
from strainwatch.store.database import UNAVAILABLE, Database, InUseError, cause, locate
from strainwatch.times import now_us
from strainwatch_ingest.mqtt import BrokerAddress, Subscriber

log = logging.getLogger(__name__)

_DATABASE_WAIT_S = 60.0
_START_AGAIN_S = 1.0
_LAST_BATCH_S = 10.0
_ACCESS_POLL_S = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """The options of `strainwatch serve`."""

    data_dir: Path
    site: SiteFile | None = None
    database: str | None = field(default=None, repr=False)
    broker: BrokerAddress | None = None
    spare_brokers: tuple[BrokerAddress, ...] = ()
    cluster: bool = False
    client_id: str | None = None
    host: str = "127.0.0.1"
    allowed_hosts: tuple[str, ...] = ()
    port: int = 8000
    mqtt_port: int = 1883
    certificate: Certificate | None = None
    admin_token: str | None = field(default=None, repr=False)
    heartbeat_url: str | None = field(default=None, repr=False)
    backups: BackupPlan | None = None


@dataclass(frozen=True, slots=True)
class Running:
    """The addresses and the parts of a service that has started."""

    url: str
    broker: BrokerAddress
    parts: Parts


def stop_on_signals() -> asyncio.Event:
    """Return an event that SIGTERM and Ctrl-C set."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


def serve(options: Options) -> None:
    """Run the service until SIGTERM or Ctrl-C."""

    async def until_stopped(database: Database) -> None:
        stop = stop_on_signals()
        async with running(options, database, stop) as service:
            log.info(
                "HTTP on %s (try %s/docs), MQTT on %s", service.url, service.url, service.broker
            )
            await stop.wait()
        log.info("stopped")

    if options.broker is None:
        refuse_on_windows("Install Mosquitto and give --broker mqtt://127.0.0.1, or use WSL.")
    # The default loop on Windows cannot watch the MQTT client's socket. Elsewhere, this is it.
    runner = asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)
    with open_database(options) as database, runner:
        runner.run(until_stopped(database))


def open_database(options: Options) -> Database:
    """Return the database that the options name, to be entered as a context manager."""
    url = locate(options.database, options.data_dir)
    objections = serve_options.database_objections(
        is_postgres=url.drivername != "sqlite",
        cluster=options.cluster,
        has_broker=options.broker is not None,
        has_backups=options.backups is not None,
    )
    if objection := next(objections, None):
        raise UserError(objection)
    return Database(url, exclusive=True, cluster=options.cluster, wait_s=_DATABASE_WAIT_S)


@asynccontextmanager
async def running(
    options: Options, database: Database, stop: asyncio.Event | None = None
) -> AsyncIterator[Running]:
    """Run the service for the length of the block. If one of its tasks fails, so does the block.

    If PostgreSQL goes away during the start, that is tried again for a while, or until `stop`.
    """
    deadline = time.monotonic() + _DATABASE_WAIT_S
    async with AsyncExitStack() as stack:
        while True:
            try:
                service = await stack.enter_async_context(_running(options, database))
                break
            except UNAVAILABLE as error:
                is_lasting = database.file or isinstance(error, InUseError)
                if is_lasting or time.monotonic() > deadline or (stop and stop.is_set()):
                    raise UserError(f"cannot write to {database}: {cause(error)}") from None
                log.warning("waiting for the database %s: %s", database, cause(error))
            await asyncio.sleep(_START_AGAIN_S)
        yield service


@asynccontextmanager
async def _running(options: Options, database: Database) -> AsyncIterator[Running]:
    hosts = Hosts(options.host, options.allowed_hosts)
    run_token = access.new_token()
    keyring = Keyring(database, admin_token=options.admin_token, run_token=run_token)
    logins = _logins(database)
    _refuse_unprotected_access(options, keyring, logins)
    _refuse_unfit_topics(options)
    certificate = options.certificate
    if certificate and (problem := certificate.date_problem(now_us())):
        log.warning("the certificate of --tls-cert %s, so loggers and browsers refuse it", problem)
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(listen(options.host, options.port))
        url = url_of("https" if certificate else "http", options.host, listener)
        worker = Worker(database) if options.cluster else None
        writer = Writer(worker.site if worker else LiveSite(database))
        stack.callback(writer.close)
        if worker:
            await writer.call(lambda _: worker.join())
        elif await writer.transact(shards.count):
            log.warning(
                "this site has run as a cluster, whose broker sessions may hold messages "
                'that this process will not see: follow "From one process" in docs/cluster.md'
            )
        site_id = await writer.transact(site_values.identity)
        client_id = options.client_id or f"strainwatch-{site_id}"
        await asyncio.to_thread(_load_kernels, options, database)
        if options.site:
            await writer.call(apply_site, options.site)
        filters = await writer.call(present_filters)
        last_session = await writer.transact(broker_session.last_session)
        backups = ScheduledBackups(database, options.backups, site_id) if options.backups else None
        storage = SiteStorage(database, options.data_dir, backups)
        broker, embedded = options.broker, None
        if broker is None:
            storage.broker_folder = options.data_dir / "broker"
            embedded = EmbeddedBroker(
                storage.broker_folder,
                host=options.host,
                port=options.mqtt_port,
                logins=logins,
                certificate=certificate,
            )
            broker = (await stack.enter_async_context(embedded)).address
            client_id = embedded.client_id
        note = {"url": url, "token": run_token, "database": str(database)}
        if certificate:
            note["certificate"] = certificate.chain[0]
        stack.enter_context(service_file.announced(options.data_dir, **note))
        subscriber: Subscriber | Sessions
        spares = options.spare_brokers
        # The embedded broker's port may change.
        session = broker_session.session_name(client_id, "embedded" if embedded else str(broker))
        if worker:
            subscriber = Sessions(writer, worker, [broker, *spares], client_id)
            receive = subscriber.run
        else:
            subscriber = Subscriber(
                broker,
                client_id=client_id,
                topics=[OWN_TOPICS],
                spares=spares,
                objection=embedded_broker_objection if embedded else lambda _: None,
                wants_reminders=writer.site.may_hold_messages,
            )
            subscriber.had_session = session == last_session
            await subscriber.follow(*filters)
            receive = partial(subscriber.run, writer.receive)
        sender = Sender(writer)
        loop = asyncio.get_running_loop()
        writer.site.on_outbox = lambda: loop.call_soon_threadsafe(sender.nudge)
        writer.site.on_reply = lambda reply: loop.call_soon_threadsafe(
            subscriber.publish, reply.topic, reply.payload
        )
        watch = SiteWatch(writer, subscriber, storage, embedded=embedded, certificate=certificate)
        parts = Parts(database, writer, subscriber, watch)
        http = HttpServer(
            create_app(parts, keyring, hosts), certificate.context if certificate else None
        )
        jobs: list[Callable[[], Coroutine[None, None, None]]] = [
            partial(run_maintenance, writer, lambda: subscriber.subscribed),
            partial(_follow_access, database, keyring, embedded),
            sender.run,
            watch.run,
        ]
        if isinstance(subscriber, Subscriber):
            jobs.append(partial(broker_session.remember_session, writer, subscriber, session))
        if backups:
            jobs.append(backups.run)
        if heartbeat := options.heartbeat_url:
            jobs.append(partial(send_heartbeats, heartbeat, lambda: not parts.problems()))
        failure = None
        async with asyncio.TaskGroup() as tasks:
            receiving = tasks.create_task(receive())
            background = [tasks.create_task(job()) for job in jobs]
            tasks.create_task(http.serve([listener]))
            try:
                yield Running(url, broker, parts)
            except Exception as error:
                failure = error  # the task group would wrap it
            http.should_exit = True
            subscriber.stop()
            # With the database away, the batch in hand stays with the broker.
            await asyncio.wait([receiving], timeout=0.0 if writer.problem else _LAST_BATCH_S)
            for task in (receiving, *background):
                task.cancel()
        if failure:
            raise failure


def _load_kernels(options: Options, database: Database) -> None:
    """Load the kernels that the site needs, so that the first message need not wait for numba."""
    # Numba loads SciPy's linear algebra if that is installed. No kernel uses it.
    with not_importing("scipy.linalg"):
        load_kernels()
    structures = options.site.structures.values() if options.site else ()
    is_declared = any(gauge.members for each in structures for gauge in each.gauges.values())
    with database.read() as connection:
        is_stored = gauges.any_derived(connection)
    # A cluster's worker first meets a gauge that another has created within a transaction.
    if is_declared or is_stored or options.cluster:
        load_derived_kernels()


def _refuse_unprotected_access(
    options: Options, keyring: Keyring, logins: list[access.Login]
) -> None:
    """Refuse to listen beyond loopback without an HTTP token and a broker login."""
    if is_loopback(options.host):
        if options.allowed_hosts and not keyring.required:
            log.warning("there is no token, so whoever passes the proxy has all rights")
        return
    needs = serve_options.network_needs(
        has_token=keyring.has_token,
        has_broker=options.broker is not None,
        has_login=any(not login.revoked_us for login in logins),
    )
    if lacking := " and ".join(needs):
        raise UserError(f"--host {options.host} is open to the network, so {lacking}")


def _refuse_unfit_topics(options: Options) -> None:
    """Refuse a source in site.toml whose topic filter the embedded broker cannot take."""
    if options.broker is None and options.site:
        for name, source in options.site.sources.items():
            if objection := embedded_broker_objection(source.topic):
                raise UserError(f"sources.{name}.topic: {objection}")


def _logins(database: Database) -> list[access.Login]:
    with database.read() as connection:
        return access.all_logins(connection)


async def _follow_access(
    database: Database, keyring: Keyring, embedded: EmbeddedBroker | None
) -> None:
    """Pick up what `strainwatch token` and `strainwatch login` change from another process."""
    while True:
        await asyncio.sleep(_ACCESS_POLL_S)
        with suppress(*UNAVAILABLE):
            await asyncio.to_thread(keyring.refresh)
            if embedded:
                embedded.admit(await asyncio.to_thread(_logins, database))


def tune_the_interpreter() -> None:
    """Set Python's garbage collector and thread switching for a busy service."""
    # A batch makes thousands of objects and no cycles, so frequent collections are wasted.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    # A request needs Python's lock some thirty times, and waits this long for a busy writer's.
    sys.setswitchinterval(0.0005)
