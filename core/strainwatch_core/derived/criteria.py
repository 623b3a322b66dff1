"""Computes the signals that a derived gauge counts.

Each is scaled so that it equals the stress when that is uniaxial.
"""

import hashlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from strainwatch_core._arrays import Floats
from strainwatch_core.derived import _kernels, shear
from strainwatch_core.derived.members import gains
from strainwatch_core.derived.settings import Combination, Rosette
from strainwatch_core.settings import Settings

_OUTLINE_PLANES = 6
"""A signed stress alone would not keep the shape of the stress path in the thinned record."""


class Plane(NamedTuple):
    """A plane through the material, on which one signal is counted."""

    angle_deg: float | None
    """The angle of its normal, seen from above. None if the one signal belongs to no plane."""
    inclined: bool = False
    """It leans into the depth, where the shear follows the normal stress at that angle."""


def _resolved(rows: Floats, loads: Floats) -> Floats:
    signals = np.empty((len(rows), loads.shape[1]))
    _kernels.resolve(rows, loads, signals)
    return signals


class Criterion:
    """Resolves the members' E·ε into one stress signal for each plane that is counted."""

    def __init__(self, derivation: Rosette | Combination) -> None:
        self.planes = [Plane(None)]
        self.shear_planes = 0
        """So many of the first planes count shear, with a second signal of normal stress."""
        self.findley_k: float | None = None
        self._signed: str | None = None
        self._mohr_rows: Floats | None = None
        if isinstance(derivation, Combination):
            self._rows = np.array([derivation.weights], np.float64)
            return
        self._mohr_rows = derivation.mohr_rows()
        if derivation.is_signed:
            self._signed = derivation.criterion
            self._rows, _ = derivation._plane_rows(_OUTLINE_PLANES)
            return
        count = derivation.planes
        normal, along = derivation._plane_rows(count)
        self._rows = normal
        self.planes = [Plane(180 * i / count) for i in range(count)]
        if derivation.criterion != "critical-plane-normal":
            self.planes += [Plane(plane.angle_deg, inclined=True) for plane in self.planes]
            self.shear_planes = count
            if derivation.criterion == "critical-plane-findley":
                self.findley_k = derivation.findley_k
                on_shear, on_normal = shear.findley_scales(self.findley_k)
                self._second_rows = on_normal * normal
            else:
                on_shear, self._second_rows = 2.0, np.tile(2.0 * self._mohr_rows[0], (count, 1))
            self._rows = np.vstack([on_shear * along, normal])

    def mohr(self, loads: Floats) -> Floats | None:
        """Return (σx + σy)/2, (σx − σy)/2 and τxy, if the members are a rosette."""
        return None if self._mohr_rows is None else _resolved(self._mohr_rows, loads)

    def signals(self, loads: Floats, planes: slice = slice(None)) -> Floats:
        """Return a row for each plane. A signed stress has the sign of the larger principal one."""
        if self._signed is None or (mohr := self.mohr(loads)) is None:
            return _resolved(self._rows[planes], loads)
        with np.errstate(over="ignore", invalid="ignore"):
            centre, radius = np.abs(mohr[0]), np.sqrt(mohr[1] * mohr[1] + mohr[2] * mohr[2])
            if self._signed == "signed-von-mises":
                size = np.sqrt(centre * centre + 3.0 * radius * radius)
            elif self._signed == "signed-tresca":
                size = np.maximum(centre, radius) + radius
            else:
                size = centre + radius
        signed: Floats = np.where(mohr[0] < 0.0, -size, size)[None]
        return signed

    def second_signals(self, loads: Floats, planes: slice = slice(None)) -> Floats:
        """Return the normal stress that accompanies the shear on each shear plane."""
        return _resolved(self._second_rows[planes], loads)

    def to_preserve(self, loads: Floats) -> Iterator[tuple[Floats, Floats | None]]:
        """Yield each signal that thinning must keep, with any other whose extremes count."""
        if self._signed:
            yield self.signals(loads)[0], None
        for i in range(len(self._rows)):
            one = slice(i, i + 1)
            has_second = self.findley_k is not None and i < self.shear_planes
            second = self.second_signals(loads, one)[0] if has_second else None
            yield _resolved(self._rows[one], loads)[0], second


def mpa_per_unit(
    derivation: Rosette | Combination, own: Settings, members: Sequence[Settings]
) -> float:
    """Return MPa for one unit of a derived gauge, which is that of its largest member.

    The resolution of the gauge's archive is given in this unit.
    """
    return float(np.abs(_weights(derivation, own, members)).max())


def _weights(
    derivation: Rosette | Combination, own: Settings, members: Sequence[Settings]
) -> Floats:
    weights = derivation.weights if isinstance(derivation, Combination) else 1.0
    return gains(own, members) * weights


def fingerprint(
    derivation: Rosette | Combination,
    own: Settings,
    members: Sequence[Settings],
    calibration: Floats,
) -> int:
    """Return a hash of the settings that decide which samples thinning keeps.

    It changes whenever the signals' turning points can move to other samples.

    Thinned segments store it, so what goes into it is part of the stored format.
    """
    weights = _weights(derivation, own, members)
    zeros, ratios = calibration
    words: list[str] = []
    numbers = [*(ratios * weights / np.abs(weights).max())]
    if isinstance(derivation, Rosette):
        words.append(derivation.criterion)
        numbers += [*derivation.angles_deg, derivation.poisson_ratio]
        numbers += [*zeros] if derivation.is_signed else [derivation.planes]
        numbers += [derivation.findley_k] * derivation.criterion.endswith("findley")
    for member in members:
        words.append(member.temperature.channel if member.temperature else "")
        if heat := member.temperature:
            numbers += [*heat.microstrain_per_c, heat.reference_c, member._strain_per_unit()]
    text = " ".join([*words, *(f"{number + 0.0:.9g}" for number in numbers)])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")
