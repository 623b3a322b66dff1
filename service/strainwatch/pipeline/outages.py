"""Marking new segments with how their logger sends, and with the outages before them."""

from strainwatch.archive.segment import Segment
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.times import SECOND
from strainwatch_ingest.samples import Channel, Outage, Sending

_LATENCY_US = 10 * SECOND
"""How much the delay between a reading and its arrival may vary."""


def mark(batch: Batch, live: LiveGauge, channel: Channel, segment: Segment) -> None:
    """Mark a segment of a logger that sends on change. Call this before the gauge gets it."""
    segment.sending = channel.sending
    start_us, newest_us = segment.samples.start_us, live.newest_us
    if start_us <= newest_us:
        return
    known = [outage for outage in channel.outages if newest_us < outage.end_us]
    # An unbroken session shows that nothing was lost, even while the service was down.
    if known or channel.sending is not Sending.IN_SESSIONS:
        known += _downtime(batch, live)
    segment.outages = tuple(
        outage
        for outage in known
        if outage.start_us < start_us
        # A reading from well within an outage shows that the logger or broker kept its messages.
        and segment.samples.end_us >= outage.end_us - _LATENCY_US
    )


def _downtime(batch: Batch, live: LiveGauge) -> list[Outage]:
    """Return the service's downtime since the gauge's last message, by the logger's clock."""
    if (heard_us := live.gauge.status.heard_us) is None:
        return []
    ahead_us = live.newest_us - heard_us
    return [
        Outage(start_us + ahead_us, end_us + ahead_us)
        for start_us, end_us in batch.downtime
        if end_us > heard_us
    ]
