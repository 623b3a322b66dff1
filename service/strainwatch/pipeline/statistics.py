"""Running totals of what the pipeline has handled since the process started."""

import logging
from collections import Counter

from strainwatch.pipeline.intake import Receipt
from strainwatch.store.dead_letters import Kind, Letter

log = logging.getLogger(__name__)


class Statistics:
    """Counts the messages, samples and dead letters, for the Prometheus metrics."""

    def __init__(self) -> None:
        self.messages = 0
        self.samples = Receipt()
        self.rejects: Counter[Kind] = Counter()

    def note_dead_letter(self, letter: Letter) -> None:
        """Count a dead letter. So that a flood cannot fill the log, only some are logged."""
        self.rejects[letter.kind] += 1
        count = self.rejects[letter.kind]
        if count <= 10 or count & (count - 1) == 0:  # the first ten, then each power of two
            log.warning(
                "set aside a message on %r (%d so far): %s", letter.topic, count, letter.reason
            )
