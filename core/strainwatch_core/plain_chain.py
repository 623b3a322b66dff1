"""Gives a gauge with one sensor the same interface that derived gauges have."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from strainwatch_core._arrays import Celsius, Floats, Ints, Mask, as_signal
from strainwatch_core._peaks import PeakLog
from strainwatch_core._thinning import essential_points, piece_starts
from strainwatch_core.chain import Chain
from strainwatch_core.derived.criteria import Plane
from strainwatch_core.gauge_chain import SensorSignals, ThinningLimits
from strainwatch_core.results import Figures, Outlook


class PlainChain:
    """Implements `GaugeChain`, which describes the methods, with one `Chain`."""

    __slots__ = ("_chain", "_fed", "chains")

    planes = (Plane(None),)
    critical = 0

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self.chains = (chain,)
        self._fed: tuple[Floats, Celsius, Floats] | None = None
        """The readings and temperatures just fed, and their signal, until it has been checked."""

    @property
    def invalid_samples(self) -> int:
        return self._chain._invalid_samples

    @property
    def mpa_per_unit(self) -> float:
        return self._chain.mpa_per_unit

    @property
    def zero(self) -> float | None:
        return self._chain._zero

    def skip_rest(self, readings: Floats) -> bool:
        return self._chain._skip_if_at_rest(readings)

    def feed(
        self, readings: Floats, times_us: Ints, celsius: Celsius, sudden: Mask | None = None
    ) -> None:
        signal = self._chain._feed(as_signal(readings), times_us, celsius[0], sudden)
        if celsius[0] is not None:
            self._fed = readings, celsius, signal

    def rezero(
        self, zero: float | Literal["first"], stress_factor: float | None, member: int | None
    ) -> None:
        self._chain.rezero(zero, stress_factor=stress_factor)

    def watch_peaks(self, log: PeakLog, overload_mpa: float) -> None:
        self._chain._peak_log = log

    def figures(self) -> Figures:
        return self._chain.figures()

    def outlook(self) -> Outlook:
        return self._chain.outlook()

    def save(self) -> bytes:
        return self._chain.save()

    def to_stress(self, readings: Floats, times_us: Ints, celsius: Celsius) -> Floats:
        return self._chain.to_stress(readings, temperature_c=celsius[0])

    def are_invalid(self, readings: Floats, times_us: Ints, celsius: Celsius) -> Mask:
        return np.isnan(self.to_stress(readings, times_us, celsius))

    def sensor_signals(self, readings: Floats, times_us: Ints, celsius: Celsius) -> SensorSignals:
        chain, fed, self._fed = self._chain, self._fed, None
        if fed and fed[0] is readings and fed[1] is celsius:
            signals = [fed[2]]
        else:
            signals = [chain.settings._compensated(as_signal(readings), celsius[0])]
        return SensorSignals(signals, chain._scale, signals, chain._scale)

    def essential_samples(
        self, readings: Floats, times_us: Ints, celsius: Celsius, cuts: Mask, limits: ThinningLimits
    ) -> Mask:
        chain = self._chain
        values = chain.settings._compensated(readings, celsius[0])
        cuts = cuts | piece_starts(
            values, times_us, limits.period_us, chain._scale, limits.jump, limits.after_jump
        )
        return essential_points(
            values, np.append(np.flatnonzero(cuts), len(cuts)), limits.resolution
        )

    def fingerprints_during(self, start_us: int, end_us: int) -> tuple[int, ...]:
        """Return no hashes: a plain gauge's turning points are the same under all settings."""
        return ()

    def can_count_thinned(self, fingerprints: Collection[int]) -> bool:
        return True
