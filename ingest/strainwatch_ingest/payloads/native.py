"""Decode and encode Strainwatch's own JSON payload.

    strainwatch/{structure}/{gauge}   {"t0": T, "fs": 100, "values": [...]}
    strainwatch/{structure}           {"t0": T, "fs": 100, "channels": {"gauge": [...]}}

`"times": [T, ...]` may stand in place of `t0` and `fs`, and `index` numbers the first sample.
`"units": {"gauge": "ksi"}` states the unit of readings that may not be in their gauge's.
An unknown key is an error: ignoring a logger's "scale" or "unit" would be a silent misread.
"""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from strainwatch_ingest.payloads.documents import parse_json, without_numbers
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.limits import MAX_CHANNELS, MAX_INDEX, MAX_RATE_HZ, MAX_SAMPLES
from strainwatch_ingest.payloads.readings import may_hold_booleans, to_readings
from strainwatch_ingest.payloads.timestamps import END_US, to_time_us, to_times_us
from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE, Channel, Samples, usual_step_us
from strainwatch_ingest.times import to_datetime

_KEYS = frozenset({"t0", "fs", "times", "index", "values", "channels", "units"})
_NAME = re.compile(NAME_PATTERN)
_KEY_END = re.compile(rb'"\s*:')

# A gauge, the field that holds its readings, and the readings.
_Column = tuple[str, str, list[object]]


def decode(topic: str, payload: bytes, received_us: int = END_US) -> list[Channel]:
    """Return the message's channels that hold samples, or raise `PayloadError`."""
    structure, gauge = topic_names(topic)
    skeleton = without_numbers(payload)
    document = parse_json(payload, skeleton)
    if not isinstance(document, dict):
        raise PayloadError(f"payload: expected a JSON object, not {shown(document)}")
    if not document.keys() <= _KEYS:
        raise PayloadError(
            f"{shown(min(document.keys() - _KEYS))}: unknown key; "
            f"the keys are {', '.join(sorted(_KEYS))}"
        )
    columns = _channel_columns(document) if gauge is None else _value_column(document, gauge)
    longest = _longest(columns)
    irregular_us = order = None
    if "times" in document:
        irregular_us, order = _irregular_times(document, columns, received_us)
        start_us = int(irregular_us[0]) if len(irregular_us) else 0
        period_us = usual_step_us(irregular_us)
    else:
        start_us, period_us = _regular_timing(document, longest)
    index = checked_index(document.get("index"))
    booleans = may_hold_booleans(skeleton)
    units = _units(document["units"], columns) if "units" in document else {}
    channels = []
    for name, field, items in columns:
        if items:
            values = to_readings(field, items, check_booleans=booleans)
            if order is not None:
                values, index = values[order], None
            samples = Samples(values, start_us, period_us, irregular_us, index)
            channels.append(Channel(structure, name, samples, units.get(name)))
    # The parser keeps only the last of two equal keys, which would lose readings unseen.
    keys = len(document) + len(document.get("channels", ())) + len(units)
    if len(_KEY_END.findall(skeleton)) > keys and len(_KEY_END.findall(payload)) > keys:
        raise PayloadError("payload: a key or a channel appears twice")
    return channels


def encode(channels: Mapping[str, Samples], units: Mapping[str, str | None] | None = None) -> bytes:
    """Return a payload for the topic `strainwatch/{structure}`. The channels share one timing."""
    if not channels:
        raise ValueError("a message needs at least one channel")
    first, *others = channels.values()
    document = _timing_fields(first)
    if any(_timing_fields(samples) != document for samples in others):
        raise ValueError("channels in one message must have the same times and index")
    document["channels"] = {
        gauge: np.ascontiguousarray(samples.values, dtype=np.float64)
        for gauge, samples in channels.items()
    }
    if stated := {gauge: unit for gauge, unit in (units or {}).items() if unit}:
        document["units"] = stated
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


@lru_cache(maxsize=2**17)
def topic_names(topic: str) -> tuple[str, str | None]:
    """Return the structure that a topic names, and its gauge if it names one."""
    root, *names = topic.split("/")
    if root != "strainwatch" or len(names) not in (1, 2):
        raise PayloadError(
            "topic: expected strainwatch/{structure} or strainwatch/{structure}/{gauge}, "
            f"not {shown(topic)}"
        )
    for name in names:
        check_name("topic", name)
    return names[0], names[1] if len(names) == 2 else None


def check_name(field: str, name: str) -> None:
    """Raise `PayloadError` unless this is a valid name for a structure or gauge."""
    if not _NAME.fullmatch(name):
        raise PayloadError(f"{field}: {shown(name)} is not a valid name; use {NAME_RULE}")


def _units(units: object, columns: list[_Column]) -> dict[str, str]:
    names = {name for name, _, _ in columns}
    if not isinstance(units, dict) or not all(
        name in names and isinstance(unit, str) and 0 < len(unit) <= 64
        for name, unit in units.items()
    ):
        raise PayloadError(
            f'units: expected {{"gauge": "ksi"}} for gauges of this message, not {shown(units)}'
        )
    return units


