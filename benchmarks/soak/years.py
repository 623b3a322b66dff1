"""Taking a site through its years on a simulated clock, and counting the same signal cleanly."""

import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import LargeBinary, cast, func, select

from benchmarks.soak import traffic
from benchmarks.structures import set_events
from strainwatch.admin import corrections, gauge_changes
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import EventSettings
from strainwatch.maintenance import forecasting, periodic, retention, scheduler
from strainwatch.maintenance.events import turns as event_turns
from strainwatch.pipeline import message_path
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import event_days, gauges, schema
from strainwatch.store.database import Database
from strainwatch.store.schema import checkpoints, events, segments, waveforms
from strainwatch.times import DAY, HOUR
from strainwatch_core import Chain, Figures
from strainwatch_ingest.mqtt import Message

KEY = ("bridge", "midspan")
YEAR = 365

_FIRST: dict[str, Any] = {
    "curve": "en1993:90",
    "alerts": [{"metric": "peak_stress_mpa", "threshold": 150}],
}
_LAST = _FIRST | {"curve": "en1993:80", "rule": "manson-halford", "mean_stress": "goodman"}
_EVENTS = EventSettings(threshold_mpa=20)
"""About 110 vehicles a day. The default's 750 would make the run half as long again."""
_RESTART_EVERY = 200
_DAYS_LATE = {0.05: 3, 0.15: 45, 0.45: 3, 0.55: 330, 0.75: 45, 0.95: 3}
"""By the share of the run at which a day is held back, how late it comes."""
_EXCLUDED_HOURS = 6

_STORED = (
    (segments.c.data, segments.c.position_us, 0),
    (checkpoints.c.chain, checkpoints.c.position_us, 0),
    (checkpoints.c.progress, checkpoints.c.position_us, 0),
    (events.c.details, events.c.start_us, 8 * len(events.c)),
    (schema.event_days.c.counts, schema.event_days.c.day_us, 0),
    (waveforms.c.data, waveforms.c.start_us, 0),
)
"""The columns that make up a day's size, each with its time and the other bytes of its row."""


class EventTally(NamedTuple):
    """A run's events beside its simulated traffic, and what is left of those of the old days."""

    found: int
    least: int
    most: int
    days_out_of_bounds: int
    kept_of_an_old_day: float
    """The median number of single events. Those of a late upload are kept for longer."""
    share_of_old_days_with_waveform: float

    @property
    def has_aged(self) -> bool:
        """A day keeps its largest event and its most damaging, and the largest has a waveform."""
        return 1 <= self.kept_of_an_old_day <= 2 and self.share_of_old_days_with_waveform > 0.9


@dataclass(frozen=True, slots=True)
class Plan:
    """The days of a run, which are numbered from 0."""

    first_midnight_us: int
    days: range

    def midnight_us(self, day: int) -> int:
        return self.first_midnight_us + day * DAY

    def day_at(self, share: float) -> int:
        return self.days[int(share * len(self.days))]

    def rate_hz(self, day: int) -> int:
        """Return the sampling rate: a real logger's on one day of each year."""
        return traffic.LOW_RATE_HZ if day % YEAR else traffic.FULL_RATE_HZ

    @property
    def excluded_day(self) -> int:
        return self.day_at(0.78)

    def event_bounds(self, day: int) -> list[int]:
        """Return the fewest and the most events that a day's vehicles can make.

        A vehicle takes 10 s to reach its peak, and light ones are no events. Both raise the resting
        level, by up to a sixth of the threshold. Noise adds up to a twentieth to a peak.
        """
        thresholds_mpa = [_EVENTS.threshold_mpa * share for share in (7 / 6, 0.95)]
        from_hour = _EXCLUDED_HOURS * (day == self.excluded_day)
        return [traffic.loadings(day, mpa, _EVENTS.quiet_s, from_hour) for mpa in thresholds_mpa]


