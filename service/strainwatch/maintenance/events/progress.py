"""How far a structure's events are up to date, and with which samples and settings.

Comparing that with the present shows what must be searched again, so no change needs to say so.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import orjson
from sqlalchemy import Connection

from strainwatch.counting.settings import CountingSettings
from strainwatch.events.earlier import Change, Reason
from strainwatch.events.search import Bookmark
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import segments, structures
from strainwatch.times import BEGINNING, END
from strainwatch_core.internal import CALIBRATION

_JOB = "events"
_LEVEL_KEYS = (*CALIBRATION, "static_stress_mpa", "ultimate_strength_mpa", "on_change")
_NO_SAY_IN_DAMAGE = {"title", "alerts", "forecast", "signal", "silent_after_s", "max_quiet_s"}
_NO_SAY_IN_DAMAGE |= {"rule", "initial_life_used"}


class Seen(NamedTuple):
    """One gauge's newest segment and sample, and its settings, at the last search."""

    position_us: int
    newest_us: int
    digests: tuple[int, ...]
    """Checksums of the settings behind each `Reason`, in the order of those."""
    adjustments: tuple[tuple[int, ...], ...]
    """The start, the end, and the checksum of each. A re-zero has no end."""

    @classmethod
    def of(cls, live: LiveGauge) -> Self:
        progress = live.counter.progress
        (damage, level, stress), adjustments = _checksums(live.gauge.counted)
        level = zlib.crc32(repr(progress.first_zero).encode(), level)
        return cls(progress.position_us, live.newest_us, (damage, level, stress), adjustments)


@dataclass(slots=True)
class SearchProgress:
    """A structure's saved search."""

    bookmark: Bookmark
    criteria: tuple[float, ...]
    """The threshold and the quiet time."""
    weighing: tuple[int, ...]
    """1 for a crane or else 0, and the ids of the weighing gauges. Empty if nothing is weighed."""
    gauges: dict[int, Seen] = field(default_factory=dict)
    last_alert_id: int = 0
    """The events of alerts up to this one have had their waveforms kept."""
    aged_us: int = 0
    """When old events were last looked for, by the service's clock."""

    def save(self, connection: Connection, structure: str) -> None:
        mark, detectors = self.bookmark, self.bookmark.detectors
        document = {
            "bookmark": (mark.at_us, mark.after_us, mark.last_end_us),
            "detectors": [(gauge_id, state.tolist()) for gauge_id, state in detectors.items()],
            "criteria": self.criteria,
            "weighing": self.weighing,
            "gauges": [(gauge_id, *seen) for gauge_id, seen in self.gauges.items()],
            "last_alert_id": self.last_alert_id,
            "aged_us": self.aged_us,
        }
        structures.put_state(connection, structure, _JOB, zlib.compress(orjson.dumps(document), 1))


def stored(connection: Connection, structure: str) -> bytes | None:
    return structures.state(connection, structure, _JOB)


def parse(data: bytes | None) -> SearchProgress | None:
    """Return a saved search, or None if there is none or it is damaged."""
    try:
        saved = orjson.loads(zlib.decompress(data or b""))
    except zlib.error:
        return None
    at_us, after_us, last_end_us = saved["bookmark"]
    detectors = {gauge_id: np.array(state, float) for gauge_id, state in saved["detectors"]}
    return SearchProgress(
        Bookmark(at_us, after_us, last_end_us, detectors),
        tuple(saved["criteria"]),
        tuple(saved["weighing"]),
        {
            gauge_id: Seen(position_us, newest_us, tuple(digests), tuple(map(tuple, adjustments)))
            for gauge_id, position_us, newest_us, digests, adjustments in saved["gauges"]
        },
        saved["last_alert_id"],
        saved["aged_us"],
    )


def changes_of(
    connection: Connection, live: LiveGauge, was: Seen | None, now: Seen, until_us: int
) -> Iterator[Change]:
    """Yield the periods before a time in which a gauge is not as it was at the last search."""
    gauge = live.gauge
    if was is None or now.position_us > was.position_us:
        first_us = segments.position_after(
            connection, gauge.id, was.position_us if was else BEGINNING
        )
        last_us, raw_from_us = min(now.newest_us, until_us), gauge.status.raw_from_us
        if first_us is not None and first_us < min(raw_from_us, until_us):
            yield Change(gauge.id, first_us, min(raw_from_us, last_us), Reason.STRESS)
        if first_us is not None and max(first_us, raw_from_us) < until_us:
            yield Change(gauge.id, max(first_us, raw_from_us), last_us, Reason.NEW_SAMPLES)
    if was is None or was.position_us == BEGINNING:
        return
    pairs = enumerate(zip(was.digests, now.digests, strict=True))
    if reasons := [Reason(reason) for reason, (old, new) in pairs if old != new]:
        first_us = segments.position_after(connection, gauge.id, BEGINNING)
        yield Change(gauge.id, first_us or BEGINNING, END, max(reasons))
    if now.position_us < was.position_us:
        yield Change(gauge.id, BEGINNING, END, Reason.STRESS)
    for start_us, end_us, _ in set(was.adjustments) ^ set(now.adjustments):
        yield Change(gauge.id, start_us, end_us, Reason.STRESS)


@lru_cache(maxsize=1024)
def _checksums(counting: CountingSettings) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """Return the `digests` and `adjustments` of `Seen`. A key that a release adds changes none."""

    def checksum(*values: object) -> int:
        return zlib.crc32(orjson.dumps(values))

    own = counting.settings.model_dump(
        mode="json", exclude=_NO_SAY_IN_DAMAGE, exclude_defaults=True
    )
    sensors = [sensor.model_dump(mode="json", exclude_defaults=True) for sensor in counting.sensors]
    digests = (
        checksum(own, counting.curve.model_dump(mode="json", exclude_defaults=True)),
        checksum([[each.get(key) for key in _LEVEL_KEYS] for each in (own, *sensors)]),
        checksum(
            [each.get("spike_filter") for each in (own, *sensors)],
            [counting.mpa_per_unit, *(sensor.mpa_per_unit for sensor in counting.sensors)],
            own.get("combination"),
        ),
    )
    return digests, tuple(
        (a.start_us, END if a.kind == "rezero" else a.end_us, checksum(a.zero, a.stress_factor))
        for a in counting.in_force
    )
