"""Decode InfluxDB line protocol.

A channel is named `measurement/tag values/field`, with the tag values in the order of their keys.
"""

import re

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.collector import checked_name, to_reading, to_text
from strainwatch_ingest.payloads.decoding import Decoded, Memory, Options
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.record_names import Record, collect
from strainwatch_ingest.payloads.senders import from_one_topic
from strainwatch_ingest.payloads.source_times import arrival_us, read_time_us

_NAME = r"(?:[^\\ ,=\n]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\[\s\S])*+"|[^\s,"]++'
_POINT = re.compile(
    rf"(?P<measurement>(?:[^\\ ,\n]|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,20}))?[ \r]*+(?:\n|\Z)"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_BETWEEN = re.compile(r"(?:\s|#.*)*+")
_ESCAPE = re.compile(r"\\([ ,=])")
_INTEGER = re.compile(r"-?[0-9]++[iu]")
_BOOLEANS = ("t", "true", "f", "false")


def decode(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode each line's numeric fields. A line without a timestamp is timed by its arrival."""
    decoded = collect(influx_records(message, options), options, memory).decoded()
    return from_one_topic(decoded, message, options, memory)


def influx_records(message: Message, options: Options) -> list[Record]:
    """Return a record for each line."""
    text, records, at = to_text(message.payload), [], 0
    while (at := _after_comments(text, at)) < len(text):
        if not (point := _POINT.match(text, at)):
            line = text.count("\n", 0, at) + 1
            raise PayloadError(
                f"line {line}: expected `measurement,tag=x field=1.5 time`, not {shown(text[at:])}"
            )
        at = point.end()
        if point["time"]:
            time_us: int | None = read_time_us("time", int(point["time"]), message, options, "ns")
        else:
            time_us = arrival_us(message)
        tags = [value for _, value in sorted(_TAG.findall(point["tags"]))]
        series = checked_name("/".join([point["measurement"], *tags]))
        fields: dict[str, object] = {}
        records.append(Record(_ESCAPE.sub(r"\1", f"{series}/"), time_us, fields))
        for key, written in _FIELD.findall(point["fields"]):
            value = _value(key, written)
            if fields.setdefault(_ESCAPE.sub(r"\1", key), value) != value:
                raise PayloadError(f"{shown(key)}: has two readings for one time, in one line")
    return records


def _after_comments(text: str, at: int) -> int:
    skipped = _BETWEEN.match(text, at)
    return skipped.end() if skipped else at


def _value(key: str, text: str) -> str:
    if text.startswith('"'):
        return text[1:-1]
    if _INTEGER.fullmatch(text):
        return text[:-1]
    if to_reading(text) is None and text.lower() not in _BOOLEANS:
        raise PayloadError(f"{shown(key)}: {shown(text)} is not a number, a string or a boolean")
    return text
