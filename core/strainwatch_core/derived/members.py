"""The members' readings as E·ε: each with its own unit, zero and temperature."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from strainwatch_core._arrays import Floats, Ints
from strainwatch_core.chain import _plausible
from strainwatch_core.settings import Settings

Mask = NDArray[np.bool_]
Celsius = Sequence[Floats | None]


def gains(own: Settings, members: Sequence[Settings]) -> Floats:
    """Return MPa for each member's unit. A member's stress factor is for its own detail."""
    modulus = own.youngs_modulus_mpa
    return np.array([1.0 if m.unit == "mpa" else modulus * m._strain_per_unit() for m in members])


def given_zeros(own: Settings, members: Sequence[Settings]) -> Floats:
    """NaN stands for "first"."""
    return np.array([np.nan if "first" in (own.zero, m.zero) else m.zero for m in members])


class Members:
    def __init__(self, own: Settings, members: Sequence[Settings]) -> None:
        self.settings = members
        self.zeros = given_zeros(own, members)
        self.since_us: Ints = np.empty(0, np.int64)
        self.past_zeros: Floats = np.empty((0, len(members)))
        """Each row held from its time on. Older samples are shown and thinned by these."""
        self._gains = gains(own, members)[:, None]
        self._factors = np.array([[m.mpa_per_unit] for m in members])
        self._statics = np.array([[m.static_stress_mpa] for m in members])
        self._limits = np.array([[2.0 * m.ultimate_strength_mpa] for m in members])
        self._is_compensated = any(m.temperature for m in members)
        self.is_settled = False

    def rezero(self, zero: float | Literal["first"], member: int | None) -> None:
        self.zeros[slice(None) if member is None else member] = np.nan if zero == "first" else zero
        self.is_settled = False

    def next_loads(self, readings: Floats, times_us: Ints, celsius: Celsius) -> tuple[Floats, Mask]:
        """Return a row for each member, and which samples are valid in all of them.

        A zero of "first" is the member's reading when all are first valid.
        """
        values, first = self._compensated(readings, celsius), 0
        if not self.is_settled:
            first = self._settle(readings, values, times_us)
        loads, valid = self._loads(values, self.zeros[:, None])
        valid[:first] = False
        return loads, valid

    def past_loads(self, readings: Floats, times_us: Ints, celsius: Celsius) -> tuple[Floats, Mask]:
        """Like `next_loads`, for samples that have been counted."""
        values = self._compensated(readings, celsius)
        if not len(self.since_us):
            return self._gains * values, np.zeros(len(times_us), np.bool_)
        rows = self.since_us.searchsorted(times_us, "right") - 1
        loads, valid = self._loads(values, self.past_zeros[rows.clip(0)].T)
        return loads, valid & (rows >= 0)

    def zeros_during(self, start_us: int, end_us: int) -> Floats:
        """Return each set of zeros that held in a period."""
        first, stop = self.since_us.searchsorted([start_us, end_us], "right")
        return self.past_zeros[max(first - 1, 0) : stop] if stop else self.zeros[None]

    def _compensated(self, readings: Floats, celsius: Celsius) -> Floats:
        if not self._is_compensated:
            return np.ascontiguousarray(readings.T)
        columns = zip(self.settings, readings.T, celsius, strict=True)
        return np.array([member._compensated(column, c) for member, column, c in columns])

    def _settle(self, readings: Floats, values: Floats, times_us: Ints) -> int:
        """Return the first sample to which the zeros apply."""
        unknown, first = np.isnan(self.zeros), 0
        if unknown.any():
            usable = np.logical_and.reduce(np.isfinite(values))
            for member in np.flatnonzero(unknown).tolist():
                usable &= _plausible(readings[:, member], self.settings[member].unit)
            if not usable.any():
                return len(usable)
            first = int(usable.argmax())
            self.zeros[unknown] = values[unknown, first]
        self.since_us = np.append(self.since_us, times_us[first])
        self.past_zeros = np.vstack([self.past_zeros, self.zeros])
        self.is_settled = True
        return first

    def _loads(self, values: Floats, zeros: Floats) -> tuple[Floats, Mask]:
        with np.errstate(over="ignore", invalid="ignore"):
            changes = values - zeros
            valid = np.abs(self._statics + self._factors * changes) <= self._limits
            return np.ascontiguousarray(self._gains * changes), np.logical_and.reduce(valid)
