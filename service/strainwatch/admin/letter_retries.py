"""Trying dead letters again, after their cause has been mended."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from strainwatch.pipeline import intake, message_path
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.intake import Receipt
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.pipeline.routing import Router
from strainwatch.store import audit, dead_letters, gauges
from strainwatch.store.database import UNAVAILABLE
from strainwatch.store.dead_letters import Letter
from strainwatch_ingest.payloads import PayloadError, decode
from strainwatch_ingest.payloads.decoding import RetriedMessage
from strainwatch_ingest.samples import Channel

log = logging.getLogger(__name__)

Outcome = Literal["counted", "duplicate", "empty", "failed"]

_LETTERS_AT_A_TIME = 500
_SLICE_S = 0.2
_FEEDS_NO_GAUGE = (
    "it can be read, but has no sample that feeds a gauge; check its source's `channels`"
)


@dataclass(frozen=True, slots=True)
class Attempt:
    """What came of retrying one letter."""

    letter_id: int
    receipt: Receipt
    left: Letter | None = None
    """What could still not be counted. It has taken the letter's place."""

    @property
    def outcome(self) -> Outcome:
        if self.left:
            return "failed"
        if self.receipt.new_samples:
            return "counted"
        return "duplicate" if self.receipt.duplicate_samples else "empty"


class Retry:
    """Retries some letters in order. A letter leaves in the transaction that counts its samples.

    The sources decode them with a copy of their memory, which is never stored, and their replies
    are not sent. So an old message changes nothing in how new ones are read.
    """

    def __init__(self, letter_ids: Sequence[int], actor: str, *, trust_times: bool = False) -> None:
        self.waiting = list(letter_ids)
        self._actor = actor
        self._trust_times = trust_times
        self._router: Router | None = None
        self._at_a_time = _LETTERS_AT_A_TIME

    def step(self, site: LiveSite) -> list[Attempt]:
        """Retry the next letters in one short transaction. One that is gone has no attempt."""
        try:
            return site.despite_damage(lambda: self._transact(site))
        except UNAVAILABLE:
            raise
        except Exception as error:
            if (tried := min(self._at_a_time, len(self.waiting))) > 1:
                # Halving finds the letter that brings out a fault of ours.
                self._at_a_time = tried // 2
                return []
            log.exception("dead letter %d could not be retried", self.waiting[0])
            return self._transact(site, f"{type(error).__name__}: {error}")

    def _transact(self, site: LiveSite, fault: str | None = None) -> list[Attempt]:
        """Retry letters and commit. With `fault`, only note it as the first one's reason."""
        attempts, done = [], 0
        # In a cluster the letters may be of any shards, which only a worker alone locks safely.
        with site.transaction(alone=True) as batch:
            deadline = time.monotonic() + _SLICE_S
            for letter_id in self.waiting[: self._at_a_time]:
                done += 1
                if found := dead_letters.find(batch.connection, letter_id):
                    letter, lacks = found
                    attempts.append(self._attempt(batch, letter_id, letter, fault or lacks))
                if time.monotonic() > deadline:
                    break
            if attempts:
                self._log(batch, attempts)
        del self.waiting[:done]
        self._at_a_time = min(2 * self._at_a_time, _LETTERS_AT_A_TIME)
        for attempt in attempts:
            site.statistics.samples.add(attempt.receipt)
            if attempt.left:
                site.queue.letters_to_trim.add(attempt.left.kind)
        return attempts

    def _attempt(self, batch: Batch, letter_id: int, letter: Letter, bar: str | None) -> Attempt:
        """Count a letter, unless `bar` says why not. Remove it, or keep what is left of it."""
        receipt, earlier = Receipt(), {id(each): each for each in batch.letters}
        if bar:
            dead_letters.set_reason(batch.connection, letter_id, bar)
            return Attempt(letter_id, receipt, replace(letter, reason=bar))
        if letter.kind == "clock" and not self._trust_times:
            # By its arrival it is as wrong as ever, and a repeat must not bear out its own clock.
            return Attempt(letter_id, receipt, letter)
        received_us = batch.now_us if letter.kind == "clock" else letter.received_us
        channels = self._decode(batch, letter, received_us)
        for unknown in message_path.place_and_count(batch, channels, received_us, receipt):
            reason = str(gauges.missing(unknown.structure, unknown.gauge))
            intake.set_aside(batch, unknown, "unknown-gauge", reason, received_us)
        if left := next((each for each in batch.letters if id(each) not in earlier), None):
            batch.letters.remove(left)
            dead_letters.replace(batch.connection, letter_id, left)
            return Attempt(letter_id, receipt, left)
        if letter.contradicts_record and not receipt.new_samples:
            # The stored samples still stand, though thinning may now hide the contradiction.
            return Attempt(letter_id, receipt, letter)
        if receipt.new_samples or receipt.duplicate_samples:
            dead_letters.remove(batch.connection, [letter_id])
        else:
            # A second mistake in its source may be why, so the letter is not given up.
            dead_letters.set_reason(batch.connection, letter_id, _FEEDS_NO_GAUGE)
        return Attempt(letter_id, receipt)

    def _decode(self, batch: Batch, letter: Letter, received_us: int) -> list[Channel]:
        """Return a letter's channels, and set it aside again if any part cannot be read."""
        if letter.gauge is None:
            self._router = self._router or Router(batch.connection, lambda _: True)
            message = RetriedMessage(letter.topic, letter.payload, letter.retained, received_us)
            decoded = self._router.decode(message, batch.gauges.find)
            if decoded.problems:
                intake.set_message_aside(batch, message, "undecodable", ". ".join(decoded.problems))
            return decoded.channels
        # One channel that was decoded before, and then written in our own payload.
        try:
            return decode(letter.topic, letter.payload, received_us)
        except PayloadError as error:
            sent = letter.topic, letter.payload, letter.received_us, letter.structure, letter.gauge
            batch.letters.append(Letter("undecodable", str(error), *sent))
            return []

    def _log(self, batch: Batch, attempts: Sequence[Attempt]) -> None:
        audit.add(
            batch.connection, batch.now_us, self._actor, "dead_letters.retried",
            first_id=attempts[0].letter_id, last_id=attempts[-1].letter_id,
            outcomes=dict(Counter(attempt.outcome for attempt in attempts)),
            new_samples=sum(attempt.receipt.new_samples for attempt in attempts),
            trust_times=self._trust_times,
        )  # fmt: skip
