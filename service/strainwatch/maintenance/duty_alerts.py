"""Judging a crane's alerts as its events are updated: the share used, and overloads.

What is yet to be judged is saved with the events that call for it, so no restart loses an alert.
"""

import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import orjson
from sqlalchemy import Connection

from strainwatch.alerts import lifecycle
from strainwatch.assessment.duty_limits import Tally, limits_of
from strainwatch.assessment.overloads import Capacity
from strainwatch.config.alert_metrics import LIFT_OVERLOAD, SHARE_METRICS
from strainwatch.config.structure import Crane, StructureSettings
from strainwatch.events.earlier import Change, Reason
from strainwatch.maintenance import overload_alerts
from strainwatch.pipeline.batch import Batch
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import alerts, event_changes, events, lifts, structures
from strainwatch.times import BEGINNING, DAY, END, to_us

_JOB = "duty"
_STEP_US = 64 * DAY
"""So much of the record is read between two pauses."""


@dataclass(slots=True)
class _Judged:
    """How far a crane's alerts are up to date, with the sums that spare reading all its past."""

    checksum: int = 0
    """It covers the settings and the scale."""
    changed_us: int = BEGINNING
    """The earliest time whose events have changed since, or `END`."""
    settled_us: int = BEGINNING
    """The events before this were final, so a change to them is a correction."""
    summed_us: int = BEGINNING
    sums: dict[str, Tally] = field(default_factory=dict)
    """For each limit, the lifts before the midnight `summed_us`."""

    @classmethod
    def load(cls, connection: Connection, structure: str) -> Self:
        """Return what is saved. If there is nothing or it is damaged, all is to be judged."""
        try:
            *numbers, sums = orjson.loads(
                zlib.decompress(structures.state(connection, structure, _JOB) or b"")
            )
        except zlib.error:
            return cls()
        checksum, changed_us, settled_us, summed_us = numbers
        tallies = {metric: Tally(*each) for metric, each in sums.items()}
        return cls(checksum, changed_us, settled_us, summed_us, tallies)

    def save(self, connection: Connection, structure: str) -> None:
        sums = {metric: tuple(tally) for metric, tally in self.sums.items()}
        saved = self.checksum, self.changed_us, self.settled_us, self.summed_us, sums
        structures.put_state(connection, structure, _JOB, zlib.compress(orjson.dumps(saved), 1))


def after_search(
    batch: Batch, structure: str, settings: StructureSettings, from_us: int, until_us: int
) -> None:
    """Note that a period's events have been replaced, and judge its overloads.

    Those do not wait for the update's end, by when thinning may have taken their waveforms.
    """
    if settings.crane is None or settings.weighing is None:
        return
    connection, known = batch.connection, settings.weighing.known_load
    judged = _Judged.load(connection, structure)
    if from_us < judged.changed_us or not judged.checksum:
        judged.changed_us = min(judged.changed_us, from_us)
        judged.save(connection, structure)
    if any(
        (change.from_us < until_us and from_us < change.until_us)
        or (known and change.from_us - DAY < to_us(known.at) < change.until_us + DAY)
        for change in _reweighings(connection, structure)
    ):
        return
    if capacity := Capacity.of(connection, structure, settings):
        live = batch.gauges.get(structure, settings.weighing.gauges[0])
        overload_alerts.judge(batch, live, capacity, from_us, until_us)


