"""Build TLS contexts from PEM files, with errors that say what is wrong with a file."""

import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

_failures: WeakKeyDictionary[ssl.SSLContext, OSError] = WeakKeyDictionary()


def client_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> ssl.SSLContext:
    """Return a context that checks the server's certificate and name, or raise `ValueError`."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise ValueError(
            f"the CA file {ca_file} cannot be read as PEM certificates: {error.strerror}"
        ) from None
    if cert_file:
        load_certificate(context, cert_file, key_file)
    context.sslsocket_class = _RecordingSocket
    return context


def pinned_context(certificate: str) -> ssl.SSLContext:
    """Return a context that accepts only the server with exactly this PEM certificate.

    Its names, issuer and dates do not matter, so a service can always reach itself.
    """
    expected = ssl.PEM_cert_to_DER_cert(certificate)

    class PinnedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            if self.getpeercert(binary_form=True) != expected:
                self.close()
                raise ConnectionError("the server's certificate is not this service's own")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.sslsocket_class = PinnedSocket
    return context


def load_certificate(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    """Give a context its own certificate and key, or raise `ValueError`.

    Without a `key_file`, the key is in the certificate's file.
    """
    key_file = key_file or cert_file
    for kind, path, mark in (
        ("certificate", cert_file, b"BEGIN CERTIFICATE-----"),
        ("key", key_file, b"PRIVATE KEY-----"),
    ):
        try:
            if mark not in path.read_bytes():
                raise ValueError(f"{path} holds no {kind} in PEM form")
        except OSError as error:
            raise ValueError(f"the {kind} file {path} cannot be read: {error.strerror}") from None

    def refuse_passphrase() -> NoReturn:  # OpenSSL would wait for one on the terminal
        raise ValueError(f"the key in {key_file} has a passphrase; remove it with `openssl pkey`")

    try:
        context.load_cert_chain(cert_file, key_file, refuse_passphrase)
    except OSError as error:
        # The second reason is for a key of another type than the certificate's.
        if getattr(error, "reason", "") in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise ValueError(
                f"the key in {key_file} does not match the first certificate in {cert_file}"
            ) from None
        raise ValueError(f"{cert_file} and its key cannot be used: {error}") from None


def recorded_failure(context: ssl.SSLContext | None) -> OSError | None:
    """Return the failed handshake or the server's alert that a `client_context` last met."""
    return _failures.get(context) if context else None


class _RecordingSocket(ssl.SSLSocket):
    """Records why TLS failed, which paho does not pass on.

    Under TLS 1.3 a server refuses a client's certificate after the handshake, in an alert that
    comes with the first read.
    """

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError as error:
            _failures[self.context] = type(error)(*error.args)  # a copy holds no traceback
            self.close()
            raise

    def read(self, *args: Any, **options: Any) -> bytes:
        try:
            return super().read(*args, **options)
        except ssl.SSLError as error:
            if "_ALERT_" in (getattr(error, "reason", None) or ""):
                _failures[self.context] = ssl.SSLError(*error.args)
            raise

    def send(self, *args: Any, **options: Any) -> int:
        try:
            return super().send(*args, **options)
        except (ConnectionError, ssl.SSLEOFError):
            # The server has hung up, and its alert may still be unread.
            with suppress(OSError, ValueError):
                self.read(1)
            raise