class Soak:
    """A site on a simulated clock. It takes messages and does maintenance as the service does."""

    def __init__(self, database: Database, now_us: int) -> None:
        self.database, self.now_us = database, now_us
        self.restart()

    def restart(self) -> None:
        """Lose everything that is not committed."""
        self.site = LiveSite(self.database, lambda: self.now_us)
        self._listening_since_us = self.now_us

    def receive(self, *payloads: bytes) -> None:
        topic = f"strainwatch/{KEY[0]}/{KEY[1]}"
        messages = [Message(topic, payload, False, self.now_us) for payload in payloads]
        message_path.receive(self.site, messages)

    def maintain(self) -> None:
        """Do all the maintenance that is due."""
        periodic.run_checks(self.site, self._listening_since_us)
        while scheduler.run_slice(self.site) | retention.run_slice(self.site, scheduler.SLICE_S):
            pass
        forecasting.refresh(self.site, scheduler.SLICE_S)

    def find_events(self) -> None:
        """Bring the events up to date, as the service does between its other work."""
        while event_turns.run_due(self.site, scheduler.SLICE_S) | scheduler.run_slice(self.site):
            pass

    def live_through(self, plan: Plan) -> Iterator[int]:
        """Go through the plan, with restarts, late uploads and changes. Yield each day done."""
        self._put(_FIRST)
        set_events(self.database, [KEY[0]], _EVENTS)
        last_day = plan.days[-1]
        late = {plan.day_at(share): days for share, days in _DAYS_LATE.items()}
        due = {day: min(day + days, last_day) for day, days in late.items()}
        for day in plan.days:
            self.now_us = plan.midnight_us(day + 1)
            for sent in [day] * (day not in late) + [each for each in due if due[each] <= day]:
                due.pop(sent, None)
                self.receive(*traffic.payloads(sent, plan.rate_hz(sent), plan.midnight_us(sent)))
            self._make_changes(plan, day)
            # The last years have no restart, so that a leak would show.
            if day % _RESTART_EVERY < plan.days.step and day < plan.day_at(0.8):
                self.restart()
            self.maintain()
            if day == last_day:  # on the other days, thinning has asked for the search
                self.find_events()
            yield day

    def _make_changes(self, plan: Plan, day: int) -> None:
        if day == plan.day_at(0.3):
            self._put(_FIRST | {"curve": _LAST["curve"]})
        elif day == plan.day_at(0.6):
            self._put(_LAST)
            scheduler.run_slice(self.site)
            self.restart()
        elif day == plan.day_at(0.85):
            start_us = plan.midnight_us(plan.excluded_day)
            period = {"start_us": start_us, "end_us": start_us + _EXCLUDED_HOURS * HOUR}
            corrections.adjust(self.site, KEY, "soak", kind="exclusion", reason="works", **period)

    def take_last_settings(self) -> None:
        """Recount under the settings that a run ends with, whose rule has other costs."""
        self._put(_LAST)
        self.maintain()
        self.find_events()

    def _put(self, keys: dict[str, Any]) -> None:
        gauge_changes.put_gauge(self.site, KEY, GaugeSettings(**keys), "soak", accept_coarse=False)

    def gauge(self) -> gauges.Gauge:
        with self.database.read() as connection:
            return gauges.get(connection, *KEY)

    def stored_bytes(self, midnight_us: int) -> int:
        """Return the size of a day's segments, checkpoints, events, counts and waveforms."""
        total = 0
        with self.database.read() as connection:
            for column, time_us, more in _STORED:
                size = func.sum(func.length(cast(column, LargeBinary)) + more)
                in_day = time_us.between(midnight_us, midnight_us + DAY - 1)
                total += connection.scalar(select(size).where(in_day)) or 0
        return total

    def event_tally(self, plan: Plan) -> EventTally:
        """Compare each day's events with its traffic, and see what is left of the old days."""
        with self.database.read() as connection:
            found = {day.day_us: day.events for day in event_days.counts(connection, KEY[0])}
            rows = connection.execute(select(*events.c["start_us", "waveform_bytes"])).all()
        counts = np.array(
            [(found.get(plan.midnight_us(day), 0), *plan.event_bounds(day)) for day in plan.days]
        )
        own, least, most = counts.T
        kept = Counter(row.start_us // DAY * DAY for row in rows)
        with_waveform = {row.start_us // DAY * DAY for row in rows if row.waveform_bytes}
        old_us = [plan.midnight_us(d) for d in plan.days if d < plan.days[-1] - _EVENTS.keep_days]
        return EventTally(
            sum(found.values()),
            int(least.sum()),
            int(most.sum()),
            int(((own < least) | (own > most)).sum()),
            statistics.median(kept[day_us] for day_us in old_us),
            len(with_waveform.intersection(old_us)) / len(old_us),
        )


def clean_pass(plan: Plan) -> Figures:
    """Count the whole signal once, in order, under the last settings, with no archive."""
    chain = Chain(GaugeSettings(**_LAST))
    for day in plan.days:
        counts = traffic.counts(day, plan.rate_hz(day))
        if day == plan.excluded_day:
            counts = counts[len(counts) * _EXCLUDED_HOURS // 24 :]
        chain.feed(counts.astype(np.float64) * traffic.MICROSTRAIN_PER_COUNT)
    return chain.figures()