def after_update(
    batch: Callable[[], Batch], structure: str, settings: StructureSettings, settled_us: int
) -> Generator[None, None, None]:
    """Judge all that new events, settings or a new scale call for, yielding now and then.

    Without a scale, or while loads are out of date, the alerts stay as they are.
    """
    connection = batch().connection
    if settings.crane is None:
        if structures.state(connection, structure, _JOB):
            metrics = [LIFT_OVERLOAD, *SHARE_METRICS]
            overload_alerts.clear(batch(), alerts.standing(connection, structure, metrics))
            structures.put_state(connection, structure, _JOB, b"")
        return
    judged, capacity = (
        _Judged.load(connection, structure),
        Capacity.of(connection, structure, settings),
    )
    if capacity is None or settings.weighing is None:
        if judged.checksum:
            _Judged().save(connection, structure)
        return
    checksum = zlib.crc32(f"{settings.model_dump_json()}{capacity.rated_mpa}".encode())
    if checksum != judged.checksum:
        judged = _Judged(checksum, settled_us=END)
    names = settings.weighing.gauges
    if judged.changed_us == END or _reweighings(connection, structure):
        return
    if any((g := batch().gauges.get(structure, n).gauge).counting != g.counted for n in names):
        return
    saved = structures.state(connection, structure, _JOB)
    for period_us in _steps(connection, structure, judged.changed_us, END, settled_us):
        if (live := batch().gauges.find(structure, names[0])) is None:
            return
        overload_alerts.judge(batch(), live, capacity, *period_us)
        yield
    shares = yield from _shares(batch, capacity, judged, settled_us)
    is_overtaken = structures.state(batch().connection, structure, _JOB) != saved
    if not is_overtaken and (live := batch().gauges.find(structure, names[0])):
        _judge_shares(batch(), live, settings.crane, shares, judged.changed_us < judged.settled_us)
        judged.changed_us, judged.settled_us = END, settled_us
        judged.save(batch().connection, structure)


def _reweighings(connection: Connection, structure: str) -> list[Change]:
    """Return the periods whose stored loads are out of date."""
    changes = event_changes.of_structure(connection, structure)
    return [change for change in changes if change.reason in (Reason.LEVEL, Reason.STRESS)]


def _steps(
    connection: Connection, structure: str, from_us: int, until_us: int, newest_us: int
) -> Iterator[tuple[int, int]]:
    """Cut a period into parts that are short enough to be read at one go."""
    first = events.first_from(connection, structure, from_us)
    begin_us = (first.start_us if first else newest_us) // DAY * DAY + _STEP_US
    return pairwise([from_us, *range(begin_us, min(until_us, newest_us), _STEP_US), until_us])


def _shares(
    batch: Callable[[], Batch], capacity: Capacity, judged: _Judged, settled_us: int
) -> Generator[None, None, dict[str, float | None]]:
    """Return the share used of each limit, and bring the saved sums up to the day before."""
    structure, shares = capacity.structure, {}
    if judged.changed_us < judged.summed_us:
        judged.summed_us, judged.sums = BEGINNING, {}
    summed_us = max((settled_us // DAY - 1) * DAY, judged.summed_us)
    read: dict[tuple[int, int], Tally] = {}

    def tally_of(period_us: tuple[int, int]) -> Tally:
        if period_us not in read:
            totals = lifts.totals(batch().connection, structure, period_us, capacity.rated_mpa)
            read[period_us] = Tally.of(totals)
        return read[period_us]

    for limit in limits_of(capacity.crane):
        tally = judged.sums.get(limit.metric, Tally())
        if (from_us := max(limit.from_us, judged.summed_us)) < summed_us:
            for period_us in _steps(batch().connection, structure, from_us, summed_us, settled_us):
                tally = tally.plus(tally_of(period_us))
                yield
        judged.sums[limit.metric] = tally
        newest = tally_of((max(limit.from_us, summed_us), END))
        shares[limit.metric] = limit.share_used(tally.plus(newest))
    judged.summed_us = summed_us
    return shares


def _judge_shares(
    batch: Batch, live: LiveGauge, crane: Crane, shares: dict[str, float | None], is_corrected: bool
) -> None:
    """Raise the thresholds that are reached, and clear those that a correction has undone.

    Nothing else clears one: a share wavers a little while the newest lift is being weighed.
    """
    standing = alerts.standing(batch.connection, live.gauge.structure, SHARE_METRICS)
    holding, kept = {alert.condition for alert in standing}, set()
    for metric, share in shares.items():
        for each in crane.alerts:
            condition = f"{metric}>={each.threshold!r}"
            is_reached = share is not None and share >= each.threshold
            if is_reached or share is None or not is_corrected:
                kept.add(condition)
            if share is not None and is_reached and condition not in holding:
                breach = lifecycle.Breach(condition, metric, each.threshold, share, each.severity)
                batch.alert_events += lifecycle.raise_or_clear(
                    batch.connection, live, condition, breach, batch.now_us
                )
    overload_alerts.clear(batch, [alert for alert in standing if alert.condition not in kept])
