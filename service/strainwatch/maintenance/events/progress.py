"""The saved record of how far a structure's events are up to date, and under which settings."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import orjson
from sqlalchemy import Connection

from strainwatch.counting.settings import Adjustment, CountingSettings
from strainwatch.events.earlier import Reason
from strainwatch.events.search import Bookmark
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import structures
from strainwatch.times import BEGINNING, END
from strainwatch_core.internal import CALIBRATION

_JOB = "events"
_LEVEL_KEYS = (*CALIBRATION, "static_stress_mpa", "ultimate_strength_mpa", "on_change")
_NO_SAY_IN_DAMAGE = {"title", "alerts", "forecast", "signal", "silent_after_s", "max_quiet_s"}
_NO_SAY_IN_DAMAGE |= {"rule", "initial_life_used"}


class GaugeMark(NamedTuple):
    """What one gauge was like at a search: its newest segment and sample, and its settings."""

    position_us: int
    newest_us: int
    checksums: tuple[int, ...]
    """Of the settings behind each `Reason`, in the order of those."""
    adjustments: tuple[tuple[int, ...], ...]
    """The periods that exclusions and re-zeros affect: start, end, `Reason` and a checksum."""
    rezeroed_us: int
    zero: float | None
    """The last re-zero, and what its zero has come to. Late data or an exclusion can move that."""

    @classmethod
    def of(cls, live: LiveGauge) -> Self:
        progress = live.counter.progress
        (damage, level, stress), adjustments = _checksums(live.gauge.counted)
        level = zlib.crc32(repr(progress.first_zero).encode(), level)
        zero = None if live.fault or progress.rezeroed_us == BEGINNING else live.counter.chain.zero
        return cls(
            progress.position_us, live.newest_us, (damage, level, stress),
            adjustments, progress.rezeroed_us, zero,
        )  # fmt: skip

    def left_out(self) -> Self:
        """Return the mark of a gauge that cannot be read, so that it is searched once it can be."""
        damage, _, stress = self.checksums
        return self._replace(checksums=(damage, -1, stress))

    def has_the_stress_of(self, other: Self) -> bool:
        """Say whether the gauge's readings come to the same stress under both marks."""
        own, others = ((m.checksums[Reason.LEVEL :], m.adjustments, m.zero) for m in (self, other))
        return own == others


@dataclass(slots=True)
class SearchProgress:
    """Where a structure's search for events goes on, and what it has taken into account."""

    bookmark: Bookmark
    criteria: tuple[float, ...]
    """The threshold and the quiet time."""
    weighing: tuple[int, ...]
    """See `structures.weighing_key`."""
    gauges: dict[int, GaugeMark] = field(default_factory=dict)
    waveforms_due_us: tuple[int, ...] = ()
    """A period whose events are stored, but have yet to have their waveforms kept."""
    last_alert_id: int = 0
    """The events of alerts up to this one have had their waveforms kept."""
    limits: tuple[float, ...] = ()
    """The days for which events are kept, and the budget for waveforms."""
    aged_us: int = 0
    """When those limits were last applied to the whole record, by the service's clock."""
    saves: int = 0
    """Counts the saves, so that a worker can tell that another has been at work."""

    def save(self, connection: Connection, structure: str) -> bytes:
        """Store the progress, and return its stored form."""
        self.saves += 1
        mark = self.bookmark
        document = {name: getattr(self, name) for name in self.__dataclass_fields__} | {
            "bookmark": (mark.at_us, mark.after_us, mark.last_end_us),
            "detectors": [(gauge_id, state.tolist()) for gauge_id, state in mark.detectors.items()],
            "gauges": [(gauge_id, *each) for gauge_id, each in self.gauges.items()],
        }
        data = zlib.compress(orjson.dumps(document), 1)
        structures.put_state(connection, structure, _JOB, data)
        return data


def stored(connection: Connection, structure: str) -> bytes | None:
    """Return the stored form of a structure's progress, if it has any."""
    return structures.state(connection, structure, _JOB)


def parse(data: bytes | None) -> SearchProgress | None:
    """Return the progress in its stored form, or None if there is none or it is damaged."""
    try:
        saved = orjson.loads(zlib.decompress(data or b""))
    except zlib.error:
        return None
    at_us, after_us, last_end_us = saved.pop("bookmark")
    detectors = {gauge_id: np.array(state, float) for gauge_id, state in saved.pop("detectors")}
    gauges = {
        gauge_id: GaugeMark._make(_as_tuples(mark)) for gauge_id, *mark in saved.pop("gauges")
    }
    return SearchProgress(
        Bookmark(at_us, after_us, last_end_us, detectors),
        gauges=gauges,
        **{name: _as_tuples(value) for name, value in saved.items()},
    )


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _checksum(*values: object) -> int:
    return zlib.crc32(orjson.dumps(values))


@lru_cache(maxsize=1024)
def _checksums(counting: CountingSettings) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """Return a mark's `checksums` and `adjustments`. A key that a release adds changes none."""
    own = counting.settings.model_dump(
        mode="json", exclude=_NO_SAY_IN_DAMAGE, exclude_defaults=True
    )
    sensors = [sensor.model_dump(mode="json", exclude_defaults=True) for sensor in counting.sensors]
    checksums = (
        _checksum(own, counting.curve.model_dump(mode="json", exclude_defaults=True)),
        _checksum([[each.get(key) for key in _LEVEL_KEYS] for each in (own, *sensors)]),
        _checksum(
            [each.get("spike_filter") for each in (own, *sensors)],
            [counting.mpa_per_unit, *(sensor.mpa_per_unit for sensor in counting.sensors)],
            own.get("combination"),
        ),
    )
    return checksums, tuple(period for each in counting.in_force for period in _affected(each))


def _affected(adjustment: Adjustment) -> Iterator[tuple[int, ...]]:
    """Yield the periods that an exclusion or a re-zero affects, for a mark's `adjustments`."""
    start_us, factor = adjustment.start_us, adjustment.stress_factor
    yield start_us, max(adjustment.end_us - 1, start_us), int(Reason.STRESS), 0
    if adjustment.kind == "rezero":
        reason = Reason.STRESS if factor else Reason.LEVEL
        yield start_us, END, int(reason), _checksum(adjustment.zero, factor)
