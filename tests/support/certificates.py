"""A certificate authority that writes its certificates to files."""

from datetime import UTC, datetime
from itertools import count

import trustme

EXPIRED = {
    "not_before": datetime(2001, 1, 1, tzinfo=UTC),
    "not_after": datetime(2002, 1, 1, tzinfo=UTC),
}


class Authority:
    def __init__(self, folder):
        self.ca = trustme.CA()
        self.file = folder / "ca.pem"
        self.ca.cert_pem.write_to_path(self.file)
        self._numbers = count()

    def issue(self, name, **options):
        """Return the paths of a new certificate and of its key."""
        issued = self.ca.issue_cert(name, **options)
        cert = self.file.with_name(f"{next(self._numbers)}.pem")
        issued.cert_chain_pems[0].write_to_path(cert)
        issued.private_key_pem.write_to_path(cert.with_suffix(".key"))
        return cert, cert.with_suffix(".key")
