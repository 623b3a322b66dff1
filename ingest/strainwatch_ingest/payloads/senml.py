"""Decode SenML in JSON (RFC 8428)."""

from typing import Any

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.collector import SeriesCollector, checked_name, to_reading
from strainwatch_ingest.payloads.decoding import Decoded, Memory, Options
from strainwatch_ingest.payloads.documents import parse_json, require_list, require_object
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.senders import from_one_topic
from strainwatch_ingest.payloads.source_times import arrival_us, read_time_us

_RELATIVE_BELOW_S = 2**28
_VERSION = 10
# RFC 8428 defines "%" as a plain ratio, but senders also use it for a percentage.
_UNITS = {"/": "m/m", "Cel": "degC", "%": "SenML's ambiguous % (send / or /100)"}
_TEXTS, _NUMBERS = ("bn", "n", "bu", "u"), ("bt", "t", "bv", "bver")


def decode(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode the records that have a numeric value, applying the base fields to each."""
    base: dict[str, Any] = {"bn": "", "bt": 0, "bu": "", "bv": 0}
    collector = SeriesCollector(options)
    for i, item in enumerate(require_list("payload", parse_json(message.payload))):
        record = _checked(f"[{i}]", item)
        base |= {label: record[label] for label in base if label in record}
        if "v" not in record:
            continue
        if not (name := checked_name(base["bn"] + record.get("n", ""))):
            raise PayloadError(f"[{i}]: has no name; send n or bn")
        if (reading := to_reading(record["v"])) is None:
            raise PayloadError(f"[{i}].v: expected a number, not {shown(record['v'])}")
        time_us = _time_us(f"[{i}].t", base["bt"] + record.get("t", 0), message, options)
        unit = record.get("u", base["bu"])
        collector.add(name, time_us, base["bv"] + reading, unit=_UNITS.get(unit, unit))
    return from_one_topic(collector.decoded(), message, options, memory)


def _checked(field: str, item: object) -> dict[str, Any]:
    record = require_object(field, item)
    for label, value in record.items():
        if label.endswith("_"):
            raise PayloadError(f"{field}: the label {shown(label)} must be understood, and is not")
        if label in _TEXTS and not isinstance(value, str):
            raise PayloadError(f"{field}.{label}: expected text, not {shown(value)}")
        if label in _NUMBERS and type(value) not in (int, float):
            raise PayloadError(f"{field}.{label}: expected a number, not {shown(value)}")
    if record.get("bver", _VERSION) > _VERSION:
        raise PayloadError(f"{field}.bver: only versions up to {_VERSION} are understood")
    return record


def _time_us(field: str, time: float, message: Message, options: Options) -> int | None:
    if time >= _RELATIVE_BELOW_S:
        return read_time_us(field, time, message, options)
    if time <= -_RELATIVE_BELOW_S:
        raise PayloadError(f"{field}: {shown(time)} s is too long ago for a relative time")
    now_us = arrival_us(message)
    return None if now_us is None else now_us + round(time * 1e6)
