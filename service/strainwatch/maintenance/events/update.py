"""One update of a structure's events: the changes since the last, the new samples, and the past.

It is a generator, which its caller runs a slice of time at a go, each in a transaction. All that it
has not committed can be dropped, since the next update begins from what is stored.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace

from sqlalchemy import Connection

from strainwatch.config.structure import StructureSettings
from strainwatch.events.detection import GAP_US
from strainwatch.events.earlier import ALL_GAUGES, Change, Earlier, Reason
from strainwatch.events.search import Bookmark, search
from strainwatch.maintenance.events import ageing, progress, revising, saving, waveforms
from strainwatch.maintenance.events.progress import SearchProgress, Seen
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import alerts, event_changes, events, structures
from strainwatch.store.database import AnyRow
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, END, HOUR, MINUTE, SECOND

_STRAGGLERS_US = 10 * SECOND
"""A gauge may lag so far behind the structure's newest sample without its samples being late."""
_LOOK_AHEAD_US = 2 * MINUTE
_SEARCHES_OF_THE_PAST = 8
"""After so many, the new samples have their turn again."""

Steps = Generator[None, None, None]


class OvertakenError(Exception):
    """Another worker has updated the structure's events meanwhile, or it is deleted."""


def is_searched(gauge: Gauge) -> bool:
    """Say whether a gauge has a part in events. A rosette has no one stress: its members do."""
    return gauge.counted.settings.rosette is None


