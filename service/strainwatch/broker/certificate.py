"""The service's own certificate and key, for the embedded broker and for HTTP."""

import re
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from strainwatch.errors import UserError
from strainwatch_ingest.mqtt.tls import load_certificate

_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)
_DATE_PROBLEMS = {9: "is not valid yet", 10: "has expired"}  # by OpenSSL's verification code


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
            chain = _PEM.findall(cert_file.read_text(encoding="ascii", errors="replace"))
            return cls(tuple(chain), (key_file or cert_file).read_bytes(), context)
        except (ValueError, OSError) as error:
            raise UserError(f"{error}. Check --tls-cert and --tls-key.") from None

    def date_problem(self) -> str | None:
        """Return "has expired" or "is not valid yet", or None if the dates are in order."""
        # The standard library reads a certificate's dates only in a handshake: make one in memory.
        trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        trusting.check_hostname = False
        trusting.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        trusting.load_verify_locations(cadata=self.chain[0])
        to_client, to_server = ssl.MemoryBIO(), ssl.MemoryBIO()
        client = trusting.wrap_bio(to_client, to_server)
        server = self.context.wrap_bio(to_server, to_client, server_side=True)
        try:
            for side in (client, server, client):
                with suppress(ssl.SSLWantReadError):
                    side.do_handshake()
        except ssl.SSLError as error:
            return _DATE_PROBLEMS.get(getattr(error, "verify_code", 0))
        return None
