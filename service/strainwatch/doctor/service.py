"""The running service, or else the ports and the access that it would need to start."""

from collections.abc import Generator, Iterator

from strainwatch.admin.service_client import NoAnswerError, ServiceClient, announced
from strainwatch.api.hosts import is_loopback
from strainwatch.api.http_server import CannotListenError, listen
from strainwatch.config import serve_options
from strainwatch.doctor.findings import Finding
from strainwatch.doctor.options import Options
from strainwatch.doctor.storage import Stored
from strainwatch.errors import UserError

_ANSWER_S = 15.0


def examine_service(
    options: Options, stored: Stored
) -> Generator[Finding, None, ServiceClient | None]:
    """Ask the service whether it is ready. Return a client for it, if it is running here."""
    try:
        service = announced(options.data_dir, stored.name, _ANSWER_S)
    except UserError:
        if stored.server and stored.server.has_writer:
            text = "It is not running from this --data-dir, but another process uses the database"
            yield Finding("note", "service", text)
        else:
            yield Finding("note", "service", "It is not running")
        return None
    try:
        service.request("GET", "/readyz")
    except NoAnswerError as error:
        service.close()
        yield Finding(
            "problem",
            "service",
            f"It was not stopped, yet there is {error} It was killed or it hangs: see its log, "
            "and start it again",
        )
        return None
    except UserError as error:
        yield Finding("problem", "service", f"It is not ready. {error}")
    else:
        yield Finding("ok", "service", f"It is ready at {service}")
    return service


def examine_ports(options: Options) -> Iterator[Finding]:
    """Try the ports on which the service would listen. Call this only while it is stopped."""
    ports = {"--port": options.port}
    if not options.broker:
        ports["--mqtt-port"] = options.embedded_port
    if len(set(ports.values())) < len(ports) and options.port:
        yield Finding("problem", "ports", "--port and --mqtt-port are equal. Change one")
    for option, port in ports.items():
        try:
            listen(options.host, port, option).close()
        except CannotListenError as error:
            advice = f"Choose another {error.option}"
            if error.is_taken:
                advice = (
                    f"Stop the program that has it, or choose another {option}. If that is "
                    "Strainwatch, run this as its user and with its --data-dir"
                )
            text = f"Cannot listen on {options.host}:{port}: {error.why}. {advice}"
            yield Finding("problem", "ports", text)
        else:
            yield Finding("ok", "ports", f"{option} {port} is free")


def examine_access(options: Options, stored: Stored) -> Iterator[Finding]:
    """Find what the service needs before it listens on the network."""
    if is_loopback(options.host) or not stored.is_known:
        return
    for need in serve_options.network_needs(
        has_token=options.has_admin_token or stored.has_token,
        has_broker=bool(options.broker),
        has_login=any(not login.revoked_us for login in stored.logins),
    ):
        text = f"The service will not start on --host {options.host}, since {need}"
        yield Finding("problem", "access", text)
