"""Running the checks for dropouts and for alternating levels on each of a gauge's sensors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.signal_checks import (
    alternation,
    dropout_scan,
    dropout_state,
    dropout_verdict,
)
from strainwatch.counting.signal_checks.findings import Dropouts, SignalFindings
from strainwatch_core.internal import Floats, Ints, Scale, read_only, spike_jumps

_LEAST_SHARE = 0.45
"""A little under half, since the dropouts' damage is estimated."""


@njit(cache=True, nogil=True)
def _scan(
    runs: Floats,
    levels: Floats,
    sensor: Floats,
    readings: Floats,
    loads: Floats,
    times_us: Ints,
    weights: Ints,
    step_us: float,
    scale: Scale,
    jump_mpa: float,
    longest: float,
    table: Floats,
) -> bool:
    """Run both checks in one call, since a call costs more than a message's samples do."""
    has_dropouts = dropout_scan.scan(
        runs, sensor, readings, loads, times_us, weights, step_us, scale, (jump_mpa, longest), table
    )
    return alternation.scan(levels, sensor, loads, times_us, weights, scale) or has_dropouts


class JumpChecks:
    """Looks for jumps between readings that no load has caused."""

    def __init__(self, counting: CountingSettings, table: Floats) -> None:
        settings, sensors = counting.settings, counting.sensors
        filters = [each.spike_filter for each in (settings, *sensors) if each.spike_filter]
        self._longest = float(max((each.max_samples for each in filters), default=0))
        self._jumps_mpa: list[float] = [filters[0].jump_mpa if filters else np.inf]
        if counting.members:
            jumps = spike_jumps(settings, sensors) * abs(settings.stress_factor)
            self._jumps_mpa = jumps.tolist()
        self._members = list(range(len(sensors))) if counting.members else [None]
        self._is_calibrated = bool(counting.members or settings.temperature)
        self._table = table
        self._runs = [dropout_state.new_state() for _ in sensors]
        self._levels = [alternation.new_state() for _ in sensors]

    def save(self) -> dict[str, Any]:
        """Return the state in types that JSON has."""
        return {
            "runs": [state.tolist() for state in self._runs],
            "levels": [state.tolist() for state in self._levels],
        }

    def resume(self, saved: dict[str, Any]) -> None:
        """Go on from `save()`."""
        self._runs = [np.array(state, np.float64) for state in saved["runs"]]
        self._levels = [np.array(state, np.float64) for state in saved["levels"]]

    def start_afresh(self) -> None:
        """Keep the step at a re-zero from being taken for a jump."""
        for runs, levels in zip(self._runs, self._levels, strict=True):
            dropout_state.start_afresh(runs)
            alternation.start_afresh(levels)

    def scan(
        self,
        readings: Floats,
        sensors: list[Floats],
        loads: list[Floats],
        times_us: Ints,
        weights: Ints,
        step_us: float,
        scale: Scale,
    ) -> bool:
        """Follow the next samples, and say whether `publish` may have something to report."""
        given, is_found = sensors, False
        if self._is_calibrated:
            given = list(read_only(np.array(readings.T, np.float64, order="C", ndmin=2)))
        for place, sensor in enumerate(sensors):
            is_found |= _scan(
                self._runs[place], self._levels[place], sensor, given[place],
                loads[place % len(loads)], times_us, weights, step_us, scale,
                self._jumps_mpa[place], self._longest, self._table,
            )  # fmt: skip
        return is_found

    def publish(
        self, findings: SignalFindings, step_us: float, all_damage: Callable[[], float]
    ) -> None:
        """Update the findings. `all_damage` gives Miner's sum of the unfiltered signals."""
        findings.pop("alternation", None)
        findings.pop("dropouts", None)
        for state, member in zip(self._levels, self._members, strict=True):
            if alternating := alternation.finding(state, member):
                findings["alternation"] = alternating
                return
        states = [
            dropout_scan.if_ended(state, step_us, (jump_mpa, self._longest), self._table)
            for state, jump_mpa in zip(self._runs, self._jumps_mpa, strict=True)
        ]
        tallies = [dropout_verdict.tally(state) for state in states]
        readings, damage, filtered = map(sum, zip(*tallies, strict=True))
        if not damage:
            return
        faulty = [place for place, tally in enumerate(tallies) if tally[0]]
        if damage >= _LEAST_SHARE * (all_damage() - filtered):
            findings["dropouts"] = self._describe(states, int(readings), faulty)
        elif any(dropout_verdict.has_foreign_marker(states[place]) for place in faulty):
            findings["dropouts"] = self._describe(states, int(readings), faulty)
            findings["dropouts"]["is_minor"] = True

    def _describe(self, states: list[Floats], readings: int, faulty: list[int]) -> Dropouts:
        runs = [
            run
            for place in faulty
            for run in dropout_verdict.highest(states[place], self._members[place])
        ]
        runs.sort(key=lambda run: -run["jump_mpa"])
        above, below, longest = zip(*map(dropout_verdict.filter_bounds, states), strict=True)
        markers = {dropout_verdict.marker(states[place]) for place in faulty}
        found = Dropouts(
            readings=readings,
            highest=sorted(runs[: dropout_state.LISTED], key=lambda run: run["start_us"]),
            longest=max(longest),
            filter_above_mpa=max(above),
            filter_below_mpa=min(below),
            marker=markers.pop() if len(markers) == 1 else None,
        )
        if found["marker"] is not None and any(
            dropout_verdict.has_edges(states[at]) for at in faulty
        ):
            found["has_edges"] = True
        return found