class Update:
    """Brings one structure's events up to date. Set `batch` before each run of `steps`."""

    def __init__(self, batch: Batch, structure: str) -> None:
        self.batch, self.structure = batch, structure
        self.is_complete = True
        """No change is left that was known when the update began."""
        self.gauges: list[LiveGauge] = []
        self.steps = self._steps()

    def _connection(self) -> Connection:
        return self.batch.connection

    def _steps(self) -> Steps:
        self.settings = structures.settings(self._connection(), self.structure)
        self._stored = progress.stored(self._connection(), self.structure)
        if not self.settings.events.enabled:
            self._turn_off()
            return
        seen = yield from self._look_at_gauges()
        self._newest_us = max((each.newest_us for each in seen.values()), default=BEGINNING)
        if self._newest_us == BEGINNING or not self._sources:
            if self._stored and not any(live.fault for live in self.gauges):
                events.remove_all(self._connection(), self.structure)
            return
        self._note_changes(seen)
        yield from self._search_new_samples()
        self._progress.gauges = seen
        self._save()
        has_revised = yield from self._revise_the_past()
        yield from self._keep_waveforms_of_new_alerts()
        if has_revised or abs(self.batch.now_us - self._progress.aged_us) >= HOUR:
            yield from self._age()

    def _age(self) -> Steps:
        now_us, settings = self.batch.now_us, self.settings
        yield from ageing.age_days(
            self._connection, self.structure, settings, self._newest_us, now_us
        )
        waveforms.restore_budget(self._connection(), self.structure, self._budget_bytes)
        self._progress.aged_us = now_us
        self._save()

    @property
    def _budget_bytes(self) -> float:
        return 1e6 * self.settings.events.waveform_budget_mb

    def _turn_off(self) -> None:
        """Let the changes wait as one, so that they cannot pile up while events are off."""
        connection = self._connection()
        if len(changes := event_changes.of_structure(connection, self.structure)) > 1:
            event_changes.remove(connection, changes)
            period = changes[0].from_us, max(change.until_us for change in changes)
            event_changes.add(
                connection, self.structure, [Change(ALL_GAUGES, *period, Reason.STRESS)]
            )

    def _look_at_gauges(self) -> Generator[None, None, dict[int, Seen]]:
        """Load the gauges, and return what each is like now."""
        self._ids = structures.gauge_ids(self._connection(), self.structure)
        self._sources: list[StoredStress] = []
        seen = {}
        for name in self._ids:
            if (live := self.batch.gauges.find(self.structure, name)) is None:
                raise OvertakenError
            if is_searched(live.gauge):
                self.gauges.append(live)
                if live.fault is None or not live.gauge.counted.members:
                    stress = StoredStress(self._connection, live.gauge, live.counter.chain)
                    self._sources.append(stress)
                seen[live.gauge.id] = Seen.of(live)
            yield
        return seen

    def _note_changes(self, seen: dict[int, Seen]) -> None:
        """Store the periods that changed gauges and settings have put out of date."""
        connection, settings = self._connection(), self.settings
        criteria = settings.events.threshold_mpa, settings.events.quiet_s
        weighing = _weighing_key(settings, self._ids)
        was = progress.parse(self._stored)
        was = was or SearchProgress(self._first_bookmark(), criteria, weighing)
        until_us, changes = was.bookmark.after_us, list[Change]()
        for live in self.gauges:
            own = was.gauges.get(live.gauge.id), seen[live.gauge.id]
            changes += progress.changes_of(connection, live, *own, until_us)
        if criteria != was.criteria:
            changes.append(Change(ALL_GAUGES, BEGINNING, END, Reason.STRESS))
        if weighing != was.weighing or was.gauges.keys() - seen.keys():
            # No gauge has this id, so the events are only put together and weighed again.
            reason = Reason.STRESS if weighing and weighing != was.weighing else Reason.DAMAGE
            changes.append(Change(-1, BEGINNING, END, reason))
        first_us = min(live.counter.progress.first_us or END for live in self.gauges)
        if oldest := events.first_from(connection, self.structure, BEGINNING):
            first_us = min(first_us, oldest.start_us)
        changes = [
            change._replace(
                from_us=max(change.from_us, first_us), until_us=min(change.until_us, until_us)
            )
            for change in changes
            if max(change.from_us, first_us) < until_us
        ]
        event_changes.add(connection, self.structure, changes)
        # Until the new samples are searched, thinning must not take them for that.
        searched = {
            its_id: now._replace(newest_us=min(now.newest_us, until_us))
            for its_id, now in seen.items()
        }
        self._progress = replace(was, criteria=criteria, weighing=weighing, gauges=searched)
        self._save()

    def _first_bookmark(self) -> Bookmark:
        """Begin where the gauges that are still sending have raw samples. The rest is the past."""
        sending = [live for live in self.gauges if live.newest_us > self._newest_us - HOUR]
        from_us = min(self._newest_us, *(live.gauge.status.raw_from_us for live in sending))
        return revising.bookmark_before(self._connection(), self.structure, from_us, (), None)

    def _search_new_samples(self) -> Steps:
        is_present = False
        while not is_present:
            start = self._progress.bookmark
            changes = event_changes.of_structure(self._connection(), self.structure)
            unsettled = [change for change in changes if change.from_us >= start.after_us]
            is_present = yield from self._search(start, self._newest_us + 1, unsettled)

    def _revise_the_past(self) -> Generator[None, None, bool]:
        """Search some of the periods that are out of date, and return whether there were any."""
        known = event_changes.of_structure(self._connection(), self.structure)
        last_id, bookmark = max((change.id for change in known), default=0), None
        for _ in range(_SEARCHES_OF_THE_PAST):
            if not (changes := self._due_changes()):
                break
            period = revising.open_aged_days(
                self._connection(), self.structure, revising.most_urgent(changes)
            )
            if period is None:
                yield
                continue
            if bookmark is None or bookmark.after_us != period.from_us:
                bookmark = revising.bookmark_before(
                    self._connection(), self.structure, period.from_us,
                    self._sources, self._progress.bookmark,
                )  # fmt: skip
            bookmark = yield from self._revise(bookmark, period)
        left = self._due_changes()
        self.is_complete = not any(c.id <= last_id or c.reason < Reason.NEW_SAMPLES for c in left)
        return bool(known)

    def _due_changes(self) -> list[Change]:
        """Return the stored changes, from where the signal is kept and up to the last search."""
        connection = self._connection()
        changes = event_changes.of_structure(connection, self.structure)
        kept_from_us = max(live.gauge.signal_from_us for live in self.gauges)
        if changes and changes[0].from_us < kept_from_us:
            revising.note_done(connection, changes, kept_from_us)
            changes = event_changes.of_structure(connection, self.structure)
        return [change for change in changes if change.from_us < self._progress.bookmark.after_us]

    def _revise(self, start: Bookmark, period: revising.Period) -> Generator[None, None, Bookmark]:
        """Search a bounded first part of a period again, and return the bookmark at its end."""
        until_us = period.until_us + _LOOK_AHEAD_US
        while True:
            if until_us >= self._progress.bookmark.after_us:
                until_us = self._newest_us + 1
            yield from self._search(start, until_us, period.changes, period.from_us)
            if self._reached.after_us > period.from_us or until_us > self._newest_us:
                return self._reached
            until_us += until_us - start.after_us

    def _search(
        self, start: Bookmark, until_us: int, changes: Sequence[Change], past_us: int = BEGINNING
    ) -> Generator[None, None, bool]:
        """Search from a bookmark and store the events. Return whether that reached the present."""
        live_from_us = self._progress.bookmark.after_us
        unsettled = Change(ALL_GAUGES, live_from_us, END, Reason.NEW_SAMPLES)

        def earlier(from_us: int, until_us: int) -> Earlier:
            rows = events.between(self._connection(), self.structure, from_us, until_us)
            return Earlier([events.event_of(row) for row in rows], [*changes, unsettled])

        found = yield from search(
            self._sources, self.settings.events, start, until_us,
            self._newest_us - _STRAGGLERS_US, earlier, past_us,
        )  # fmt: skip
        connection, self._reached = self._connection(), found.bookmark
        is_present = found.is_at_end and until_us > self._newest_us
        done_us = END if is_present else found.bookmark.after_us
        if is_present or done_us > live_from_us:
            self._progress.bookmark = found.bookmark
        self._save()
        old = events.between(connection, self.structure, start.after_us, done_us)
        new = [event for event in found.events if event.start_us < done_us]
        weighing = self._progress.weighing
        moved_us = saving.replace(connection, self.structure, old, new, weighing, self.batch.now_us)
        revising.note_done(connection, changes, done_us, moved_us)
        if old and done_us <= old[-1].end_us and done_us < live_from_us:
            # The rest of that event's excursions have gone with it.
            rest = Change(ALL_GAUGES, done_us, old[-1].end_us + GAP_US, Reason.LEVEL)
            event_changes.add(connection, self.structure, [rest])
        yield
        settled = start.after_us, found.bookmark.after_us
        yield from self._keep_waveforms(waveforms.due(self._connection(), self.structure, *settled))
        return is_present

    def _keep_waveforms_of_new_alerts(self) -> Steps:
        """See to the alerts that a recount has raised after their events were settled."""
        connection, saved = self._connection(), self._progress
        last_id = alerts.last_id(connection)
        if last_id > saved.last_alert_id:
            period = BEGINNING, saved.bookmark.after_us
            times_us = alerts.loading_times_us(
                connection, self.structure, *period, saved.last_alert_id
            )
            chosen = waveforms.with_alerts(connection, self.structure, times_us)
            yield from self._keep_waveforms([row for row in chosen if not row.waveform_bytes])
            saved.last_alert_id = last_id
            self._save()

    def _keep_waveforms(self, chosen: Sequence[AnyRow]) -> Steps:
        sources, budget_bytes = self._sources, self._budget_bytes
        return waveforms.keep(self._connection, self.structure, chosen, sources, budget_bytes)

    def _save(self) -> None:
        connection = self._connection()
        if progress.stored(connection, self.structure) != self._stored or not structures.gauge_ids(
            connection, self.structure
        ):
            raise OvertakenError
        self._progress.save(connection, self.structure)
        self._stored = progress.stored(connection, self.structure)


def _weighing_key(settings: StructureSettings, gauge_ids: dict[str, int]) -> tuple[int, ...]:
    """Return the `weighing` of `SearchProgress`."""
    if settings.weighing is None or not gauge_ids.keys() >= set(settings.weighing.gauges):
        return ()
    return int(settings.crane is not None), *(gauge_ids[name] for name in settings.weighing.gauges)
