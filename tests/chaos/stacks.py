"""The service on each pair of broker and database, and how each of those is made to fail."""

from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import psutil

from tests.support.servers import Mosquitto, Postgres, is_alive
from tests.support.service import Service
from tests.support.waiting import wait_until


@dataclass
class Stack:
    """A running service, and the ways to make its broker or database fail."""

    service: Service
    database_url: str | None
    outages: dict[str, Callable[[], object]]


@contextmanager
def _running(service):
    try:
        yield service.start()
    finally:
        service.stop()
        service.http.close()


@contextmanager
def embedded(folder):
    """Run the service on its embedded broker and SQLite.

    SQLite is part of the service, so every kill is a crash of the database too.
    """

    def kill_broker():
        family = psutil.Process(service.process.pid).children(recursive=True)
        [broker] = [process for process in family if process.name() == "nats-server"]
        broker.kill()
        wait_until(lambda: not is_alive(broker))

    with _running(Service(folder)) as service:
        yield Stack(service, None, {"broker kills": kill_broker})


@contextmanager
def external(folder):
    """Run the service on Mosquitto and PostgreSQL.

    Mosquitto is stopped in order: it holds its queue in memory, and a kill would lose that.
    """

    def crash_database():
        postgres.kill()
        postgres.start()

    with ExitStack() as stack:
        broker, postgres = stack.enter_context(Mosquitto()), stack.enter_context(Postgres())
        url = postgres.new_database()
        service = Service(folder, "--broker", broker.url, "--database", url)
        outages = {
            "broker restarts": broker.restart,
            "database kills": crash_database,
            "database restarts": postgres.restart,
        }
        yield Stack(stack.enter_context(_running(service)), url, outages)


STACKS = {"embedded": embedded, "external": external}
