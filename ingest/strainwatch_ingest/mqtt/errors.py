"""Build the errors that say why a broker cannot be used, and what to check."""

import ssl

from paho.mqtt.reasoncodes import ReasonCode

from strainwatch_ingest.mqtt.address import BrokerAddress

_UNSUPPORTED_VERSION = 132
_BAD_LOGIN = (134, 135)


class BrokerError(Exception):
    """The broker cannot be reached, or refuses what was asked."""


class VersionError(BrokerError):
    """The broker may not speak this version of MQTT; an older one is worth a try."""


def unreachable(address: BrokerAddress, error: BaseException) -> BrokerError:
    """Return the error for a failed TCP connection or TLS handshake."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return BrokerError(
            f"the certificate of {address} is not trusted ({error.verify_message}); "
            "check the host name and the CA file"
        )
    return BrokerError(
        f"cannot connect to {address} ({error}); check that the broker is running at that address"
    )


def unanswered(address: BrokerAddress) -> BrokerError:
    """Return the error for a server that did not answer the MQTT connection request."""
    hint = "" if address.tls else ", and whether it needs mqtts://"
    return VersionError(f"{address} did not answer as an MQTT broker; check the port{hint}")


def refused(address: BrokerAddress, reason: ReasonCode) -> BrokerError:
    """Return the error for a broker that refused the connection."""
    kind = VersionError if reason.value == _UNSUPPORTED_VERSION else BrokerError
    hint = "; check the user name and password" if reason.value in _BAD_LOGIN else ""
    return kind(f"{address} refused the connection ({reason}){hint}")
