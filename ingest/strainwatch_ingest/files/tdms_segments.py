"""Follow a TDMS channel's properties from segment to segment. npTDMS keeps only the last values."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
from nptdms.reader import TdmsReader

from strainwatch_ingest.files.units import gauge_unit

_TIMING = ("wf_start_time", "wf_start_offset", "wf_increment")
_DATED_FROM_US = 365 * 86_400_000_000
"""A waveform with no time stamp starts at LabVIEW's epoch, 1904, or else in 1970."""
_JITTER_US = 50_000

Changes = Sequence[tuple[int, Mapping[str, Any]]]
"""The properties that each segment changed, with the channel's number of samples before it."""


@dataclass(frozen=True, slots=True)
class Burst:
    """Describes samples that were taken without a pause, from the row `row` on."""

    row: int
    start_us: int
    period_us: float

    @property
    def dated(self) -> bool:
        return self.start_us > _DATED_FROM_US

    def time_us(self, row: int) -> int:
        return self.start_us + round((row - self.row) * self.period_us)


class SegmentHistory(TdmsReader):  # type: ignore[misc]
    """Reads a file's metadata, and records each change to timing, unit or scale by object path."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.changes: dict[str, list[tuple[int, Mapping[str, Any]]]] = defaultdict(list)
        self.end = 0
        """The byte at which the last readable segment ends."""
        self.read_metadata()

    def _read_segment_metadata(self, *arguments: Any) -> Any:
        segment, properties = super()._read_segment_metadata(*arguments)
        self.end = segment.next_segment_pos
        for path, pairs in (properties or {}).items():
            before = self.object_metadata.get(path)
            changed = {
                name: value
                for name, value in pairs
                if name.startswith((*_TIMING, "unit_string", "NI_Scale["))
                and (before is None or not _same(before.properties.get(name), value))
            }
            if changed:
                self.changes[path].append((before.num_values if before else 0, changed))
        return segment, properties


def bursts(changes: Changes, rows: int) -> list[Burst]:
    """Return the stretches between a waveform's pauses, or none if it states no rate."""
    stated = _stated_timing(changes, rows)
    found = stated[:1]
    for before, now in pairwise(stated):
        late_us = now.start_us - before.time_us(now.row)
        length_us = (now.row - before.row) * before.period_us
        # Time stamps that the computer makes waver, though the samples are evenly spaced.
        jitter_us = max(before.period_us / 2, min(_JITTER_US, length_us / 10))
        next_us = found[-1].time_us(now.row)
        if (late_us > jitter_us and now.start_us > next_us) or late_us < -length_us / 2:
            found.append(now)
        elif now.period_us != before.period_us:
            found.append(Burst(now.row, next_us, now.period_us))
    return found


def changed_meaning(changes: Changes, rows: int, *, units: bool) -> str | None:
    """Return the name of a scale or unit property that changes between two samples."""
    known: dict[str, Any] = {}
    for row, changed in changes:
        for name in changed.keys() & known.keys() if 0 < row < rows else ():
            if name.startswith("NI_Scale["):
                return name
            if units and name == "unit_string":
                old, new = gauge_unit(str(known[name])), gauge_unit(str(changed[name]))
                if old and new and old != new:
                    return name
        known |= changed
    return None


def _stated_timing(changes: Changes, rows: int) -> list[Burst]:
    """Return the start and rate as stated at each row where they change."""
    stated: list[Burst] = []
    known: dict[str, Any] = {}
    for row, changed in changes:
        known |= changed
        if changed.keys().isdisjoint(_TIMING) or not known.get("wf_increment", 0) > 0:
            continue
        start_us = _as_us(known.get("wf_start_time")) + round(known.get("wf_start_offset", 0) * 1e6)
        now = Burst(row, start_us, known["wf_increment"] * 1e6)
        if not stated or (now.dated and not stated[-1].dated) or (row == rows and len(stated) == 1):
            # Timing that is first given, or corrected, after the samples holds for all of them.
            is_next_start = (
                stated
                and row == rows
                and stated[0].dated
                and now.start_us >= stated[0].time_us(row)
            )
            stated = stated if is_next_start else [Burst(0, start_us, now.period_us)]
        elif row < rows:
            if changed.keys().isdisjoint(_TIMING[:2]):
                now = Burst(row, stated[-1].time_us(row), now.period_us)
            stated = [*stated[: -1 if stated[-1].row == row else None], now]
    return stated


def _as_us(stamp: Any) -> int:
    if stamp is None:
        return 0
    date = stamp.as_datetime64() if hasattr(stamp, "as_datetime64") else stamp
    return int(np.datetime64(date, "us").astype(np.int64))


def _same(old: Any, new: Any) -> bool:
    if hasattr(new, "as_datetime64"):
        return old is not None and _as_us(old) == _as_us(new)
    return bool(old == new) or (old != old and new != new)
