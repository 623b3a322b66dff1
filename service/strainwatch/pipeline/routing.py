"""Which source a message belongs to, and which gauges its channels feed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import orjson
from sqlalchemy import Connection

from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import sources
from strainwatch_ingest.files.units import gauge_unit, is_unit, stated_unit
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.filters import covers
from strainwatch_ingest.payloads import PayloadError, decode
from strainwatch_ingest.payloads.decoding import Reply, Series, gauge_name
from strainwatch_ingest.payloads.formats import FORMATS
from strainwatch_ingest.samples import Channel

_REMEMBERED_TOPICS = 1 << 17

Finder = Callable[[str, str], LiveGauge | None]


@dataclass(slots=True)
class DecodedMessage:
    """The channels of one message, the problems in decoding it, and the replies to publish."""

    channels: list[Channel]
    problems: list[str]
    replies: list[Reply]


class Router:
    """Decodes each message by the sources that match its topic.

    It caches the stored sources, and is made anew after a change or a failed transaction.
    """

    def __init__(self, connection: Connection, reads_for: Callable[[str], bool]) -> None:
        self._reads_for = reads_for
        self._sources = [_LiveSource(source) for source in sources.by_name(connection).values()]
        self._by_topic: dict[str, list[_LiveSource]] = {}
        self._used: set[_LiveSource] = set()

    def decode(self, message: Message, find: Finder) -> DecodedMessage:
        """Decode by each source whose filter matches, or as our own payload if none does."""
        result = DecodedMessage([], [], [])
        if self._sources and (matching := self._matching(message.topic)):
            for source in matching:
                if self._reads_for(source.settings.structure):
                    self._used.add(source)
                    source.decode(message, find, result)
            return result
        try:
            result.channels = decode(message.topic, message.payload)
        except PayloadError as error:
            result.problems.append(str(error))
        return result

    def save(self, connection: Connection) -> None:
        """Store the decoders' memory for the sources used since the last call."""
        while self._used:
            self._used.pop().save(connection)

    def _matching(self, topic: str) -> list["_LiveSource"]:
        if topic not in self._by_topic:
            if len(self._by_topic) >= _REMEMBERED_TOPICS:
                self._by_topic.clear()
            self._by_topic[topic] = [s for s in self._sources if covers(s.settings.topic, topic)]
        return self._by_topic[topic]


class _LiveSource:
    """A source, with what its decoder remembers between messages."""

    def __init__(self, source: sources.Source) -> None:
        self.settings = source.settings
        self._name = source.name
        self._options = source.settings.options
        self._saved = source.memory
        self._memory = orjson.loads(source.memory)

    def decode(self, message: Message, find: Finder, result: DecodedMessage) -> None:
        """Decode a message, and add its channels, problems and replies to `result`."""
        try:
            decoded = FORMATS[self.settings.format](message, self._options, self._memory)
        except PayloadError as error:
            result.problems.append(f"source {self._name}: {error}")
            return
        result.replies += decoded.replies
        fed: dict[str, list[Series]] = {}
        names = self.settings.channels
        for series in decoded.series:
            if gauge := names.get(series.channel) if names else gauge_name(series.channel):
                fed.setdefault(gauge, []).append(series)
        problems = [decoded.problem] if decoded.problem else []
        for gauge, feeding in fed.items():
            if objection := next(self._objections(gauge, feeding, find), None):
                problems.append(objection)
            else:
                structure = self.settings.structure
                sending, outages = self.settings.sending, decoded.outages
                result.channels += [
                    Channel(structure, gauge, s.samples, sending=sending, outages=outages)
                    for s in feeding
                ]
        result.problems += [f"source {self._name}: {problem}" for problem in problems]

    def save(self, connection: Connection) -> None:
        if (memory := orjson.dumps(self._memory).decode()) != self._saved:
            sources.save_memory(connection, self._name, memory)
            self._saved = memory

    def _objections(self, gauge: str, feeding: list[Series], find: Finder) -> Iterator[str]:
        """Yield the reasons why some series must not feed a gauge: mixed channels, or the unit."""
        for series in feeding:
            if series.channel != feeding[0].channel:
                yield (
                    f"{feeding[0].channel!r} and {series.channel!r} would both feed {gauge}; "
                    "name the source's channels"
                )
            unit = None if self.settings.ignore_units else stated_unit(series.unit or "")
            if not unit or not is_unit(unit):
                continue
            stated = f"{series.channel!r} is in {unit}"
            live = find(self.settings.structure, gauge)
            if live is None:
                # Samples that wait for their gauge are later counted with no look at their unit.
                if gauge_unit(unit) != "celsius":
                    yield (
                        f"{stated}, and there is no gauge {gauge} to check that against; "
                        "register it, or send °C if it is a temperature"
                    )
            elif (gauge_unit(unit) or unit.lower()) != (own := live.gauge.counting.settings.unit):
                yield (
                    f'{stated}, but the gauge {gauge} has unit = "{own}"; correct the gauge, '
                    "or set ignore_units on the source"
                )
