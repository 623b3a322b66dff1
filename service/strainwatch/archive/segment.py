"""The unit of the archive, and its stored form."""

import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from strainwatch.archive import compact
from strainwatch.archive.temperature_series import Temperatures
from strainwatch.times import DAY
from strainwatch_core import Settings
from strainwatch_ingest.samples import Outage, Packed, Samples, Sending

MAX_SEGMENT_SAMPLES = 1 << 16
GAP_STEPS = 1.75
"""Irregular samples further apart than this many usual steps have a gap between them."""

_REGULAR, _PACKED, _IRREGULAR, _THINNED = b"R", b"P", b"I", b"C"
_THINNED_BY_ZLIB, _THINNED_BY_ZSTD = b"T", b"Z"
_ZSTD_HEAD = struct.Struct("<c?I")
_DERIVED, _DERIVED_HEAD = b"D", struct.Struct("<cBH")
_MARKED, _MARKED_HEAD = b"M", struct.Struct("<cBIH")
_PACKING = struct.Struct("<3sdd")


@dataclass(frozen=True, slots=True)
class Thinning:
    """What was dropped from a segment."""

    resolution: float
    """Cycles smaller than this, in the gauge's unit, are gone."""
    weights: NDArray[np.int64]
    """For each kept sample, 1 plus the number dropped just before it."""
    follows_on: bool
    """There was no gap between this segment and the one before."""
    fingerprints: tuple[int, ...] = ()
    """The hashes of the derivation settings under which a derived gauge's samples were chosen."""


@dataclass(slots=True)
class Segment:
    """A stretch of readings without a gap, within one day.

    A derived gauge's values have a column for each member.
    """

    position_us: int
    """Orders a gauge's segments. It is the first sample's time, unless jitter would misorder it."""
    samples: Samples
    thinning: Thinning | None = None
    temperatures: Mapping[str, Temperatures] | None = None
    """The readings by channel, attached if the gauge is compensated. They are stored apart."""
    sending: Sending = Sending.CONTINUOUSLY
    """What the source said of its logger. A gauge's `on_change` applies beside this."""
    outages: tuple[Outage, ...] = ()
    """The parts of the silence before this segment that are not quiet time."""
    doubtful_samples: int = 0
    """How many of a derived gauge's samples were joined by timestamps that jitter apart."""

    def celsius(self, sensor: Settings, times_us: NDArray[np.int64]) -> NDArray[np.float64] | None:
        """Return a sensor's temperature at some times, or None if it is not compensated."""
        if sensor.temperature is None or self.temperatures is None:
            return None
        return self.temperatures[sensor.temperature.channel].at(times_us)

    def encode(self) -> bytes:
        """Return the stored form: a letter, then little-endian arrays (see docs/storage.md)."""
        if not (self.sending or self.outages or self.doubtful_samples):
            return self._encode_readings()
        head = _MARKED_HEAD.pack(_MARKED, self.sending, self.doubtful_samples, len(self.outages))
        return head + np.array(self.outages, "<i8").tobytes() + self._encode_readings()

    def _encode_readings(self) -> bytes:
        if self.samples.values.ndim == 1:
            return self._encode_columns()
        marks = self.thinning.fingerprints if self.thinning else ()
        head = _DERIVED_HEAD.pack(_DERIVED, self.samples.values.shape[1], len(marks))
        return head + np.array(marks, "<u8").tobytes() + self._encode_columns()

    def _encode_columns(self) -> bytes:
        if (packed := self.samples.packed) is not None:
            raw = packed.raw
            return (
                _PACKED
                + _PACKING.pack(raw.dtype.str.encode(), packed.scale, packed.offset)
                + raw.tobytes()
            )
        samples, thinning = self.samples, self.thinning
        values = samples.values.astype("<f8", copy=False)
        if samples.irregular_us is None:
            return _REGULAR + values.tobytes("F")
        steps = np.diff(samples.irregular_us, prepend=samples.start_us).astype("<i8")
        if thinning is None:
            return _IRREGULAR + values.tobytes("F") + steps.tobytes()
        return _THINNED + compact.pack(
            values, steps, thinning.weights, samples.period_us, thinning.follows_on
        )

    @classmethod
    def decode(
        cls,
        position_us: int,
        start_us: int,
        period_us: float,
        index: int | None,
        resolution: float | None,
        data: bytes,
    ) -> "Segment":
        """Rebuild a segment from the columns of its database row."""
        if data[:1] == _MARKED:
            _, sending, doubtful, count = _MARKED_HEAD.unpack_from(data)
            outages = np.frombuffer(data, "<i8", 2 * count, _MARKED_HEAD.size).reshape(-1, 2)
            rest = data[_MARKED_HEAD.size + outages.nbytes :]
            segment = cls.decode(position_us, start_us, period_us, index, resolution, rest)
            segment.sending, segment.doubtful_samples = Sending(sending), doubtful
            segment.outages = tuple(Outage(*outage) for outage in outages.tolist())
            return segment
        if data[:1] == _PACKED:
            kind, scale, offset = _PACKING.unpack_from(data, 1)
            raw = np.frombuffer(data, kind.decode(), offset=1 + _PACKING.size)
            values = Packed(raw, scale, offset).values()
            return cls(position_us, Samples(values, start_us, period_us, None, index))
        width, marks = 1, []
        if data[:1] == _DERIVED:
            _, width, count = _DERIVED_HEAD.unpack_from(data)
            marks = np.frombuffer(data, "<u8", count, _DERIVED_HEAD.size).tolist()
            data = data[_DERIVED_HEAD.size + 8 * count :]
        if data[:1] == _REGULAR:
            values = np.frombuffer(bytearray(data[1:]), "<f8")
            values = values if width == 1 else values.reshape(width, -1).T
            return cls(position_us, Samples(values, start_us, period_us, None, index))
        if data[:1] == _THINNED and resolution is not None:
            values, steps, weights, follows_on = compact.unpack(data[1:], period_us)
            samples = Samples(values, start_us, period_us, start_us + np.cumsum(steps), index)
            thinning = Thinning(resolution, weights, follows_on, tuple(marks))
            return cls(position_us, samples, thinning)
        forms = (_IRREGULAR,) if resolution is None else (_THINNED_BY_ZSTD, _THINNED_BY_ZLIB)
        if data[:1] not in forms:
            raise ValueError(f"unknown form {data[:1]!r}")
        body = bytearray(data[1:] if resolution is None else _unpacked(data))
        rows = np.frombuffer(body, "<i8").reshape(width + (1 if resolution is None else 2), -1)
        values = rows[0].view("<f8") if width == 1 else rows[:width].view("<f8").T
        samples = Samples(values, start_us, period_us, start_us + np.cumsum(rows[width]), index)
        if resolution is None:
            return cls(position_us, samples)
        return cls(position_us, samples, Thinning(resolution, rows[-1], data[1] > 0, tuple(marks)))


