"""Decode Strainwatch's own binary payload. docs/mqtt.md has the layout."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.payloads.errors import PayloadError
from strainwatch_ingest.payloads.limits import MAX_CHANNELS, MAX_MESSAGE_BYTES, MAX_SAMPLES
from strainwatch_ingest.payloads.native import (
    check_name,
    checked_index,
    checked_period_us,
    topic_names,
)
from strainwatch_ingest.payloads.timestamps import END_US
from strainwatch_ingest.samples import Channel, Packed, Samples

MAGIC = b"\xb5"
"""The first byte of a binary payload. No UTF-8 text starts with it, so no JSON does."""

_HEADER = struct.Struct("<xBHIqdq")
_CHANNEL = struct.Struct("<ddBB")
_TYPES: dict[int, np.dtype[Any]] = {1: np.dtype("<i2"), 2: np.dtype("<i4"), 3: np.dtype("<f4")}
_NO_INDEX = -1
# An integer written where a float64 belongs reads as a tiny number, which would hide all damage.
_SMALLEST_SCALE, _LARGEST = 1e-30, 1e30


def decode(topic: str, payload: bytes) -> list[Channel]:
    """Return the frame's channels that hold samples, or raise `PayloadError`."""
    structure, topic_gauge = topic_names(topic)
    channel_count, count, start_us, period_us, index = _header(payload)
    if topic_gauge and channel_count != 1:
        raise PayloadError(
            f"channels: {channel_count} on the topic of one gauge; "
            "publish to strainwatch/{structure}"
        )
    channels: dict[str, Channel] = {}
    at = _HEADER.size
    for number in range(channel_count):
        field = f"channels[{number}]"
        name_at = _within(payload, at + _CHANNEL.size, field)
        scale, offset, type_code, name_bytes = _CHANNEL.unpack_from(payload, at)
        if (dtype := _TYPES.get(type_code)) is None:
            raise PayloadError(
                f"{field}.type: expected 1 (int16), 2 (int32) or 3 (float32), not {type_code}"
            )
        readings_at = name_at + name_bytes
        at = _within(payload, readings_at + count * dtype.itemsize, field)
        gauge = _gauge(field, payload[name_at:readings_at].decode("latin-1"), topic_gauge)
        if gauge in channels:
            raise PayloadError(f"{field}.name: {gauge} appears twice")
        packed = _packed(field, np.frombuffer(payload, dtype, count, readings_at), scale, offset)
        samples = Samples(packed.values(), start_us, period_us, None, index, packed)
        channels[gauge] = Channel(structure, gauge, samples)
    if at < len(payload):
        raise PayloadError(
            f"payload: {len(payload):,} bytes, but its channels end at {at:,}; "
            "check the counts and types"
        )
    return list(channels.values()) if count else []


def _header(payload: bytes) -> tuple[int, int, int, float, int | None]:
    """Return the channel count, samples per channel, start time, period and first index."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise PayloadError(
            f"payload: {len(payload):,} bytes is over the limit of {MAX_MESSAGE_BYTES:,}; "
            "send shorter windows"
        )
    if len(payload) > 1 and payload[1] != 1:
        raise PayloadError(f"version: this release reads binary version 1, not {payload[1]}")
    _within(payload, _HEADER.size, "header")
    _, channel_count, count, start_us, rate_hz, index = _HEADER.unpack_from(payload)
    if channel_count > MAX_CHANNELS:
        raise PayloadError(
            f"channels: {channel_count:,} is over the limit of {MAX_CHANNELS:,} in one message"
        )
    if channel_count * count > MAX_SAMPLES:
        raise PayloadError(
            f"count: over the limit of {MAX_SAMPLES:,} samples in one message; send shorter windows"
        )
    if not 0 <= start_us < END_US:
        raise PayloadError(
            f"t0: {start_us} is outside the years 1970 to 9999; send epoch microseconds"
        )
    period_us = checked_period_us(rate_hz, start_us, count)
    first_index = None if index == _NO_INDEX else checked_index(index)
    return channel_count, count, start_us, period_us, first_index


def _within(payload: bytes, end: int, field: str) -> int:
    """Return the offset `end`, or raise `PayloadError` if the payload is shorter."""
    if end > len(payload):
        raise PayloadError(
            f"{field}: cut short, at {len(payload):,} bytes of {end:,}; check the counts and types"
        )
    return end


def _gauge(field: str, name: str, topic_gauge: str | None) -> str:
    if topic_gauge is None:
        check_name(f"{field}.name", name)
    elif name not in ("", topic_gauge):
        raise PayloadError(f"{field}.name: differs from the topic's gauge; leave it empty")
    return topic_gauge or name


def _packed(field: str, raw: NDArray[Any], scale: float, offset: float) -> Packed:
    if not _SMALLEST_SCALE <= abs(scale) <= _LARGEST:
        raise PayloadError(
            f"{field}.scale: expected a float64 of size 1e-30 to 1e30, not {scale}; "
            "send 1.0 for none"
        )
    if not abs(offset) <= _LARGEST:
        raise PayloadError(f"{field}.offset: expected a float64 of size up to 1e30, not {offset}")
    return Packed(raw, scale, offset)
