"""The broker that `serve` brings along: nats-server's MQTT listener, with its queue on disk."""

import asyncio
import json
import logging
import os
import re
import secrets
import signal
import socket
import sys
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from strainwatch.broker import disk, guard, log_lines, permissions, windows
from strainwatch.broker.certificate import Certificate
from strainwatch.broker.program import nats_server
from strainwatch.errors import UserError
from strainwatch.store.access import Login
from strainwatch_ingest.mqtt import BrokerAddress
from strainwatch_ingest.payloads.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

_START_S = 300  # after a crash, a long queue is checked before the broker listens
_DISK_POLL_S = 1.0
_DIVIDE_S = 10.0
_AT_LIMIT_S = 25.0  # over twice the time between the broker's warnings
_KEY_COPY = "tls-key.pem"
_LISTENING = re.compile(r"Listening for MQTT clients on \S+:(\d+)")
_LISTENING_FOR_NATS = re.compile(r"Listening for client connections on \S+:(\d+)")
_LOOPBACK_FOR = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


class EmbeddedBroker:
    """Runs nats-server as an async context manager, and restarts it on its port if it dies.

    While the disk is full the broker is kept stopped, so that loggers keep their messages.
    """

    address: BrokerAddress
    """With the service's own login; set on entry."""
    client_id: str
    """For the service's session; set on entry. It is a secret, because nats-server lets any user
    take over or wipe a session whose id it knows."""
    _guard: asyncio.subprocess.Process
    _dividing: asyncio.Task[None] | None = None

    def __init__(
        self,
        folder: Path,
        *,
        host: str,
        port: int,
        logins: Sequence[Login] = (),
        certificate: Certificate | None = None,
    ) -> None:
        self._certificate = certificate
        self._folder = folder.absolute()
        self._host = host
        self._port = port
        self._logins = self._logins_in_force = tuple(logins)
        self._password = secrets.token_hex(24)
        self._last_lines: deque[str] = deque(maxlen=3)
        self._stopped_for: str | None = None
        self._is_running = False
        self._queue_limit_bytes = 0
        self._at_limit_until = 0.0

    @property
    def problem(self) -> str | None:
        """Why the broker cannot take messages, or None."""
        if not self._stopped_for and time.monotonic() < self._at_limit_until:
            return (
                f"the embedded broker's queue has filled its part of the disk under {self._folder}"
                ", so it refuses messages until the service has caught up or there is more room"
            )
        return self._stopped_for

    async def __aenter__(self) -> Self:
        try:
            self.client_id = self._lasting_client_id()
            try:
                await self._start()
            except disk.CannotStoreError as error:
                self._note_stopped(error)
                self._port = self._port or _free_port(self._host)
        except OSError as error:
            raise UserError(f"the embedded broker cannot start: {error}") from error
        self.address = BrokerAddress(
            _LOOPBACK_FOR.get(self._host, self._host),
            self._port,
            username=permissions.SERVICE,
            password=self._password,
            tls=self._certificate is not None,
            pinned_certificate=self._certificate.chain[0] if self._certificate else None,
        )
        self._supervisor = asyncio.create_task(self._supervise())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._supervisor.cancel()
        await asyncio.wait([self._supervisor])
        await self._stop()

    def admit(self, logins: Sequence[Login]) -> None:
        """Restart the broker if its logins differ, which also drops a revoked one's clients."""
        self._logins = tuple(logins)
        if self._logins != self._logins_in_force and self._is_running:
            assert self._guard.stdin
            self._guard.stdin.close()

    def _lasting_client_id(self) -> str:
        """Return the service's client id from its file, creating it on the first run."""
        self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        path = self._folder / "client-id"
        path.touch(mode=0o600)
        if not (found := path.read_text().strip()):
            with path.open("w") as file:
                file.write(found := f"strainwatch-{secrets.token_hex(16)}")
                file.flush()
                os.fsync(file.fileno())
        return found

    async def _start(self) -> None:
        """Start the broker under its guard process, and wait until it is ready."""
        # On a full disk it would come up without the parts of its queue that it failed to open.
        disk.require_room_to_start(self._folder)
        program = await asyncio.to_thread(nats_server)
        self._queue_limit_bytes = disk.queue_limit_bytes(self._folder)
        self._last_lines.clear()
        nats_port = 0
        self._guard = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", guard.__file__, self._folder / "broker.lock"),
            *(program, "--config", self._write_config()),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            # Ctrl-C reaches the terminal's whole group, and the service still has to acknowledge.
            start_new_session=True,
        )
        self._is_running = True
        try:
            async with asyncio.timeout(_START_S):
                while line := await self._next_line():
                    if listening := _LISTENING.search(line):
                        self._port = int(listening[1])
                    if listening := _LISTENING_FOR_NATS.search(line):
                        nats_port = int(listening[1])
                    if cause := log_lines.write_failure(log_lines.warning(line) or ""):
                        raise disk.CannotStoreError(self._folder, cause)
                    if "Server is ready" in line:
                        await self._start_dividing(nats_port)
                        self._stopped_for, self._at_limit_until = None, 0.0
                        return
            raise self._failure(await self._guard.wait())
        except BaseException:
            await self._stop()
            raise
        finally:
            (self._folder / _KEY_COPY).unlink(missing_ok=True)

    async def _start_dividing(self, nats_port: int) -> None:
        """Start to keep the sessions' windows divided, and wait until they first are."""
        divided = asyncio.Event()

        async def divide() -> None:
            while True:
                with suppress(OSError, EOFError):
                    await windows.keep_divided(nats_port, self._password, divided)
                divided.set()
                await asyncio.sleep(1.0)

        self._dividing = asyncio.create_task(divide())
        with suppress(TimeoutError):
            await asyncio.wait_for(divided.wait(), _DIVIDE_S)

    async def _stop(self) -> None:
        if not self._is_running:
            return
        if self._dividing:
            self._dividing.cancel()
        assert self._guard.stdin
        self._guard.stdin.close()
        while await self._next_line():
            pass
        if await self._guard.wait() < 0 and sys.platform != "win32":
            # The guard itself was killed, and its broker may live on in its group.
            with suppress(ProcessLookupError):
                os.killpg(self._guard.pid, signal.SIGKILL)
        self._is_running = False

    async def _supervise(self) -> None:
        """Restart the broker whenever it ends, or can no longer store."""
        while True:
            if self._is_running:
                try:
                    await self._watch()
                except disk.CannotStoreError as error:
                    self._note_stopped(error)
                await self._stop()
            await self._restart()

    async def _watch(self) -> None:
        """Log the broker's warnings until it ends or needs a restart, and watch its disk."""
        while True:
            disk.require_room_to_run(self._folder)
            with suppress(TimeoutError):
                async with asyncio.timeout(_DISK_POLL_S):
                    while line := await self._next_line():
                        if text := log_lines.warning(line):
                            log.warning("embedded broker: %s", text)
                            if self._needs_restart(text):
                                return
                if self._logins == self._logins_in_force:
                    log.warning("the embedded broker stopped; restarting it")
                else:
                    log.info("the logins have changed; restarting the embedded broker")
                return

    def _needs_restart(self, warning: str) -> bool:
        """Say whether a warning calls for a restart, or raise if it must first wait for room."""
        if cause := log_lines.write_failure(warning):
            raise disk.CannotStoreError(self._folder, cause)
        if log_lines.is_queue_at_its_limit(warning):
            self._at_limit_until = time.monotonic() + _AT_LIMIT_S
            # The limit is fixed at the start, and the disk may have been freed since.
            disk.require_room_to_run(self._folder)
            return disk.free_bytes(self._folder) > self._queue_limit_bytes
        return log_lines.is_service_shut_out(warning)

    async def _restart(self) -> None:
        """Keep trying to start the broker."""
        pause_s = _DISK_POLL_S if self._stopped_for else 0.1
        while True:
            await asyncio.sleep(pause_s)
            had_problem = bool(self._stopped_for)
            try:
                await self._start()
            except (UserError, OSError) as error:
                self._note_stopped(error)
                is_disk = isinstance(error, disk.CannotStoreError)
                pause_s = _DISK_POLL_S if is_disk else min(2 * pause_s, 10.0)
            else:
                if had_problem:
                    log.info("the embedded broker takes messages again")
                return

    def _note_stopped(self, error: Exception) -> None:
        if self._stopped_for != str(error):
            log.error("%s", error)
        self._stopped_for = str(error)

    async def _next_line(self) -> str:
        """Return the broker's next line of log, or "" when it has ended."""
        assert self._guard.stdout
        try:
            line = (await self._guard.stdout.readline()).decode(errors="replace")
        except ValueError:
            return "(a line too long to read)"
        line = line.replace(self.client_id, log_lines.THE_SERVICE)
        if line:
            self._last_lines.append(line.strip())
        return line

    def _failure(self, exit_code: int) -> UserError:
        """Return the error that tells the user why the broker did not start."""
        if exit_code == guard.FOLDER_IN_USE:
            return UserError(
                f"another broker is using {self._folder}; stop the other service, "
                "or choose another --data-dir"
            )
        said = " | ".join(self._last_lines)
        if refusal := re.search(r"Unable to listen for MQTT connections: ([^|]*)", said):
            return UserError(
                f"the embedded broker cannot listen on {self._host}:{self._port} "
                f"({refusal[1].rpartition(': ')[2].strip()}); choose another --mqtt-port"
            )
        return UserError(f"the embedded broker did not start: {said}")

    def _write_config(self) -> Path:
        self._logins_in_force = self._logins
        config = {
            "server_name": "strainwatch",
            # The NATS port cannot be turned off. It is on loopback, for the service alone.
            "listen": "127.0.0.1:-1",
            "authorization": {"users": permissions.users(self._password, self._logins)},
            # Above our own limit, so that a message just over it is refused with a reason.
            "max_payload": MAX_MESSAGE_BYTES + 1024 * 1024,
            # All that is in flight may be queued for the socket at once; past this it hangs up.
            "max_pending": 2 * 1024**3,
            "jetstream": {
                "store_dir": str(self._folder),
                "sync_interval": "5s",
                "max_file_store": self._queue_limit_bytes,
            },
            "mqtt": {
                "host": self._host,
                "port": self._port or -1,
                **({} if self._logins else {"no_auth_user": permissions.ANONYMOUS}),
                **({"tls": self._write_tls(self._certificate)} if self._certificate else {}),
                # What is unacknowledged comes back after this long, not on reconnection.
                "ack_wait": "3s",
                "max_ack_pending": windows.SESSION_WINDOW,
            },
        }
        path = self._folder / "nats.conf"
        path.touch(mode=0o600)
        path.write_text(json.dumps(config, indent=2, ensure_ascii=False), encoding="utf-8")
        return path

    def _write_tls(self, certificate: Certificate) -> dict[str, object]:
        """Write the certificate and key for the broker to start with, and return its settings.

        They are copies, since the service's own link would refuse a broker that restarted with
        renewed files.
        """
        chain, key = self._folder / "tls-chain.pem", self._folder / _KEY_COPY
        chain.write_text("\n".join(certificate.chain), encoding="ascii")
        key.touch(mode=0o600)
        key.write_bytes(certificate.key)
        # The default of 2 s for a handshake is too short for a small logger on a mobile link.
        return {"cert_file": str(chain), "key_file": str(key), "timeout": 30}


def _free_port(host: str) -> int:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, 0), family=family) as probe:
        return int(probe.getsockname()[1])
