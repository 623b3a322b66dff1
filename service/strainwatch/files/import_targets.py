"""Where the command's import goes: straight into the database, or through a running service."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from strainwatch.admin import gauge_changes, service_client
from strainwatch.admin.service_client import ServiceClient
from strainwatch.config.gauge import GaugeSettings
from strainwatch.errors import NotFoundError
from strainwatch.files.import_plan import Announcement, announce
from strainwatch.maintenance import periodic, scheduler
from strainwatch.pipeline import message_path
from strainwatch.pipeline.intake import Receipt
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import gauges
from strainwatch.store.database import Database
from strainwatch_ingest.payloads import encode
from strainwatch_ingest.samples import Channel

_AGAIN = "Run the import again: what has been counted will not count twice."


class Direct:
    """An import target that writes straight to the database."""

    def __init__(self, database: Database, structure: str) -> None:
        self._site = LiveSite(database)
        self._structure = structure
        self._actor = service_client.local_actor()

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
        """Complete any recount and thinning, find the last events, and run the periodic checks."""
        self._work_off()
        # So far, only the samples that thinning waited for have been searched.
        self._site.queue.events_pressing.setdefault(self._structure, set())
        self._work_off()
        periodic.run_checks(self._site, None)

    def _work_off(self) -> None:
        while scheduler.run_slice(self._site):
            pass


class Remote:
    """An import target that sends the samples to a running service over HTTP."""

    def __init__(self, service: ServiceClient, structure: str) -> None:
        self._service = service
        self._structure = structure

    def __str__(self) -> str:
        return str(self._service)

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
        """Do nothing, because the service recounts, thins and finds events by itself."""

    def _request(self, method: str, path: str, body: str | bytes | None = None) -> Any:
        path = f"/api/v1/structures/{self._structure}/{path}"
        return self._service.request(method, path, body, again=_AGAIN)


@contextmanager
def opened(
    url: str | None, data_dir: Path, database: str | None, structure: str
) -> Iterator[Direct | Remote]:
    """Reach the service at a URL. Without one, open the database or reach whoever holds it."""
    with service_client.site_for_changes(url, data_dir, database, again=_AGAIN) as site:
        yield Direct(site, structure) if isinstance(site, Database) else Remote(site, structure)
