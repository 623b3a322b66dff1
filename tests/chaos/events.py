"""Comparing the stored events with the planted loads, and with one clean pass."""

from itertools import pairwise, starmap

import numpy as np

from strainwatch.events.earlier import Reason
from strainwatch.maintenance.events import progress
from strainwatch.store import event_changes, events, gauges, segments, structures
from strainwatch.times import BEGINNING, END, SECOND
from tests.chaos import clean_events, loads
from tests.chaos.plan import FIRST_STRESS_FACTOR
from tests.chaos.reference import GATE_MPA
from tests.support.site import T0

_ROUNDING = 1e-9
_STRESSES = ["rest_mpa", "low_mpa", "high_mpa", "response_mpa", "held_mpa", "overshoot_mpa"]
_RESOLUTION_MPA = GATE_MPA / 4
"""Thinning drops the swings under this."""
_NEAR_S = 60
"""The signal so near an event has a say in its resting level and held load."""
_SETTLING_S = 300
"""After a hole, the resting level can take so much time without load to be right again."""


def unsettled(connection, plan):
    """Return a fault for each structure whose events are not up to date with its archive."""
    faults = []
    for structure in _searched_structures(connection, plan):
        saved = progress.parse(progress.stored(connection, structure))
        marks = saved.gauges if saved else {}
        own = (g for g in plan.gauges if g.structure == structure and "rosette" not in g.settings)
        stored = (gauges.get(connection, structure, gauge.name) for gauge in own)
        if behind := [g.name for g in stored if not _is_searched(g, marks.get(g.id))]:
            faults.append(f"{structure}: {len(behind)} gauges are unsearched, such as {behind[0]}")
        if left := event_changes.of_structure(connection, structure):
            faults.append(f"{structure}: {len(left)} periods are left to revise, such as {left[0]}")
    return faults


def _is_searched(gauge, mark):
    """Say whether the search has seen a gauge's newest samples, and its present calibration."""
    calibration = progress._checksums(gauge.counted)[0][Reason.STRESS]
    present = gauge.status.progress.position_us, calibration
    return mark is not None and (mark.position_us, mark.checksums[Reason.STRESS]) == present


def judge(verdict, plan, connection):
    """Add a fault for each event that is missing, doubled, out of date or wrongly measured."""
    verdict.faults += unsettled(connection, plan)
    for structure in _searched_structures(connection, plan):
        found = [events.event_of(r) for r in events.between(connection, structure, BEGINNING, END)]
        verdict.faults += [
            f"{structure}: the events at {_period_s(one)} and {_period_s(other)} s overlap"
            for one, other in pairwise(found)
            if one.end_us >= other.start_us
        ]
        if structure == plan.loaded.structure:
            ids = structures.gauge_ids(connection, structure)
            records = (segments.after(connection, ids[name], BEGINNING) for name in loads.THINNED)
            thinned = [[segment for segment in record if segment.thinning] for record in records]
            _compare(verdict, plan, found, ids, thinned)
        else:
            verdict.facts["events under constant load"] += len(found)


def _compare(verdict, plan, found, ids, thinned):
    """Judge the resting structure's events, given the thinned segments of its fast gauges."""
    planted, stops_s = plan.loaded.loads, [_period_s(s.samples)[1] for own in thinned for s in own]
    clean = clean_events.find(plan, ids)
    at_first = clean_events.find(plan, ids, dict.fromkeys(loads.RECALIBRATED, FIRST_STRESS_FACTOR))
    pairs = (pair for own in thinned for pair in pairwise(own))
    holes_s = {_period_s(hole.samples) for hole, after in pairs if not after.thinning.follows_on}
    verdict.facts["holes that thinning passed"] = len(holes_s)
    met_s = _where_late_data_met_thinning_s(plan.loaded, holes_s, stops_s)
    passes = [(some, [_period_s(event) for event in some]) for some in (found, clean, at_first)]
    for name, (_, periods_s) in zip(("stored", "clean"), passes, strict=False):
        verdict.faults += [
            f"the {name} event at {period_s} s is no load"
            for period_s in periods_s
            if not any(_overlap(load, period_s) for load in planted)
        ]
    for load in planted:
        own = [[e for e, at in zip(*each, strict=True) if _overlap(load, at)] for each in passes]
        if (numbers := list(map(len, own))) != [1, 1, 1]:
            verdict.faults.append(f"{load} is in {numbers} events: stored, and in the clean passes")
            continue
        [event], [right], [old] = own
        is_thinned = load.start_s < max(stops_s, default=0) + _NEAR_S
        if is_thinned and any(_overlap(load, period_s, _NEAR_S) for period_s in met_s):
            how, is_right = "where late data met thinning", _is_within_resolution(event, right)
        elif is_thinned:
            how, is_right = "exact and thinned", _is_exact(event, right, old, ids[loads.THINNED[1]])
        else:
            how, is_right = "exact and raw", _is_exact(event, right)
        verdict.facts[f"events, {how}"] += 1
        if not _fits(load, right, ids):
            verdict.faults.append(f"{load} is in the clean pass at {_described(right)}")
        if not is_right:
            verdict.faults.append(f"event, {how}: at {_described(event)}; not {_described(right)}")
            verdict.faults.append(f"  in full: {event}, and not {right}")


