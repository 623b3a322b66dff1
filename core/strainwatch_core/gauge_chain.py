"""Defines what the service needs of a gauge's chain, whether the gauge is plain or derived."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple, Protocol

from strainwatch_core._arrays import Celsius, Floats, Ints, Mask
from strainwatch_core._counting import Scale
from strainwatch_core._peaks import PeakLog
from strainwatch_core.chain import Chain
from strainwatch_core.derived.criteria import Plane
from strainwatch_core.results import Figures, Outlook


class SensorSignals(NamedTuple):
    """Holds counted samples in the form that the signal-quality checks need."""

    sensors: list[Floats]
    """Each sensor's readings, without the apparent strain of temperature."""
    sensor_scale: Scale
    loads: list[Floats]
    """The signals whose cycles stand for the gauge's: its own, or a rosette's three members."""
    load_scale: Scale


class ThinningLimits(NamedTuple):
    """Says what thinning must keep. Sizes are in the unit of the gauge's readings."""

    period_us: int
    """The record can later be cut exactly at each multiple of this."""
    resolution: float
    """Cycles of this size or more are kept."""
    jump: float
    after_jump: int
    """So many samples are kept after a step larger than `jump`, to tell a spike from a step."""


class GaugeChain(Protocol):
    """Counts one gauge. A derived gauge's readings have a column for each member."""

    @property
    def chains(self) -> Sequence[Chain]:
        """One chain for each signal that is counted: a plain gauge's one, or a rosette's planes."""

    @property
    def planes(self) -> Sequence[Plane]:
        """The plane of each of `chains`."""

    @property
    def critical(self) -> int:
        """The place in `chains` of the one that is nearest to failure."""

    @property
    def invalid_samples(self) -> int: ...

    @property
    def mpa_per_unit(self) -> float: ...

    @property
    def zero(self) -> float | None:
        """The reading at the static stress. None until it is known, and for a derived gauge."""

    def skip_rest(self, readings: Floats) -> bool:
        """Accept readings without counting if they move no turning point, and say if so."""

    def feed(
        self, readings: Floats, times_us: Ints, celsius: Celsius, sudden: Mask | None = None
    ) -> None:
        """Count the next samples. In a thinned record, only `sudden` ones can begin a spike."""

    def rezero(
        self, zero: float | Literal["first"], stress_factor: float | None, member: int | None
    ) -> None:
        """Set a new zero and factor for the gauge or a member, without counting the step."""

    def watch_peaks(self, log: PeakLog, overload_mpa: float) -> None:
        """Record in a log the high stresses and overloads that are counted from now on."""

    def figures(self) -> Figures:
        """Return the figures as if the record ended here."""

    def outlook(self) -> Outlook:
        """Return what the loading so far would do if it went on."""

    def save(self) -> bytes:
        """Return the whole state as bytes."""

    def to_stress(self, readings: Floats, times_us: Ints, celsius: Celsius) -> Floats:
        """Return the critical chain's stress for counted samples, with NaN for invalid ones."""

    def are_invalid(self, readings: Floats, times_us: Ints, celsius: Celsius) -> Mask:
        """Mark those of some counted samples that were skipped as invalid."""

    def sensor_signals(self, readings: Floats, times_us: Ints, celsius: Celsius) -> SensorSignals:
        """Return counted samples by sensor, for the checks of the signal."""

    def essential_samples(
        self, readings: Floats, times_us: Ints, celsius: Celsius, cuts: Mask, limits: ThinningLimits
    ) -> Mask:
        """Mark the samples that thinning must keep. `cuts` marks where a piece must begin."""

    def fingerprints_during(self, start_us: int, end_us: int) -> tuple[int, ...]:
        """Return hashes of the settings that decided which samples of a period are essential."""

    def can_count_thinned(self, fingerprints: Collection[int]) -> bool:
        """Say whether samples that were thinned under such settings hold all turning points."""
