"""Decode Campbell Scientific's CSIJSON and GeoJSON, as `MQTTPublishTable` sends them."""

from typing import Any

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.collector import SeriesCollector
from strainwatch_ingest.payloads.decoding import Decoded, Memory, Options
from strainwatch_ingest.payloads.documents import parse_json, require_list, require_object
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.limits import MAX_CHANNELS, MAX_INDEX
from strainwatch_ingest.payloads.senders import rival_of
from strainwatch_ingest.payloads.source_times import read_time_us


def decode_csijson(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode a CSIJSON table into a series for each field, with units and record numbers."""
    document = require_object("payload", parse_json(message.payload))
    head = require_object("head", document.get("head"))
    fields = [
        require_object("head.fields", f) for f in require_list("head.fields", head.get("fields"))
    ]
    names = _names("head.fields", [field.get("name") for field in fields])
    rows = []
    for i, item in enumerate(require_list("data", document.get("data"))):
        record = require_object(f"data[{i}]", item)
        time_us = read_time_us(f"data[{i}].time", record.get("time"), message, options)
        number = record.get("no")
        if type(number) is not int or not 0 <= number <= MAX_INDEX:
            number = None
        rows.append((time_us, number, _row(f"data[{i}].vals", record.get("vals"), names)))
    environment = require_object("head.environment", head.get("environment", {}))
    origin = "/".join(str(environment.get(key, "")) for key in ("station_name", "table_name"))
    times_us = [time_us for time_us, _, _ in rows]
    names = _of_logger(names, environment.get("serial_no"), origin, times_us, options, memory)
    collector = SeriesCollector(options)
    for time_us, number, row in rows:
        for name, field, value in zip(names, fields, row, strict=True):
            collector.add(name, time_us, value, unit=field.get("units"), number=number)
    return _from_one_table(collector, origin, memory)


def decode_geojson(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode Campbell's GeoJSON observations into a series for each name."""
    document = require_object("payload", parse_json(message.payload))
    # Campbell's documents spell it both ways.
    properties = require_object(
        "properties", document.get("properties", document.get("Properties"))
    )
    field = "properties.observationNames"
    names = _names(field, require_list(field, properties.get("observationNames")))
    field = "properties.observations"
    rows = [
        (read_time_us(field, time, message, options), _row(f"{field}.{time}", row, names))
        for time, row in require_object(field, properties.get("observations")).items()
    ]
    times_us = [time_us for time_us, _ in rows]
    names = _of_logger(names, properties.get("loggerID"), message.topic, times_us, options, memory)
    collector = SeriesCollector(options)
    for time_us, row in rows:
        for name, value in zip(names, row, strict=True):
            collector.add(name, time_us, value)
    return _from_one_table(collector, message.topic, memory)


def _names(field: str, names: list[Any]) -> list[str]:
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise PayloadError(f"{field}: each field needs a name of its own")
    return names


def _row(field: str, value: object, names: list[str]) -> list[Any]:
    row = require_list(field, value)
    if len(row) != len(names):
        raise PayloadError(f"{field}: {len(row)} values for {len(names)} fields")
    return row


def _of_logger(
    names: list[str],
    serial: object,
    origin: str,
    times_us: list[int],
    options: Options,
    memory: Memory,
) -> list[str]:
    """Return the channels of a logger's fields, which begin with its serial number if need be.

    That is so for a second logger with the same station and table, and where the source lists
    such names.
    """
    if serial in (None, "") or not times_us:
        return names
    serial = str(serial)[:64]
    own = [f"{serial}/{name}" for name in names]
    if any(channel in options.channels for channel in own):
        return own
    if not any(map(options.wants, names)):
        return names
    rival = rival_of(serial, origin[:256], min(times_us), max(times_us), memory)
    if rival and options.channels:
        example = f"{serial}/{next(filter(options.wants, names))}"
        raise PayloadError(
            f"payload: comes from the logger with serial number {shown(serial)}, but the source's "
            f"channels come from {shown(rival)}; list this one's too, as in {shown(example)}"
        )
    return own if rival else names


def _from_one_table(collector: SeriesCollector, origin: str, memory: Memory) -> Decoded:
    """Return the series, rejecting a channel that earlier came from another station or table.

    Loggers that run one program share field names. Mixing their signals would make false cycles.
    """
    origins, origin = memory.setdefault("origins", {}), origin[:256]
    for channel in collector.channels():
        if channel not in origins and len(origins) >= MAX_CHANNELS:
            collector.refuse(channel, "is one field too many; name the source's channels")
        elif (first := origins.setdefault(channel, origin)) != origin:
            collector.refuse(
                channel,
                f"comes from {shown(origin)}, but came from {shown(first)} before; give each "
                "table its own source, or, after a renaming, delete the source and add it again",
            )
    return collector.decoded()
