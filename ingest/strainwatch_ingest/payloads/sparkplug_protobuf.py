"""Define the Sparkplug B protobuf messages, with only the fields in use (Sparkplug 3.0, 6.4)."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from strainwatch_ingest.payloads.errors import PayloadError

_REBIRTH = b"Node Control/Rebirth"
_BOOLEAN = 11

_Field = descriptor_pb2.FieldDescriptorProto

# Text is declared as bytes, which is the same on the wire: protobuf's own implementations
# disagree about what to do with a string that is not UTF-8.
_MESSAGES: dict[str, list[tuple[str, int, Any]]] = {
    "PropertyValue": [
        ("is_null", 2, _Field.TYPE_BOOL),
        ("int_value", 3, _Field.TYPE_UINT32),
        ("long_value", 4, _Field.TYPE_UINT64),
        ("string_value", 8, _Field.TYPE_BYTES),
    ],
    "PropertySet": [("keys", 1, _Field.TYPE_BYTES), ("values", 2, "PropertyValue")],
    "Metric": [
        ("name", 1, _Field.TYPE_BYTES),
        ("alias", 2, _Field.TYPE_UINT64),
        ("timestamp", 3, _Field.TYPE_UINT64),
        ("datatype", 4, _Field.TYPE_UINT32),
        ("is_historical", 5, _Field.TYPE_BOOL),
        ("is_null", 7, _Field.TYPE_BOOL),
        ("properties", 9, "PropertySet"),
        ("int_value", 10, _Field.TYPE_UINT32),
        ("long_value", 11, _Field.TYPE_UINT64),
        ("float_value", 12, _Field.TYPE_FLOAT),
        ("double_value", 13, _Field.TYPE_DOUBLE),
        ("boolean_value", 14, _Field.TYPE_BOOL),
        ("string_value", 15, _Field.TYPE_BYTES),
        ("bytes_value", 16, _Field.TYPE_BYTES),
    ],
    "Payload": [
        ("timestamp", 1, _Field.TYPE_UINT64),
        ("metrics", 2, "Metric"),
        ("seq", 3, _Field.TYPE_UINT64),
        ("uuid", 4, _Field.TYPE_BYTES),
    ],
}
_REPEATED = {"keys", "values", "metrics"}


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for name, number, kind in fields:
            label = _Field.LABEL_REPEATED if name in _REPEATED else _Field.LABEL_OPTIONAL
            field = message.field.add(name=name, number=number, label=label)
            if isinstance(kind, str):
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = kind
            if message_name == "Metric" and name.endswith("_value"):
                field.oneof_index = 0
        if message_name == "Metric":
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def parse(payload: bytes) -> Any:
    """Parse a Sparkplug payload, or raise `PayloadError` if it is malformed or compressed."""
    try:
        document = _Payload.FromString(payload)
    except DecodeError:
        raise PayloadError("payload: not a Sparkplug B (protobuf) message") from None
    if document.uuid == b"SPBV1.0_COMPRESSED":
        raise PayloadError("payload: compressed; turn compression off on the edge node")
    return document


def rebirth_request(now_ms: int) -> bytes:
    """Return the NCMD payload that makes an edge node send all its births again."""
    document = _Payload(timestamp=now_ms)
    document.metrics.add(name=_REBIRTH, timestamp=now_ms, datatype=_BOOLEAN, boolean_value=True)
    return bytes(document.SerializeToString())
