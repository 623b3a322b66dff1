"""Joining the excursions of a structure's gauges into events."""

from dataclasses import dataclass

import numpy as np

from strainwatch.events.detection import BUSY, START, STOP, cut_time_us
from strainwatch.events.event import PART, Event, Records
from strainwatch.events.measuring import CONTEXT_US, MARGIN_US
from strainwatch.times import END, SECOND
from strainwatch_core.internal import Ints

_NO_PARTS = np.empty(0, PART)
_DENSE_FROM_US, _DENSE_CUT_US = 100 * SECOND, 120 * SECOND
"""An event that has lasted the first ends at the next multiple of the second, by the clock."""
_HELD_US = 30 * SECOND
"""An excursion that lasts so long is a held load, or a train."""


@dataclass(slots=True)
class Group:
    """An event that is yet to be measured."""

    event: Event
    settled_us: int
    """No sample from this time on can change it."""


def group(excursions: Records, open_until_us: Ints, quiet_us: int) -> list[Group]:
    """Join the excursions that have less than the quiet time between them.

    `open_until_us` says for each how long later samples could prolong it.
    """
    order = np.lexsort((excursions["gauge_id"], excursions["times_us"][:, START]))
    excursions, open_until_us = excursions[order], open_until_us[order]
    times_us = excursions["times_us"]
    firsts, are_cut = _first_excursions(times_us.tolist(), quiet_us)
    if not firsts:
        return []
    starts = [*times_us[firsts, START].tolist(), END]
    stops, busy, open_until = (
        np.maximum.reduceat(column, firsts).tolist()
        for column in (times_us[:, STOP], times_us[:, BUSY], open_until_us)
    )
    return [
        Group(
            Event(
                starts[k], min(stops[k], starts[k + 1] - 1), _NO_PARTS, excursions[first:stop],
                is_cut=are_cut[k], is_ongoing=open_until[k] > 0,
            ),
            max(busy[k] + quiet_us + CONTEXT_US, open_until[k]),
        )
        for k, (first, stop) in enumerate(zip(firsts, [*firsts[1:], len(order)], strict=True))
    ]  # fmt: skip


def _first_excursions(times_us: list[list[int]], quiet_us: int) -> tuple[list[int], list[bool]]:
    """Return the place of each event's first excursion, and whether the clock has ended the event.

    Dense traffic never rests, and is cut about every two minutes. A held load puts that off.
    """
    firsts, are_cut = [], list[bool]()
    busy_us = held_us = -END
    dense_cut_us = cut_us = END
    for i, (start_us, stop_us, its_busy_us) in enumerate(times_us):
        has_rested = start_us > busy_us + quiet_us
        if has_rested or start_us >= cut_us or start_us >= max(dense_cut_us, held_us + 1):
            if not has_rested:
                are_cut[-1] = True
            firsts.append(i)
            are_cut.append(False)
            busy_us, held_us, cut_us = its_busy_us, -END, cut_time_us(start_us)
            dense_cut_us = ((start_us + _DENSE_FROM_US) // _DENSE_CUT_US + 1) * _DENSE_CUT_US
        busy_us = max(busy_us, its_busy_us)
        if stop_us - start_us >= _HELD_US:
            held_us = max(held_us, its_busy_us + quiet_us)
        are_cut[-1] = busy_us + max(quiet_us, SECOND) >= cut_us
    return firsts, are_cut


def measured_periods(events: list[Event], last_end_us: int) -> Ints:
    """Return the table that `measure` takes, given the end of the event before these."""
    starts, ends = np.array([(e.start_us, e.end_us) for e in events], np.int64).reshape(-1, 2).T
    before = np.concatenate([[max(last_end_us, 0)], ends])[:-1]
    after = np.concatenate([starts, [END]])[1:]
    from_us = np.maximum(starts - MARGIN_US, (before + starts) // 2 + 1)
    until_us = np.minimum(ends + MARGIN_US, ends + (after - ends) // 2)
    return np.column_stack([np.minimum(from_us, starts), starts, ends, until_us])
