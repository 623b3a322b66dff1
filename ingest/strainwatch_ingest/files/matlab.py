"""Read MATLAB files: versions 5 to 7 through SciPy, and version 7.3, which is HDF5."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files.channels import Channel, ChannelTable, Reader
from strainwatch_ingest.files.hdf5 import Hdf5Table, plain
from strainwatch_ingest.files.table import FileError, missing_extra
from strainwatch_ingest.files.variables import (
    MOST_CONSTANTS,
    Facts,
    Variable,
    channels_of,
    facts_within,
)

_DATENUM_OF_1970 = 719_529
_DATENUMS = (726_834, 767_011)
"""MATLAB's day numbers for 1990 to 2099."""
_OBJECTS = "MATLAB objects such as table, timetable and datetime cannot be read"


def is_matlab5(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def is_matlab73(head: bytes) -> bool:
    return head.startswith(b"MATLAB 7.3 MAT-file")


class Matlab5Table(ChannelTable):
    """Reads the arrays of a file and of its structs and cells. The file is held in memory."""

    format = "MATLAB"

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        try:
            from scipy.io import loadmat
        except ImportError:
            raise missing_extra(self.path, "a MATLAB file", "all") from None
        content = loadmat(file, simplify_cells=True)
        if "__function_workspace__" in content:
            self._note(_OBJECTS)
        content = {name: value for name, value in content.items() if not name.startswith("__")}
        variables = list(_variables("", content, []))
        channels = channels_of(self.path, variables, self._options, self._note)
        yield _finished(self, channels, self._note)


class Matlab73Table(Hdf5Table):
    """Reads the arrays of a version 7.3 file and of its structs."""

    format = "MATLAB 7.3"
    _transposed = True

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        with super()._channels(file) as channels:
            yield _finished(self, channels, self._note)

    def _is_readable(self, name: str, member: Any) -> bool:
        if "MATLAB_object_decode" in member.attrs:
            self._note(_OBJECTS)
            return False
        unusable = {"MATLAB_empty", "MATLAB_sparse"} & set(member.attrs)
        return not (name.startswith("#") or unusable or _class(member) == "logical")

    def _fact(self, dataset: Any) -> Any:
        if _class(dataset) == "char":
            rows = dataset[()].T.reshape(-1, dataset.shape[0])
            return plain(["".join(map(chr, row)).strip() for row in rows])
        if dataset.dtype.kind == "O":
            cells = [dataset.file[reference] for reference in dataset[()].ravel()]
            if all(_class(cell) == "char" for cell in cells):
                return plain([self._fact(cell) for cell in cells])
            self._note(f"left out {dataset.name[1:]!r}; save cells and struct arrays with -v7")
            return []
        return super()._fact(dataset)


def _class(member: Any) -> Any:
    return plain(member.attrs.get("MATLAB_class", ""))


def _variables(
    group: str, content: Mapping[str, Any], around: Sequence[Facts]
) -> Iterator[Variable]:
    facts: dict[str, Any] = {}
    around = [facts, *around]
    members: dict[str, Any] = {}
    for name, value in content.items():
        is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
        if is_cell and not all(isinstance(cell, str) for cell in np.ravel(np.array(value, object))):
            members |= {f"{name}_{number}": cell for number, cell in enumerate(value, 1)}
        else:
            members[name] = value
    samples = {
        name: value
        for name, value in members.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1
    }
    facts |= _facts(members)
    for name, value in members.items():
        if name in samples:
            yield Variable(group, name, value, {}, around)
        elif isinstance(value, dict):
            yield from _variables(f"{group}/{name}".lstrip("/"), value, around)


def _facts(struct: Mapping[str, Any]) -> dict[str, Any]:
    """Return a struct's single values and texts, and those of its structs that have no samples."""
    facts: dict[str, Any] = {}
    inner: dict[str, Any] = {}
    for name, value in struct.items():
        if isinstance(value, dict):
            inner |= {} if _has_samples(value) else facts_within(name, _facts(value))
        elif not isinstance(value, list) and (fact := plain(value)) is not None:
            facts[name] = [text.strip() for text in fact] if isinstance(fact, list) else fact
    return facts | {name: fact for name, fact in inner.items() if name not in facts}


def _has_samples(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_samples, value.values() if isinstance(value, dict) else value))
    return (
        isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > MOST_CONSTANTS
    )


def _finished(
    table: ChannelTable, channels: Sequence[Channel], note: Callable[[str], None]
) -> list[Channel]:
    """Turn times that are MATLAB day numbers into dates, and refuse a file with no arrays."""
    if not channels:
        raise FileError(
            table.path,
            f"has no array of samples, and {_OBJECTS}. Save plain arrays with -v7, or export CSV.",
        )
    dated = {p for p, each in enumerate(channels) if each.timed_by == p and _holds_datenums(each)}
    for position in dated:
        note(f"{channels[position].name!r} is taken as MATLAB day numbers")
    return [
        replace(each, origin=None, read=partial(_dates, each.read) if p in dated else each.read)
        if each.timed_by in dated
        else each
        for p, each in enumerate(channels)
    ]


def _holds_datenums(times: Channel) -> bool:
    first = times.cells(0, 1)[0].as_py()
    return not times.unit and isinstance(first, float) and _DATENUMS[0] <= first < _DATENUMS[1]


def _dates(read: Reader, first: int, stop: int) -> NDArray[Any]:
    # A day number resolves 10 µs, so finer digits are noise.
    ticks = np.rint((np.asarray(read(first, stop)) - _DATENUM_OF_1970) * 86_400e4)
    return np.asarray((ticks * 100).astype("datetime64[us]"))
