"""An event, with what each gauge showed in it, and the stored form of that."""

import struct
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Records: TypeAlias = NDArray[Any]

PART = np.dtype(
    [
        ("gauge_id", "<i8"),
        ("rest_mpa", "<f8"),
        ("low_mpa", "<f8"),
        ("high_mpa", "<f8"),
        ("response_mpa", "<f8"),
        ("held_mpa", "<f8"),
        ("overshoot_mpa", "<f8"),
        ("mpa_per_unit", "<f8"),
        ("miner_damage", "<f8"),
        ("has_gap", "?"),
    ]
)
"""One gauge's part in an event. The response is its largest departure from rest, with its sign.
`held_mpa` is what the load added while it was steady, and the overshoot how far the peak passed
that. Both are NaN for an event of a few seconds. `mpa_per_unit` is the gauge's calibration."""

EXCURSION = np.dtype([("gauge_id", "<i8"), ("times_us", "<i8", 3)])
"""One gauge's excursion from its resting level. `events.detection` names the three times."""

_HEAD = struct.Struct("<II")


@dataclass(slots=True)
class Event:
    """One loading of a structure. It has a part for each gauge that had signal then."""

    start_us: int
    end_us: int
    parts: Records
    excursions: Records
    is_cut: bool = False
    """It never came to rest and was ended by the clock, so it may hold several loads."""
    is_ongoing: bool = False
    """The record so far ends under load."""
    is_full_rate: bool = True
    """It was found before the signal was thinned, so its times and held loads are exact."""
    id: int = 0

    @property
    def worst(self) -> Any:
        """The part with the largest range."""
        return self.parts[(self.parts["high_mpa"] - self.parts["low_mpa"]).argmax()]

    def weighed(self, gauge_ids: Collection[int], is_lift: bool) -> tuple[float | None, ...]:
        """Return the sum of some gauges' stress that stands for the load, and the dynamic factor.

        A lift is weighed while it hangs still. There is no answer unless every gauge saw it all.
        Without an excursion they may show only noise, which has no dynamic factor.
        """
        rows = self.parts.tolist() if gauge_ids else ()
        own = [row[4:7] for row in rows if row[0] in gauge_ids and not row[-1]]
        if not own or len(own) < len(gauge_ids):
            return None, None
        peak_mpa, held_mpa, overshoot_mpa = (sum(column) for column in zip(*own, strict=True))
        if is_lift and abs(held_mpa) > 0:
            factor = max(1 + overshoot_mpa / held_mpa, 1.0)
            return held_mpa, factor if self.has_excursion_of(gauge_ids) else None
        return peak_mpa, None

    def has_excursion_of(self, gauge_ids: Collection[int]) -> bool:
        """Say whether any of some gauges left its resting level by more than the threshold."""
        return any(its_id in gauge_ids for its_id in self.excursions["gauge_id"].tolist())

    def encode(self) -> bytes:
        """Return the stored form of the parts and excursions (see docs/storage.md)."""
        body = self.parts.tobytes() + self.excursions.tobytes()
        return _HEAD.pack(zlib.crc32(body), len(self.parts)) + body


def decode(data: bytes) -> tuple[Records, Records]:
    """Return the parts and excursions of `Event.encode`, or none if the bytes are damaged."""
    body = data[_HEAD.size :]
    checksum, count = _HEAD.unpack_from(data) if body else (0, 0)
    size = count * PART.itemsize
    if checksum != zlib.crc32(body) or size > len(body) or (len(body) - size) % EXCURSION.itemsize:
        body, size = b"", 0
    return np.frombuffer(body[:size], PART), np.frombuffer(body[size:], EXCURSION)
