"""Build the errors that say why a broker cannot be used, and what to check."""

import re
import ssl

from paho.mqtt.client import WebsocketConnectionError
from paho.mqtt.reasoncodes import ReasonCode

from strainwatch_ingest.mqtt.address import BrokerAddress
from strainwatch_ingest.mqtt.tls import recorded_failure

_UNSUPPORTED_VERSION = 132
_BAD_LOGIN = (134, 135)
# By OpenSSL's verification code.
_CERTIFICATE_ADVICE = {
    9: "check this machine's clock",
    10: "renew it, or check this machine's clock",
    **dict.fromkeys(
        (81, 92),
        "Python 3.13 and later refuse such a CA, so issue its certificate again, "
        "with keyUsage=critical,keyCertSign,cRLSign",
    ),
    **dict.fromkeys(
        (85, 86, 89),
        "Python 3.13 and later require that, so issue the certificate again as RFC 5280 asks",
    ),
}


class BrokerError(Exception):
    """The broker cannot be reached, or refuses what was asked."""


class VersionError(BrokerError):
    """The broker may not speak this version of MQTT; an older one is worth a try."""


def unreachable(
    address: BrokerAddress, error: BaseException, tls: ssl.SSLContext | None
) -> BrokerError:
    """Return the error for a failed TCP connection, TLS handshake or websocket handshake."""
    if isinstance(error, ssl.SSLCertVerificationError):
        advice = _CERTIFICATE_ADVICE.get(error.verify_code, "check the host name and the CA file")
        return BrokerError(
            f"the certificate of {address} is not trusted ({error.verify_message}); {advice}"
        )
    if failure := recorded_failure(tls):
        return _tls_failed(address, failure)
    if isinstance(error, WebsocketConnectionError):
        hint = "" if address.tls else ", and whether it needs wss://"
        return BrokerError(f"{address} did not accept a websocket; check the port and path{hint}")
    return BrokerError(
        f"cannot connect to {address} ({error}); check that the broker is running at that address"
    )


def unanswered(address: BrokerAddress, tls: ssl.SSLContext | None) -> BrokerError:
    """Return the error for a server that did not answer the MQTT connection request."""
    if failure := recorded_failure(tls):
        return _tls_failed(address, failure)
    if not address.tls:
        hint = f", and whether it needs {address.scheme}s://"
    elif address.cert_file:
        hint = ", and whether it accepts the client certificate"
    else:
        hint = ", and whether it needs a client certificate"
    if not address.websocket_path:
        hint += " or websockets"
    return VersionError(f"{address} did not answer as an MQTT broker; check the port{hint}")


def _tls_failed(address: BrokerAddress, failure: OSError) -> BrokerError:
    """Return the error for a server's TLS alert, or for a handshake that it did not finish."""
    found = re.search(r"_ALERT_(\w+)", str(failure))
    if not found:
        return BrokerError(
            f"{address} did not answer in TLS; check the port, "
            f"and whether it needs {address.scheme.removesuffix('s')}://"
        )
    alert = found[1].lower().replace("_", " ")
    about_certificate = "certificate" in alert or alert in ("unknown ca", "access denied")
    if about_certificate and address.cert_file:
        return BrokerError(
            f"{address} refused the client certificate {address.cert_file} ({alert}); "
            "check its dates, and that the broker trusts its CA"
        )
    # This is all that TLS 1.2 says of a missing certificate.
    if about_certificate or (alert == "handshake failure" and not address.cert_file):
        return BrokerError(
            f"{address} {'requires' if about_certificate else 'may require'} a client certificate "
            f"({alert}); give --broker-cert and --broker-key"
        )
    return BrokerError(f"{address} refused the TLS connection ({alert}); see the broker's log")


def refused(address: BrokerAddress, reason: ReasonCode) -> BrokerError:
    """Return the error for a broker that refused the connection."""
    kind = VersionError if reason.value == _UNSUPPORTED_VERSION else BrokerError
    hint = "; check the user name and password" if reason.value in _BAD_LOGIN else ""
    return kind(f"{address} refused the connection ({reason}){hint}")
