"""The checks that are due by the clock: the room for dead letters, and silent gauges."""

from strainwatch.alerts import silence
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import dead_letters, gauges
from strainwatch.times import SECOND

_GRACE_S = 300.0


def run_checks(site: LiveSite, listening_since_us: int | None) -> None:
    """Trim the dead letters, and alert on gauges that fell silent while the service listened."""
    if listening_since_us is None:
        site.downtime.note_not_listening()
    with site.transaction() as batch:
        own = site.ownership.structures(batch.connection)
        for kind in site.queue.letters_to_trim:
            dead_letters.trim(batch.connection, kind)
        site.queue.letters_to_trim.clear()
        if listening_since_us is None:
            return
        fallen = gauges.fallen_silent(batch.connection, batch.now_us, limit=200, among=own)
        offline = silence.offline_gauges(batch.connection) if fallen else {}
        for key in fallen:
            live = batch.gauges.get(*key)
            batch.touch(live)
            # After an outage of ours, the broker's backlog gets a moment to come through.
            patience_s = min(live.gauge.counting.settings.silent_after_s, _GRACE_S)
            fair_us = max(listening_since_us, site.ownership.took_over_us) + round(
                patience_s * SECOND
            )
            fair_us = max(fair_us, silence.quiet_until_us(live, offline, batch.now_us))
            if batch.now_us >= fair_us:
                silence.raise_alert(batch.connection, live, batch.now_us)
                batch.alert_events += 1
            else:
                live.gauge.status.silent_at_us = fair_us
        site.downtime.note_listening(batch.connection, batch.now_us)