def _value_column(document: dict[str, Any], gauge: str) -> list[_Column]:
    if "channels" in document:
        raise PayloadError(
            'channels: the topic names one gauge; send "values", '
            "or publish to strainwatch/{structure}"
        )
    return [(gauge, "values", _required(document, "values"))]


def _channel_columns(document: dict[str, Any]) -> list[_Column]:
    if "values" in document:
        raise PayloadError(
            'values: the topic names no gauge; send "channels", '
            "or publish to strainwatch/{structure}/{gauge}"
        )
    channels = _required(document, "channels")
    if not isinstance(channels, dict):
        raise PayloadError(f'channels: expected {{"gauge": [...]}}, not {shown(channels)}')
    if len(channels) > MAX_CHANNELS:
        raise PayloadError(
            f"channels: {len(channels):,} is over the limit of {MAX_CHANNELS:,} in one message"
        )
    return [(gauge, _field_of(gauge), items) for gauge, items in channels.items()]


@lru_cache(maxsize=2**15)
def _field_of(gauge: str) -> str:
    check_name("channels", gauge)
    return f"channels.{gauge}"


def _longest(columns: list[_Column]) -> int:
    longest = total = 0
    for _, field, items in columns:
        if not isinstance(items, list):
            raise PayloadError(f"{field}: expected a list of readings, not {shown(items)}")
        longest = max(longest, len(items))
        total += len(items)
        if total > MAX_SAMPLES:
            raise PayloadError(
                f"{field}: over the limit of {MAX_SAMPLES:,} samples in one message; "
                "send shorter windows"
            )
    return longest


def _required(document: dict[str, Any], key: str) -> Any:
    if key not in document:
        hint = '; send "t0" and "fs", or "times"' if key in ("t0", "fs") else ""
        raise PayloadError(f"{key}: missing{hint}")
    return document[key]


def _regular_timing(document: dict[str, Any], count: int) -> tuple[int, float]:
    start_us = to_time_us("t0", _required(document, "t0"))
    return start_us, checked_period_us(_required(document, "fs"), start_us, count)


def checked_period_us(rate_hz: Any, start_us: int, count: int) -> float:
    """Validate a sample rate and return its period. The samples must end by the year 9999."""
    if type(rate_hz) not in (int, float) or not 0 < rate_hz <= MAX_RATE_HZ:
        raise PayloadError(
            f"fs: expected samples a second, above 0 and at most {MAX_RATE_HZ:,}, "
            f"not {shown(rate_hz)}"
        )
    period_us: float = 1e6 / rate_hz
    if period_us >= END_US or start_us + round((count - 1) * period_us) >= END_US:
        raise PayloadError(f"fs: at {rate_hz} Hz from t0 the samples run past the year 9999")
    return period_us


def _irregular_times(
    document: dict[str, Any], columns: list[_Column], received_us: int
) -> tuple[NDArray[np.int64], NDArray[np.intp] | None]:
    if "t0" in document or "fs" in document:
        raise PayloadError('times: send either "times", or "t0" and "fs", not both')
    times = document["times"]
    if not isinstance(times, list):
        raise PayloadError(f"times: expected a list of times, not {shown(times)}")
    if len(times) > MAX_SAMPLES:
        raise PayloadError(f"times: over the limit of {MAX_SAMPLES:,} samples in one message")
    for _, field, items in columns:
        if items and len(items) != len(times):
            raise PayloadError(
                f"{field}: {len(items)} readings for {len(times)} times; "
                "send null for a missing reading"
            )
    return to_times_us("times", times, received_us)


def checked_index(index: object) -> int | None:
    """Validate and return the logger's number for the first sample, if it sent one."""
    if index is None:
        return None
    if (type(index) is int or type(index) is float) and 0 <= index <= MAX_INDEX and index % 1 == 0:
        return int(index)
    raise PayloadError(f"index: expected a whole number from 0 to 2^62, not {shown(index)}")


def _timing_fields(samples: Samples) -> dict[str, Any]:
    fields: dict[str, Any]
    if samples.irregular_us is None and samples.period_us > 0:
        start = to_datetime(samples.start_us).isoformat()
        fields = {"t0": start, "fs": _rate_hz(float(samples.period_us))}
    else:
        times_us = samples.times_us()
        # A float of seconds holds every microsecond only up to 2^33 s, in the year 2242.
        if np.all(times_us < 2**33 * 1_000_000):
            fields = {"times": (times_us / 1e6).tolist()}
        else:
            fields = {"times": [to_datetime(us).isoformat() for us in times_us.tolist()]}
    if samples.index is not None:
        fields["index"] = samples.index
    return fields


def _rate_hz(period_us: float) -> float:
    """Return the rate that decodes to exactly this period, or the nearest that a float allows."""
    rate_hz = 1e6 / period_us
    near = (rate_hz, math.nextafter(rate_hz, 0), math.nextafter(rate_hz, math.inf))
    return min(near, key=lambda candidate: abs(1e6 / candidate - period_us))
