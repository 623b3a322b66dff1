"""Read Campbell Scientific TOB1 files: five lines of heading, then records of a fixed size."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.channels import Channel, ChannelTable, decoded, read_array
from strainwatch_ingest.files.table import FileError

# The byte order belongs to the type. Flags and times of extremes are skipped over as raw bytes.
_TYPES = {
    **{"IEEE4": "<f4", "IEEE4L": "<f4", "IEEE4B": ">f4", "FP2": ">u2"},
    **{"IEEE8": "<f8", "IEEE8L": "<f8", "IEEE8B": ">f8"},
    **{"ULONG": "<u4", "LONG": "<i4", "USHORT": "<u2", "SHORT": "<i2"},
    **{"UINT4": ">u4", "INT4": ">i4", "UINT2": ">u2", "INT2": ">i2"},
    **{"BOOL": "V1", "BOOL8": "V1", "BOOL2": "V2", "BOOL4": "V4", "NSEC": "V8", "SECNANO": "V8"},
}
_NO_READING = {"LONG": -(2**31), "INT4": -(2**31), "UINT2": 2**16 - 1}
_FP2_LIMIT = 7999
_EPOCH = np.datetime64("1990-01-01", "us")
_STATISTICS = ("avg", "max", "min", "std", "tot")


class Tob1Table(ChannelTable):
    """Reads a TOB1 file. Its times are the logger's local time."""

    format = "Campbell TOB1"

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        lines = [file.readline() for _ in range(5)]
        if not lines[-1].endswith(b"\n"):
            raise EOFError("its heading is cut off")
        station, names, units, processing, types = csv.reader(map(decoded, lines))
        if station[0] != "TOB1":
            cause = f"is a Campbell {station[0]} file. Convert it to TOB1 or TOA5 with CardConvert."
            raise FileError(self.path, cause)
        types = [name.strip().upper() for name in types]
        record = np.dtype([(str(field), self._dtype(name)) for field, name in enumerate(types)])
        start = file.tell()
        rows, spare = divmod(self.path.stat().st_size - start, record.itemsize)
        if spare:
            raise EOFError(f"it is cut off or damaged: {spare} bytes follow its last whole record")

        @lru_cache(maxsize=1)
        def records(first: int, stop: int) -> NDArray[Any]:
            return read_array(file, start + first * record.itemsize, record, stop - first)

        def values(field: int, first: int, stop: int) -> NDArray[Any]:
            return _values(records(first, stop)[str(field)], types[field])

        stamp = [names.index(name) for name in ("SECONDS", "NANOSECONDS") if name in names]

        def times(first: int, stop: int) -> NDArray[Any]:
            seconds, *nanoseconds = (values(f, first, stop).astype(np.int64) for f in stamp)
            return np.asarray(_EPOCH + seconds * 1_000_000 + sum(nanoseconds) // 1000)

        channels = [Channel("TIMESTAMP", rows, times)] if stamp else []
        for field, (name, unit, how, _) in enumerate(
            zip(names, units, processing, types, strict=True)
        ):
            if field not in stamp:
                channels.append(Channel(name, rows, partial(values, field), unit))
            if how.lower() in _STATISTICS:
                self._note(f"{name}: statistics of an interval, which hide its cycles")
        yield channels if rows else []

    def _dtype(self, name: str) -> str:
        if text := re.fullmatch(r"ASCII\((\d+)\)", name):
            return f"S{text[1]}"
        if name not in _TYPES:
            cause = (
                f"has a field of the unknown type {name!r}. Convert it to TOA5 with CardConvert."
            )
            raise FileError(self.path, cause)
        return _TYPES[name]


def _values(raw: NDArray[Any], type_name: str) -> NDArray[Any]:
    """Decode a field, with NaN where the logger marks a missing reading."""
    if type_name == "FP2":
        # One bit of sign, two that count decimal places, and thirteen of digits.
        digits, places = raw & 0x1FFF, raw >> 13 & 3
        size = np.where((digits >= _FP2_LIMIT) & (places == 0), np.nan, digits / 10.0**places)
        return np.where(raw >> 15, -size, size)
    if type_name in _NO_READING:
        return np.where(raw == _NO_READING[type_name], np.nan, raw)
    return np.char.decode(raw, "latin-1") if raw.dtype.kind == "S" else raw
