"""Taking in a temperature channel, and correcting the gauges that it compensates."""

from collections.abc import Sequence

import numpy as np

from strainwatch.alerts import exceedance_alerts, exceedance_review
from strainwatch.archive.temperature_series import SLOT_US, Temperatures
from strainwatch.events.earlier import Reason
from strainwatch.pipeline import deriving, intake
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.intake import Receipt
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.stored_stress import TEMPERATURE_WAIT_US
from strainwatch.store import forecasts
from strainwatch.times import BEGINNING, END
from strainwatch_ingest.samples import Channel


def store_temperatures(
    batch: Batch, users: Sequence[LiveGauge], channel: Channel, received_us: int, receipt: Receipt
) -> None:
    """Store new temperatures, and correct the gauges that they compensate.

    Strain past the last temperature is counted at once, and again when the next one is known:
    from memory if that comes in its turn, and else by a recount of the archive.
    """
    samples = intake.plausible_part(batch, channel, received_us, receipt)
    thermometers, names = batch.gauges.thermometers, (channel.structure, channel.gauge)
    if thermometers.newest(batch.connection, *names).has_slot_of(samples):
        return
    new = Temperatures.of(samples)
    if not len(new.times_us):
        return
    period = new.times_us[[0, -1]].tolist()
    found = thermometers.around(batch.connection, channel.structure, [channel.gauge], *period)
    stored = found[channel.gauge].near(*period)
    known = dict(zip((stored.times_us // SLOT_US).tolist(), stored.times_us.tolist(), strict=True))
    earlier = np.array([at < known.get(at // SLOT_US, at + 1) for at in new.times_us.tolist()])
    receipt.new_samples += int(earlier.sum())
    if not earlier.any():
        return
    new = Temperatures(new.times_us[earlier], new.celsius[earlier])
    thermometers.put(batch.connection, *names, new)
    from_us = int(stored.times_us[stored.times_us < new.times_us[0]].max(initial=BEGINNING))
    until_us = int(stored.times_us[stored.times_us > new.times_us[-1]].min(initial=END))
    corrected = []
    for live in users:
        if (last_us := live.counter.progress.last_us) is not None and last_us > from_us:
            batch.touch(live)
            if until_us == END and _count_again(batch, live, channel.gauge, from_us):
                corrected.append(live)
            else:
                live.counter.provisional.forget()
                batch.write_segments()
                live.mark_stale_since(batch.connection, from_us)
            if until_us != END or last_us - from_us > TEMPERATURE_WAIT_US:
                first_us = max(from_us, live.counter.progress.first_us or last_us)
                # Without any temperature, the samples had no stress at all.
                reason = Reason.LEVEL if len(stored.times_us) else Reason.NEW_SAMPLES
                batch.outdate_events(live, first_us, min(last_us, until_us), reason)
    forecasts.outdate_in_turn(batch.connection, [live.gauge for live in corrected])
    # A member's zero of "first" may have been among the samples.
    for derived in batch.gauges.dependants(corrected):
        deriving.follow_member_starts(batch, derived, batch.gauges.members_of(derived))


def _count_again(batch: Batch, live: LiveGauge, channel: str, after_us: int) -> bool:
    """Count a gauge's strain after a reading again if it is in memory, and say whether it was."""
    gauge, counter, connection = live.gauge, live.counter, batch.connection
    if (period := counter.provisional.period_us(channel, after_us)) is None:
        return False
    batch.alert_events += exceedance_alerts.judge_new_peaks(connection, live, batch.now_us)
    if gauge.stale_from_us is not None:
        return False
    quiet_after_us = counter.watch_peaks().quiet_after_us
    channels = counter.counting.temperature_channels
    temperatures = batch.gauges.thermometers.around(connection, gauge.structure, channels, *period)
    from_us = counter.count_again(channel, temperatures)
    gauge.status.progress = counter.progress
    if (watch := counter.watch_peaks()).has_peaks or quiet_after_us > from_us:
        batch.write_segments()
        batch.alert_events += exceedance_review.review(
            connection, live, watch.drain(), from_us, batch.now_us
        )
    return True
