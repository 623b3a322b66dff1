"""Accepting a structure's present state as the reference of its relative response."""

from collections.abc import Sequence

import numpy as np

from strainwatch.assessment.response import saved
from strainwatch.assessment.response.tracker import is_tracked
from strainwatch.errors import UserError
from strainwatch.maintenance import response
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.store import audit, gauges
from strainwatch.times import DAY


def accept(
    site: LiveSite, structure: str, names: Sequence[str] | None, reason: str, actor: str
) -> None:
    """Have some gauges, or all, learn a new reference from the record's next day on.

    Their alerts clear, and the audit log keeps the ratios that they had.
    """
    with site.transaction() as batch:
        connection = batch.connection
        site.ownership.enter(connection, structure)
        gauges.get_structure(connection, structure)
        for name in names or ():
            if not is_tracked(gauges.get(connection, structure, name)):
                raise UserError(f"gauges: {name!r} is derived, so name its members instead")
        tracked = {g.id: g for g in gauges.of_structure(connection, structure) if is_tracked(g)}
        tracker, _ = response.load(batch, structure)
        tracker.set_gauges({i: gauge.counted.mpa_per_unit for i, gauge in tracked.items()})
        ratios = np.exp(tracker.ratios()[0]).round(3).tolist()
        newest_us = max((g.status.progress.last_us or 0 for g in tracked.values()), default=0)
        chosen = [i for i, gauge in tracked.items() if names is None or gauge.name in names]
        had = {
            tracked[its_id].name: ratios[tracker.gauge_ids.searchsorted(its_id)]
            for its_id in tracker.accept(chosen, newest_us // DAY + 1).tolist()
        }
        saved.put(connection, structure, tracker)
        response.clear_alerts(batch, structure, list(had))
        action = "response.reference_accepted"
        audit.add(connection, batch.now_us, actor, action, structure, reason=reason, ratios=had)
