"""Read MTS RPC III time histories: keyword records, then groups of samples of each channel."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.channels import Channel, ChannelTable, decoded, read_array
from strainwatch_ingest.files.table import FileError

_RECORD = np.dtype([("keyword", "S32"), ("value", "S96")])
_BLOCK_BYTES = 512
_BYTE_ORDERS = {"BINARY": "<", "BINARY_IEEE_LITTLE_END": "<", "BINARY_IEEE_BIG_END": ">"}
_TYPES = {"SHORT_INTEGER": "i2", "FLOATING_POINT": "f4"}
_DATES = ("%d-%b-%Y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%H:%M:%S %d-%b-%y", "%H:%M:%S %d-%b-%Y")


def is_rpc3(head: bytes) -> bool:
    return head.startswith(b"FORMAT") and head[128:].startswith(b"NUM_HEADER_BLOCKS")


class _Header(dict[str, str]):
    """Holds the header's values by keyword, and names a keyword that is missing."""

    def __missing__(self, keyword: str) -> str:
        raise ValueError(f"its header lacks {keyword}")


class Rpc3Table(ChannelTable):
    """Reads an RPC III file of scaled 16-bit integers, or of floats in engineering units."""

    format = "MTS RPC III"

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        start = int(_header(file, 2)["NUM_HEADER_BLOCKS"]) * _BLOCK_BYTES
        size = self.path.stat().st_size
        if not 0 < start <= size:
            raise EOFError("its header is cut off")
        header = _header(file, start // _RECORD.itemsize)
        dtype = self._dtype(header)
        count, group = int(header["CHANNELS"]), int(header["PTS_PER_GROUP"])
        framed = int(header["FRAMES"]) * int(header["PTS_PER_FRAME"])
        rows = min(int(header.get("SAMPLES", framed)), framed)
        period_us = float(header["DELTA_T"]) * 1e6
        if not (min(count, group, rows) > 0 and period_us > 0):
            raise ValueError("its header states no channels, samples or rate")

        def offset(channel: int, row: int) -> int:
            return start + ((row // group * count + channel) * group + row % group) * dtype.itemsize

        def read(channel: int, scale: float, first: int, stop: int) -> NDArray[Any]:
            edges = [first, *range(first - first % group + group, stop, group)]
            values = np.concatenate(
                [
                    read_array(file, offset(channel, row), dtype, end - row)
                    for row, end in zip(edges, [*edges[1:], stop], strict=True)
                ]
            )
            return values * scale if dtype.kind == "i" else values

        if offset(count - 1, rows - 1) + dtype.itemsize > size:
            raise EOFError("it is cut off")
        origin = self._date(header.get("DATE", ""))
        channels = []
        for index in range(count):
            name, unit = (header.get(f"{key}.CHAN_{index + 1}", "") for key in ("DESC", "UNITS"))
            scale = float(header[f"SCALE.CHAN_{index + 1}"]) if dtype.kind == "i" else 1.0
            reader = partial(read, index, scale)
            channels.append(Channel(name, rows, reader, unit, period_us=period_us, origin=origin))
        if rows == framed and not any(np.any(c.read(max(rows - 2, 0), rows)) for c in channels):
            self._note("it ends in zeros, which are counted but may only fill its last frame")
        if float(header.get("REPEATS") or 0) > 1:
            self._note(f"it is counted once, though REPEATS is {header['REPEATS']}")
        yield channels

    def _dtype(self, header: _Header) -> np.dtype[Any]:
        data_type = header.get("DATA_TYPE", "SHORT_INTEGER")
        for value, known in (
            (header.get("FILE_TYPE", "TIME_HISTORY"), ["TIME_HISTORY"]),
            (header["FORMAT"], _BYTE_ORDERS),
            (data_type, _TYPES),
        ):
            if value not in known:
                cause = f"is an RPC III file of the type {value}. Save it as a binary time history."
                raise FileError(self.path, cause)
        return np.dtype(_BYTE_ORDERS[header["FORMAT"]] + _TYPES[data_type])

    def _date(self, text: str) -> datetime | None:
        for layout in (*_DATES, "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S"):
            with suppress(ValueError):
                date = datetime.strptime(text, layout).replace(tzinfo=self._options.timezone)
                if self._options.start is None:
                    self._note(f"the file's date, {text}, is taken as its start; or give --start")
                return date
        return None


def _header(file: BinaryIO, records: int) -> _Header:
    pairs = read_array(file, 0, _RECORD, records).tolist()
    return _Header({decoded(keyword): decoded(value) for keyword, value in pairs})