def _searched_structures(connection, plan):
    names = sorted({gauge.structure for gauge in plan.gauges})
    return [name for name in names if structures.settings(connection, name).events.enabled]


def _period_s(span):
    return (span.start_us - T0 * SECOND) / SECOND, (span.end_us - T0 * SECOND) / SECOND


def _overlap(one, other, margin_s=0.0):
    return one[0] <= other[1] + margin_s and other[0] <= one[1] + margin_s


def _described(event):
    parts = np.round(event.parts[["rest_mpa", "response_mpa", "held_mpa"]].tolist(), 3).tolist()
    return f"{_period_s(event)} s, with rest, response and held load {parts}"


def _where_late_data_met_thinning_s(loaded, holes_s, stops_s):
    """Return the periods in which late data can have had only the thinned record beside it.

    The plan knows its own late messages, and a hole in the archive shows one that the broker has
    delayed. Where thinning has stopped for a while, any late data had it on one side.
    """
    periods = []
    for from_s, until_s in (*loaded.late_s, *holes_s):
        settled_s = until_s + _SETTLING_S
        for load in loaded.loads:
            if until_s < load.end_s and load.start_s < settled_s:
                settled_s += load.end_s - load.start_s
        periods.append((from_s, settled_s))
    return periods + [(at_s, at_s) for at_s in (*map(loaded.held_back_s, loads.LOGGERS), *stops_s)]


def _fits(load, event, ids):
    """Say whether an event has the times, worst gauge, range and held load of a planted load."""
    worst, drift_mpa = event.worst, loads.DRIFT_MPA_S * (load.end_s - load.start_s)
    return (
        np.allclose(_period_s(event), load[:2], rtol=0, atol=loads.RAMP_S / 2)
        and worst["gauge_id"] == ids[load.worst_gauge]
        and abs(worst["high_mpa"] - worst["low_mpa"] - load.peak_mpa) < 1.0 + drift_mpa
        and (load.held_mpa is None or abs(worst["held_mpa"] / load.held_mpa - 1) < 0.03)
    )


def _is_exact(event, right, old=None, recalibrated_id=None):
    """Say whether an event is that of the clean pass.

    A recalibrated gauge that was thinned before its revision has its damage counted again from the
    thinned record. Its stresses are its `old` ones on the new scale, unless a search for late data
    had already measured them anew.
    """

    def has_stresses(part, other, factor=1.0):
        own, others = part[_STRESSES].tolist(), np.divide(other[_STRESSES].tolist(), factor)
        return np.allclose(own, others, rtol=0, atol=_ROUNDING, equal_nan=True)

    def is_right(at, part):
        other = right.parts[at]
        is_equal = np.isclose(part["miner_damage"], other["miner_damage"], rtol=_ROUNDING, atol=0)
        return (is_equal and has_stresses(part, other)) or (
            part["gauge_id"] == recalibrated_id
            and (
                has_stresses(part, other) or has_stresses(part, old.parts[at], FIRST_STRESS_FACTOR)
            )
            and _has_like_damage(part, other)
        )

    def outline(each):
        flags = each.is_cut, each.is_ongoing, each.is_full_rate
        return _period_s(each), flags, each.parts[["gauge_id", "has_gap"]].tolist()

    return outline(event) == outline(right) and all(starmap(is_right, enumerate(event.parts)))


def _has_like_damage(part, other):
    """Say whether two damages differ by no more than the resolution at both ends of a range."""
    ratio = np.cbrt(part["miner_damage"] / other["miner_damage"]) if other["miner_damage"] else 1
    return abs((ratio - 1) * other["response_mpa"]) <= 2 * _RESOLUTION_MPA


def _is_within_resolution(event, right):
    """Say whether an event is that of the clean pass, as far as the thinned record can tell.

    That has each peak, to its resolution. It has no samples on a load's way up or down, and shows a
    held load only by its swinging. The resting level stays as it was found across the hole.
    """
    if event.parts["gauge_id"].tolist() != right.parts["gauge_id"].tolist():
        return False
    peaks = [each.parts["rest_mpa"] + each.parts["response_mpa"] for each in (event, right)]
    held = event.worst["held_mpa"], right.worst["held_mpa"]
    return (
        np.allclose(_period_s(event), _period_s(right), rtol=0, atol=loads.RAMP_S)
        and np.allclose(*peaks, rtol=0, atol=_RESOLUTION_MPA)
        and (np.isnan(held[1]) or np.isclose(*held, rtol=loads.SWING))
        and not (event.is_cut or event.is_ongoing or event.parts["has_gap"].any())
    )
