"""List the payload formats that a source can name, one line each.

`decoding` defines the interface of a decoder.
"""

from strainwatch_ingest.payloads import campbell, fields, line_protocol, senml, sparkplug
from strainwatch_ingest.payloads.decoding import Decoder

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
