"""Counts a derived gauge with one ordinary chain for each signal, and reports the worst."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from strainwatch_core import _state
from strainwatch_core._arrays import Celsius, Floats, Ints, Mask, read_only
from strainwatch_core._chain_state import saved_settings
from strainwatch_core._peaks import PeakLog
from strainwatch_core._spikes import Despiker
from strainwatch_core.chain import Chain
from strainwatch_core.derived import criteria
from strainwatch_core.derived.members import Members, spike_jumps
from strainwatch_core.derived.path import Path
from strainwatch_core.derived.settings import Combination, Rosette
from strainwatch_core.derived.shear import ShearChain
from strainwatch_core.derived.shear_overloads import ShearOverloads
from strainwatch_core.derived.thinning import essential_samples
from strainwatch_core.gauge_chain import SensorSignals, ThinningLimits
from strainwatch_core.results import Figures, Outlook
from strainwatch_core.settings import CALIBRATION, Settings

_SAMPLES_AT_A_TIME = 1 << 13
_IN_MPA = (0.0, 1.0, 0.0, np.inf)
_EARLY_LIFE = 0.01
"""Until then Miner's sum ranks the planes: `life_used` is too rough to tell neighbours apart."""
_LIFE_USED, _DAMAGE, _MINER, _MAX_RANGE, _PEAK, _OVERLOADS = 0, 1, 2, 4, 5, 6


@dataclass(frozen=True)
class RosetteFigures(Figures):
    """A rosette's figures, with its critical plane and the shape of its stress path.

    The cycles and the largest range are those of the critical plane. The other figures of counting
    are the highest of any plane.
    """

    critical_angle_deg: float | None = None
    non_proportionality: float | None = None
    biaxiality: float | None = None


