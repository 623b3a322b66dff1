"""The service's own certificate and key, for the embedded broker and for HTTP."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from strainwatch.broker.certificate_dates import validity_us
from strainwatch.errors import UserError
from strainwatch_ingest.mqtt.tls import load_certificate

_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def read_chain(file: Path) -> tuple[str, ...]:
    """Return the certificates in a PEM file, in their order and without any key."""
    return tuple(_PEM.findall(file.read_text(encoding="ascii", errors="replace")))


@dataclass(frozen=True, slots=True)
class Certificate:
    """Holds the certificate and key as they were at the start, whatever becomes of their files."""

    chain: tuple[str, ...]
    """As PEM, with the service's own certificate first."""
    key: bytes = field(repr=False)
    context: ssl.SSLContext

    @classmethod
    def read(cls, cert_file: Path, key_file: Path | None) -> Self:
        """Read and check the PEM files, or raise `UserError`."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            load_certificate(context, cert_file, key_file)
            return cls(read_chain(cert_file), (key_file or cert_file).read_bytes(), context)
        except (ValueError, OSError) as error:
            raise UserError(f"{error}. Check --tls-cert and --tls-key.") from None

    def date_problem(self, now_us: int) -> str | None:
        """Return "has expired" or "is not valid yet", or None if the dates are in order."""
        start_us, end_us = validity_us(self.chain[0])
        if now_us < start_us:
            return "is not valid yet"
        return "has expired" if now_us > end_us else None
