"""Converts the members' readings to E·ε, each with its own unit, zero and temperature."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from strainwatch_core._arrays import Celsius, Floats, Ints, Mask
from strainwatch_core._error_marks import usable_as_zero
from strainwatch_core.settings import Settings
from strainwatch_core.units import MPA_PER_UNIT


def gains(own: Settings, members: Sequence[Settings]) -> Floats:
    """Return MPa for each member's unit.

    Of a member's stress factor, only the sign is about the sensor: it mends reversed wiring.
    """
    modulus = own.youngs_modulus_mpa
    sizes = [MPA_PER_UNIT.get(m.unit) or modulus * m._strain_per_unit() for m in members]
    signed: Floats = np.sign([m.stress_factor for m in members]) * sizes
    return signed


def given_zeros(members: Sequence[Settings]) -> Floats:
    """Return each member's zero from its settings, with NaN where that is "first"."""
    return np.array([np.nan if m.zero == "first" else m.zero for m in members])


def spike_jumps(own: Settings, members: Sequence[Settings]) -> Floats:
    """Return the jump in each member's E·ε that makes a spike, by its filter or the gauge's own."""
    jumps = np.array(
        [
            m.spike_filter.jump_mpa / abs(m.mpa_per_unit) if m.spike_filter else np.inf
            for m in members
        ]
    )
    own_jump = own.spike_filter.jump_mpa / abs(own.stress_factor) if own.spike_filter else np.inf
    least: Floats = np.minimum(jumps * np.abs(gains(own, members)), own_jump)
    return least


class Members:
    """Converts readings to "loads" (E·ε in MPa), and keeps the history of calibrations."""

    def __init__(self, own: Settings, members: Sequence[Settings]) -> None:
        self.settings = members
        self.calibration: Floats = np.array([given_zeros(members), np.ones(len(members))])
        """Each member's zero, and its stress factor over that of its settings."""
        self.since_us: Ints = np.empty(0, np.int64)
        self.past: Floats = np.empty((0, 2, len(members)))
        """Each calibration held from its time on. Older samples are shown and thinned by these."""
        self._gains = gains(own, members)[:, None]
        self._factors = np.array([[m.mpa_per_unit] for m in members])
        self._statics = np.array([[m.static_stress_mpa] for m in members])
        self._limits = np.array([[2.0 * m.ultimate_strength_mpa] for m in members])
        self._is_compensated = any(m.temperature for m in members)
        self.is_settled = False

    def rezero(
        self, zero: float | Literal["first"], stress_factor: float | None, member: int | None
    ) -> None:
        """Set a new zero for one member or all, and a new stress factor for one member."""
        zeros, ratios = self.calibration
        zeros[slice(None) if member is None else member] = np.nan if zero == "first" else zero
        if member is not None and stress_factor is not None:
            ratios[member] = stress_factor / self.settings[member].stress_factor
        self.is_settled = False

    def next_loads(self, readings: Floats, times_us: Ints, celsius: Celsius) -> tuple[Floats, Mask]:
        """Return a row for each member, and which samples are valid in all of them.

        A zero of "first" is the member's reading when all are first valid.
        """
        values, first = self._compensated(readings, celsius), 0
        if not self.is_settled:
            first = self._fix_zeros(readings, values, times_us)
        loads, valid = self._loads(values, self.calibration[..., None])
        valid[:first] = False
        return loads, valid

    def past_loads(self, readings: Floats, times_us: Ints, celsius: Celsius) -> tuple[Floats, Mask]:
        """Return loads and validity as `next_loads` does, for samples already counted."""
        values = self._compensated(readings, celsius)
        if not len(self.since_us):
            return self._gains * values, np.zeros(len(times_us), np.bool_)
        rows = self.since_us.searchsorted(times_us, "right") - 1
        loads, valid = self._loads(values, self.past[rows.clip(0)].transpose(1, 2, 0))
        return loads, valid & (rows >= 0)

    def calibrations_during(self, start_us: int, end_us: int) -> Floats:
        """Return the calibrations that were in force during a period."""
        first, stop = self.since_us.searchsorted([start_us, end_us], "right")
        return self.past[max(first - 1, 0) : stop] if stop else self.calibration[None]

    def _compensated(self, readings: Floats, celsius: Celsius) -> Floats:
        if not self._is_compensated:
            return np.ascontiguousarray(readings.T)
        columns = zip(self.settings, readings.T, celsius, strict=True)
        return np.array([member._compensated(column, c) for member, column, c in columns])

    def _fix_zeros(self, readings: Floats, values: Floats, times_us: Ints) -> int:
        """Find any unknown zeros, record the calibration, and return its first sample."""
        zeros = self.calibration[0]
        unknown, first = np.isnan(zeros), 0
        if unknown.any():
            usable = np.logical_and.reduce(np.isfinite(values))
            for member in np.flatnonzero(unknown).tolist():
                usable &= usable_as_zero(readings[:, member], self.settings[member].unit)
            if not usable.any():
                return len(usable)
            first = int(usable.argmax())
            zeros[unknown] = values[unknown, first]
        self.since_us = np.append(self.since_us, times_us[first])
        self.past = np.concatenate([self.past, self.calibration[None]])
        self.is_settled = True
        return first

    def _loads(self, values: Floats, calibration: Floats) -> tuple[Floats, Mask]:
        zeros, ratios = calibration
        with np.errstate(over="ignore", invalid="ignore"):
            changes = (values - zeros) * ratios
            valid = np.abs(self._statics + self._factors * changes) <= self._limits
            return np.ascontiguousarray(self._gains * changes), np.logical_and.reduce(valid)
