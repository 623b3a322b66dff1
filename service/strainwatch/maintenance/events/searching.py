"""The searches of one update: of the new samples, and of past periods that are out of date."""

from collections.abc import Callable, Generator, Sequence

from sqlalchemy import Connection

from strainwatch.config.structure import StructureSettings
from strainwatch.events.detection import GAP_US
from strainwatch.events.earlier import ALL_GAUGES, NO_GAUGE, Change, EarlierEvents, Reason
from strainwatch.events.search import Bookmark, Found, search
from strainwatch.maintenance import duty_alerts, response
from strainwatch.maintenance.events import revising, saving
from strainwatch.maintenance.events.progress import SearchProgress
from strainwatch.maintenance.events.revising import Period
from strainwatch.maintenance.events.waveforms import WaveformKeeper
from strainwatch.pipeline.batch import Batch
from strainwatch.state.stored_stress import StoredStress
from strainwatch.store import event_changes, events
from strainwatch.times import BEGINNING, END, MINUTE, SECOND

_STRAGGLERS_US = 10 * SECOND
"""A gauge may lag so far behind the structure's newest sample without its samples being late."""
_LOOK_AHEAD_US = 2 * MINUTE
_SEARCHES_OF_THE_PAST = 8
"""After so many, the new samples have their turn again."""


class Searches:
    """Searches a structure's record up to its newest sample, and stores the events.

    It moves the bookmark in `progress`, which the caller saves. `batch` gives the transaction of
    the moment.
    """

    def __init__(
        self,
        batch: Callable[[], Batch],
        structure: str,
        settings: StructureSettings,
        progress: SearchProgress,
        keeper: WaveformKeeper,
        sources: Sequence[StoredStress],
        newest_us: int,
    ) -> None:
        self._batch, self.structure, self.settings = batch, structure, settings
        self._progress, self._keeper, self._sources = progress, keeper, sources
        self._newest_us = newest_us
        self._complete_us = min(
            newest_us - _STRAGGLERS_US,
            *(source.awaits_temperature_after_us(newest_us) for source in sources),
        )
        self.revised_us: tuple[int, int] | None = None
        """The period that spans all of the past that has been searched again."""

    @property
    def batch(self) -> Batch:
        return self._batch()

    def _connection(self) -> Connection:
        return self.batch.connection

    def search_new_samples(self) -> Generator[None, None, None]:
        """Search from the saved bookmark to the newest sample."""
        while True:
            start = self._progress.bookmark
            changes = event_changes.of_structure(self._connection(), self.structure)
            unsettled = [change for change in changes if change.from_us >= start.after_us]
            found = yield from self._search(start, Period(BEGINNING, END, unsettled), END)
            if found.is_at_end:
                return

    def revise_the_past(self, kept_from_us: int) -> Generator[None, None, bool]:
        """Search some of the periods that are out of date, as far as their signal is kept.

        Return whether all are done, but for late samples that have come meanwhile.
        """
        if not (known := event_changes.of_structure(self._connection(), self.structure)):
            return True
        bookmark = None
        for _ in range(_SEARCHES_OF_THE_PAST):
            if not (changes := self._due_changes()):
                break
            if changes[0].from_us < kept_from_us:
                self._pass_deleted_signal(changes, kept_from_us)
            elif period := revising.next_period(self._connection(), self.structure, changes):
                if bookmark is None or bookmark.after_us != period.from_us:
                    bookmark = yield from revising.bookmark_before(
                        self._connection, self.structure, period.from_us,
                        self._sources, self._progress.bookmark,
                    )  # fmt: skip
                bookmark = yield from self._revise(bookmark, period)
            yield
        last_id = max(change.id for change in known)
        return all(c.id > last_id and c.reason is Reason.NEW_SAMPLES for c in self._due_changes())

    def _due_changes(self) -> list[Change]:
        """Return the stored changes that begin before the saved bookmark."""
        changes = event_changes.of_structure(self._connection(), self.structure)
        return [change for change in changes if change.from_us < self._progress.bookmark.after_us]

    def _pass_deleted_signal(self, changes: Sequence[Change], until_us: int) -> None:
        """Move some changes on past a time without signal. Its events can only be weighed anew."""
        connection, weighing = self._connection(), self._progress.weighing
        if (
            from_us := next((c.from_us for c in changes if c.gauge_id == NO_GAUGE), END)
        ) < until_us:
            until_us = saving.weigh_anew(connection, self.structure, from_us, until_us, weighing)
        revising.note_done(connection, changes, until_us)

    def _revise(self, start: Bookmark, period: Period) -> Generator[None, None, Bookmark]:
        """Search a bounded first part of a period again, and return the bookmark at its end."""
        until_us = period.until_us + _LOOK_AHEAD_US
        while True:
            if until_us >= self._progress.bookmark.after_us:
                until_us = END
            reached = (yield from self._search(start, period, until_us)).bookmark
            if reached.after_us > period.from_us or until_us > self._newest_us:
                first_us, last_us = self.revised_us or (END, BEGINNING)
                self.revised_us = min(first_us, start.after_us), max(last_us, reached.after_us)
                return reached
            until_us += until_us - start.after_us

    def _search(
        self, start: Bookmark, period: Period, until_us: int
    ) -> Generator[None, None, Found]:
        """Search from a bookmark into a period, store the events and keep their waveforms."""
        live_from_us = self._progress.bookmark.after_us
        changes = [*period.changes, Change(ALL_GAUGES, live_from_us, END, Reason.NEW_SAMPLES)]

        def earlier(from_us: int, until_us: int) -> EarlierEvents:
            rows = events.between(self._connection(), self.structure, from_us, until_us)
            return EarlierEvents([events.event_of(row) for row in rows], changes)

        found = yield from search(
            self._sources, self.settings.events, start, min(until_us, self._newest_us + 1),
            self._complete_us, earlier, period.from_us,
        )  # fmt: skip
        is_present = found.is_at_end and until_us > self._newest_us
        done_us = END if is_present else found.bookmark.after_us
        if done_us > live_from_us:
            self._progress.bookmark = found.bookmark
        self._store(found, start, done_us, period)
        self._progress.waveforms_due_us = start.after_us, found.bookmark.after_us
        yield from self._keeper.keep_due()
        return found

    def _store(self, found: Found, start: Bookmark, done_us: int, period: Period) -> None:
        """Replace the events from a bookmark until a time, and note which changes that settles."""
        connection = self._connection()
        old = events.between(connection, self.structure, start.after_us, done_us)
        new = [event for event in found.events if event.start_us < done_us]
        has_new_samples = any(map(revising.is_late_data, period.changes))
        moved_us = saving.replace(
            connection, self.structure, old, new,
            self._progress.weighing, self.batch.now_us, has_new_samples,
        )  # fmt: skip
        revising.note_done(connection, period.changes, min(done_us, period.limit_us), moved_us)
        if old and done_us <= old[-1].end_us and done_us < self._progress.bookmark.after_us:
            # The rest of that event's excursions have gone with it.
            rest = Change(ALL_GAUGES, done_us, old[-1].end_us + GAP_US, Reason.LEVEL)
            event_changes.add(connection, self.structure, [rest])
        response.note_revised(connection, self.structure, start.after_us, done_us)
        if old or new:
            duty_alerts.after_search(
                self.batch, self.structure, self.settings, start.after_us, done_us
            )
