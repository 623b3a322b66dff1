"""Running the checks of one gauge's signal on its samples, in the order of counting."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.signal_checks import sampling_loss, zero_shift
from strainwatch.counting.signal_checks.findings import SignalFindings, ZeroShift
from strainwatch.counting.signal_checks.jumps import JumpChecks
from strainwatch.times import BEGINNING, SECOND
from strainwatch_core.internal import (
    Floats,
    GaugeChain,
    Ints,
    Scale,
    read_only,
    strain_per_unit,
)

_SLOW_STEP_US = 4.5 * SECOND
"""A reading each 5 s, give or take jitter, can miss a whole lorry."""
_SHIFTS_KEPT = 5
_LEAST_GATE_MPA = 1.0
_LEAST_LOSS = 0.1
_FEWEST_CYCLES = 10
_VIBRATION_GATES = 5.0
"""If the cycles that lose damage are on average smaller than so many gates, they are noise."""

_UNTHINNED: Ints = read_only(np.empty(0, np.int64))


class SignalMonitor:
    """Checks a signal and updates `findings`. Feed it each piece after the counter.

    A derived gauge's zeros and jumps are watched on each member. The sampling is judged on a
    combination's weighted sum, and on a rosette's three members together.
    """

    def __init__(
        self, counting: CountingSettings, chain: GaugeChain, findings: SignalFindings
    ) -> None:
        settings, signals = counting.settings, len(counting.sensors)
        self.findings = findings
        self._chain = chain
        self._gate_mpa = max(settings.gate_mpa, _LEAST_GATE_MPA)
        self._table = sampling_loss.curve_table(settings.sn_curve)
        strain = 1 / settings.youngs_modulus_mpa if counting.members else strain_per_unit(settings)
        self._microstrain_per_unit = 1e6 * abs(strain)
        self._zeros = [zero_shift.new_state() for _ in range(signals)]
        self._losses = [sampling_loss.new_state() for _ in range(3 if settings.rosette else 1)]
        self._jumps = JumpChecks(counting, self._table)
        self._final_shifts: list[ZeroShift] = []
        self._offset = 0.0
        """The sum of a plain gauge's final steps since its last re-zero."""
        self._last_us = BEGINNING
        self._lone_apart_us = 0
        """The time between the last reading and the one before, if the last came by itself."""

    def save(self) -> dict[str, Any]:
        """Return the state, without `findings`, in types that JSON has."""
        return {
            "zeros": [state.tolist() for state in self._zeros],
            "losses": [state.tolist() for state in self._losses],
            "jumps": self._jumps.save(),
            "final_shifts": self._final_shifts,
            "offset": self._offset,
            "last_us": self._last_us,
            "lone_apart_us": self._lone_apart_us,
        }

    def resume(self, findings: SignalFindings, saved: dict[str, Any] | None) -> None:
        """Go on from `save()`. A checkpoint from before these checks has nothing saved."""
        self.findings = findings
        if saved:
            self._zeros = [np.array(state, np.float64) for state in saved["zeros"]]
            self._losses = [np.array(state, np.float64) for state in saved["losses"]]
            self._final_shifts, self._offset = saved["final_shifts"], saved["offset"]
            self._last_us = saved["last_us"]
            self._lone_apart_us = saved.get("lone_apart_us", 0)
            if "jumps" in saved:
                self._jumps.resume(saved["jumps"])

    def feed(
        self,
        readings: Floats,
        times_us: Ints,
        step_us: float,
        celsius: Sequence[Floats | None] = (None,),
        weights: Ints | None = None,
    ) -> None:
        """Check readings that are usually `step_us` apart. `weights` come with thinned ones."""
        if not len(times_us):
            return
        times_us, step_us = read_only(times_us), float(step_us)
        weights = _UNTHINNED if weights is None else read_only(weights)
        sensors, sensor_scale, signals, scale = self._chain.sensor_signals(
            readings, times_us, celsius
        )
        self._scan_zeros(sensors, times_us, weights, step_us, sensor_scale)
        has_changed = False
        for state, signal in zip(self._losses, signals, strict=True):
            has_changed |= sampling_loss.scan(
                state, signal, weights, step_us, scale, self._gate_mpa, self._table
            )
        if has_changed:
            self._update_sampling_loss()
        has_jumps = self._jumps.scan(readings, sensors, signals, times_us, weights, step_us, scale)
        if has_jumps or "dropouts" in self.findings:
            self._jumps.publish(self.findings, step_us, self._all_damage)
        if len(times_us) == 1 and self._last_us != BEGINNING:
            # The rate that a lone reading declares says nothing. One long pause may be an outage.
            apart_us = times_us.item(0) - self._last_us
            step_us = max(step_us, min(apart_us, self._lone_apart_us))
            self._lone_apart_us = apart_us
        else:
            self._lone_apart_us = 0
        if step_us >= _SLOW_STEP_US:
            self._add_slow_time(int(weights.sum()) or len(times_us), step_us, int(times_us[-1]))
        self._last_us = times_us.item(-1)

    def before_rezero(self) -> None:
        """Restart the checks. A shift from before the re-zero is still counted, so it is kept."""
        for place, state in enumerate(self._zeros):
            if step := zero_shift.watched_step(state, self._microstrain_per_unit, True):
                self._keep(self._shift(place, zero_shift.watched_outage_end_us(state), step))
            state.fill(0.0)
        for state in self._losses:
            sampling_loss.start_afresh(state, self._gate_mpa, self._table)
        self._jumps.start_afresh()
        self._offset = 0.0
        self._publish_shifts([])

    def _scan_zeros(
        self, sensors: list[Floats], times_us: Ints, weights: Ints, step_us: float, scale: Scale
    ) -> None:
        """Look for zero shifts in each sensor's readings, and update the findings."""
        watched, has_changed = [], "zero_shifts" in self.findings
        for place, state in enumerate(self._zeros):
            first = 0
            while first >= 0:
                first, at_us, step = zero_shift.scan(
                    state, sensors[place], times_us, weights, step_us, scale,
                    self._microstrain_per_unit, first,
                )  # fmt: skip
                if step and first < 0:
                    watched.append(self._shift(place, at_us, step))
                elif step:
                    self._keep(self._shift(place, at_us, step))
                    self._offset += step
                    has_changed = True
        if watched or has_changed:
            self._publish_shifts(watched)

    def _shift(self, place: int, at_us: int, step: float) -> ZeroShift:
        """Describe a step in one sensor's zero as a finding."""
        zero, mpa_per_unit = self._chain.zero, self._chain.mpa_per_unit
        if zero is None:
            return ZeroShift(at_us=at_us, step_mpa=step, step=step, new_zero=None, member=place)
        new_zero = round(zero + self._offset + step, 3 - math.floor(math.log10(abs(step))))
        return ZeroShift(
            at_us=at_us, step_mpa=step * mpa_per_unit, step=step, new_zero=new_zero, member=None
        )

    def _keep(self, shift: ZeroShift) -> None:
        """Add a final shift, and keep only the largest: findings are stored with every message."""
        by_size = sorted([*self._final_shifts, shift], key=lambda each: -abs(each["step_mpa"]))
        self._final_shifts = by_size[:_SHIFTS_KEPT]

    def _publish_shifts(self, watched: list[ZeroShift]) -> None:
        if shifts := self._final_shifts + watched:
            self.findings["zero_shifts"] = sorted(shifts, key=lambda shift: shift["at_us"])
        else:
            self.findings.pop("zero_shifts", None)

    def _all_damage(self) -> float:
        """Return Miner's sum of the signals, with their spikes and without mean stress."""
        gate_mpa, table = self._gate_mpa, self._table
        return sum(sampling_loss.totals(state, gate_mpa, table)[0] for state in self._losses)

    def _update_sampling_loss(self) -> None:
        """Report the lost damage if it is large and comes from a vibration, or withdraw it."""
        each = [sampling_loss.totals(state, self._gate_mpa, self._table) for state in self._losses]
        sums = sampling_loss.Totals(*map(sum, zip(*each, strict=True)) if each[1:] else each[0])
        share = sums.lost / (sums.damage + sums.lost)
        is_vibration = (
            sums.corrected_cycles >= _FEWEST_CYCLES
            and sums.lost_range_mpa >= _VIBRATION_GATES * self._gate_mpa * sums.lost
        )
        if share >= _LEAST_LOSS and is_vibration:
            self.findings["sampling_loss"] = {
                "share": share,
                "vibration_hz": sums.lost_hz / sums.lost,
                "sampling_hz": SECOND * sums.lost / sums.lost_step_us,
            }
        else:
            self.findings.pop("sampling_loss", None)

    def _add_slow_time(self, readings: int, step_us: float, end_us: int) -> None:
        """Add to the time in which the readings were too far apart to see traffic."""
        # The usual step of single readings lags behind a logger that speeds up.
        span_us = min(readings * step_us, end_us - self._last_us)
        if span_us >= readings * _SLOW_STEP_US:
            self.findings["slow_us"] = self.findings.get("slow_us", 0.0) + span_us
            self.findings["slow_readings"] = self.findings.get("slow_readings", 0) + readings
