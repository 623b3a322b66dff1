"""The options of `serve`, and the files that they name: site.toml and the certificates."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from strainwatch.api.hosts import Hosts
from strainwatch.broker.certificate import Certificate, read_chain
from strainwatch.broker.certificate_dates import validity_us
from strainwatch.config import serve_options
from strainwatch.config.site import SiteFile, read_site
from strainwatch.doctor.findings import Finding
from strainwatch.errors import UserError
from strainwatch.times import DAY, in_words, to_iso
from strainwatch_ingest.mqtt import BrokerAddress

_RENEW_US = 30 * DAY
_RESTART = "Renew it, and restart the service"
_NO_RESTART = "Renew it in the same files. The service needs no restart"


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """The options of `serve` as they were given, so that each fault can be found by itself."""

    data_dir: Path
    port: int
    mqtt_port: int | None
    host: str = "127.0.0.1"
    allowed_host: list[str] | None = None
    config: Path | None = None
    database: str | None = field(default=None, repr=False)
    broker: str | None = field(default=None, repr=False)
    broker_user: str | None = None
    broker_password: str | None = field(default=None, repr=False)
    broker_ca: Path | None = None
    broker_cert: Path | None = None
    broker_key: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    cluster: bool = False
    heartbeat: str | None = field(default=None, repr=False)
    backup_dir: Path | None = None
    backup_every_hours: float | None = None
    backup_keep: int | None = None
    has_admin_token: bool = False

    @property
    def embedded_port(self) -> int:
        return serve_options.embedded_port(self.mqtt_port, has_tls=bool(self.tls_cert))


def examine_combination(options: Options) -> Iterator[Finding]:
    """Find the options that `serve` would refuse together."""
    for objection in (
        *serve_options.link_objections(
            options.broker, options.broker_user, options.broker_password,
            options.broker_ca, options.broker_cert, options.broker_key,
        ),
        *serve_options.tls_objections(options.tls_cert, options.tls_key),
        *serve_options.backup_objections(
            options.backup_dir, options.backup_every_hours, options.backup_keep
        ),
        *serve_options.database_objections(
            is_postgres=(options.database or "").startswith("postgres"),
            cluster=options.cluster,
            has_broker=bool(options.broker),
            has_backups=bool(options.backup_dir),
        ),
    ):  # fmt: skip
        yield Finding("problem", "options", objection)
    try:
        Hosts(options.host, options.allowed_host or ())
    except UserError as error:
        yield Finding("problem", "options", str(error))


def examine_site_file(options: Options) -> Generator[Finding, None, SiteFile | None]:
    """Read site.toml, and return what it declares."""
    if options.config is None:
        return None
    try:
        site = read_site(options.config)
    except UserError as error:
        yield Finding("problem", "site.toml", f"{error}. The service will not start with it")
        return None
    yield Finding("ok", "site.toml", f"{options.config} is valid")
    return site


def examine_broker_urls(options: Options) -> Generator[Finding, None, list[BrokerAddress]]:
    """Read the addresses of an outside broker's nodes, and return those that are valid."""
    nodes = []
    for url in serve_options.broker_urls(options.broker):
        try:
            nodes.append(
                BrokerAddress.parse(
                    url,
                    username=options.broker_user,
                    password=options.broker_password,
                    ca_file=options.broker_ca,
                    cert_file=options.broker_cert,
                    key_file=options.broker_key,
                )
            )
        except ValueError as error:
            yield Finding("problem", "broker", str(error))
    return nodes


def examine_certificates(options: Options, in_use: str | None, now_us: int) -> Iterator[Finding]:
    """Judge the service's own certificates. `in_use` is the one that it is running with."""
    if options.tls_cert:
        try:
            own = Certificate.read(options.tls_cert, options.tls_key).chain[0]
        except UserError as error:
            yield Finding("problem", "certificate", str(error))
        else:
            yield from _dates("--tls-cert", own, now_us, _RESTART)
            if in_use and in_use != own:
                yield Finding("note", "certificate", "Restart the service to use the new one")
                yield from _dates("the running service", in_use, now_us, "Restart the service")
    if options.broker_cert:
        try:
            client = read_chain(options.broker_cert)[0]
            yield from _dates("--broker-cert", client, now_us, _NO_RESTART)
        except (OSError, ValueError, IndexError):
            return  # reading the broker's address has said why


def _dates(whose: str, pem: str, now_us: int, advice: str) -> Iterator[Finding]:
    start_us, end_us = validity_us(pem)
    said = f"The certificate of {whose}"
    if now_us < start_us:
        text = f"{said} is not valid before {to_iso(start_us)}. Check this machine's clock"
        yield Finding("problem", "certificate", text)
    elif now_us > end_us:
        yield Finding("problem", "certificate", f"{said} expired at {to_iso(end_us)}. {advice}")
    elif end_us - now_us < _RENEW_US:
        text = f"{said} expires in {in_words(end_us - now_us)}. {advice}"
        yield Finding("note", "certificate", text)
    else:
        yield Finding("ok", "certificate", f"{said} is valid until {to_iso(end_us)}")
