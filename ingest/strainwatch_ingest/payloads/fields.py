"""Decode payloads that are only names and values: generic JSON, ThingsBoard, a bare number.

None of them need say which device sent it, so the topic's wildcard levels begin a channel's name.
"""

from collections.abc import Iterator
from dataclasses import replace

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.filters import wildcard_levels
from strainwatch_ingest.payloads.collector import SeriesCollector, checked_name, to_reading, to_text
from strainwatch_ingest.payloads.decoding import Decoded, Memory, Options
from strainwatch_ingest.payloads.documents import parse_json, require_object
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.record_names import Record, collect
from strainwatch_ingest.payloads.source_times import arrival_us, read_time_us


def decode_json(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode JSON records into a series for each numeric field, named by its dotted path."""
    return collect(json_records(message, options), options, memory).decoded()


def json_records(message: Message, options: Options) -> list[Record]:
    """Return the records of a JSON payload, each with its time."""
    document = items = parse_json(message.payload)
    around: dict[str, object] = {}
    if options.records_field:
        items = _at(document, options.records_field, "records_field")
        around = _around(document, items)
    records, device = [], _device(message, options)
    for item in _records(items):
        fields = dict(_leaves(require_object(options.records_field or "payload", item)))
        time_us = arrival_us(message)
        if path := options.time_field:
            is_shared = path in around and path not in fields
            time = around[path] if is_shared else _at(item, path, "time_field")
            time_us = read_time_us(path, time, message, options)
            fields.pop(path, None)
        records.append(Record(device, time_us, fields, around))
    return records


def decode_thingsboard(message: Message, options: Options, memory: Memory) -> Decoded:
    """Decode ThingsBoard telemetry from one device, or from a gateway with several."""
    records: list[Record] = []
    former: dict[str, str] = {}
    for device, item in _telemetry(message, options):
        record = _thingsboard_record(device, item, message, options)
        if "ts" not in item and _is_wrapped(item):
            names = {device + path: f"{device}values.{path}" for path in record.fields}
            if any(name in options.channels for name in names.values()):
                record = replace(record, fields=dict(_leaves(item)))
            former |= names
        records.append(record)
    decoded = collect(records, options, memory).decoded()
    if not former:
        return decoded
    return replace(
        decoded, series=[replace(s, former=former.get(s.channel)) for s in decoded.series]
    )


def thingsboard_records(message: Message, options: Options) -> list[Record]:
    """Return the records of a ThingsBoard payload, each with its time."""
    return [_thingsboard_record(*one, message, options) for one in _telemetry(message, options)]


def _telemetry(message: Message, options: Options) -> Iterator[tuple[str, dict[str, object]]]:
    """Yield each object of a ThingsBoard payload, after the prefix of its device's channels."""
    document, sender = parse_json(message.payload), _device(message, options)
    devices = {sender: document}
    if isinstance(document, dict) and all(map(_is_a_devices_list, document.values())):
        devices = {checked_name(f"{sender}{name}/"): items for name, items in document.items()}
    for device, items in devices.items():
        yield from ((device, require_object("payload", item)) for item in _records(items))


def _thingsboard_record(
    device: str, item: dict[str, object], message: Message, options: Options
) -> Record:
    time_us = arrival_us(message)
    if "ts" in item:
        time_us = read_time_us("ts", item["ts"], message, options, "ms")
    elif not _is_wrapped(item):
        return Record(device, time_us, dict(_leaves(item)))
    values = require_object("values", item.get("values"))
    return Record(device, time_us, dict(_leaves(values)), _around(item, values))


def _is_wrapped(item: dict[str, object]) -> bool:
    """Return whether an object has its readings under `values`, and only text beside that."""
    beside = (value for key, value in item.items() if key != "values")
    return isinstance(item.get("values"), dict) and all(
        isinstance(value, str) and to_reading(value) is None for value in beside
    )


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


def _around(node: object, records: object, above: str = "") -> dict[str, object]:
    """Return the scalars of a document that are neither in its records nor in any list."""
    found: dict[str, object] = {}
    for key, child in _children(node).items():
        if not isinstance(child, dict | list):
            found[above + key] = child
        elif isinstance(child, dict) and child is not records:
            found |= _around(child, records, checked_name(f"{above}{key}."))
    return found


def _at(node: object, path: str, setting: str) -> object:
    """Return the value at a dotted path, or raise an error that names the `setting` to check."""
    for key in [path] if path in _children(node) else path.split("."):
        if key not in (children := _children(node)):
            raise PayloadError(f"{path}: missing; check the source's {setting}")
        node = children[key]
    return node
