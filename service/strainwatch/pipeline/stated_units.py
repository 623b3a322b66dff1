"""Converts a channel that states its unit to the unit of the gauge that it feeds."""

from dataclasses import replace

from strainwatch.config.reading_units import UnitMismatchError, factor_to_gauge, scaled
from strainwatch.pipeline import intake
from strainwatch.pipeline.batch import Batch
from strainwatch_ingest.files.units import gauge_unit
from strainwatch_ingest.samples import Channel


def converted(
    batch: Batch, channel: Channel, received_us: int, receipt: intake.Receipt
) -> Channel | None:
    """Return the channel in its gauge's unit, or set it aside with the cause and return None.

    A channel that has no gauge yet keeps its unit, and comes here again when it has one.
    """
    names = channel.structure, channel.gauge
    if live := batch.gauges.find(*names):
        try:
            factor = factor_to_gauge(channel.unit, live.gauge.counting.settings)
        except UnitMismatchError as error:
            why = f"{error}; correct the gauge or the stated unit, and send the samples again"
        else:
            return replace(channel, samples=scaled(channel.samples, factor), unit=None)
    elif gauge_unit(channel.unit) != "celsius" and batch.gauges.compensated_by(*names):
        why = "but it is a temperature channel; send °C"
    else:
        return channel
    reason = f"{channel.gauge!r} is in {channel.unit}, {why}"
    intake.set_aside(batch, channel, "conflict", reason, received_us)
    receipt.set_aside_samples += len(channel.samples)
    return None
