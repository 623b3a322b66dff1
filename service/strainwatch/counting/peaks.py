"""Finding the periods in which a gauge's stress exceeds a threshold or the static strength."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from strainwatch.config.alert_metrics import OVERLOAD, PEAK_STRESS
from strainwatch.config.gauge import GaugeSettings, Severity
from strainwatch.times import BEGINNING, END, HOUR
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


class PeakTables(NamedTuple):
    """The rows of a `PeakLog`: its stresses, and its overloads on shear planes."""

    stresses: Floats
    shears: Floats

    def span_us(self) -> tuple[int, int] | None:
        """Return the times of the first and the last peak, if there is any."""
        times_us = np.concatenate(self)[:, PEAK_US]
        return (int(times_us.min()), int(times_us.max())) if len(times_us) else None

    def near(self, limit: StressLimit) -> Floats:
        """Return the rows that are near or above a limit, in order of time."""
        table = np.concatenate(self) if limit.metric == OVERLOAD else self.stresses
        table = table[table[:, PEAK_MPA] >= HYSTERESIS * limit.mpa]
        return table[np.argsort(table[:, PEAK_US], kind="stable")]


SavedPeaks = Callable[[int, int], Iterable[PeakTables]]
"""Returns, in order, the peaks that have left memory: at least those between two times."""


class Peaks:
    """A gauge's stress peaks near or above one limit: at least each minute's highest.

    Saved peaks are read a part at a time, so a record of any length takes little memory.
    """

    def __init__(self, limit: StressLimit, saved: SavedPeaks, newest: PeakTables) -> None:
        self._limit, self._saved, self._newest = limit, saved, newest.near(limit)

    def within(self, start_us: int, end_us: int) -> Exceedance | None:
        """Return the span and the highest of the peaks in a period, if it has any."""
        found = []
        for table in self._tables(start_us, end_us):
            first, stop = table[:, PEAK_US].searchsorted([start_us, end_us + 1])
            if first < stop:
                found.append(_summary(table[first:stop]))
        return merged(found) if found else None

    def periods(self, until_us: int = END) -> list[Exceedance]:
        """Split the peaks whose high stress began up to a time at each quiet time.

        A group may stay just under the limit.
        """
        found: list[Exceedance] = []
        for whole in self._tables(BEGINNING, END):
            table = whole[whole[:, FIRST_US] <= until_us]
            breaks = np.flatnonzero(np.diff(table[:, PEAK_US]) > QUIET_US) + 1
            for rows in np.split(table, breaks) if len(table) else ():
                if found and rows[0, PEAK_US] - found[-1].end_us <= QUIET_US:
                    found[-1] = merged([found[-1], _summary(rows)])
                else:
                    found.append(_summary(rows))
        return found

    def _tables(self, start_us: int, end_us: int) -> Iterator[Floats]:
        yield from (tables.near(self._limit) for tables in self._saved(start_us, end_us))
        yield self._newest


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

    def __init__(self, chain: GaugeChain, settings: GaugeSettings, after_us: int) -> None:
        self.quiet_after_us = after_us
        """No peak that has been taken, or that came before the watch began, is later."""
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

    def take(self) -> PeakTables:
        """Return the peaks that were counted since they were last taken, and forget them."""
        stresses, self._log.tables = self._log.tables, []
        shears, self._log.shear_tables = self._log.shear_tables, []
        peaks = PeakTables(*(np.concatenate([np.empty((0, 3)), *t]) for t in (stresses, shears)))
        if span_us := peaks.span_us():
            self.quiet_after_us = max(self.quiet_after_us, span_us[1])
        return peaks

    def drain(self, saved: SavedPeaks = lambda *_: ()) -> list[tuple[StressLimit, Peaks]]:
        """Take the peaks, and return each limit with those near it, after any saved ones."""
        newest = self.take()
        return [(limit, Peaks(limit, saved, newest)) for limit in self.limits]
