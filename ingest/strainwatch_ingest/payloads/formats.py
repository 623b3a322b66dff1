"""List the payload formats that a source can name, one line each.

`decoding` defines the interface of a decoder.
"""

from collections.abc import Callable

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads import campbell, fields, line_protocol, senml, sparkplug
from strainwatch_ingest.payloads.decoding import Decoder, Options
from strainwatch_ingest.payloads.record_names import Record

FORMATS: dict[str, Decoder] = {
    "csijson": campbell.decode_csijson,
    "geojson": campbell.decode_geojson,
    "senml": senml.decode,
    "influx": line_protocol.decode,
    "thingsboard": fields.decode_thingsboard,
    "json": fields.decode_json,
    "number": fields.decode_number,
    "sparkplug": sparkplug.decode,
}

RECORD_READERS: dict[str, Callable[[Message, Options], list[Record]]] = {
    "influx": line_protocol.influx_records,
    "thingsboard": fields.thingsboard_records,
    "json": fields.json_records,
}
"""The formats whose records may name their channel in a field."""
