"""Guess a source's settings from one message. A guess holds only if its decoder agrees."""

from collections.abc import Iterator
from typing import Any

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads import PayloadError
from strainwatch_ingest.payloads.decoding import Options
from strainwatch_ingest.payloads.documents import parse_json
from strainwatch_ingest.payloads.formats import FORMATS, RECORD_READERS
from strainwatch_ingest.payloads.record_names import Record, naming_fields
from strainwatch_ingest.payloads.sparkplug import NAMESPACE

Guess = dict[str, Any]
"""The keys of a source that say what to subscribe to and how to read it."""

_TIME_NAMES = ("timestamp", "time", "ts", "datetime", "date_time", "epoch", "t")
# From 2000 to 2100. No epoch number is in this span in two units, and no uptime in any.
_PLAUSIBLE_US = range(946_684_800 * 10**6, 4_102_444_800 * 10**6)


def recognise(message: Message) -> Guess | None:
    """Return the first source settings that decode a message to plausible times, if any."""
    levels = message.topic.split("/")
    if levels[0] == NAMESPACE and len(levels) in (4, 5):
        return {"topic": f"{NAMESPACE}/{levels[1]}/+/{levels[3]}/#", "format": "sparkplug"}
    for candidate in _candidates(message.payload):
        for unit in ({}, *({"time_unit": unit} for unit in ("s", "ms", "us", "ns"))):
            guess = {"topic": message.topic, **candidate, **unit}
            try:
                guess = with_channel_field(guess, message)
                series = FORMATS[guess["format"]](message, options_of(guess), {}).series
            except PayloadError:
                continue
            if series and all(one.samples.start_us in _PLAUSIBLE_US for one in series):
                return guess
    return None


def with_channel_field(guess: Guess, message: Message, *, any_id: bool = False) -> Guess:
    """Return a guess with the `channel_field` that the message's records call for, if any."""
    read = RECORD_READERS.get(guess["format"])
    paths = naming_fields(read(message, options_of(guess)), any_id=any_id) if read else []
    return guess | {"channel_field": ",".join(paths)} if paths else guess


def options_of(guess: Guess) -> Options:
    """Return the decoder options that a guess stands for."""
    # Any rate will do to see what an array holds; none is ever suggested.
    return Options(fs=1.0, **{key: value for key, value in guess.items() if key != "format"})


def _candidates(payload: bytes) -> Iterator[Guess]:
    """Yield the formats that a payload could be in, most likely first."""
    try:
        document = parse_json(payload)
    except PayloadError:
        document = None
    if not isinstance(document, dict | list):
        yield from ({"format": "number"}, {"format": "influx"})
        return
    record = _first_record(document)
    lists = {key: v for key, v in record.items() if isinstance(v, list) and _first_record(v)}
    if {"head", "data"} <= record.keys():
        yield {"format": "csijson"}
    elif record.get("type") == "Feature":
        yield {"format": "geojson"}
    elif isinstance(document, list) and record.keys() & {"bn", "n"}:
        yield {"format": "senml"}
    elif any(map(_is_thingsboards, [record, *map(_first_record, lists.values())])):
        yield {"format": "thingsboard"}
    else:
        if isinstance(document, dict):
            for key, records in lists.items():
                for path in _time_paths(_first_record(records)):
                    yield {"format": "json", "records_field": key, "time_field": path}
            for key, records in lists.items():
                # Records that name their sensor may share the document's time, or have none.
                if naming_fields([Record("", 0, _first_record(records))], any_id=True):
                    listed = {"format": "json", "records_field": key}
                    yield from (listed | {"time_field": path} for path in _time_paths(record))
                    yield listed
        yield from ({"format": "json", "time_field": path} for path in _time_paths(record))
        yield {"format": "json"}


def _first_record(node: object) -> dict[str, Any]:
    first = node[0] if isinstance(node, list) and node else node
    return first if isinstance(first, dict) else {}


def _is_thingsboards(record: dict[str, Any]) -> bool:
    return ("ts" in record or len(record) == 1) and isinstance(record.get("values"), dict)


def _time_paths(record: dict[str, Any]) -> list[str]:
    """Return the paths of the fields whose names suggest a time."""
    paths = list(record)
    paths += [f"{key}.{inner}" for key, v in record.items() if isinstance(v, dict) for inner in v]
    found = [p for name in _TIME_NAMES for p in paths if p.rpartition(".")[2].lower() == name]
    return found[: len(_TIME_NAMES)]
