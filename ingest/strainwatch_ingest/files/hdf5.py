"""Read HDF5 files through h5py, a slice of each dataset at a time."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from strainwatch_ingest.files.channels import Channel, ChannelTable, decoded
from strainwatch_ingest.files.table import FileError, missing_extra
from strainwatch_ingest.files.variables import (
    MOST_CONSTANTS,
    Facts,
    Variable,
    channels_of,
    facts_within,
    is_scale_name,
)

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_NAMES = 1024


def is_hdf5(head: bytes) -> bool:
    """Return whether the signature is at the start, or after a block of the user's own."""
    return any(head.startswith(_SIGNATURE, at) for at in (0, *(512 << n for n in range(7))))


class Hdf5Table(ChannelTable):
    """Reads the datasets of every group of an HDF5 file."""

    format = "HDF5"
    _transposed = False

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        try:
            import h5py
        except ImportError:
            raise missing_extra(self.path, f"a file in {self.format} format", "all") from None
        # Through a Python file, HDF5 would read a column of a matrix one value at a time.
        with h5py.File(self.path, "r", locking=False) as root:
            variables = list(self._variables(root, [], set()))
            yield channels_of(self.path, variables, self._options, self._note)

    def _variables(
        self, group: Any, around: Sequence[Facts], seen: set[Any]
    ) -> Generator[Variable, None, Facts | None]:
        """Yield a group's arrays. Return its facts if it has no samples for them to describe."""
        import h5py

        if "pandas_type" in group.attrs:
            raise FileError(self.path, "is a pandas store. Save the table as Parquet or CSV.")
        # A link could lead to any other file on this machine.
        names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        members = {name: group[name] for name in names if self._is_readable(name, group[name])}
        facts, datasets = _attributes(group), {}
        for name, member in members.items():
            if not isinstance(member, h5py.Dataset) or not member.size:
                continue
            if member.external or member.is_virtual:
                self._note(f"left out {name!r}, whose data is in other files")
            elif (fact := self._fact(member)) is not None:
                facts[name] = fact
            elif member.size > 1:
                datasets[name] = member
        around = [facts, *around]
        for name, data in datasets.items():
            path = group.name.strip("/")
            yield Variable(path, name, data, _attributes(data), around, self._transposed)
        seen.add(group.id)
        has_samples = any(data.size > MOST_CONSTANTS for data in datasets.values())
        for name, member in members.items():
            if isinstance(member, h5py.Group) and member.id not in seen:
                inner = yield from self._variables(member, around, seen)
                has_samples = has_samples or inner is None
                for key, fact in facts_within(name, inner or {}).items():
                    facts.setdefault(key, fact)
        return None if has_samples else facts

    def _is_readable(self, name: str, member: Any) -> bool:
        return True

    def _fact(self, dataset: Any) -> Any:
        """Return the content of a dataset that is a single value or a list of names, else None."""
        if dataset.size == 1:
            return plain(dataset[()])
        if dataset.dtype.kind in "SO" and dataset.size <= _MOST_NAMES:
            texts = plain(dataset[()])
            # Dates are the samples of a time channel.
            return texts if texts and not texts[0][:4].isdigit() else None
        return None


def plain(value: Any) -> Any:
    """Return a value as a number, a text or a list of texts, or None if it is none of those."""
    items = np.asarray(value).ravel().tolist()
    items = [decoded(item) if isinstance(item, bytes) else item for item in items]
    if len(items) == 1 and isinstance(items[0], int | float | str):
        return items[0]
    return items if items and all(isinstance(item, str) for item in items) else None


def _attributes(member: Any) -> dict[str, Any]:
    values = {name: plain(member.attrs[name]) for name in member.attrs}
    for name in filter(is_scale_name, values):
        scales = np.ravel(member.attrs[name])
        if scales.size > 1 and scales.dtype.kind in "fiu" and (scales != 1).any():
            values[name] = tuple(scales.tolist())
    return {name: value for name, value in values.items() if value is not None}
