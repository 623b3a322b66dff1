"""The stored form of a structure's `Tracker`, and of how far it has come."""

import io
import struct
import zlib
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from strainwatch.assessment.response.reference import Reference
from strainwatch.assessment.response.tracker import Tracker
from strainwatch.store import structures
from strainwatch.times import BEGINNING, END

_TRACKER, _PROGRESS = "response", "response-progress"
_PROGRESS_FORM = struct.Struct("<qqqd")
_SMALLER = {"figures": np.float16, "lessons": np.float32}


class Progress(NamedTuple):
    """Says whether there is work. It is stored apart, since every update of events reads it."""

    next_day: int = 0
    revised_from_us: int = END
    revised_until_us: int = BEGINNING
    """The span of the events before `next_day` that have been found again since."""
    alert_change: float = 0.0
    """The setting by which the gauges were last judged."""


def progress(connection: Connection, structure: str) -> Progress:
    """Return the saved progress. Without a sound one, all days with events are taken again."""
    body = _checked(structures.state(connection, structure, _PROGRESS))
    return Progress(*_PROGRESS_FORM.unpack(body)) if body else Progress()


def put_progress(connection: Connection, structure: str, new: Progress) -> None:
    structures.put_state(connection, structure, _PROGRESS, _sealed(_PROGRESS_FORM.pack(*new)))


def stored(connection: Connection, structure: str) -> bytes | None:
    return structures.state(connection, structure, _TRACKER)


def parse(data: bytes | None) -> Tracker | None:
    """Return a saved tracker, or None if there is none or it is damaged."""
    if not (body := _checked(data)):
        return None
    with np.load(io.BytesIO(body)) as file:
        arrays = {
            name: file[name].astype(float) if name in _SMALLER else file[name] for name in file
        }
    reference = Reference(*(arrays.pop(each.name) for each in fields(Reference)))
    return Tracker(reference, **arrays | {"last_day": int(arrays["last_day"])})


def put(connection: Connection, structure: str, tracker: Tracker) -> bytes:
    """Store a tracker, as a CRC-32 and then NumPy's .npz of its fields, and return those bytes."""
    arrays: dict[str, Any] = {
        each.name: np.asarray(getattr(owner, each.name), _SMALLER.get(each.name))
        for owner in (tracker, tracker.reference)
        for each in fields(owner)
        if each.name != "reference"
    }
    np.savez(file := io.BytesIO(), **arrays)
    structures.put_state(connection, structure, _TRACKER, data := _sealed(file.getvalue()))
    return data


def _sealed(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little") + body


def _checked(data: bytes | None) -> bytes | None:
    return data[4:] if data and data == _sealed(data[4:]) else None
