"""Whether each source's messages arrive, can be read, and have a gauge."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations

import orjson

from strainwatch.admin.service_client import ServiceClient
from strainwatch.admin.source_changes import OWN_TOPICS
from strainwatch.config.site import SiteFile
from strainwatch.config.source import SourceSettings
from strainwatch.config.topic_filter import embedded_broker_objection
from strainwatch.doctor.findings import Finding
from strainwatch.doctor.storage import Stored
from strainwatch.errors import UserError
from strainwatch.health.faults import listed
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.filters import covers, cross, widest
from strainwatch_ingest.payloads import PayloadError, decode
from strainwatch_ingest.payloads.formats import FORMATS
from strainwatch_ingest.payloads.sparkplug import AWAITING_BIRTH


class Sources:
    """The sources that the service has at its next start, and what is heard of them now."""

    def __init__(self, stored: Stored, site: SiteFile | None) -> None:
        self._stored, self._site = stored, site
        declared = site.sources if site else {}
        self._settings = {
            name: source.settings
            for name, source in stored.sources.items()
            if site is None or source.declared in (None, declared.get(name))
        }
        for name, settings in declared.items():
            if name not in stored.sources or stored.sources[name].declared != settings:
                self._settings[name] = settings
        self._memories = {
            name: orjson.loads(source.memory)
            for name, source in stored.sources.items()
            if source.settings == self._settings.get(name)
        }
        self._heard: Counter[str] = Counter()
        self._unreadable: dict[str, str] = {}
        """By source, why a message could not be read. Our own payload has the name ""."""

    @property
    def filters(self) -> list[str]:
        return sorted(widest([OWN_TOPICS, *(each.topic for each in self._settings.values())]))

    def hear(self, message: Message) -> None:
        """Decode a message as the service would, with a copy of its memory."""
        names = [name for name, each in self._settings.items() if covers(each.topic, message.topic)]
        for name in names or [""]:
            self._heard[name] += 1
            if problem := self._problem_in(message, name):
                self._unreadable.setdefault(name, f"A message on {message.topic!r}: {problem}")

    def examine(self, service: ServiceClient | None, *, is_embedded: bool) -> Iterator[Finding]:
        """Report on each source. Call this after listening."""
        if problem := self._unreadable.get(""):
            yield Finding("problem", "messages", f"{problem}. Mend the logger, or add a source")
        for first, second in combinations([f for f in self.filters if f != OWN_TOPICS], 2):
            if cross(first, second):
                text = f"{first} and {second} overlap in part. Put one within the other"
                yield Finding("problem", "sources", text)
        try:
            answer = service.request("GET", "/api/v1/sources?limit=10000") if service else None
        except UserError as error:
            yield Finding("problem", "sources", str(error))
            answer = None
        reported = {item["name"]: item["problem"] for item in answer["items"]} if answer else {}
        for name, settings in self._settings.items():
            faults = [
                embedded_broker_objection(settings.topic) if is_embedded else None,
                reported.get(name),
                self._unreadable.get(name),
                self._missing_gauges(settings),
            ]
            for fault in filter(None, faults):
                yield Finding("problem", "sources", f"{name}: {fault}")
            if not any(faults):
                yield self._activity(name, settings)

    def _problem_in(self, message: Message, name: str) -> str | None:
        try:
            if not name:
                decode(message.topic, message.payload, message.received_us)
                return None
            settings, memory = self._settings[name], self._memories.setdefault(name, {})
            problem = FORMATS[settings.format](message, settings.options, memory).problem
        except PayloadError as error:
            return str(error)
        # A listener that joins in mid-session has missed messages, which is no fault of the node.
        return None if problem and problem.endswith(AWAITING_BIRTH) else problem

    def _missing_gauges(self, settings: SourceSettings) -> str | None:
        """Name the gauges that a source feeds, and that neither exist nor are declared."""
        known = {
            gauge.name: gauge.counting.settings
            for gauge in self._stored.gauges
            if gauge.structure == settings.structure
        }
        if self._site and (structure := self._site.structures.get(settings.structure)):
            known |= structure.gauges
        temperatures = {each.temperature.channel for each in known.values() if each.temperature}
        missing = sorted(set(settings.channels.values()) - known.keys() - temperatures)
        if not missing or not self._stored.is_known:
            return None
        return f"It feeds {listed(missing)}, which {settings.structure} does not have. Create them"

    def _activity(self, name: str, settings: SourceSettings) -> Finding:
        if count := self._heard[name]:
            return Finding("ok", "sources", f"{name}: Messages that came and were read: {count:,}")
        source = self._stored.sources.get(name)
        if source and source.settings.topic == settings.topic:
            if name in self._stored.heard_sources:
                return Finding("ok", "sources", f"{name}: The service has had messages from it")
            return Finding(
                "problem",
                "sources",
                f"{name}: The service has noted no message from it. Check that the logger "
                f"publishes under {settings.topic}, and that the broker's access list allows "
                "that. `strainwatch listen` shows what arrives",
            )
        return Finding("note", "sources", f"{name}: Nothing was heard on {settings.topic}")
