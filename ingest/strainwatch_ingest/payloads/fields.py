"""Decode payloads that are only names and values: generic JSON, ThingsBoard, a bare number.

None of them says which device sent it, so the topic's wildcard levels begin each channel's name.
"""

from collections.abc import Iterator

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.filters import wildcard_levels
from strainwatch_ingest.payloads.collector import SeriesCollector, checked_name, to_reading, to_text
from strainwatch_ingest.payloads.decoding import Decoded, Memory, Options
from strainwatch_ingest.payloads.documents import parse_json, require_object
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.record_units import unit_beside
from strainwatch_ingest.payloads.source_times import arrival_us, read_time_us


def decode_json(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode JSON records into a series for each numeric field, named by its dotted path."""
    document = parse_json(message.payload)
    if options.records_field:
        document = _at(document, options.records_field, "records_field")
    collector, device = SeriesCollector(options), _device(message, options)
    for item in _records(document):
        record = require_object(options.records_field or "payload", item)
        time_us = arrival_us(message)
        if field := options.time_field:
            time_us = read_time_us(field, _at(record, field, "time_field"), message, options)
        for path, value in _leaves(record):
            if path != options.time_field:
                collector.add(device + path, time_us, value, unit=unit_beside(record, path))
    return collector.decoded()


def decode_thingsboard(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode ThingsBoard telemetry from one device, or from a gateway with several."""
    document = parse_json(message.payload)
    collector, sender = SeriesCollector(options), _device(message, options)
    devices = {sender: document}
    if isinstance(document, dict) and all(map(_is_a_devices_list, document.values())):
        devices = {checked_name(f"{sender}{name}/"): items for name, items in document.items()}
    for device, records in devices.items():
        for item in _records(records):
            record, time_us = require_object("payload", item), arrival_us(message)
            if "ts" in record:
                time_us = read_time_us("ts", record["ts"], message, options, "ms")
                record = require_object("values", record.get("values"))
            for path, value in _leaves(record):
                collector.add(device + path, time_us, value, unit=unit_beside(record, path))
    return collector.decoded()


def decode_number(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode a payload that is one number, timed by its arrival and named by its topic."""
    collector = SeriesCollector(options)
    channel = _device(message, options).removesuffix("/") or message.topic.rpartition("/")[2]
    # An empty message only clears a retained one.
    if options.wants(channel) and (text := to_text(message.payload).strip()):
        if to_reading(text) is None:
            raise PayloadError(f"payload: expected one number such as 41.5, not {shown(text)}")
        collector.add(channel, arrival_us(message), text)
    return collector.decoded()


def _device(message: Message, options: Options) -> str:
    """Return the prefix of the channel names: the topic's wildcard levels."""
    return checked_name("".join(f"{n}/" for n in wildcard_levels(options.topic, message.topic)))


def _is_a_devices_list(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _records(document: object) -> list[object]:
    return document if isinstance(document, list) else [document]


def _children(node: object) -> dict[str, object]:
    if isinstance(node, list):
        return {str(place): item for place, item in enumerate(node)}
    return node if isinstance(node, dict) else {}


def _leaves(node: object, above: str = "") -> Iterator[tuple[str, object]]:
    """Yield the dotted path and value of every scalar in a JSON document."""
    for key, child in _children(node).items():
        if isinstance(child, dict | list):
            yield from _leaves(child, checked_name(f"{above}{key}."))
        else:
            yield above + key, child


def _at(node: object, path: str, setting: str) -> object:
    """Return the value at a dotted path, or raise an error that names the `setting` to check."""
    for key in [path] if path in _children(node) else path.split("."):
        if key not in (children := _children(node)):
            raise PayloadError(f"{path}: missing; check the source's {setting}")
        node = children[key]
    return node
