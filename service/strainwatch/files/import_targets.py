"""Where the command's import goes: straight into the database, or through a running service."""

import getpass
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import httpx

from strainwatch.admin import gauge_changes
from strainwatch.config.gauge import GaugeSettings
from strainwatch.errors import NotFoundError, UserError
from strainwatch.files.import_plan import Announcement, announce
from strainwatch.maintenance import periodic, scheduler
from strainwatch.pipeline import message_path
from strainwatch.pipeline.intake import Receipt
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import gauges
from strainwatch.store.database import UNAVAILABLE, Database, InUseError, cause, locate
from strainwatch_ingest.mqtt.tls import pinned_context
from strainwatch_ingest.payloads import encode
from strainwatch_ingest.samples import Channel

_AGAIN = "Run the import again: what has been counted will not count twice."


class Direct:
    """An import target that writes straight to the database."""

    def __init__(self, database: Database, structure: str) -> None:
        self._site = LiveSite(database)
        self._structure = structure
        try:
            self._actor = f"cli:{getpass.getuser()}"
        except (KeyError, OSError):  # a container's user may have no name
            self._actor = "cli"

    def __str__(self) -> str:
        return str(self._site.database)

    def settings(self, name: str) -> GaugeSettings | None:
        with self._site.database.read() as connection:
            gauge = gauges.find(connection, self._structure, name)
        return gauge.counting.settings if gauge else None

    def create(self, name: str, settings: GaugeSettings) -> None:
        key = self._structure, name
        gauge_changes.put_gauge(self._site, key, settings, self._actor, accept_coarse=False)

    def announce(self, what: Announcement) -> None:
        announce(self._site, self._structure, what, self._actor)

    def count(self, channels: Sequence[Channel]) -> Receipt:
        receipt = message_path.ingest(self._site, channels)
        # One slice only: a whole recount after each piece of late data would take quadratic time.
        scheduler.run_slice(self._site)
        return receipt

    def finish(self) -> None:
        """Complete any recount and thinning, and run the periodic checks."""
        while scheduler.run_slice(self._site):
            pass
        periodic.run_checks(self._site, None)


class Remote:
    """An import target that sends the samples to a running service over HTTP."""

    def __init__(
        self, url: str, token: str | None, structure: str, certificate: str | None = None
    ) -> None:
        try:
            base = httpx.URL(url)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise UserError("--url must be like http://127.0.0.1:8000.")
        if token and not (token.isascii() and token.isprintable() and token == token.strip()):
            raise UserError("the token has a space, a line end or another stray character.")
        self._origin = f"{base.scheme}://{base.netloc.decode()}"
        self._http = httpx.Client(
            base_url=f"{url.rstrip('/')}/api/v1/structures/{structure}",
            headers={"content-type": "application/json"}
            | ({"authorization": f"Bearer {token}"} if token else {}),
            timeout=httpx.Timeout(120, connect=10),
            # A proxy must not see a token in the clear.
            trust_env=base.scheme == "https" and not certificate,
            verify=pinned_context(certificate) if certificate else True,
        )

    def __str__(self) -> str:
        return self._origin

    def close(self) -> None:
        self._http.close()

    def settings(self, name: str) -> GaugeSettings | None:
        try:
            return GaugeSettings.model_validate(self._request("GET", f"gauges/{name}"))
        except NotFoundError:
            return None

    def create(self, name: str, settings: GaugeSettings) -> None:
        self._request("PUT", f"gauges/{name}", settings.model_dump_json())

    def announce(self, what: Announcement) -> None:
        self._request("POST", "import/announce", what.model_dump_json())

    def count(self, channels: Sequence[Channel]) -> Receipt:
        payload = encode(
            {c.gauge: c.samples for c in channels}, {c.gauge: c.unit for c in channels}
        )
        answer = self._request("POST", "samples", payload)
        return Receipt(**{name: answer[name] for name in Receipt.__slots__})

    def finish(self) -> None:
        """Do nothing, because the service recounts and thins by itself."""

    def _advice(self, error: httpx.TransportError) -> str:
        """Return what to do about a request that got no answer."""
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return (
                "Use a name that its certificate carries, and name a private CA in SSL_CERT_FILE."
            )
        if isinstance(error, httpx.ConnectError) and "[SSL" in str(error):
            return "Check whether it needs http://."
        hung_up = isinstance(error, httpx.ReadError | httpx.RemoteProtocolError)
        if hung_up and self._origin.startswith("http:"):
            return f"If it has a certificate, use https://. {_AGAIN}"
        return _AGAIN

    def _request(self, method: str, path: str, body: str | bytes | None = None) -> Any:
        try:
            answer = self._http.request(method, path, content=body)
        except httpx.TransportError as error:
            raise UserError(
                f"no answer from {self}: {cause(error)}. {self._advice(error)}"
            ) from None
        if answer.status_code == 204:
            return None
        try:
            document = answer.json()
            if answer.is_success:
                return document
            said = f"{self} answered {answer.status_code}: {document['detail']}"
        except (ValueError, KeyError, TypeError):
            raise UserError(
                f"{self} answered {answer.status_code}, and not as Strainwatch does. Check --url."
            ) from None
        if answer.status_code == 404:
            raise NotFoundError(said)
        if answer.status_code in (401, 403):
            raise UserError(f"{said}. Set STRAINWATCH_TOKEN to a token that may write.")
        raise UserError(f"{said}. {_AGAIN}" if answer.is_server_error else said)


@contextmanager
def local_site(data_dir: Path, database: str | None, structure: str) -> Iterator[Direct | Remote]:
    """Open the database, or else reach the service that holds it."""
    wanted = Database(locate(database, data_dir), exclusive=True)
    with ExitStack() as stack:
        target: Direct | Remote
        try:
            target = Direct(stack.enter_context(wanted), structure)
        except InUseError:
            target = stack.enter_context(closing(_running_service(wanted, data_dir, structure)))
        try:
            yield target
        except UNAVAILABLE as error:
            raise UserError(f"cannot store to {wanted}: {cause(error)}. {_AGAIN}") from None


def _running_service(database: Database, data_dir: Path, structure: str) -> Remote:
    """Connect to the service that holds the database, as its service.json describes."""
    note = data_dir / "service.json"
    advice = "If it is a service, give its --url, with a token in STRAINWATCH_TOKEN."
    try:
        found = json.loads(note.read_bytes())
        url, token = found["url"], found["token"]
    except (OSError, ValueError, KeyError, TypeError):
        raise UserError(
            f"another process is using {database}, and {note} cannot be read. {advice}"
        ) from None
    # The folder may be another site's, whose gauges must not get this record.
    if not _is_same(found.get("database", ""), database):
        raise UserError(
            f"another process is using {database}, but {note} is not known to be its. {advice}"
        )
    return Remote(url, token, structure, found.get("certificate"))


def _is_same(named: str, database: Database) -> bool:
    if database.file:
        return Path(named).resolve() == database.file.resolve()
    return named == str(database)
