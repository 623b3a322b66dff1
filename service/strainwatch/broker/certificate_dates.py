"""The dates between which a certificate is valid. Python's `ssl` hides them once it is not."""

import ssl
from collections.abc import Iterator
from datetime import UTC, datetime

from strainwatch.times import to_us

_VERSION, _TWO_DIGIT_YEAR = 0xA0, 0x17


def validity_us(pem: str) -> tuple[int, int]:
    """Return notBefore and notAfter of a well-formed certificate (RFC 5280, section 4.1)."""
    _, certificate = next(_elements(ssl.PEM_cert_to_DER_cert(pem)))
    _, signed = next(_elements(certificate))
    _serial, _algorithm, _issuer, validity, *_ = (
        content for tag, content in _elements(signed) if tag != _VERSION
    )
    start_us, end_us = (_time_us(tag, text.decode()) for tag, text in _elements(validity))
    return start_us, end_us


def _elements(der: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the tag and content of each DER element in a row of them."""
    while der:
        tag, size, start = der[0], der[1], 2
        if size > 0x80:
            start += size - 0x80
            size = int.from_bytes(der[2:start])
        yield tag, der[start : start + size]
        der = der[start + size :]


def _time_us(tag: int, text: str) -> int:
    if tag == _TWO_DIGIT_YEAR:
        text = ("19" if text >= "50" else "20") + text
    return to_us(
        datetime.strptime(text[:14].rstrip("Z").ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    )
