"""All that is needed, beside a gauge's record, to compute its figures."""

from functools import cached_property, lru_cache
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, Field

from strainwatch.config.gauge import GaugeSettings
from strainwatch.times import BEGINNING
from strainwatch_core import Chain, Curve, Settings
from strainwatch_core.internal import (
    CALIBRATION,
    DerivedChain,
    GaugeChain,
    PlainChain,
    criteria,
    given_zeros,
    on_curve,
    spike_jumps,
)

METHOD = 2
"""The version of the method. In 1, cycles entered the damage rule in the order of their closing."""

KEPT_JUMP_MPA = 50.0
"""Thinning keeps jumps above this, so that a spike filter can be turned on afterwards."""

_OF_MEMBERS = (
    *CALIBRATION,
    "spike_filter",
    # But for the factor's sign, these only decide which readings are valid.
    *("youngs_modulus_mpa", "ultimate_strength_mpa", "static_stress_mpa", "stress_factor"),
)


class Adjustment(BaseModel):
    """An exclusion or a re-zero of a gauge.

    Samples from `start_us` up to `end_us` are left out. A re-zero starts counting anew.
    """

    model_config = ConfigDict(frozen=True)

    id: int
    kind: Literal["exclusion", "rezero"]
    start_us: int
    end_us: int
    reason: str
    zero: float | Literal["first"] = "first"
    stress_factor: float | None = None
    member: int | None = Field(None, exclude=True)
    """Which of a derived gauge's members it comes from."""


class CountingSettings(BaseModel):
    """A gauge's settings and adjustments, which with its record decide its figures.

    They are stored as JSON in the columns `recipe` and `counted_recipe`.
    """

    model_config = ConfigDict(frozen=True)

    settings: GaugeSettings
    adjustments: tuple[Adjustment, ...] = ()
    members: tuple["CountingSettings", ...] = ()
    """A derived gauge's copy of its members' counting settings, which is kept up to date."""
    first_zeros: tuple[float | None, ...] = ()
    """What each member's zero of "first" came to, once it is known."""
    members_from_us: int | None = None
    """The time of the earliest sample of any member."""
    curve: Curve = Field(default_factory=lambda keys: keys["settings"].sn_curve)
    """The numbers that the settings' S-N curve had when it was chosen."""
    method: int = METHOD

    def replace(self, **changes: Any) -> "CountingSettings":
        """Return a copy with some changes. It keeps the curve's numbers unless that is changed."""
        keys = {key: getattr(self, key) for key in CountingSettings.model_fields}
        if changes.get("settings", self.settings).sn_curve != self.settings.sn_curve:
            del keys["curve"]
        return CountingSettings(**keys | changes)

    @property
    def curve_is_outdated(self) -> bool:
        """Whether the catalogue has corrected the named curve since it was chosen."""
        return self.on_its_curve is not self.settings

    @cached_property
    def on_its_curve(self) -> GaugeSettings:
        """The settings, with the numbers that their curve had when it was chosen."""
        return on_curve(self.settings, self.curve)

    @cached_property
    def in_force(self) -> tuple[Adjustment, ...]:
        """The gauge's own adjustments, and those of its members."""
        return self.adjustments + tuple(
            adjustment.model_copy(update={"member": place})
            for place, member in enumerate(self.members)
            for adjustment in member.adjustments
        )

    @cached_property
    def sensors(self) -> tuple[GaugeSettings, ...]:
        """The settings that calibrate the readings, one for each column of them."""
        return tuple(
            member.settings.replace(zero=zero)
            if zero is not None and member.settings.zero == "first"
            else member.settings
            for member, zero in zip_longest(self.members, self.first_zeros)
        ) or (self.settings,)

    @cached_property
    def temperature_channels(self) -> frozenset[str]:
        return frozenset(each.temperature.channel for each in self.sensors if each.temperature)

    @cached_property
    def on_change(self) -> bool:
        """Whether the gauge, or each of its members, is set to send on change or on a trigger."""
        members = self.members
        return self.settings.on_change or (bool(members) and all(m.on_change for m in members))

    @property
    def cuts_us(self) -> list[int]:
        """The times at which an adjustment begins or ends, in order."""
        return sorted({time for a in self.in_force for time in (a.start_us, a.end_us)})

    @property
    def mpa_per_unit(self) -> float:
        """The stress that one unit of the gauge's reading stands for."""
        settings = self.settings
        if (derivation := settings.derivation) is None:
            return settings.mpa_per_unit
        return settings.stress_factor * criteria.mpa_per_unit(derivation, settings, self.sensors)

    @property
    def fingerprint(self) -> int | None:
        """A hash of the settings that decide which of a derived gauge's samples thinning keeps."""
        settings = self.settings
        if (derivation := settings.derivation) is None:
            return None
        calibration = np.array([given_zeros(self.sensors), np.ones(len(self.members))])
        return criteria.fingerprint(derivation, settings, self.sensors, calibration)

    def new_chain(self, state: bytes | None = None) -> GaugeChain:
        """Return the gauge's chain: a new one, or one that goes on from a saved state."""
        if (derivation := self.settings.derivation) is None:
            return PlainChain(Chain(self.on_its_curve) if state is None else Chain.restore(state))
        chain = DerivedChain(self.on_its_curve, derivation, self.sensors)
        if state is not None:
            chain.load(state)
        return chain

    def differs_from_us(self, other: "CountingSettings") -> int | None:
        """Return the time from which the two give other figures, or None if they never do."""
        if self.method != other.method or self.deciding_keys() != other.deciding_keys():
            return BEGINNING
        changed = set(self.in_force) ^ set(other.in_force)
        return min((adjustment.start_us for adjustment in changed), default=None)

    def deciding_keys(self) -> list[Any]:
        """Return the values of the settings on which the figures depend."""
        own = [getattr(self.on_its_curve, key) for key in Settings.model_fields]
        sensors = self.sensors if self.members else ()
        theirs = [getattr(sensor, key) for sensor in sensors for key in _OF_MEMBERS]
        quiet = self.on_change, self.settings.max_quiet_s
        return [*own, self.settings.derivation, *quiet, *theirs]

    def finest_swing(self) -> float:
        """Return the smallest change in the reading that can pass the gate."""
        return self._as_reading(self.settings.gate_mpa)

    def finest_jump(self) -> float:
        """Return the change between samples above which thinning keeps a possible spike whole."""
        return min(self.spike_jump(), self._as_reading(KEPT_JUMP_MPA))

    def spike_jump(self) -> float:
        """Return the smallest change between samples that a filter can take for a spike."""
        settings = self.settings
        jump_mpa = settings.spike_filter.jump_mpa if settings.spike_filter else np.inf
        if self.members:
            jump_mpa = spike_jumps(settings, self.sensors).min() * abs(settings.stress_factor)
        return self._as_reading(float(jump_mpa))

    @property
    def largest_mpa_per_unit(self) -> float:
        """The magnitude of `mpa_per_unit` at the largest stress factor that any period uses."""
        own = self.settings.stress_factor
        factors = [abs(a.stress_factor / own) for a in self.adjustments if a.stress_factor]
        return abs(self.mpa_per_unit) * max([1.0, *factors])

    def _as_reading(self, stress_mpa: float) -> float:
        """Convert a change in stress to the smallest change in the reading that can cause it."""
        return stress_mpa / self.largest_mpa_per_unit


@lru_cache(maxsize=1024)
def parse_counting_settings(text: str) -> CountingSettings:
    """Parse the stored JSON. It is cached, so gauges with equal settings share one object."""
    return CountingSettings.model_validate({"method": 1} | orjson.loads(text))
