"""Read the time histories in a Universal File: datasets 58 (text) and 58b (binary)."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.channels import Channel, ChannelTable, decoded, read_array
from strainwatch_ingest.files.table import FileError
from strainwatch_ingest.files.units import microseconds_in

_START = re.compile(rb"\s*-1 *\r?\n *\d{2,4}(b .*| *\r?)\n")
_DELIMITER = re.compile(rb"^ {0,4}-1[ \r]*$", re.M)
_PIECE_BYTES = 1 << 18
_GENERAL, _TIME_RESPONSE = 0, 1
_SINGLE, _DOUBLE = 2, 4
_UNKNOWN, _STRESS, _TIME = 0, 2, 17
_AXIS_LABEL, _AXIS_UNIT = (25, 46), (46, 80)
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_EXPONENT_AS_E = bytes.maketrans(b"Dd", b"Ee")


def is_uff(head: bytes) -> bool:
    """Return whether a dataset opens the file. A column of numbers may start with -1 and 58 too."""
    start = _START.match(head)
    following = head[start.end() :].splitlines()[:11] if start else []
    return sum(len(line.split()) > 1 for line in following) > 1


@dataclass(slots=True)
class _Function:
    """Holds the header of one dataset 58, and where in the file its points are."""

    lines: Sequence[bytes]
    """Records 1 to 11 of the dataset."""
    precision: int
    rows: int
    even: bool
    """Whether the points are evenly spaced. If not, each is a time and a reading."""
    first_x: float
    step_x: float
    binary: np.dtype[Any] | None = None
    offsets: list[int] = field(default_factory=list)
    """Where the data starts; for text, where each piece of whole lines starts and the last ends."""
    counts: list[int] = field(default_factory=lambda: [0])
    """How many numbers of text come before each of `offsets`."""

    def text(self, record: int, first: int = 0, stop: int | None = None) -> str:
        """Return a field of a header record, or "" for the format's placeholder."""
        text = decoded(self.lines[record - 1][first:stop])
        return "" if text.upper() == "NONE" else text

    def code(self, record: int) -> int:
        return int(self.lines[record - 1].split()[0])

    @property
    def is_time_history(self) -> bool:
        is_timed = self.code(8) == _TIME or (self.code(6), self.code(8)) == (
            _TIME_RESPONSE,
            _UNKNOWN,
        )
        is_real = self.precision in (_SINGLE, _DOUBLE)
        return is_timed and is_real and self.code(6) in (_GENERAL, _TIME_RESPONSE) and self.rows > 0

    @property
    def place(self) -> str:
        """The name of the response point, or else its node and direction."""
        node, direction = self.text(6, 41, 51), self.text(6, 51, 55).lstrip("+-")
        axis = dict(zip("0123456", _DIRECTIONS, strict=True)).get(direction, "")
        return self.text(6, 31, 41) or (f"{node}{axis}" if node != "0" else "")


class UffTable(ChannelTable):
    """Reads each time history of a Universal File as a channel. Its times are local."""

    format = "UFF58"
    _functions: Sequence[_Function] = ()

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        self._functions = self._functions or self._time_histories(file)
        channels: list[Channel] = []
        for function, name in zip(self._functions, _names(self._functions), strict=True):
            unit = function.text(9, *_AXIS_UNIT)
            if not unit and function.code(9) == _STRESS:
                unit = "an unnamed unit of stress"
            origin = self._date(function.text(3))
            channel = Channel(name, function.rows, partial(_read, file, function, "y"), unit)
            x_unit = function.text(8, *_AXIS_UNIT) or "s"
            unit_us = microseconds_in(x_unit)
            if unit_us is None:
                raise ValueError(f"the times of {name!r} are in the unknown unit {x_unit!r}")
            if function.even:
                origin = origin and origin + timedelta(microseconds=function.first_x * unit_us)
                period_us = function.step_x * unit_us if function.step_x > 0 else None
                channels.append(replace(channel, period_us=period_us, origin=origin))
            else:
                times = partial(_read, file, function, "x")
                channels.append(Channel(f"{name} time", function.rows, times, x_unit))
                channels.append(replace(channel, timed_by=len(channels) - 1, origin=origin))
        yield channels

    def _time_histories(self, file: BinaryIO) -> list[_Function]:
        functions = list(_functions(file))
        histories = [each for each in functions if each.is_time_history]
        if not histories:
            cause = "is a Universal File with no time history. Export one as dataset 58."
            raise FileError(self.path, cause)
        if others := len(functions) - len(histories):
            self._note(f"left out {others} functions that are not time histories")
        return histories

    def _date(self, text: str) -> datetime | None:
        for layout in ("%d-%b-%y %H:%M:%S", "%d-%b-%Y %H:%M:%S"):
            with suppress(ValueError):
                return datetime.strptime(text, layout).replace(tzinfo=self._options.timezone)
        return None


