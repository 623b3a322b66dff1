"""Decode MQTT payloads into timed samples, and encode samples as payloads."""

from strainwatch_ingest.payloads import binary, native
from strainwatch_ingest.payloads.errors import PayloadError
from strainwatch_ingest.payloads.native import encode
from strainwatch_ingest.payloads.timestamps import END_US
from strainwatch_ingest.samples import Channel

__all__ = ["PayloadError", "decode", "encode"]


def decode(topic: str, payload: bytes, received_us: int = END_US) -> list[Channel]:
    """Decode a JSON or binary payload into its non-empty channels, or raise `PayloadError`."""
    if payload.startswith(binary.MAGIC):
        return binary.decode(topic, payload)
    return native.decode(topic, payload, received_us)
