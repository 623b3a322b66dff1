"""Read HBM catman `.bin` files: a header for each channel, then each channel's samples in turn."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.channels import Channel, ChannelTable, decoded, read_array, timed_by
from strainwatch_ingest.files.units import microseconds_in

_FILE_IDS = range(5006, 5013)
_OVERFLOW = -1_000_000.0
_EXPORT_TYPES = {0: "<f8", 1: "<f4", 2: "<i2"}
_EXPORT_TYPE_AT = 140
_TEXT, _OBJECT, _SINGLE = 1, 2, 4
_PACKED_RANGE = 32767


def is_catman_binary(head: bytes) -> bool:
    return int.from_bytes(head[:2], "little") in _FILE_IDS


@dataclass(frozen=True, slots=True)
class _Header:
    """Holds what a channel's header says."""

    name: str
    unit: str
    rows: int
    dtype: np.dtype[Any]
    start_days: float
    period_ms: float


class CatmanBinaryTable(ChannelTable):
    """Reads a catman binary file in 8-, 4- or 2-byte precision. Its times are local."""

    format = "HBM catman binary"

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        _, offset = _unpack(file, "<hi")
        for _ in range(33):  # The comment and the reserved strings.
            _counted_bytes(file)
        count, _ = _unpack(file, "<hi")
        _unpack(file, f"<{count + 1}i")
        headers = [_header(file) for _ in range(count)]
        if file.tell() > offset:
            raise ValueError("its headers run into its data")
        channels = []
        for header in (each for each in headers if each.rows):
            limits = None
            if header.dtype.kind == "i":
                limits = read_array(file, offset, np.dtype("<f8"), 2)
                offset += limits.nbytes
            if header.dtype.kind != "V":
                read = partial(_read, file, offset, header.dtype, limits)
                channel = Channel(header.name, header.rows, read, header.unit)
                period_us = header.period_ms * 1000 if header.period_ms > 0 else None
                channels.append(replace(channel, period_us=period_us, origin=self._start(header)))
            offset += header.rows * header.dtype.itemsize
        if offset > self.path.stat().st_size:
            raise EOFError("it is cut off")
        times = {p: each for p, each in enumerate(channels) if each.holds_times()}
        yield [_timed(each, position, times) for position, each in enumerate(channels)]

    def _start(self, header: _Header) -> datetime | None:
        if not header.start_days > 1:
            return None
        epoch = datetime(1899, 12, 30, tzinfo=self._options.timezone)
        return epoch + timedelta(milliseconds=round(header.start_days * 86_400_000))


def _timed(channel: Channel, position: int, times: dict[int, Channel]) -> Channel:
    """Time a channel by its stated rate, unless its time channel shows pauses or another rate.

    The rate comes first because a time channel saved in 2 or 4 bytes is coarsely rounded.
    """
    period_us = channel.period_us
    fitting = [
        p
        for p, each in times.items()
        if each.rows == channel.rows
        and (
            not (period_us and each.period_us)
            or math.isclose(each.period_us, period_us, rel_tol=1e-6)
        )
    ]
    own = max((p for p in fitting if p <= position), default=min(fitting, default=None))
    if own is None:
        return channel
    time = times[own]
    unit_us = microseconds_in(time.unit) or 1e6
    first, last = (time.cells(row, 1)[0].as_py() * unit_us for row in (0, time.rows - 1))
    by_channel = timed_by(channel, own, time)
    if not (period_us and by_channel.origin):
        return by_channel
    if abs(last - first - (time.rows - 1) * period_us) > period_us / 2 + abs(last) * 2e-7:
        return by_channel
    return replace(channel, origin=by_channel.origin + timedelta(microseconds=first))


def _header(file: BinaryIO) -> _Header:
    _, rows = _unpack(file, "<hi")
    name, unit, _ = (decoded(_counted_bytes(file)) for _ in range(3))
    content, width, _ = _unpack(file, "<hhd")
    extended = _counted_bytes(file, "<I").ljust(_EXPORT_TYPE_AT + 1, b"\0")
    *_, scale_points = _unpack(file, "<BBB")
    # The samples are saved with this scale already applied.
    _unpack(file, f"<{scale_points}dh")
    _counted_bytes(file)
    _counted_bytes(file, "<I")
    export = extended[_EXPORT_TYPE_AT] or int(content == _SINGLE)
    if rows < 0 or export not in _EXPORT_TYPES or (rows and content == _OBJECT):
        raise ValueError(f"channel {name!r} is stored in an unknown way")
    dtype = np.dtype(f"V{width}" if content == _TEXT else _EXPORT_TYPES[export])
    return _Header(name, unit, rows, dtype, *struct.unpack_from("<dd", extended))


def _read(
    file: BinaryIO,
    offset: int,
    dtype: np.dtype[Any],
    limits: NDArray[np.float64] | None,
    first: int,
    stop: int,
) -> NDArray[Any]:
    values = read_array(file, offset + first * dtype.itemsize, dtype, stop - first)
    if limits is not None:
        values = values / _PACKED_RANGE * (limits[1] - limits[0]) + limits[0]
    return np.where(values == _OVERFLOW, np.nan, values)


def _unpack(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, _exactly(file, struct.calcsize(layout)))


def _counted_bytes(file: BinaryIO, length_layout: str = "<H") -> bytes:
    return _exactly(file, _unpack(file, length_layout)[0])


def _exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(min(size, 1 << 20))
    if len(data) < size:
        raise EOFError("its header is cut off or damaged")
    return data
