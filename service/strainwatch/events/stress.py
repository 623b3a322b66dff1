"""Turning a gauge's stored readings into the stress that was counted, for any past period."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from strainwatch.archive.segment import Segment
from strainwatch.counting.settings import CountingSettings
from strainwatch.events.signal import Signal
from strainwatch.times import BEGINNING, END
from strainwatch_core import Chain, Settings
from strainwatch_core.internal import (
    Despiker,
    Floats,
    GaugeChain,
    Ints,
    Mask,
    cycle_lives,
    usable_as_zero,
    without_apparent_strain,
)

_SAMPLES_IN_CACHE = 1 << 14
"""Converting more at one go is slower, since each step then takes fresh memory."""


class Calibration:
    """Applies a gauge's settings, re-zeros, exclusions and spike filter to its segments.

    `segments_from` gives the first few segments from a time on, for a zero of "first" that is
    neither `first_zero` nor among `known_zeros`, which are by the time of their re-zero. A derived
    gauge needs its `chain`, which knows the members' past zeros.
    """

    def __init__(
        self,
        counting: CountingSettings,
        segments_from: Callable[[int], Iterable[Segment]],
        first_zero: float | None = None,
        chain: GaugeChain | None = None,
        known_zeros: Mapping[int, float] | None = None,
    ) -> None:
        self.counting, self._segments_from, self._chain = counting, segments_from, chain
        self._settings = settings = counting.on_its_curve
        self._rezeros = sorted(
            (a for a in counting.in_force if a.kind == "rezero"), key=lambda a: a.start_us
        )
        zero = settings.zero if settings.zero != "first" or first_zero is None else first_zero
        known = known_zeros or {}
        self._zeros = [zero, *(known.get(each.start_us, each.zero) for each in self._rezeros)]
        self._factors = [settings.stress_factor]
        for rezero in self._rezeros:
            own_factor = rezero.stress_factor if rezero.member is None else None
            self._factors.append(own_factor or self._factors[-1])

    def lives(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        """Return the lives of some cycles on the gauge's curve."""
        return cycle_lives(self._settings, range_mpa, mean_mpa)

    def signal(self, segments: Sequence[Segment], step_us: float, on_change: bool) -> Signal:
        """Return the stress of segments that follow one another. The first has the temperatures."""
        rezeros_us = [rezero.start_us for rezero in self._rezeros]
        if not segments:
            return Signal(np.empty(0, np.int64), np.empty(0), np.empty(0, np.bool_))
        times_us, readings, thinned = joined(segments)
        celsius = [segments[0].celsius(sensor, times_us) for sensor in self.counting.sensors]
        if self._chain is not None:
            stress = self._chain.to_stress(readings, times_us, celsius)
            if len(set(self._factors)) > 1:
                # The chain gives every sample its latest stress factor.
                factors = np.take(self._factors, np.searchsorted(rezeros_us, times_us, "right"))
                static, latest = (
                    self._settings.static_stress_mpa,
                    self._chain.chains[0].mpa_per_unit,
                )
                stress = static + (stress - static) * factors / latest
        else:
            compensated = without_apparent_strain(self._settings, readings, celsius[0])
            stress = self._plain_stress(compensated, times_us, rezeros_us)
        is_kept = self._unless_excluded(~np.isnan(stress), times_us)
        if (jump := self.counting.spike_jump()) < np.inf:
            is_kept = self._without_spikes(segments, stress, is_kept, jump)
        if not is_kept.all():
            times_us, stress, thinned = times_us[is_kept], stress[is_kept], thinned[is_kept]
        on_change = on_change or self.counting.on_change
        scales = [self.counting.mpa_per_unit * each / self._factors[0] for each in self._factors]
        return Signal(
            times_us, stress, thinned, step_us, on_change, rezeros_us, scales,
            is_derived=self._chain is not None,
        )  # fmt: skip

    def _unless_excluded(self, marks: Mask, times_us: Ints) -> Mask:
        """Clear the marks of the samples that an exclusion or a re-zero leaves out."""
        for adjustment in self.counting.in_force:
            marks[slice(*times_us.searchsorted([adjustment.start_us, adjustment.end_us]))] = False
        return marks

    def _plain_stress(self, readings: Floats, times_us: Ints, rezeros_us: list[int]) -> Floats:
        stress, first = np.empty(len(readings)), 0
        for period, stop in enumerate(times_us.searchsorted([*rezeros_us, END]).tolist()):
            if first < stop:
                chain = _chain_at(self._settings, self._factors[period])
                for at in range(first, stop, _SAMPLES_IN_CACHE):
                    some = slice(at, min(at + _SAMPLES_IN_CACHE, stop))
                    stress[some] = chain.to_stress(readings[some] - self._zero(period))
            first = stop
        return stress

    def _zero(self, period: int) -> float:
        """Return the zero before the first re-zero, or after one. It is NaN while it is unknown."""
        if (zero := self._zeros[period]) != "first":
            return float(zero)
        from_us, found = self._rezeros[period - 1].end_us if period else BEGINNING, np.nan
        for each in sorted(self.counting.in_force, key=lambda each: each.start_us):
            if each.start_us <= from_us < each.end_us:
                from_us = each.end_us
        for segment in self._segments_from(from_us):
            times_us, readings = segment.samples.times_us(), segment.samples.values
            celsius = segment.celsius(self._settings, times_us)
            signal = without_apparent_strain(self._settings, readings, celsius)
            usable = usable_as_zero(readings, self._settings.unit) & ~np.isnan(signal)
            if (usable := self._unless_excluded(usable & (times_us >= from_us), times_us)).any():
                found = float(signal[usable.argmax()])
                break
        self._zeros[period] = found
        return found

    def _without_spikes(
        self, segments: Sequence[Segment], stress: Floats, is_kept: Mask, jump: float
    ) -> Mask:
        counting = self.counting
        filters = [s.spike_filter for s in (counting.settings, *counting.sensors) if s.spike_filter]
        sudden = np.concatenate(
            [
                s.thinning.weights == 1 if s.thinning else np.ones(len(s.samples), np.bool_)
                for s in segments
            ]
        )
        places = np.flatnonzero(is_kept)
        _, real = Despiker().remove_spikes(
            stress[places], places, sudden[places],
            jump * counting.largest_mpa_per_unit, max(each.max_samples for each in filters),
        )  # fmt: skip
        is_real = np.zeros(len(stress), np.bool_)
        is_real[real] = True
        return is_real


def joined(segments: Sequence[Segment]) -> tuple[Ints, Floats, Mask]:
    """Return the times and readings of some segments, and which are from thinned ones.

    A sample that overlaps earlier ones is moved up to their time, as thinning does.
    """
    times_us = np.concatenate([segment.samples.times_us() for segment in segments])
    readings = np.concatenate([segment.samples.values for segment in segments])
    thinned = np.repeat(
        [segment.thinning is not None for segment in segments],
        [len(segment.samples) for segment in segments],
    )
    if (times_us[1:] < times_us[:-1]).any():
        times_us = np.maximum.accumulate(times_us)
    return times_us, readings, thinned


@lru_cache(maxsize=256)
def _chain_at(settings: Settings, stress_factor: float) -> Chain:
    """Return a chain that only converts: from readings less their zero, to stress."""
    chain = Chain(settings)
    chain.rezero(0.0, stress_factor=stress_factor)
    return chain