class DerivedChain:
    """Counts a rosette or a combination. It implements `GaugeChain`, which has the details."""

    zero = None

    def __init__(
        self, settings: Settings, derivation: Rosette | Combination, members: Sequence[Settings]
    ) -> None:
        self._settings, self._derivation = settings, derivation
        self.members = Members(settings, members)
        self.criterion = criteria.Criterion(derivation)
        self.path = Path(settings.gate_mpa, settings.stress_factor)
        self.unit_mpa = criteria.mpa_per_unit(derivation, settings, members)
        kept = Settings.model_fields.keys() - {*CALIBRATION, "spike_filter"}
        self._make_chains(Settings(unit="mpa", **{key: getattr(settings, key) for key in kept}))
        self._samples = self.invalid_samples = 0
        self._shear_overloads: list[ShearOverloads] = []
        self._despiker = Despiker()
        self._jumps = spike_jumps(settings, members)
        filters = [each.spike_filter for each in (settings, *members) if each.spike_filter]
        self._longest_spike = max((each.max_samples for each in filters), default=0)

    @property
    def mpa_per_unit(self) -> float:
        return self.unit_mpa * self.chains[0].mpa_per_unit

    @property
    def planes(self) -> Sequence[criteria.Plane]:
        return self.criterion.planes

    @property
    def critical(self) -> int:
        """The plane with the most life used; among planes without damage, the largest range."""
        found = [chain._assessed() for chain in self.chains]
        ranks = [(each[_LIFE_USED], each[_MINER], each[_MAX_RANGE]) for each in found]
        if max(ranks)[0] < self._settings.initial_life_used + _EARLY_LIFE:
            ranks = [(miner, max_range, 0.0) for _, miner, max_range in ranks]
        return ranks.index(max(ranks))

    def skip_rest(self, readings: Floats) -> bool:
        """Return False: whether a plane is at rest shows only once `feed` resolves the members."""
        return False

    def feed(
        self, readings: Floats, times_us: Ints, celsius: Celsius, sudden: Mask | None = None
    ) -> None:
        """Count the next samples.

        A sample is invalid if any member's reading is, or its stress on any plane.
        """
        loads, valid = self.members.next_loads(readings, times_us, celsius)
        for first in range(0, len(valid), _SAMPLES_AT_A_TIME):
            part = slice(first, first + _SAMPLES_AT_A_TIME)
            self._feed_loads(
                np.ascontiguousarray(loads[:, part]),
                valid[part],
                read_only(np.ascontiguousarray(times_us[part])),
                None if sudden is None else sudden[part],
            )
        for plane in self._shear_overloads:
            plane.log_new()

    def watch_peaks(self, log: PeakLog, overload_mpa: float) -> None:
        self._shear_overloads = []
        for chain in self.chains:
            if isinstance(chain, ShearChain):
                self._shear_overloads.append(ShearOverloads(chain, overload_mpa, log))
            else:
                chain._peak_log = log

    def _feed_loads(self, loads: Floats, valid: Mask, times_us: Ints, sudden: Mask | None) -> None:
        signals = self.criterion.signals(loads)
        valid = valid & self.within_limits(signals)
        invalid = len(valid) - int(np.count_nonzero(valid))
        self._samples += len(valid) - invalid
        self.invalid_samples += invalid
        if self._longest_spike:
            # On the members: some plane or other would see a spike as just too small to remove.
            sudden = (valid if sudden is None else sudden)[valid]
            self._count_rows(
                *self._despiker.remove_spikes(
                    loads.T[valid], times_us[valid], sudden, self._jumps, self._longest_spike
                )
            )
            return
        if invalid:
            signals[:, ~valid] = loads[:, ~valid] = np.nan
        self._count(loads, signals, times_us)

    def _count_rows(self, rows: Floats, times_us: Ints) -> None:
        if len(times_us):
            loads = np.ascontiguousarray(rows.T)
            self._count(loads, self.criterion.signals(loads), read_only(times_us))

    def _count(self, loads: Floats, signals: Floats, times_us: Ints) -> None:
        seconds = iter(self.criterion.second_signals(loads) if self.criterion.shear_planes else ())
        for chain, signal in zip(self.chains, read_only(signals), strict=True):
            if isinstance(chain, ShearChain):
                chain.feed_pair(signal, next(seconds), times_us)
            elif not chain._skip_if_at_rest(signal):
                chain._feed(signal, times_us, None, None)
        if (mohr := self.criterion.mohr(loads)) is not None:
            self.path.follow(mohr)

    def within_limits(self, signals: Floats) -> Mask:
        """Mark the samples whose stress is within the valid limit on every plane."""
        _, factor, static, limit = self.chains[0]._scale
        with np.errstate(over="ignore", invalid="ignore"):
            ends = static + factor * np.array([signals.min(axis=0), signals.max(axis=0)])
        within: Mask = np.logical_and.reduce(np.abs(ends) <= limit)
        return within

    def past_loads(self, readings: Floats, times_us: Ints, celsius: Celsius) -> tuple[Floats, Mask]:
        """Return the members' E·ε for samples that have been counted, and which were valid."""
        loads, valid = self.members.past_loads(readings, times_us, celsius)
        for first in range(0, len(valid), _SAMPLES_AT_A_TIME):
            part = slice(first, first + _SAMPLES_AT_A_TIME)
            signals = self.criterion.signals(np.ascontiguousarray(loads[:, part]))
            valid[part] &= self.within_limits(signals)
        return loads, valid

    def to_stress(self, readings: Floats, times_us: Ints, celsius: Celsius) -> Floats:
        """Return what the critical plane counted of these samples: NaN where they are invalid."""
        loads, valid = self.past_loads(readings, times_us, celsius)
        plane = self.critical
        signal = self.criterion.signals(loads, slice(plane, plane + 1))[0]
        return self.chains[plane].to_stress(np.where(valid, signal, np.nan))

    def are_invalid(self, readings: Floats, times_us: Ints, celsius: Celsius) -> Mask:
        return ~self.past_loads(readings, times_us, celsius)[1]

    def sensor_signals(self, readings: Floats, times_us: Ints, celsius: Celsius) -> SensorSignals:
        loads, valid = self.members.past_loads(readings, times_us, celsius)
        loads[:, ~valid] = np.nan
        sensors = signals = list(read_only(loads))
        if isinstance(self._derivation, Combination):
            signals = [read_only(np.dot(self._derivation.weights, loads))]
        return SensorSignals(sensors, _IN_MPA, signals, self.chains[0]._scale)

    def essential_samples(
        self, readings: Floats, times_us: Ints, celsius: Celsius, cuts: Mask, limits: ThinningLimits
    ) -> Mask:
        loads, valid = self.past_loads(readings, times_us, celsius)
        loads /= self.unit_mpa
        return essential_samples(self.criterion, loads, valid, times_us, cuts, limits)

    def fingerprints_during(self, start_us: int, end_us: int) -> tuple[int, ...]:
        calibrations = self.members.calibrations_during(start_us, end_us)
        return tuple(sorted(set(map(self._fingerprint, calibrations))))

    def can_count_thinned(self, fingerprints: Collection[int]) -> bool:
        return self._fingerprint(self.members.calibration) in fingerprints

    def _fingerprint(self, calibration: Floats) -> int:
        members = self.members.settings
        return criteria.fingerprint(self._derivation, self._settings, members, calibration)

    def rezero(
        self, zero: float | Literal["first"], stress_factor: float | None, member: int | None
    ) -> None:
        """Set a new zero and factor for a member or the gauge, without counting the step."""
        held = self._despiker
        self._despiker = Despiker(spikes_removed=held.spikes_removed)
        self._count_rows(held.spike_values, held.spike_times)
        self.members.rezero(zero, stress_factor, member)
        self.path.interrupt()
        for chain in self.chains:
            chain.rezero(0.0, stress_factor=stress_factor if member is None else None)

    def figures(self) -> Figures:
        plane = self.critical
        found = [chain._assessed() for chain in self.chains]
        worst: list[Any] = list(found[plane])
        for place in (_LIFE_USED, _DAMAGE, _MINER, _PEAK, _OVERLOADS):
            worst[place] = max([each[place] for each in found])
        spikes = self._despiker.spikes_removed
        overflows = max([chain._overflows for chain in self.chains])
        worst += [self._samples - spikes, self.invalid_samples, overflows, spikes]
        if isinstance(self._derivation, Combination):
            return Figures(*worst)
        angle_deg = self.criterion.planes[plane].angle_deg if worst[_MAX_RANGE] else None
        if (shape := self.path.shape()) is None:
            worst.append(angle_deg)
        else:
            angle_deg = shape.principal_angle_deg if angle_deg is None else angle_deg
            worst += [angle_deg, shape.non_proportionality, shape.biaxiality]
        return RosetteFigures(*worst)

    def outlook(self, *, since: "DerivedChain | None" = None) -> Outlook:
        """Return the outlook of the plane that would fail first. It need not be today's worst."""

        def urgency(outlook: Outlook) -> tuple[float, float]:
            return outlook.life_per_repeat / max(1.0 - outlook.life_used, 1e-300), outlook.life_used

        earlier = since.chains if since else [None] * len(self.chains)
        pairs = zip(self.chains, earlier, strict=True)
        return max((chain.outlook(since=before) for chain, before in pairs), key=urgency)

    def save(self) -> bytes:
        fields = {name: getattr(owner, key) for name, (owner, key) in self._saved().items()}
        for i, chain in enumerate(self.chains):
            fields[f"plane{i}"] = np.frombuffer(chain.save(), np.uint8)
            if isinstance(chain, ShearChain):
                fields[f"legs{i}"] = chain.legs[: chain._depth + 1]
        return _state.pack(fields)

    def load(self, state: bytes) -> None:
        """Resume from `save()` of a chain with the same settings."""
        fields = _state.unpack(state)
        for name, (owner, key) in self._saved().items():
            setattr(owner, key, fields[name])
        planes = [_state.unpack(fields[f"plane{i}"].tobytes()) for i in range(len(self.chains))]
        self._make_chains(saved_settings(planes[0]))
        for i, (chain, plane) in enumerate(zip(self.chains, planes, strict=True)):
            if isinstance(chain, ShearChain):
                chain.legs = fields[f"legs{i}"]
            chain._load(plane)

    def _saved(self) -> dict[str, tuple[object, str]]:
        """Return, for each key of the saved state, the object and attribute that hold it."""
        of_members = ("calibration", "since_us", "past", "is_settled")
        return {
            "samples": (self, "_samples"),
            "invalid_samples": (self, "invalid_samples"),
            **{key: (self.members, key) for key in of_members},
            **{key: (self.path, key) for key in ("anchor", "moments")},
            **{key: (self._despiker, key) for key in Despiker.__slots__},
        }

    def _make_chains(self, in_mpa: Settings) -> None:
        criterion = self.criterion
        paired = criterion.shear_planes
        self.chains: list[Chain] = [ShearChain(in_mpa, criterion.findley_k) for _ in range(paired)]
        self.chains += [Chain(in_mpa) for _ in criterion.planes[paired:]]
