"""Encodes and decodes the stored form of a chain's state.

It is the bytes `SWS`, the version, and a zlib stream, whose checksum guards it. The stream is one
line of JSON with the scalars and each array's name, type and shape, then the arrays' bytes.

In version 1 the rule's state has only the closed cycles, and the curve is given by its name alone.
"""

import json
import math
import zlib
from typing import Any

import numpy as np

_MAGIC = b"SWS"
_VERSION = 2


def pack(fields: dict[str, Any]) -> bytes:
    """Encode named scalars and arrays as bytes, in the current version of the format."""
    arrays = {
        name: value.astype(value.dtype.newbyteorder("<"), copy=False)
        for name, value in fields.items()
        if isinstance(value, np.ndarray)
    }
    header = {
        "scalars": {name: value for name, value in fields.items() if name not in arrays},
        "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
    }
    body = b"".join([json.dumps(header).encode(), b"\n", *(a.tobytes() for a in arrays.values())])
    return _MAGIC + bytes([_VERSION]) + zlib.compress(body, 1)


def unpack(state: bytes) -> dict[str, Any]:
    """Decode a saved state into its fields, and add its format's number as `version`."""
    if len(state) < 4 or state[:3] != _MAGIC:
        raise ValueError("these bytes are not a saved Strainwatch state")
    if state[3] > _VERSION:
        raise ValueError(f"this state has format {state[3]}: upgrade Strainwatch to open it")
    try:
        line, _, body = zlib.decompress(state[4:]).partition(b"\n")
    except zlib.error as error:
        raise ValueError(f"the saved state is damaged: {error}") from None
    header = json.loads(line)
    fields: dict[str, Any] = header["scalars"] | {"version": state[3]}
    offset = 0
    for name, dtype, shape in header["arrays"]:
        array = np.frombuffer(body, dtype, math.prod(shape), offset)
        fields[name] = array.astype(array.dtype.newbyteorder("=")).reshape(shape)
        offset += array.nbytes
    return fields
