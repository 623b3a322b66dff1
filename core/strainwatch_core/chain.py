"""Turns readings into fatigue damage, for live data, files and recomputation alike."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core import _chain_state, _counting, _cycle_damage, _outlook, _state
from strainwatch_core._accumulator import Accumulator
from strainwatch_core._arrays import Floats, Ints, Mask, as_signal, read_only
from strainwatch_core._cycle_statistics import CycleStatistics
from strainwatch_core._error_marks import usable_as_zero
from strainwatch_core._peaks import PeakLog
from strainwatch_core._spikes import Despiker
from strainwatch_core.counting import Cycles, half_cycles
from strainwatch_core.damage_model import model_for
from strainwatch_core.results import Figures, Histogram, Outlook, Spectrum
from strainwatch_core.settings import Settings

RESIDUE_LIMIT = 16_384
"""Real residues hold tens of points. Only an oscillation that grows or decays without a break
gets here, and the limit keeps its time and storage linear."""

_CYCLES_AT_A_TIME = 1 << 15
_SPARE_POINTS = 256
"""Room that the stack keeps between windows: a service holds thousands of chains."""

NO_CHARGES: Floats = np.empty((0, 4))


class Chain:
    """Counts one gauge: readings → stress → rainflow → mean stress → S-N curve → damage rule.

    The figures do not depend on how the stream is cut, nor on saving and restoring in between.

    >>> chain = Chain(Settings(curve="en1993:71", unit="mpa"))
    >>> chain.feed([0, 71] * 1000 + [0])
    >>> figures = chain.figures()
    >>> figures.cycles, round(figures.life_used, 9)
    (1000.0, 0.0005)
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._model = model_for(settings)
        self._statistics = CycleStatistics()
        self._accumulator = Accumulator(self._model)
        self._paid: Floats = np.zeros(2)
        """The range and mean at which the last half cycle was charged before it grew, or zeros."""
        self._stack: Floats = np.empty(4)
        self._stack_times: Ints = np.zeros(4, np.int64)
        self._depth = 0
        self._calibrate(None if settings.zero == "first" else settings.zero, settings.stress_factor)
        self._samples = self._invalid_samples = self._overflows = 0
        self._closed_peak_mpa = 0.0
        self._despiker = Despiker()
        self._on_cycles: Callable[[Cycles, Ints], None] | None = None
        """A listener that is called with the cycles, and their times, as they become final."""
        self._peak_log: PeakLog | None = None
        self._assessment: tuple[float, ...] | None = None
        self._is_plain = not settings.temperature and not settings.spike_filter

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def invalid_samples(self) -> int:
        return self._invalid_samples

    @property
    def mpa_per_unit(self) -> float:
        """The change in stress when the reading rises by 1, with the last re-zero's factor."""
        return self._scale[1]

    def to_stress(self, readings: ArrayLike, *, temperature_c: ArrayLike | None = None) -> Floats:
        """Return the stress that `feed` would count now: NaN where a reading is invalid.

        Spikes stay in it, and so does the apparent strain unless the temperature is given.
        """
        zero, mpa_per_unit, static, limit = self._scale
        signal = self._settings._compensated(as_signal(readings), temperature_c)
        with np.errstate(over="ignore"):
            stress = static + mpa_per_unit * (signal - zero)
        return np.where(np.abs(stress) <= limit, stress, np.nan)

    def feed(
        self,
        readings: ArrayLike,
        times_us: ArrayLike | None = None,
        *,
        temperature_c: ArrayLike | None = None,
    ) -> None:
        """Count the next readings, in the gauge's unit.

        A reading that is not finite, or whose stress is beyond twice the ultimate strength, is
        skipped as invalid. Times, in microseconds, only label the most damaging cycles. Settings
        with `temperature` need one temperature for each reading.
        """
        self._feed(as_signal(readings), times_us, temperature_c, None)

    def _skip_if_at_rest(self, readings: Floats) -> bool:
        """Accept readings without counting if they move no turning point, and say if so.

        Most readings of a structure at rest move none.
        """
        if self._is_plain and self._is_at_rest(readings):
            self._samples += len(readings)
            return True
        return False

    def _is_at_rest(self, signal: Floats) -> bool:
        """Say whether counting a short signal would change no turning point and log no peak."""
        return (
            len(signal) <= _counting.REST_CHECK_SAMPLES
            and _counting.is_at_rest(
                signal, self._scale, self._model.gate_mpa, self._stack, self._depth
            )
            and not (
                self._peak_log
                and self._peak_log.is_near(self._stack[self._depth - 1], self._model.gate_mpa)
            )
        )

    def _feed(
        self,
        raw: Floats,
        times_us: ArrayLike | None,
        celsius: ArrayLike | None,
        sudden: Mask | None,
    ) -> Floats:
        """Count readings as `feed` does, and return them without the apparent strain.

        If `sudden` is given, only those can begin a spike.
        """
        times = None if times_us is None else read_only(np.ascontiguousarray(times_us, np.int64))
        if times is not None and times.shape != raw.shape:
            raise ValueError(f"{len(raw)} readings came with {times.size} times")
        if (celsius is None) != (self._settings.temperature is None):
            raise ValueError(
                "temperature_c goes with the setting `temperature`, and one is missing"
            )
        signal = self._settings._compensated(raw, celsius)
        invalid = 0
        if self._zero is None:
            usable = usable_as_zero(raw, self._settings.unit) & ~np.isnan(signal)
            invalid = int(usable.argmax()) if usable.any() else len(signal)
            if invalid < len(signal):
                self._calibrate(float(signal[invalid]), self._stress_factor)
        if self._zero is not None and self._settings.spike_filter:
            invalid += self._count_without_spikes(signal, times, sudden, invalid)
        elif self._zero is not None and (celsius is None or not self._is_at_rest(signal)):
            invalid += self._count(signal, times, invalid)
        self._invalid_samples += invalid
        self._samples += len(signal) - invalid
        return signal

    def _count_without_spikes(
        self, signal: Floats, times: Ints | None, sudden: Mask | None, start: int
    ) -> int:
        """Remove spikes and count from `start` on. Return the number of invalid samples."""
        spikes = self._settings.spike_filter
        assert spikes and self._zero is not None
        valid = start + np.flatnonzero(~np.isnan(self.to_stress(signal[start:])))
        real, real_times = self._despiker.remove_spikes(
            signal[valid],
            np.zeros(len(valid), np.int64) if times is None else times[valid],
            np.ones(len(valid), np.bool_) if sudden is None else sudden[valid],
            spikes.jump_mpa / abs(self.mpa_per_unit),
            spikes.max_samples,
        )
        self._count(read_only(real), read_only(real_times), 0)
        return len(signal) - start - len(valid)

    def rezero(
        self, zero: float | Literal["first"] = "first", *, stress_factor: float | None = None
    ) -> None:
        """Go on with a re-zeroed or new gauge, without counting the step as a cycle.

        The open half cycles become final, so no figure changes.
        """
        factor = self._stress_factor if stress_factor is None else stress_factor
        checked = self._settings.replace(zero=zero, stress_factor=factor)
        held, self._despiker = (
            self._despiker,
            Despiker(spikes_removed=self._despiker.spikes_removed),
        )
        if self._zero is not None:
            self._count(read_only(held.spike_values), read_only(held.spike_times), 0)
        self._accumulator.add(self._last_half_cycle())
        self._close_residue(self._depth)
        self._depth, self._paid = 0, np.zeros(2)
        self._calibrate(None if checked.zero == "first" else checked.zero, checked.stress_factor)

    def figures(self) -> Figures:
        """Return the figures as if the record ended here. The stream can go on."""
        life_used, damage, miner, cycles, max_range_mpa, peak_mpa, overloads = self._assessed()
        spikes = self._despiker.spikes_removed
        return Figures(
            life_used, damage, miner, cycles, max_range_mpa, peak_mpa, overloads,
            self._samples - spikes, self._invalid_samples, self._overflows, spikes,
        )  # fmt: skip

    def _assessed(self) -> tuple[float, ...]:
        """Return the result of `_assess`, which is cached until more is counted."""
        if self._assessment is None:
            self._assessment = self._assess()
        return self._assessment

    def _assess(self) -> tuple[float, ...]:
        """Return life used, D, Miner's sum, cycles, largest range, peak stress and overloads."""
        cycles, max_range_mpa, peak_mpa, overloads = _cycle_damage.with_open_cycles(
            self._stack[: self._depth], self._model.gate_mpa,
            self._model.correction[2], self._statistics.totals,
        )  # fmt: skip
        damage = self._accumulator.figures(self._growing_half_cycle())
        return *damage, cycles, max_range_mpa, max(peak_mpa, self._closed_peak_mpa), overloads

    def _last_half_cycle(self) -> Floats:
        """Return the charge of the half cycle that has not ended yet: one row, or none."""
        if self._depth < 2:
            return NO_CHARGES
        start, end = self._stack[self._depth - 2 : self._depth].tolist()
        if abs(end - start) < self._model.gate_mpa:
            return NO_CHARGES
        return np.array([[abs(end - start), 0.5 * (start + end), *self._paid.tolist()]])

    def _growing_half_cycle(self) -> Floats:
        """Return the charge that the figures include for the last half cycle until it ends."""
        return self._last_half_cycle()

    def _rule_state(self) -> Floats:
        """Return the rule's state with every half cycle so far."""
        return self._accumulator.rule_state(self._growing_half_cycle())

    def histogram(self) -> Histogram:
        """Return the cycles in fixed bins: ten a decade in range, and 10 MPa wide in mean."""
        return self._with_open_cycles().histogram()

    def spectrum(self) -> Spectrum:
        """Return the stress spectrum so far, corrected for comparison with the S-N curve."""
        return self._with_open_cycles().summary(self._model)

    def outlook(self, *, since: "Chain | None" = None) -> Outlook:
        """Run the rule forward on the loading so far, or on that since an earlier state."""
        return _outlook.RecentLoading(self, since).by_rule()

    def save(self) -> bytes:
        """Return the whole state, in a versioned format that every later release can open."""
        return _chain_state.save(self)

    @classmethod
    def restore(cls, state: bytes) -> Self:
        """Resume from `save()`. The state carries its settings: it is valid under no others.

        If the named curve has been corrected since, the chain goes on with the numbers that it
        began with, and its settings show them in place of the name.
        """
        fields = _state.unpack(state)
        chain = cls(_chain_state.saved_settings(fields))
        chain._load(fields)
        return chain

    def _load(self, fields: dict[str, Any]) -> None:
        _chain_state.load(self, fields)

    def _calibrate(self, zero: float | None, stress_factor: float) -> None:
        """Set the scale from readings to stress. Without a zero, every reading is invalid."""
        settings = self._settings
        self._zero, self._stress_factor = zero, stress_factor
        self._scale: _counting.Scale = (
            np.nan if zero is None else zero,
            settings.mpa_per_unit * (stress_factor / settings.stress_factor),
            settings.static_stress_mpa,
            2.0 * settings.ultimate_strength_mpa,
        )

    def _count(self, signal: Floats, times: Ints | None, start: int) -> int:
        """Count from `start` on, and return the number of invalid samples."""
        if self._peak_log and times is not None:
            self._peak_log.scan(signal[start:], times[start:], self._scale)
        invalid, samples = 0, len(signal)
        short = samples <= _counting.SHORT
        count = _counting.count_short if short else _counting.count
        self._assessment = None
        while start < samples:
            # The kernel reads no more samples at a time than the stack has room for.
            room = min(samples - start, _SPARE_POINTS if short else _counting.CHUNK)
            if len(self._stack) < (wanted := min(self._depth + room + 2, RESIDUE_LIMIT)):
                self._resize_stack(min(wanted + 32, RESIDUE_LIMIT))
            size = min((samples - start + self._depth) // 2 + 2, _CYCLES_AT_A_TIME)
            cycles = np.empty((3, size))
            cycle_times = (np.zeros if times is None else np.empty)(size, np.int64)
            charges = np.empty((3 * size + len(self._stack) - self._depth, 4))
            done, self._depth, closed, charged, skipped = count(
                signal[start:], None if times is None else times[start:],
                self._scale, self._model.gate_mpa,
                self._stack, self._stack_times, self._depth, cycles, cycle_times, 0,
                charges, self._paid,
            )  # fmt: skip
            start += done
            invalid += skipped
            if charged:
                self._accumulator.add(charges[:charged])
            if closed:
                full = Cycles(cycles[0, :closed], cycles[1, :closed], cycles[2, :closed])
                full.count.fill(1.0)
                self._close(full, cycle_times[:closed])
            if self._depth == RESIDUE_LIMIT:
                self._retire_older_half()
        if len(self._stack) > self._depth + 2 * _SPARE_POINTS:
            self._resize_stack(self._depth + _SPARE_POINTS)
        return invalid

    def _resize_stack(self, size: int) -> None:
        stack, times, depth = np.empty(size), np.zeros(size, np.int64), self._depth
        stack[:depth], times[:depth] = self._stack[:depth], self._stack_times[:depth]
        self._stack, self._stack_times = stack, times

    def _retire_older_half(self) -> None:
        """Close the older half of a full residue as half cycles.

        This is exact for a growing oscillation, whose half cycles can never close.
        """
        half = RESIDUE_LIMIT // 2
        self._close_residue(half + 1)
        self._stack[:half] = self._stack[half:]
        self._stack_times[:half] = self._stack_times[half:]
        self._depth = half
        self._overflows += 1

    def _close_residue(self, points: int) -> None:
        """Make the half cycles between the residue's first points final."""
        peak_mpa = np.abs(self._stack[:points]).max(initial=self._closed_peak_mpa)
        self._closed_peak_mpa = float(peak_mpa)
        self._close(*self._open_cycles(stop=points))

    def _close(self, cycles: Cycles, times_us: Ints) -> None:
        """Add final cycles to the statistics, and pass them to the listener if there is one."""
        self._statistics.add(cycles, times_us, self._model)
        self._assessment = None
        if self._on_cycles:
            self._on_cycles(cycles, times_us)

    def _open_cycles(self, stop: int | None = None) -> tuple[Cycles, Ints]:
        """Return the half cycles between the residue's first points, or all, and their times."""
        points = slice(self._depth if stop is None else stop)
        halves = half_cycles(self._stack[points], self._settings.gate_mpa)
        return halves, self._stack_times[points][1 : 1 + len(halves)].copy()

    def _with_open_cycles(self) -> CycleStatistics:
        """Return a copy of the statistics that includes the open half cycles."""
        statistics = self._statistics.copy()
        statistics.add(*self._open_cycles(), self._model)
        return statistics
