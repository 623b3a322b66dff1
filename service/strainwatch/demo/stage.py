"""Sets up the service for the demo, and takes everything down again."""

import asyncio
import signal
import socket
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console

from strainwatch import server
from strainwatch.config.site import SiteFile
from strainwatch.demo.loggers import Loggers
from strainwatch.demo.receiver import Receiver
from strainwatch.demo.show import Show
from strainwatch.errors import UserError
from strainwatch.pipeline.warm_up import compile_kernels
from strainwatch_ingest.mqtt import BrokerError


def run(
    console: Console, *, port: int | None, mqtt_port: int | None, duration_s: float | None
) -> None:
    """Run the demo in a temporary folder until its time is up or a signal stops it."""
    with console.status("Compiling"):
        compile_kernels()
    loggers = Loggers(int(time.time()))
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop.set())

    async def perform(options: server.Options, receiver: Receiver) -> None:
        with server.open_database(options) as database:
            async with server.running(options, database) as service:
                show = Show(
                    console=console,
                    service=service,
                    loop=asyncio.get_running_loop(),
                    loggers=loggers,
                    receiver=receiver,
                    stop=stop,
                )
                try:
                    await asyncio.to_thread(show.run, duration_s)
                except BrokerError as error:
                    raise UserError(str(error)) from None
                finally:
                    stop.set()

    with TemporaryDirectory(prefix="strainwatch-demo-") as folder, Receiver() as receiver:
        options = server.Options(
            data_dir=Path(folder),
            site=_site(loggers, receiver),
            port=free_or_any(8000) if port is None else port,
            mqtt_port=free_or_any(1883) if mqtt_port is None else mqtt_port,
        )
        asyncio.run(perform(options, receiver))
    console.print("\nStopped. The simulated data is deleted. For real gauges: strainwatch serve")


def free_or_any(port: int) -> int:
    """Return the port if it is free, or else 0, which lets the system choose."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port


def _site(loggers: Loggers, receiver: Receiver) -> SiteFile:
    structures = {structure.name: structure.entry() for structure in loggers.structures}
    webhook = {"url": receiver.url, "secret": receiver.secret}
    return SiteFile.model_validate({"structures": structures, "webhooks": [webhook]})
