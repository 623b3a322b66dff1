"""Which of the events that were found earlier still stand, when a period is searched again.

The thinned record has a load's peaks, but not when it came and went, nor how it was held. So what
the full-rate signal has shown stands, unless that gauge's signal or settings have changed there.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from strainwatch.events.detection import BUSY, FOLLOWING_US, GAP_US, LINGER_US, START, STOP
from strainwatch.events.event import EXCURSION, PART, Event, Records
from strainwatch.events.measuring import FROM, UNTIL
from strainwatch.events.signal import Signal
from strainwatch.times import END, SECOND
from strainwatch_core.internal import Floats, Ints, Mask

ALL_GAUGES, NO_GAUGE = 0, -1
"""In a `Change`. With no gauge's signal changed, events are only grouped and weighed again."""
_AFTERMATH_US = 2 * FOLLOWING_US
"""For so long after a change, the thinned record can overturn a stored excursion."""
_ENDS = ("low_mpa", "high_mpa")


class Reason(IntEnum):
    """Says why a period must be searched again. The numbers are stored."""

    DAMAGE = 0
    """Only the damage that the same cycles do has changed."""
    LEVEL = 1
    """The stress has moved as a whole, as by a new zero. The counts of aged days stay true."""
    STRESS = 2
    """Events may have come, gone or changed their size, so aged days are opened."""
    NEW_SAMPLES = 3
    """Samples have come late. Thinning waits until they have been searched."""


class Change(NamedTuple):
    """A period in which a gauge's events, or those of all gauges, are out of date."""

    gauge_id: int
    from_us: int
    until_us: int
    reason: Reason
    id: int = 0


class EarlierEvents:
    """Holds a period's stored events and the changes since, to compare new findings with."""

    def __init__(self, events: Sequence[Event], changes: Sequence[Change]) -> None:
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
        is_outdated = self._is_changed(gauge_id, signal, stored)
        is_new = self._is_changed(gauge_id, signal, detected)
        if is_outdated.all() and is_new.all() and not signal.thinned.any():
            return detected
        new = detected[is_new | _overlap(detected, stored[is_outdated])]
        is_thinned = signal.is_thinned_during(new[:, START], new[:, BUSY])
        stands = ~is_outdated & ~_overlap(stored, new[~is_thinned])
        return _united(
            np.concatenate([new, stored[stands | _are_confirmed(stored, new[is_thinned])]])
        )

    def rests(self, gauge_id: int, signal: Signal, events_us: Ints, detected: Floats) -> Floats:
        """Return a gauge's resting level at each event, as stored where that still stands."""
        old, _, stands = self._matching(gauge_id, signal, events_us)
        if stands.any():
            stands &= ~_overlap(events_us[:, [FROM, UNTIL]], self._periods(gauge_id))
        return np.where(stands, old["rest_mpa"], detected)

    def correct(
        self,
        gauge_id: int,
        signal: Signal,
        events_us: Ints,
        parts: Records,
        gate_mpa: float,
        threshold_mpa: float,
    ) -> None:
        """Put back into a gauge's new parts what the stored ones knew before it was thinned."""
        old, is_thinned, is_same = self._matching(gauge_id, signal, events_us)
        if not is_thinned.any():
            return
        periods, damage = events_us[:, [FROM, UNTIL]], parts["miner_damage"].copy()
        has_new_samples = _overlap(periods, self._periods(gauge_id, Reason.NEW_SAMPLES))
        is_known = is_thinned & (old["response_mpa"] != 0)
        # The thinned record's resting level is rough, so an unmoved event gets much leeway.
        leeway_mpa = gate_mpa if signal.is_derived else max(gate_mpa, threshold_mpa)
        tolerance_mpa = np.where(is_same & ~has_new_samples, leeway_mpa, gate_mpa)
        is_explained = is_known.copy()
        is_explained[is_known] = (
            _misfit_mpa(old[is_known], parts[is_known]) <= tolerance_mpa[is_known]
        )
        # An event that has moved may be another loading, or one of which only a part was known.
        rescale = is_known & (is_same | (is_explained & ~has_new_samples))
        parts[rescale] = _rescaled(old[rescale], parts[rescale], is_explained[rescale])
        stands = is_same & ~_overlap(periods, self._periods(gauge_id))
        parts[stands] = old[stands]
        has_new_curve = _overlap(periods, self._periods(gauge_id, Reason.DAMAGE, Reason.DAMAGE))
        parts["miner_damage"][has_new_curve] = damage[has_new_curve]

    def _matching(
        self, gauge_id: int, signal: Signal, events_us: Ints
    ) -> tuple[Records, Mask, Mask]:
        """Return each event's stored part, and two masks.

        The first marks the thinned events that overlap a stored one, and the second those of them
        that have its very start and end.
        """
        is_thinned = signal.is_thinned_during(events_us[:, FROM], events_us[:, UNTIL])
        if not (is_thinned.any() and (own := self._parts["gauge_id"] == gauge_id).any()):
            none = np.zeros(len(events_us), np.bool_)
            return np.zeros(len(events_us), PART), none, none.copy()
        limits_us, new_us = self._limits_us[own], events_us[:, 1:3]
        at = np.minimum(limits_us[:, 1].searchsorted(new_us[:, 0]), len(limits_us) - 1)
        is_same = (limits_us[at] == new_us).all(axis=1)
        is_thinned &= _overlap(new_us, limits_us)
        return self._parts[own][at], is_thinned, is_thinned & is_same

    def _periods(
        self, gauge_id: int, least: Reason = Reason.LEVEL, most: Reason = Reason.NEW_SAMPLES
    ) -> Ints:
        """Return the periods in which a gauge has changed, for the reasons from one to another."""
        periods = [
            (change.from_us - SECOND, change.until_us, change.until_us + SECOND)
            for change in self._changes
            if change.gauge_id in (gauge_id, ALL_GAUGES)
            and least <= change.reason <= most
            and change.from_us <= change.until_us
        ]
        return _united(np.array(periods, np.int64).reshape(-1, 3))

    def _is_changed(self, gauge_id: int, signal: Signal, excursions: Ints) -> Mask:
        """Mark the excursions for whose time a new detection is to be believed.

        A change also moves the resting level after it: a search that began under a load, for
        want of earlier samples, can have taken each pause for an event.
        """
        periods = [
            (c.from_us - SECOND, END, max(c.from_us, c.until_us) + _AFTERMATH_US)
            for c in self._changes
            if c.gauge_id in (gauge_id, ALL_GAUGES) and c.reason > Reason.DAMAGE
        ]
        from_us = min((period[START] for period in periods), default=END) - GAP_US
        is_raw = ~signal.is_thinned_during(excursions[:, START], excursions[:, BUSY])
        is_near = _overlap(excursions, _united(np.array(periods, np.int64).reshape(-1, 3)))
        return is_near | (is_raw & (excursions[:, BUSY] >= from_us))


