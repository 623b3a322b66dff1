"""Counting the dead letters that arrived before their gauge was registered."""

from collections.abc import Sequence

from strainwatch.pipeline import message_path
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.intake import Receipt
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import dead_letters
from strainwatch.store.database import AnyRow
from strainwatch_ingest.payloads import decode


def waiting(batch: Batch, live: LiveGauge, limit: int) -> Sequence[AnyRow]:
    """Return letters from before the gauge, or its temperature channel, was known."""
    gauge, temperature = live.gauge, live.gauge.counting.settings.temperature
    for name in (temperature.channel, gauge.name) if temperature else (gauge.name,):
        if letters := dead_letters.waiting_for(batch.connection, gauge.structure, name, limit):
            return letters
    return []


def count_some(batch: Batch, live: LiveGauge) -> bool:
    """Count some of a gauge's waiting letters. Return whether there were any."""
    letters = waiting(batch, live, 200)
    for letter in letters:
        channels = decode(letter.topic, letter.payload)
        message_path.place_and_count(batch, channels, letter.received_us, Receipt())
    if letters:
        dead_letters.remove(batch.connection, [letter.id for letter in letters])
    return bool(letters)
