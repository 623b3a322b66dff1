"""Keep apart the sensors and devices that share a topic and are named inside each record.

Records such as `{"id": "north", "v": 41.5}` and `{"id": "south", "v": 350}` have the same numeric
field. Counted as one signal, the step between the two sensors would be taken for a stress cycle.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from strainwatch_ingest.payloads.collector import SeriesCollector, to_reading
from strainwatch_ingest.payloads.decoding import Memory, Options
from strainwatch_ingest.payloads.errors import PayloadError, shown
from strainwatch_ingest.payloads.limits import MAX_CHANNELS
from strainwatch_ingest.payloads.record_ids import Reading, admit_by_id
from strainwatch_ingest.payloads.record_units import unit_fields, unit_of

_SENSOR = "sensor|channel|chan|ch|gauge|gage|sg|probe"
_SIGNAL = "tag|point|metric|signal|measurement|variable|field|item|location|position"
_DEVICE = "device|dev|node|logger|station|client|chip|board|host|serial|mac"
_SUFFIX = "id|name|no|nr|num|number|key|eui|address|label"
_DEVICE_KEY = re.compile(rf"(?:{_DEVICE})(?:{_SUFFIX})?|sn")
_TEXT_KEY = re.compile(rf"(?:{_SENSOR}|{_SIGNAL}|{_DEVICE})(?:{_SUFFIX})?|name|n|key|label|sn")
_ID_KEY = re.compile(rf"(?:{_SENSOR}|{_DEVICE}|tag)(?:{_SUFFIX})|id")
_NUMBERED_KEY = re.compile(rf"{_SENSOR}|device|node")
_MESSAGE_ID = re.compile(r"(?:(?:m|msg|message|evt|event|rec)[-_]?)?\d+|(?=.*\d)[\w-]{20,}", re.I)
_IN_LIST = re.compile(r"(?:.*\.)?\d+\.")
_VALUE_KEYS = frozenset(("v", "val", "value", "reading"))
_READING_KEYS = _VALUE_KEYS | {"strain", "microstrain", "stress", "data"}
_READING_KEY = re.compile(rf"{'|'.join(sorted(_READING_KEYS))}|ue|.*(?:strain|stress).*")
_QUALITY_KEYS = ("q", "quality")


@dataclass(frozen=True, slots=True)
class Record:
    """Holds the scalars of one record, by their dotted paths."""

    prefix: str
    """What the topic or the format says about the sender. It begins each channel's name."""
    time_us: int | None
    fields: dict[str, object]
    around: dict[str, object] = field(default_factory=dict)
    """The scalars of the document around the record. They may name it, but are not readings."""


def collect(records: Sequence[Record], options: Options, memory: Memory) -> SeriesCollector:
    """Collect the readings of one message, with a channel for each sensor that its records name.

    Without `channel_field`, records are split once a message shows several sensors. Until then a
    channel belongs to the first sensor that fed it, and the readings of others are refused.
    """
    collector = SeriesCollector(options)
    records = [record for record in records if record.time_us is not None]
    names = [{} if options.channel_field == "" else _names(record) for record in records]
    splits = {} if options.channel_field is not None else _splits(records, names, options, memory)
    for record, named in zip(records, names, strict=True):
        paths = splits.get(record.prefix, [])
        if options.channel_field:
            paths = [path.strip() for path in options.channel_field.split(",")]
            named = {p: name for p, name in named.items() if _DEVICE_KEY.fullmatch(_key(p))}
        elif not all(path in record.fields or path in record.around for path in paths):
            paths = []
        sensor = "/".join(_name_at(record, path) for path in paths)
        others = {path: name for path, name in named.items() if path not in paths}
        units = unit_fields(record.fields), unit_fields(record.around)
        for path, value in record.fields.items():
            if path in paths:
                continue
            channel = record.prefix + _channel(sensor, path, record)
            unit = (
                unit_of(path, sensor, *units, options.records_field or "") if any(units) else None
            )
            if path.lower() in _READING_KEYS:
                value = None if _is_marked_bad(record) else value
            readings: list[Reading] = [(record.time_us, value)]
            if others and options.wants(channel) and to_reading(value) is not None:
                try:
                    readings = _admitted(channel, path, readings[0], others, paths, memory)
                except PayloadError as error:
                    collector.report(channel, str(error))
                    continue
            for time_us, reading in readings:
                collector.add(channel, time_us, reading, unit=unit)
    return collector


