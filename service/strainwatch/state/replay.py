"""Rebuilding a gauge's counter from its last checkpoint and the archive after it."""

from collections.abc import Iterator

from sqlalchemy import Connection

from strainwatch.archive.segment import Segment
from strainwatch.counting.counter import GaugeCounter
from strainwatch.store import entries, segments, temperatures
from strainwatch.store.gauges import Gauge
from strainwatch.times import END


def segments_after(
    connection: Connection, gauge: Gauge, counter: GaugeCounter
) -> Iterator[Segment]:
    """Yield the gauge's segments that a counter has yet to count, with their temperatures."""
    for segment in segments.after(connection, gauge.id, counter.progress.position_us):
        yield temperatures.attach(connection, gauge.structure, counter.counting, segment)


def present_counter(connection: Connection, gauge: Gauge) -> GaugeCounter:
    """Return the gauge's counter after all its stored segments."""
    checkpoint = entries.checkpoint_before(connection, gauge.id, END)
    counter = GaugeCounter.resume(gauge.counted, checkpoint)
    for segment in segments_after(connection, gauge, counter):
        counter.add(segment)
    counter.history.take_entries()
    return counter
