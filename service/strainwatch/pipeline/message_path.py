"""A message's way from top to bottom: decode, place, count, judge, commit, acknowledge."""

import logging
import math
import time
from collections.abc import Iterator, Sequence

from strainwatch.pipeline import compensation, deriving, intake, stated_units
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.intake import Receipt
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import gauges
from strainwatch.store.database import UNAVAILABLE
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.inbox import REMINDER
from strainwatch_ingest.payloads.decoding import Reply
from strainwatch_ingest.samples import Channel

log = logging.getLogger(__name__)


def receive(site: LiveSite, messages: Sequence[Message], budget_s: float = math.inf) -> int:
    """Count or set aside messages, and commit. This raises only if the database fails.

    It takes no further message after `budget_s` of work, and returns how many it has taken.
    """
    try:
        return site.despite_damage(lambda: _process(site, messages, budget_s))
    except UNAVAILABLE:
        raise
    except Exception as error:
        # A fault of ours that one message brings out must not stop all the others for ever.
        if len(messages) > 1:
            taken = receive(site, messages[: len(messages) // 2], budget_s)
            if budget_s == math.inf:
                taken += receive(site, messages[taken:])
            return taken
        log.exception("a message on %r could not be counted", messages[0].topic)
        with site.transaction() as batch:
            router = site.router(batch.connection)
            for message in router.order.arrange(messages):
                reason = f"{type(error).__name__}: {error}"
                intake.set_message_aside(batch, message, "internal", reason)
            router.save(batch.connection)
        return 1


def _process(site: LiveSite, messages: Sequence[Message], budget_s: float) -> int:
    """Carry messages through all the steps in one transaction, and return how many."""
    receipt = Receipt()
    replies: list[Reply] = []
    taken = 0

    def within_budget() -> Iterator[Message]:
        nonlocal taken
        deadline = time.monotonic() + budget_s
        for message in messages:
            taken += 1
            yield message
            if time.monotonic() >= deadline:
                return

    with site.begin() as batch:
        router = site.router(batch.connection)
        batch.downtime = site.downtime.periods(batch.connection, batch.now_us)
        for message in router.order.arrange(within_budget()):
            # 1. Decode the payload into channels of timed samples.
            decoded = router.decode(message, batch.gauges.find)
            replies += decoded.replies
            if decoded.problems:
                intake.set_message_aside(batch, message, "undecodable", ". ".join(decoded.problems))
            # 2 and 3. Place the samples in each gauge's record, and count those that are new.
            for unknown in place_and_count(batch, decoded.channels, message.received_us, receipt):
                reason = str(gauges.missing(unknown.structure, unknown.gauge))
                intake.set_aside(batch, unknown, "unknown-gauge", reason, message.received_us)
        # 4. Judge the new figures, which raises alerts and writes their webhooks to the outbox.
        batch.judge()
        # 5. Commit samples, figures, alerts and the decoders' memory together.
        batch.store()
        router.save(batch.connection)
    site.statistics.messages += sum(message.topic != REMINDER for message in messages[:taken])
    site.statistics.samples.add(receipt)
    for reply in replies:
        site.on_reply(reply)
    # 6. Acknowledge: the subscriber does so when `Writer.receive`, and thus this, has returned.
    return taken


def place_and_count(
    batch: Batch, channels: Sequence[Channel], received_us: int, receipt: Receipt
) -> list[Channel]:
    """Count one message's channels, and return those that are no gauge's and no temperature."""
    # Temperatures come first, so that the strain that came with them needs no recount.
    strain, unknown = [], []
    for sent in channels:
        channel = stated_units.converted(batch, sent, received_us, receipt) if sent.unit else sent
        if channel is None:
            continue
        if live := batch.gauges.find(channel.structure, channel.gauge):
            strain.append((live, channel))
        elif users := batch.gauges.compensated_by(channel.structure, channel.gauge):
            compensation.store_temperatures(batch, users, channel, received_us, receipt)
        else:
            unknown.append(channel)
    # Then the gauges that get readings.
    arrivals: dict[LiveGauge, deriving.Arrival] = {}
    for live, channel in strain:
        if not batch.gauges.derived_from(channel.structure, channel.gauge):
            intake.place_and_count(batch, live, channel, received_us, receipt)
            continue
        own = Receipt()
        added = intake.place_and_count(batch, live, channel, received_us, own)
        receipt.add(own)
        earlier = arrivals[live].new if live in arrivals else []
        arrivals[live] = deriving.Arrival(channel.samples, earlier + added, own)
    # Last the gauges that are derived from those.
    for live in batch.gauges.dependants(arrivals) if arrivals else ():
        deriving.count_joined(batch, live, batch.gauges.members_of(live), arrivals)
    return unknown


def ingest(site: LiveSite, channels: Sequence[Channel]) -> Receipt:
    """Count decoded samples whose sender waits for the answer. An unknown gauge is an error."""
    return site.despite_damage(lambda: _ingest(site, channels))


def _ingest(site: LiveSite, channels: Sequence[Channel]) -> Receipt:
    receipt = Receipt()
    with site.transaction() as batch:
        if unknown := place_and_count(batch, channels, batch.now_us, receipt):
            raise gauges.missing(unknown[0].structure, unknown[0].gauge)
    site.statistics.samples.add(receipt)
    return receipt