def naming_fields(records: Sequence[Record], *, any_id: bool = False) -> list[str]:
    """Return the paths of the fields that evidently name the sensors of a message's records.

    With `any_id`, an `id` that could as well number the messages is among them.
    """
    names = [_names(record) for record in records]
    if splits := _splits(records, names, Options(), {}):
        return next(iter(splits.values()))
    return [
        path
        for path, name in (names[0] if names else {}).items()
        if not _scope(path) and (any_id or not _may_number_messages(path, name))
    ]


def _channel(sensor: str, path: str, record: Record) -> str:
    """Return a reading's channel: `north` for a record's one plain value, else `north/temp`."""
    if not sensor:
        return path
    if path.lower() in _VALUE_KEYS and sum(p.lower() in _VALUE_KEYS for p in record.fields) == 1:
        return sensor
    return f"{sensor}/{path}"


def _is_marked_bad(record: Record) -> bool:
    # Numbers are left alone: 0 is bad in OPC DA, and good in OPC UA.
    marks = (record.fields[key] for key in _QUALITY_KEYS if key in record.fields)
    return any(str(mark).lower().startswith(("false", "bad", "stale")) for mark in marks)


@lru_cache(maxsize=MAX_CHANNELS)
def _key(path: str) -> str:
    """Return a path's last key in lower case, without separators: `sensorid` for `a.Sensor_ID`."""
    return re.sub(r"[-_ ]", "", path.rpartition(".")[2].lower())


@lru_cache(maxsize=MAX_CHANNELS)
def _may_be_a_name(path: str) -> bool:
    return _key(path) == "id" or bool(_TEXT_KEY.fullmatch(_key(path)))


@lru_cache(maxsize=MAX_CHANNELS)
def _scope(path: str) -> str:
    """Return the path of the list item that a field is in, or "" if it is in none."""
    found = _IN_LIST.match(path)
    return found[0] if found else ""


def _names(record: Record) -> dict[str, str]:
    """Return the fields whose key and value look like the name of a sensor or a device."""
    found = {}
    for path, value in (record.around | record.fields).items():
        if not _may_be_a_name(path) or not (type(value) is int or type(value) is str):
            continue
        # A number under `gauge` is a reading, unless the record has its reading elsewhere.
        if (
            to_reading(value) is None
            or _ID_KEY.fullmatch(_key(path))
            or (
                _NUMBERED_KEY.fullmatch(path.removeprefix(_scope(path)).lower())
                and re.fullmatch(r"\d{1,3}", str(value))
                and any(_READING_KEY.fullmatch(_key(other)) for other in record.fields)
            )
        ):
            found[path] = str(value)[:256]
    return found


def _name_at(record: Record, path: str) -> str:
    name = record.fields.get(path, record.around.get(path))
    if name is None or name == "":
        raise PayloadError(f"{path}: missing; check the source's channel_field")
    return str(int(name) if type(name) is float and name.is_integer() else name)


def _may_number_messages(path: str, name: str) -> bool:
    """Return whether a name could as well be a counter or a UUID, new in each record."""
    return _key(path) == "id" and bool(_MESSAGE_ID.fullmatch(name))


