"""Which of the events that were found earlier still stand, when a period is searched again.

The thinned record has a load's peaks, but not when it came and went, nor how it was held. So what
the full-rate signal has shown stands, unless that gauge's signal or settings have changed there.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from strainwatch.events.detection import BUSY, GAP_US, START, STOP
from strainwatch.events.event import EXCURSION, PART, Event, Records
from strainwatch.events.measuring import FROM, UNTIL
from strainwatch.events.signal import Signal
from strainwatch.times import END, SECOND
from strainwatch_core.internal import Floats, Ints, Mask

ALL_GAUGES = 0
_ENDS = ("low_mpa", "high_mpa")


class Reason(IntEnum):
    """Says why a period must be searched again. The numbers are stored."""

    DAMAGE = 0
    """Only the damage that the same cycles do has changed."""
    LEVEL = 1
    """The stress has changed, but not so that the daily counts of old events would."""
    STRESS = 2
    NEW_SAMPLES = 3
    """Thinning waits until these have been searched."""


class Change(NamedTuple):
    """A period in which a gauge's events, or those of all gauges, are out of date."""

    gauge_id: int
    from_us: int
    until_us: int
    reason: Reason
    id: int = 0


class Earlier:
    """Holds a period's stored events and the changes since, to compare new findings with."""

    def __init__(self, events: Sequence[Event], changes: Sequence[Change]) -> None:
        self._events = events
        damaged = [
            Change(ALL_GAUGES, e.start_us, e.end_us, Reason.LEVEL)
            for e in events
            if not e.parts.size
        ]
        self._changes = [*changes, *damaged]
        self._excursions = np.concatenate([np.empty(0, EXCURSION), *(e.excursions for e in events)])
        self._parts = np.concatenate([np.empty(0, PART), *(e.parts for e in events)])
        limits = np.array([(e.start_us, e.end_us) for e in events], np.int64).reshape(-1, 2)
        self._limits_us = limits.repeat([len(e.parts) for e in events], axis=0)

    def excursions(self, gauge_id: int, signal: Signal, detected: Ints) -> Ints:
        """Return a gauge's excursions: those just detected, or the stored ones where they stand."""
        stored = self._excursions["times_us"][self._excursions["gauge_id"] == gauge_id]
        is_outdated = self._is_new(gauge_id, signal, stored)
        is_new = self._is_new(gauge_id, signal, detected)
        if is_outdated.all() and is_new.all() and not signal.thinned.any():
            return detected
        new = detected[is_new | _overlap(detected, stored[is_outdated])]
        is_rough = signal.is_thinned_during(new[:, START], new[:, BUSY])
        stands = ~is_outdated & ~_overlap(stored, new[~is_rough])
        return _united(np.concatenate([new, stored[stands | _overlap(stored, new[is_rough])]]))

    def rests(self, gauge_id: int, signal: Signal, events_us: Ints, detected: Floats) -> Floats:
        """Return a gauge's resting level at each event, as stored where that still stands."""
        old, _, stands = self._matching(gauge_id, signal, events_us)
        return np.where(stands, old["rest_mpa"], detected)

    def correct(
        self, gauge_id: int, signal: Signal, events_us: Ints, parts: Records, gate_mpa: float
    ) -> None:
        """Put into a gauge's new parts what only the stored ones know of the thinned record."""
        old, is_rough, stands = self._matching(gauge_id, signal, events_us)
        if not is_rough.any():
            return
        periods = events_us[:, [FROM, UNTIL]]
        has_new_samples = _overlap(periods, self._periods(gauge_id, Reason.NEW_SAMPLES))
        # The old part has not seen the load's peak or its hold, if late samples have brought those.
        has_seen_it = abs(parts["response_mpa"] - old["response_mpa"]) <= gate_mpa / 4
        has_seen_it &= ~np.isnan(old["held_mpa"])
        is_rough &= (old["response_mpa"] != 0) & (has_seen_it | ~has_new_samples)
        parts[is_rough] = _rescaled(
            old[is_rough], parts[is_rough], np.where(has_new_samples[is_rough], -1.0, gate_mpa)
        )
        damage = parts["miner_damage"].copy()
        parts[stands] = old[stands]
        reweighed = _overlap(periods, self._periods(gauge_id, Reason.DAMAGE, Reason.DAMAGE))
        parts["miner_damage"][reweighed] = damage[reweighed]

    def _matching(
        self, gauge_id: int, signal: Signal, events_us: Ints
    ) -> tuple[Records, Mask, Mask]:
        """Return each event's stored part, whether that is needed, and whether it stands whole."""
        is_thinned = signal.is_thinned_during(events_us[:, FROM], events_us[:, UNTIL])
        if not (is_thinned.any() and (own := self._parts["gauge_id"] == gauge_id).any()):
            none = np.zeros(len(events_us), np.bool_)
            return np.zeros(len(events_us), PART), none, none.copy()
        limits_us, new_us = self._limits_us[own], events_us[:, 1:3]
        at = np.minimum(limits_us[:, 1].searchsorted(new_us[:, 0]), len(limits_us) - 1)
        is_same = (limits_us[at] == new_us).all(axis=1)
        changed = _overlap(events_us[:, [FROM, UNTIL]], self._periods(gauge_id))
        is_rough = is_thinned & _overlap(new_us, limits_us)
        return self._parts[own][at], is_rough, is_rough & is_same & ~changed

    def _periods(
        self, gauge_id: int, least: Reason = Reason.LEVEL, most: Reason = Reason.NEW_SAMPLES
    ) -> Ints:
        """Return the periods in which a gauge has changed for some reasons, in order."""
        periods = [
            (change.from_us - SECOND, change.until_us, change.until_us + SECOND)
            for change in self._changes
            if change.gauge_id in (gauge_id, ALL_GAUGES) and least <= change.reason <= most
        ]
        return _united(np.array(periods, np.int64).reshape(-1, 3))

    def _is_new(self, gauge_id: int, signal: Signal, excursions: Ints) -> Mask:
        """Mark the excursions for whose time a new detection is to be believed.

        A change also moves the resting level after it, which only the raw signal can show.
        """
        periods = self._periods(gauge_id)
        from_us = periods[0, START] - GAP_US if len(periods) else END
        is_raw = ~signal.is_thinned_during(excursions[:, START], excursions[:, BUSY])
        return _overlap(excursions, periods) | (is_raw & (excursions[:, BUSY] >= from_us))