def join_regular(
    position_us: int, starts_us: Sequence[int], period_us: float, rows: Sequence[bytes]
) -> Segment:
    """Decode regular raw rows of one size, period and form as one, or raise `ValueError`."""
    head_size = {_REGULAR: 1, _PACKED: 1 + _PACKING.size}.get(rows[0][:1], 0)
    heads = set(map(itemgetter(slice(head_size)), rows))
    if not head_size or len(heads) > 1 or len(rows) < 2:
        raise ValueError("these rows must be decoded one by one")
    first = Segment.decode(position_us, 0, period_us, None, None, rows[0]).samples
    data = b"".join([*heads, *map(itemgetter(slice(head_size, None)), rows)])
    values = Segment.decode(position_us, 0, period_us, None, None, data).samples.values
    times_us = (np.array(starts_us)[:, None] + first.times_us()).ravel()
    if not len(times_us) or first.end_us > 2 * DAY:
        raise ValueError("these rows are damaged")
    return Segment(position_us, Samples(values, starts_us[0], period_us, times_us))


def _unpacked(data: bytes) -> bytes:
    """Decompress the body of a thinned segment in one of the forms that are no longer written."""
    if data[:1] == _THINNED_BY_ZLIB:
        return zlib.decompress(data[2:])
    import pyarrow as pa  # large, and needed for this form alone

    size = _ZSTD_HEAD.unpack_from(data)[2]
    body: bytes = pa.decompress(data[_ZSTD_HEAD.size :], size, "zstd", asbytes=True)
    return body


def stretches(samples: Samples) -> list[Samples]:
    """Cut samples into pieces that each fit a segment."""
    size = len(samples.values)
    if (
        samples.irregular_us is None
        and size <= MAX_SEGMENT_SAMPLES
        and samples.start_us // DAY == samples.end_us // DAY
    ):
        return [samples]
    times = samples.times_us()
    apart = np.diff(times // DAY) != 0
    if samples.irregular_us is not None and samples.period_us:
        apart |= np.diff(times) > GAP_STEPS * samples.period_us
    return [
        samples.cut(start, min(start + MAX_SEGMENT_SAMPLES, stop))
        for first, stop in pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), size])
        for start in range(first, stop, MAX_SEGMENT_SAMPLES)
    ]