def _splits(
    records: Sequence[Record], names: Sequence[dict[str, str]], options: Options, memory: Memory
) -> dict[str, list[str]]:
    """Return the paths that each sender's records are split by, and remember new ones."""
    splits: dict[str, list[str]] = memory.get("splits", {})
    senders: dict[str, list[tuple[Record, dict[str, str]]]] = {}
    for record, named in zip(records, names, strict=True):
        if named and record.prefix not in splits:
            senders.setdefault(record.prefix, []).append((record, named))
    for prefix, own in senders.items():
        candidates = dict.fromkeys(path for _, named in own for path in named if not _scope(path))
        paths: list[str] = []
        for path in candidates:
            if _tells_sensors_apart(path, paths, own):
                paths.append(path)
        if options.channels:
            # The source's own list of channels says which names it expects.
            choices = [paths, *([path] for path in candidates)]
            paths = next((one for one in choices if _gives_a_listed_channel(one, own, options)), [])
        if paths and len(splits) < MAX_CHANNELS:
            memory["splits"] = splits
            splits[prefix] = paths
    return splits


def _tells_sensors_apart(
    path: str, chosen: list[str], records: list[tuple[Record, dict[str, str]]]
) -> bool:
    """Return whether a field has several names for one reading, beyond what `chosen` explains."""
    groups: dict[tuple[str | None, ...], set[tuple[str, int | None]]] = {}
    for record, named in records:
        if path not in named:
            continue
        for reading, value in record.fields.items():
            if reading not in named and to_reading(value) is not None:
                group = groups.setdefault((reading, *map(named.get, chosen)), set())
                group.add((named[path], record.time_us))
    # A field that all sensors have beside their own, such as a battery voltage, shows nothing.
    plain = [seen for (key, *_), seen in groups.items() if str(key).lower() in _READING_KEYS]
    if plain:
        return any(_are_several_sensors(path, seen) for seen in plain)
    return bool(groups) and all(_are_several_sensors(path, seen) for seen in groups.values())


def _are_several_sensors(path: str, seen: set[tuple[str, int | None]]) -> bool:
    """Return whether pairs of name and time come from more than one sensor."""
    distinct = {name for name, _ in seen}
    return len(distinct) > 1 and (
        not all(_may_number_messages(path, name) for name in distinct)
        or len(distinct) < len(seen)
        or len({time_us for _, time_us in seen}) < len(seen)
    )


def _gives_a_listed_channel(
    paths: list[str], records: list[tuple[Record, dict[str, str]]], options: Options
) -> bool:
    return bool(paths) and any(
        record.prefix + _channel("/".join(named[path] for path in paths), reading, record)
        in options.channels
        for record, named in records
        if all(path in named for path in paths)
        for reading in record.fields
    )


def _admitted(
    channel: str,
    field_path: str,
    reading: Reading,
    names: dict[str, str],
    split_by: list[str],
    memory: Memory,
) -> list[Reading]:
    """Return the readings to add to a channel. Raise `PayloadError` if it is another sensor's."""
    owners: dict[str, dict[str, Any]] = memory.setdefault("sensors", {})
    if channel not in owners and len(owners) >= MAX_CHANNELS:
        raise PayloadError("is one field too many; name the source's channels")
    for path, name in sorted(names.items(), key=lambda pair: _may_number_messages(*pair)):
        if not field_path.startswith(scope := _scope(path)):
            continue
        owner = owners.setdefault(channel, {}).setdefault(path, {"name": name})
        if _may_number_messages(path, name):
            admitted = admit_by_id(owner, name, reading)
            if admitted is not None:
                return admitted
        if name != owner["name"]:
            remedy = f'channel_field = "{",".join([*split_by, path.removeprefix(scope)])}"'
            if above := scope.removesuffix(".").rpartition(".")[0]:
                remedy = f'records_field = "{above}" and {remedy}'
            raise PayloadError(
                f"would mix two sensors, as {path} is {shown(name)} here and was "
                f"{shown(owner['name'])} before; set the source's {remedy}, "
                'or channel_field = "" if they are one sensor'
            )
    return [reading]