def _misfit_mpa(old: Records, new: Records) -> Floats:
    """Return by how much some parts' responses differ from the old ones on the new calibration."""
    expected_mpa = old["response_mpa"] * new["mpa_per_unit"] / old["mpa_per_unit"]
    misfit_mpa: Floats = abs(new["response_mpa"] - expected_mpa)
    return misfit_mpa


def _rescaled(old: Records, new: Records, is_explained: Mask) -> Records:
    """Return parts from the thinned record, with the held loads of the same events' old parts.

    Where the calibration explains the difference, they are the old parts on the new scale.
    """
    scale = new["mpa_per_unit"] / old["mpa_per_unit"]
    scale = np.where(is_explained, scale, new["response_mpa"] / old["response_mpa"])
    response_mpa = scale * old["response_mpa"]
    new["rest_mpa"] = np.where(response_mpa > 0, new["high_mpa"], new["low_mpa"]) - response_mpa
    for name in ("response_mpa", "held_mpa", "overshoot_mpa"):
        new[name] = scale * old[name]
    ends = [new["rest_mpa"] + scale * (old[name] - old["rest_mpa"]) for name in _ENDS]
    for name, scaled in zip(_ENDS, np.sort(ends, axis=0), strict=True):
        new[name] = np.where(is_explained, scaled, new[name])
    return new


def _are_confirmed(stored: Ints, thinned: Ints) -> Mask:
    """Mark the stored excursions that those of the thinned record bear out.

    Thinning can split a brief one, and take up to a minute off each end of a long one.
    """
    if not len(thinned):
        return np.zeros(len(stored), np.bool_)
    first = thinned[:, BUSY].searchsorted(stored[:, START])
    count = thinned[:, START].searchsorted(stored[:, BUSY], "right") - first
    lost_us = (thinned[np.minimum(first, len(thinned) - 1)] - stored)[:, [START, BUSY]] * (1, -1)
    is_whole = (count == 1) & (lost_us <= GAP_US + LINGER_US).all(axis=1)
    found: Mask = is_whole | ((count > 0) & (stored[:, BUSY] - stored[:, START] <= GAP_US))
    return found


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
