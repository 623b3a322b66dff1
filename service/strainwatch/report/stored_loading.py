"""What the database has on a structure's loads for its report: the events and a crane's logbook."""

from collections.abc import Mapping
from itertools import islice

from sqlalchemy import Connection

from strainwatch.assessment.duty import duty_of
from strainwatch.assessment.event_summary import summarise
from strainwatch.assessment.stored_events import Selection, StoredEvents
from strainwatch.report.content import Logbook
from strainwatch.report.worst_events import EVENTS_LISTED, Events, Heaviest, WorstEvent
from strainwatch.store import structures
from strainwatch.times import to_us


def events_of(
    connection: Connection,
    structure: str,
    period: tuple[int, int],
    miner_added: Mapping[str, float],
) -> Events:
    """Sum up the events that began in a period, and list the worst."""
    stored = StoredEvents(connection, structure)
    summary = summarise(stored, period)
    # Events under the curve's cut-off all do no damage, so the range decides among them.
    candidates = {
        event.id: event
        for wanted in (Selection(period, order="damage"), Selection(period, order="range"))
        for _, event in islice(stored.select(wanted, None, EVENTS_LISTED), EVENTS_LISTED)
    }
    ranked = sorted(candidates.values(), key=lambda e: (-e.miner_damage, -e.range_mpa, e.start))
    worst = [stored.details(event.id) for event in ranked[:EVENTS_LISTED]]
    heaviest = None
    if (top := summary.heaviest_percent) and top.share_of_damage is not None:
        heaviest = Heaviest(top.heaviest_events, top.events, top.share_of_damage)
    revising, aged = summary.revising_from, summary.counts_only_before
    return Events(
        stored.settings.events,
        summary.events,
        summary.cut_events,
        [WorstEvent.of(event, event.gauges, miner_added) for event in worst],
        heaviest,
        load_assumptions=summary.scale.assumptions,
        why_no_loads=summary.scale.problem,
        revising_from=revising if revising and to_us(revising) < period[1] else None,
        counts_only_before=aged if aged and to_us(aged) > period[0] else None,
    )


def logbook_of(connection: Connection, structure: str, now_us: int) -> Logbook | None:
    """Return a crane's logbook, or None if the structure is no crane."""
    settings = structures.settings(connection, structure)
    if settings.crane is None:
        return None
    return Logbook(settings.crane, settings.weighing, duty_of(connection, structure, now_us))
