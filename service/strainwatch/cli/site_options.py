"""The options that say where a site's data and broker are."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from strainwatch.cli.file_options import option
from strainwatch.errors import UserError

if TYPE_CHECKING:
    from strainwatch_ingest.mqtt import BrokerAddress

DEFAULT_DATA_DIR = Path("strainwatch-data")

DataDir = Annotated[Path, option("data-dir", "Holds SQLite and the embedded broker's queue.")]
DatabaseUrl = Annotated[
    str | None, option("database", "postgresql://USER@HOST/NAME. Default: SQLite in --data-dir.")
]
BrokerUser = Annotated[str | None, option("broker-user", "The broker's user name.")]
BrokerPassword = Annotated[
    str | None, option("broker-password", "Safer as the variable than as an option.")
]
BrokerCa = Annotated[
    Path | None, option("broker-ca", "The CA certificate of a TLS broker, as PEM.")
]
BrokerCert = Annotated[
    Path | None, option("broker-cert", "A client certificate for a TLS broker, as PEM.")
]
BrokerKey = Annotated[
    Path | None, option("broker-key", "The key of --broker-cert, unless that file holds it.")
]


def broker_address(
    url: str,
    user: str | None,
    password: str | None,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
) -> "BrokerAddress":
    from strainwatch_ingest.mqtt import BrokerAddress

    try:
        return BrokerAddress.parse(
            url,
            username=user,
            password=password,
            ca_file=ca_file,
            cert_file=cert_file,
            key_file=key_file,
        )
    except ValueError as error:
        raise UserError(str(error)) from None
