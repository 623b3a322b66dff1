"""Finding the periods in which a gauge's stress exceeds a threshold or the static strength."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from strainwatch.config.alert_metrics import OVERLOAD, PEAK_STRESS
from strainwatch.config.gauge import GaugeSettings, Severity
from strainwatch.times import HOUR
from strainwatch_core.internal import (
    FIRST_US,
    PEAK_MPA,
    PEAK_US,
    Floats,
    GaugeChain,
    PeakLog,
)

HYSTERESIS = 0.95
QUIET_US = HOUR
"""An exceedance ends when the stress has stayed under `HYSTERESIS` of its limit for so long."""


class StressLimit(NamedTuple):
    """A peak-stress threshold, or the static strength."""

    condition: str
    """Its name in the store."""
    metric: str
    mpa: float
    severity: Severity


class Exceedance(NamedTuple):
    """A period of stress near or above a limit, and its highest peak."""

    start_us: int
    end_us: int
    peak_us: int
    peak_mpa: float

    def joins(self, other: "Exceedance") -> bool:
        """Say whether there is no quiet time between the two."""
        return max(self.start_us - other.end_us, other.start_us - self.end_us) <= QUIET_US


def stress_limits(settings: GaugeSettings) -> list[StressLimit]:
    """Return a gauge's peak-stress thresholds, and last the stress that is an overload."""
    strength_mpa = settings.ultimate_strength_mpa
    if settings.mean_stress.name in ("modified-goodman", "soderberg"):
        strength_mpa = settings.yield_strength_mpa
    return [
        *(
            StressLimit(alert.condition, alert.metric, alert.threshold, alert.severity)
            for alert in settings.alerts
            if alert.metric == PEAK_STRESS
        ),
        StressLimit(OVERLOAD, OVERLOAD, strength_mpa, "critical"),
    ]


def merged(parts: Sequence[Exceedance]) -> Exceedance:
    """Return the exceedance that spans several. Of equal peaks, the first stands."""
    highest = max(parts, key=lambda part: (part.peak_mpa, -part.peak_us))
    return highest._replace(
        start_us=min(part.start_us for part in parts), end_us=max(part.end_us for part in parts)
    )


class Peaks:
    """A gauge's stress peaks near or above one limit: at least each minute's highest."""

    def __init__(self, table: Floats) -> None:
        self._table = table[np.argsort(table[:, PEAK_US], kind="stable")]
        self._times_us = np.ascontiguousarray(self._table[:, PEAK_US])

    def until(self, end_us: int) -> "Peaks":
        """Return the peaks whose high stress began no later than a time."""
        return Peaks(self._table[self._table[:, FIRST_US] <= end_us])

    def within(self, start_us: int, end_us: int) -> Exceedance | None:
        """Return the span and the highest of the peaks in a period, if it has any."""
        first, stop = self._times_us.searchsorted([start_us, end_us + 1])
        return _summary(self._table[first:stop]) if first < stop else None

    def periods(self) -> list[Exceedance]:
        """Split the peaks at each quiet time. A group may stay just under the limit."""
        breaks = np.flatnonzero(np.diff(self._times_us) > QUIET_US) + 1
        return [_summary(rows) for rows in np.split(self._table, breaks) if len(rows)]


def _summary(rows: Floats) -> Exceedance:
    """Return the span and the highest peak of some rows of peaks."""
    highest = rows[rows[:, PEAK_MPA].argmax()]
    return Exceedance(
        int(rows[:, FIRST_US].min()),
        int(rows[-1, PEAK_US]),
        int(highest[PEAK_US]),
        float(highest[PEAK_MPA]),
    )


class PeakWatch:
    """Collects the peaks that a gauge's chains count near its limits. It has no state to store."""

    def __init__(self, chain: GaugeChain, settings: GaugeSettings) -> None:
        self._log = PeakLog(np.inf)
        self.set_limits(settings)
        chain.watch_peaks(self._log, self.limits[-1].mpa)

    def set_limits(self, settings: GaugeSettings) -> None:
        """Follow a change of thresholds. The static strength changes only with a new counter."""
        self.limits = stress_limits(settings)
        self._log.floor_mpa = HYSTERESIS * min(limit.mpa for limit in self.limits)

    @property
    def has_peaks(self) -> bool:
        return bool(self._log.tables or self._log.shear_tables)

    def drain(self) -> Iterator[tuple[StressLimit, Peaks]]:
        """Yield each limit with the peaks near it that were counted since the last call."""
        stresses, self._log.tables = self._log.tables, []
        shears, self._log.shear_tables = self._log.shear_tables, []
        for limit in self.limits:
            tables = stresses + shears if limit.metric == OVERLOAD else stresses
            table = np.concatenate([np.empty((0, 3)), *tables])
            yield limit, Peaks(table[table[:, PEAK_MPA] >= HYSTERESIS * limit.mpa])
