"""`strainwatch login`: who may publish to the embedded broker."""

import re
from typing import Annotated

import typer

from strainwatch.cli.credentials import ACTOR, show, transaction
from strainwatch.cli.site_options import DEFAULT_DATA_DIR, DatabaseUrl, DataDir
from strainwatch.errors import UserError

login = typer.Typer(
    help="Make, list and revoke loggers' logins for the embedded broker.", no_args_is_help=True
)

Name = Annotated[str, typer.Argument(help="The MQTT user name.")]


@login.command()
def create(
    name: Name,
    structure: Annotated[
        list[str] | None, typer.Option(help="Publish only for this structure. Repeatable.")
    ] = None,
    topic: Annotated[
        list[str] | None, typer.Option(help="Publish only under this MQTT filter. Repeatable.")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database: DatabaseUrl = None,
) -> None:
    """Print a new login's password. From then on the broker refuses anonymous clients."""
    from strainwatch.config.topic_filter import check_topic_filter, embedded_broker_objection
    from strainwatch.store import access
    from strainwatch.times import now_us
    from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE

    topics = []
    for each in structure or ():
        if not re.fullmatch(NAME_PATTERN, each):
            raise UserError(f"{each!r} cannot name a structure: {NAME_RULE}")
        topics.append(f"strainwatch/{each}/#")
    for each in topic or ():
        check_topic_filter(each)
        if objection := embedded_broker_objection(each):
            raise UserError(objection)
        topics.append(each)
    topics = topics or ["strainwatch/#"]
    with transaction(data_dir, database, may_create=True) as connection:
        password = access.create_login(connection, now_us(), ACTOR, name, topics)
    typer.echo(f"{name} may publish to {', '.join(topics)}.", err=True)
    typer.echo("Keep this password: it is not shown again.", err=True)
    typer.echo(password)


@login.command("list")
def list_(data_dir: DataDir = DEFAULT_DATA_DIR, database: DatabaseUrl = None) -> None:
    """Show the logins' names and topics."""
    from strainwatch.store import access

    with transaction(data_dir, database) as connection:
        logins = access.all_logins(connection)
    show("TOPICS", [(x.name, " ".join(x.topics), x.created_us, x.revoked_us) for x in logins])


@login.command()
def revoke(name: Name, data_dir: DataDir = DEFAULT_DATA_DIR, database: DatabaseUrl = None) -> None:
    """End a login, and its connections, within seconds."""
    from strainwatch.store import access
    from strainwatch.times import now_us

    with transaction(data_dir, database) as connection:
        access.revoke_login(connection, now_us(), ACTOR, name)
    typer.echo(f"Revoked {name}.", err=True)
