"""Taking in a temperature channel, and correcting the gauges that it compensates."""

from collections.abc import Sequence

import numpy as np

from strainwatch.archive.temperature_series import SLOT_US, Temperatures
from strainwatch.events.earlier import Reason
from strainwatch.pipeline import intake
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.intake import Receipt
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.stored_stress import TEMPERATURE_WAIT_US
from strainwatch.store import temperatures
from strainwatch.times import BEGINNING, END
from strainwatch_ingest.samples import Channel


def store_temperatures(
    batch: Batch, users: Sequence[LiveGauge], channel: Channel, received_us: int, receipt: Receipt
) -> None:
    """Store new temperatures, and mark the gauges that they compensate for a recount.

    Strain past the last temperature is counted at once, and again when the next one is known.
    """
    new = Temperatures.of(intake.plausible_part(batch, channel, received_us, receipt))
    if not len(new.times_us):
        return
    names = channel.structure, channel.gauge
    stored = temperatures.around(batch.connection, *names, *new.times_us[[0, -1]].tolist())
    known = dict(zip((stored.times_us // SLOT_US).tolist(), stored.times_us.tolist(), strict=True))
    earlier = np.array([at < known.get(at // SLOT_US, at + 1) for at in new.times_us.tolist()])
    receipt.new_samples += int(earlier.sum())
    if not earlier.any():
        return
    new = Temperatures(new.times_us[earlier], new.celsius[earlier])
    temperatures.put(batch.connection, *names, new)
    from_us = int(stored.times_us[stored.times_us < new.times_us[0]].max(initial=BEGINNING))
    until_us = int(stored.times_us[stored.times_us > new.times_us[-1]].min(initial=END))
    for live in users:
        if (last_us := live.counter.progress.last_us) is not None and last_us > from_us:
            batch.touch(live)
            batch.write_segments()
            live.mark_stale_since(batch.connection, from_us)
            if until_us != END or last_us - from_us > TEMPERATURE_WAIT_US:
                first_us = max(from_us, live.counter.progress.first_us or last_us)
                # Without any temperature, the samples had no stress at all.
                reason = Reason.LEVEL if len(stored.times_us) else Reason.NEW_SAMPLES
                batch.outdate_events(live, first_us, min(last_us, until_us), reason)
