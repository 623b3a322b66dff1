"""Duplicate matching: telling by their values whether samples repeat stored or thinned ones."""

import numpy as np
from numpy.typing import NDArray

from strainwatch.archive.segment import Segment
from strainwatch_ingest.samples import Samples

TRIES = 32
"""How many of the nearest equal values are tried as the place of a repeat."""

_DISTINCTIVE_VALUES = 4

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]


def same(a: Floats, b: Floats) -> Mask:
    """Compare two arrays element by element, with NaN equal to NaN."""
    equal: Mask = (a == b) | (np.isnan(a) & np.isnan(b))
    return equal


def is_distinctive(values: Floats) -> bool:
    """Say whether these values vary too much to be repeated by chance."""
    return len(np.unique(values)) >= _DISTINCTIVE_VALUES


def repeated(block: Samples, thinned: Segment, jitter_us: float, known: Mask) -> slice | None:
    """Return the part of a block that holds a thinned segment's kept values, at their spacing.

    A match with too few distinct values is accepted only if it continues a part that is already
    confirmed, as marked in `known`.
    """
    assert thinned.thinning
    stored = thinned.samples
    kept_us, numbers = stored.times_us(), np.cumsum(thinned.thinning.weights) - 1
    middle_us = (max(block.start_us, stored.start_us) + min(block.end_us, stored.end_us)) // 2
    anchor = int(np.abs(kept_us - middle_us).argmin())
    offsets_us = np.abs(block.times_us() - kept_us[anchor])
    equal = same(block.values, stored.values[anchor : anchor + 1])
    near = np.flatnonzero(equal & (offsets_us <= jitter_us))
    for at in near[np.argsort(offsets_us[near])][:TRIES]:
        shift = int(at - numbers[anchor])
        kept = slice(*np.searchsorted(numbers, [-shift, len(block) - shift]))
        if not same(block.values[numbers[kept] + shift], stored.values[kept]).all():
            continue
        first, stop = max(shift, 0), min(shift + int(numbers[-1]) + 1, len(block))
        # A periodic signal matches at any whole period, so the shift must be the lesser part.
        near_enough = offsets_us[at] <= (stop - first) * block.period_us / 2
        carries_on = known[max(first - 1, 0) : stop + 1].any()
        if carries_on or (near_enough and is_distinctive(stored.values[kept])):
            return slice(first, stop)
    return None


def shares_an_edge(block: Samples, stored: Samples) -> bool:
    """Say whether the block has, at its time, the stored first or last value that it overlaps."""
    edge, at_us = (-1, stored.end_us) if block.start_us > stored.start_us else (0, stored.start_us)
    at = np.abs(block.times_us() - at_us).argmin()
    return bool(same(block.values[[at]], stored.values[[edge]]).all())


def contradictions(block: Samples, thinned: Samples) -> int:
    """Return how many values kept from the block's period it lacks, if that is most of them."""
    during = slice(*np.searchsorted(thinned.times_us(), [block.start_us, block.end_us + 1]))
    kept = thinned.values[during]
    lacking = ~np.isin(kept, block.values) & ~np.isnan(kept)
    return (
        int(lacking.sum()) if 2 * lacking.sum() > len(kept) and is_distinctive(kept[lacking]) else 0
    )