def _rescaled(old: Records, new: Records, tolerance_mpa: Floats) -> Records:
    """Return parts from the thinned record, with the held loads of the same events' old parts.

    Where the calibration explains the difference, they are the old parts on the new scale.
    """
    scale = new["mpa_per_unit"] / old["mpa_per_unit"]
    is_same = abs(new["response_mpa"] - scale * old["response_mpa"]) <= tolerance_mpa
    scale = np.where(is_same, scale, new["response_mpa"] / old["response_mpa"])
    new["rest_mpa"] += new["response_mpa"] - scale * old["response_mpa"]
    for name in ("response_mpa", "held_mpa", "overshoot_mpa"):
        new[name] = scale * old[name]
    ends = [new["rest_mpa"] + scale * (old[name] - old["rest_mpa"]) for name in _ENDS]
    for name, scaled in zip(_ENDS, np.sort(ends, axis=0), strict=True):
        new[name] = np.where(is_same, scaled, new[name])
    return new


def _overlap(periods: Ints, others: Ints) -> Mask:
    """Mark the periods that overlap any of some others, which are apart and in order."""
    begun = others[:, 0].searchsorted(periods[:, -1], "right")
    found: Mask = begun > others[:, -1].searchsorted(periods[:, 0])
    return found


def _united(excursions: Ints) -> Ints:
    """Return excursions in order, with those that overlap made one."""
    if len(excursions) < 2:
        return excursions
    excursions = excursions[excursions[:, START].argsort()]
    reach_us = np.maximum.accumulate(excursions[:, BUSY])
    firsts = np.flatnonzero(np.append(True, excursions[1:, START] > reach_us[:-1]))
    ends = np.maximum.reduceat(excursions[:, STOP:], firsts)
    return np.column_stack([excursions[firsts, START], ends])
