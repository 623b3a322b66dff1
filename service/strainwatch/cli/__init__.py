"""The command line. Each command is one module, which imports its heavy parts only when run."""

import sys

import typer
from rich.console import Console

from strainwatch.cli.analyze import analyze
from strainwatch.cli.backup import backup, restore
from strainwatch.cli.blocks import blocks
from strainwatch.cli.check import check
from strainwatch.cli.combined import combined
from strainwatch.cli.curves import curves
from strainwatch.cli.demo import demo
from strainwatch.cli.doctor import doctor
from strainwatch.cli.events import events
from strainwatch.cli.fit import fit
from strainwatch.cli.gassner import gassner
from strainwatch.cli.import_ import import_
from strainwatch.cli.inspect import inspect
from strainwatch.cli.listen import listen
from strainwatch.cli.login import login
from strainwatch.cli.narrow_output import spell_missing_characters
from strainwatch.cli.rank import rank
from strainwatch.cli.replay import replay
from strainwatch.cli.rules import rules
from strainwatch.cli.serve import serve
from strainwatch.cli.token import token
from strainwatch.errors import UserError

app = typer.Typer(
    help="Live fatigue damage from strain gauges.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo)
app.command()(serve)
app.command()(analyze)
app.command()(events)
app.command()(inspect)
app.command()(curves)
app.command()(replay)
app.command()(listen)
app.command("import")(import_)
app.command()(blocks)
app.command()(rules)
app.command()(rank)
app.command()(fit)
app.command()(gassner)
app.command()(combined)
app.command()(doctor)
app.command()(check)
app.command()(backup)
app.command()(restore)
app.add_typer(token, name="token")
app.add_typer(login, name="login")


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    """Run the command line, and print a user's error without a traceback."""
    spell_missing_characters()
    try:
        app(prog_name="strainwatch")
    except UserError as error:
        Console(stderr=True, soft_wrap=True).print(f"Error: {error}", markup=False, highlight=False)
        sys.exit(1)
