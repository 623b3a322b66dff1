"""The gauges in memory, and the transactions that change them."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from strainwatch.errors import UserError
from strainwatch.pipeline import compaction, deriving, intake, thermometers
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.intake import Receipt
from strainwatch.pipeline.live import LiveGauge
from strainwatch.pipeline.sources import Router
from strainwatch.store import gauges
from strainwatch.store.database import UNAVAILABLE, Database
from strainwatch.store.dead_letters import Kind, Letter
from strainwatch.times import now_us
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.decoding import Reply
from strainwatch_ingest.samples import Channel

log = logging.getLogger(__name__)

Key = tuple[str, str]
"""A structure's name and a gauge's."""


class Pipeline:
    """Memory is only a cache of the database: whatever a failed transaction touched is reloaded."""

    def __init__(self, database: Database, clock: Callable[[], int] = now_us) -> None:
        self.database = database
        self.clock = clock
        self._live: dict[Key, LiveGauge] = {}
        self.needs_upkeep: dict[Key, None] = {}
        """Gauges with a recount, early data or thinning to see to, in the order of their turns."""
        self.needs_upgrade: deque[Key] = deque()
        """Gauges that were counted by an earlier version of the method."""
        self.needs_survey = True
        """The database may hold such work that these two lack."""
        self.upkeep_failed: set[Key] = set()
        """Gauges that get no more turns until a restart, or a change to them."""
        self.letters_to_trim: set[Kind] = set()
        self.totals = Receipt()
        self.messages = 0
        self.rejects: Counter[Kind] = Counter()
        self.on_outbox: Callable[[], object] = lambda: None
        self.on_reply: Callable[[Reply], object] = lambda _: None
        self.router: Router | None = None
        self.compensated: dict[str, dict[str, list[str]]] = {}
        """By structure and temperature channel, the gauges that use it. Filled as needed."""
        self.derived: dict[str, dict[str, list[str]]] = {}
        """By structure and member, the gauges that are derived from it. Filled as needed."""
        self.took_over_us = 0
        """When gauges last came to this pipeline from another worker of a cluster."""

    @contextmanager
    def transaction(self, *, alone: bool = False) -> Iterator[Batch]:
        """`alone` is for changes to the whole site: a cluster's other workers wait for them."""
        batch = None
        try:
            with self.database.write() as connection:
                batch = Batch(connection, self.clock())
                yield batch
                batch.write()
        except BaseException as error:
            self.router = None
            self.compensated.clear()
            self.derived.clear()
            if isinstance(error, UserError) and not isinstance(error, UNAVAILABLE) and batch:
                for live in batch.touched:
                    self.forget(live)
            else:
                # A commit may have gone through unheard, or another service may have taken over.
                self._live.clear()
                self.needs_survey = True
            raise
        for live in batch.touched:
            gauge = live.gauge
            is_member = gauge.name in self.derived.get(gauge.structure, ())
            if gauge.stale_from_us is not None or compaction.is_due(gauge.status, is_member):
                self.needs_upkeep[gauge.structure, gauge.name] = None
        for letter in batch.letters:
            self._note_reject(letter)
        if batch.alert_events:
            self.on_outbox()

    def enter(self, batch: Batch, structure: str) -> None:
        """Keep other workers off a structure until the commit. A single service has none."""

    def own_structures(self, batch: Batch) -> set[str] | None:
        """Return the structures whose upkeep falls to this pipeline. None means all."""
        return None

    def reads_for(self, structure: str) -> bool:
        """Say whether the messages in hand are to be read by the sources of a structure."""
        return True

    def sends(self, webhook_id: int) -> bool:
        return True

    def find(self, batch: Batch, structure: str, name: str) -> LiveGauge | None:
        live = self._live.get((structure, name))
        if live is None and (gauge := gauges.find(batch.connection, structure, name)):
            live = self._live[structure, name] = LiveGauge(batch.connection, gauge)
        return live

    def get(self, batch: Batch, structure: str, name: str) -> LiveGauge:
        if live := self.find(batch, structure, name):
            return live
        raise gauges.missing(structure, name)

    def forget(self, live: LiveGauge) -> None:
        self._live.pop((live.gauge.structure, live.gauge.name), None)
        self.compensated.pop(live.gauge.structure, None)
        self.derived.pop(live.gauge.structure, None)

    def derived_from(self, batch: Batch, structure: str, name: str) -> Sequence[str]:
        """Return the names of the gauges that have a gauge among their members."""
        if (by_member := self.derived.get(structure)) is None:
            by_member = gauges.derived_by_member(batch.connection, structure)
            self.derived[structure] = by_member
        return by_member.get(name, ())

    def dependants(self, batch: Batch, members: Iterable[LiveGauge]) -> list[LiveGauge]:
        """Return the gauges that are derived from any of some others."""
        keys = dict.fromkeys(
            (member.gauge.structure, name)
            for member in members
            for name in self.derived_from(batch, member.gauge.structure, member.gauge.name)
        )
        return [self.get(batch, *key) for key in keys]

    def members_of(self, batch: Batch, live: LiveGauge) -> list[LiveGauge]:
        gauge = live.gauge
        return [self.get(batch, gauge.structure, name) for name in gauge.recipe.settings.members]

    def take(
        self, batch: Batch, channels: Sequence[Channel], received_us: int, receipt: Receipt
    ) -> list[Channel]:
        """Count the channels that are gauges or their temperatures, and return the others."""
        known, unknown = [], []
        for channel in channels:
            if live := self.find(batch, channel.structure, channel.gauge):
                known.append((live, channel))
            elif users := self._users_of_temperature(batch, channel):
                # Before the strain that came with it, which then needs no recount.
                thermometers.take(batch, users, channel, received_us, receipt)
            else:
                unknown.append(channel)
        arrivals: dict[LiveGauge, deriving.Arrival] = {}
        for live, channel in known:
            if not self.derived_from(batch, channel.structure, channel.gauge):
                intake.take(batch, live, channel, received_us, receipt)
                continue
            own = Receipt()
            added = intake.take(batch, live, channel, received_us, own)
            receipt.add(own)
            earlier = arrivals[live].new if live in arrivals else []
            arrivals[live] = deriving.Arrival(channel.samples, earlier + added, own)
        if arrivals:
            for live in self.dependants(batch, arrivals):
                deriving.take(batch, live, self.members_of(batch, live), arrivals)
        return unknown

    def _users_of_temperature(self, batch: Batch, channel: Channel) -> list[LiveGauge]:
        structure = channel.structure
        if (users := self.compensated.get(structure)) is None:
            users = {}
            members = gauges.of_structure(batch.connection, structure)
            for gauge in members:
                channels = gauge.recipe.temperature_channels
                for name in channels | gauge.counted_recipe.temperature_channels:
                    users.setdefault(name, []).append(gauge.name)
            if members:
                self.compensated[structure] = users
        return [self.get(batch, structure, name) for name in users.get(channel.gauge, ())]

    def receive(self, messages: Sequence[Message]) -> None:
        """Count or set aside every message, and commit. Raises only if the database fails."""
        try:
            self._receive(messages)
        except UNAVAILABLE:
            raise
        except Exception as error:
            # A fault of ours that one message brings out must not stop all the others for ever.
            if len(messages) > 1:
                self.receive(messages[: len(messages) // 2])
                self.receive(messages[len(messages) // 2 :])
                return
            log.exception("a message on %r could not be counted", messages[0].topic)
            with self.transaction() as batch:
                _refuse(batch, messages[0], "internal", f"{type(error).__name__}: {error}")

    def ingest(self, channels: Sequence[Channel]) -> Receipt:
        """Count samples whose sender waits for the answer. An unknown gauge is an error."""
        receipt = Receipt()
        with self.transaction() as batch:
            if unknown := self.take(batch, channels, batch.now_us, receipt):
                raise gauges.missing(unknown[0].structure, unknown[0].gauge)
        self.totals.add(receipt)
        return receipt

    def _receive(self, messages: Sequence[Message]) -> None:
        receipt = Receipt()
        replies: list[Reply] = []
        with self.transaction() as batch:
            router = self.router = self.router or Router(batch.connection, self.reads_for)
            find = partial(self.find, batch)
            for message in messages:
                reading = router.read(message, find)
                replies += reading.replies
                if reading.problems:
                    _refuse(batch, message, "undecodable", ". ".join(reading.problems))
                for channel in self.take(batch, reading.channels, message.received_us, receipt):
                    reason = str(gauges.missing(channel.structure, channel.gauge))
                    intake.set_aside(batch, channel, "unknown-gauge", reason, message.received_us)
            router.save(batch.connection)
        self.messages += len(messages)
        self.totals.add(receipt)
        for reply in replies:
            self.on_reply(reply)

    def _note_reject(self, letter: Letter) -> None:
        self.letters_to_trim.add(letter.kind)
        self.rejects[letter.kind] += 1
        count = self.rejects[letter.kind]
        # A flood must not fill the log: the first ten, then each power of two.
        if count <= 10 or count & (count - 1) == 0:
            log.warning(
                "set aside a message on %r (%d so far): %s", letter.topic, count, letter.reason
            )


def _refuse(batch: Batch, message: Message, kind: Kind, reason: str) -> None:
    batch.letters.append(Letter(kind, reason, message.topic, message.payload, message.received_us))