def _names(functions: Sequence[_Function]) -> list[str]:
    """Name the channels by the first field that tells all of them apart."""
    fields: list[Callable[[_Function], str]] = [
        lambda each: each.text(1),
        lambda each: each.place,
        lambda each: each.text(9, *_AXIS_LABEL),
    ]
    choices = [[name(each) for each in functions] for name in fields]
    return next((c for c in choices if all(c) and len(set(c)) == len(c)), choices[0])


def _functions(file: BinaryIO) -> Iterator[_Function]:
    """Walk through the file, and yield each dataset 58 once it is known to be whole."""
    while line := file.readline():
        if not line.strip(b" \t\r\n\0\x1a"):
            continue
        if line.strip() != b"-1":
            raise ValueError(f"it is damaged before byte {file.tell():,}")
        kind = file.readline().split()
        if kind[:1] not in ([b"58"], [b"58b"]):
            for _ in _pieces(file):
                pass
            continue
        lines = [file.readline() for _ in range(11)]
        if not lines[-1].endswith(b"\n"):
            raise EOFError("it is cut off")
        precision, rows, spacing, *x = lines[6].translate(_EXPONENT_AS_E).split()
        function = _Function(
            lines, int(precision), int(rows), int(spacing) == 1, float(x[0]), float(x[1])
        )
        function.offsets.append(file.tell())
        if kind[0] == b"58b":
            _pass_binary(file, function, kind)
        else:
            _pass_text(file, function)
        yield function


def _pass_binary(file: BinaryIO, function: _Function, kind: Sequence[bytes]) -> None:
    order, number_format, _, size = map(int, kind[1:5])
    if function.is_time_history:
        if order not in (1, 2) or number_format != 2:
            raise ValueError("its numbers are not in IEEE format")
        mark, y_bytes = "<>"[order - 1], 8 if function.precision == _DOUBLE else 4
        # Programs differ on whether the times of double-precision readings are double too.
        x_bytes = 8 if size == function.rows * 16 else 4
        times = [] if function.even else [("x", f"{mark}f{x_bytes}")]
        function.binary = np.dtype([*times, ("y", f"{mark}f{y_bytes}")])
        size = function.rows * function.binary.itemsize
    file.seek(size, 1)
    if (file.readline().strip() or file.readline().strip()) != b"-1":
        raise EOFError("it is cut off, or a dataset is not of its stated length")


def _pass_text(file: BinaryIO, function: _Function) -> None:
    for piece in _pieces(file):
        if function.is_time_history:
            function.offsets.append(function.offsets[-1] + len(piece))
            function.counts.append(function.counts[-1] + len(_numbers(piece, function)))
    stated = function.rows * (1 if function.even else 2)
    # Some programs fill the last line with zeros.
    if function.is_time_history and not stated <= function.counts[-1] < stated + 6:
        raise ValueError(f"it is damaged: {function.counts[-1]:,} numbers for {stated:,} stated")


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    """Yield the rest of a text dataset in pieces of whole lines, and pass its closing line."""
    while piece := file.read(_PIECE_BYTES) + file.readline():
        if end := _DELIMITER.search(piece):
            file.seek(end.end() - len(piece), 1)
            yield piece[: end.start()]
            return
        yield piece
    raise EOFError("it is cut off")


def _numbers(piece: bytes, function: _Function) -> NDArray[np.float64]:
    piece = piece.translate(_EXPONENT_AS_E)
    with suppress(ValueError):
        return np.array(list(map(float, piece.split())))
    # Numbers that fill their fixed widths touch one another.
    widths = (
        [13] * 6 if function.precision == _SINGLE else [20] * 4 if function.even else [13, 20] * 2
    )
    spans = list(pairwise(accumulate(widths, initial=0)))
    cells = (line[first:stop] for line in piece.splitlines() for first, stop in spans)
    return np.array([float(cell) for cell in cells if cell.strip()])


def _read(file: BinaryIO, function: _Function, axis: str, first: int, stop: int) -> NDArray[Any]:
    offsets, counts = function.offsets, function.counts
    if (dtype := function.binary) is not None:
        return read_array(file, offsets[0] + first * dtype.itemsize, dtype, stop - first)[axis]
    stride = 1 if function.even else 2
    low, high = bisect_right(counts, first * stride) - 1, bisect_right(counts, stop * stride - 1)
    file.seek(offsets[low])
    numbers = _numbers(file.read(offsets[high] - offsets[low]), function)
    points = numbers[first * stride - counts[low] : stop * stride - counts[low]]
    return points.reshape(-1, stride)[:, 0 if axis == "x" else -1]
