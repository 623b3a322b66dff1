"""The options of every command that reads recorded files."""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from strainwatch.errors import UserError

if TYPE_CHECKING:
    from strainwatch_ingest.files import ReadOptions, Record

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Files, folders or zip archives, read as one record."),
]


def option(name: str, help: str, **more: Any) -> Any:
    """Return an option that is also a STRAINWATCH_* variable."""
    variable = f"STRAINWATCH_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", help=help, envvar=variable, **more)


def _reading(name: str, help: str, **more: Any) -> Any:
    return option(name, help, rich_help_panel="Reading the file", **more)


def _one_sheet(context: typer.Context, sheets: list[str] | None) -> list[str] | None:
    source = context.get_parameter_source("sheet")
    if sheets and source and source.name == "ENVIRONMENT":
        return [" ".join(sheets)]  # A variable is split at its spaces.
    if len(set(sheets or ())) > 1:
        raise typer.BadParameter(
            "only one sheet is read. Save each sheet as a file, and name all the files."
        )
    return sheets


def _read_options(
    column: Annotated[
        list[str] | None,
        option("column", "A name, or a position from 1. Repeatable. Default: every likely gauge."),
    ] = None,
    time_column: Annotated[
        str | None, _reading("time-column", "A name, a position from 1, or 'none'.")
    ] = None,
    sensor_column: Annotated[
        str | None,
        _reading("sensor-column", "The column that says which sensor each row is from, or 'none'."),
    ] = None,
    sheet: Annotated[
        list[str] | None,
        _reading("sheet", "One sheet of a workbook, by name.", callback=_one_sheet),
    ] = None,
    start: Annotated[
        str | None, _reading("start", "The time of the first sample, in ISO 8601.")
    ] = None,
    fs: Annotated[
        float | None, _reading("fs", "Samples a second; takes the place of the file's times.")
    ] = None,
    timezone: Annotated[
        str, _reading("timezone", "Of times that name none, such as Europe/Berlin or +01:00.")
    ] = "UTC",
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _reading("date-order", "For dates like 04/11/2022.")
    ] = None,
    delimiter: Annotated[
        str | None, _reading("delimiter", "One character, 'tab' or 'space'.")
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, _reading("decimal", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _reading("encoding", "Such as cp1251 or shift_jis.")] = None,
    header_line: Annotated[
        int | None, _reading("header-line", "The line of column names; 0 for none.", min=0)
    ] = None,
    data_line: Annotated[
        int | None, _reading("data-line", "The first line of data.", min=1)
    ] = None,
    missing: Annotated[
        list[str] | None, _reading("missing", "Text that marks a missing reading. Repeatable.")
    ] = None,
    ignore_units: Annotated[
        bool, _reading("ignore-units", "Take the numbers as they are, whatever the header says.")
    ] = False,
) -> "ReadOptions":
    """Parse the reading options. This signature declares them for every command."""
    given = dict(locals(), sheet=sheet[0] if sheet else None)
    from strainwatch.files.reading_choices import ReadingChoices

    return ReadingChoices.model_construct(**given).parsed()


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading options. It receives them as one argument, `options`."""
    shared = inspect.signature(_read_options).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(options=_read_options(**{name: given.pop(name) for name in shared}), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


@contextmanager
def reading(files: Sequence[Path], options: "ReadOptions") -> Iterator["Record"]:
    """Open a record; when the work is done, say what the reader assumed."""
    from strainwatch_ingest.files import FileError, open_record

    try:
        record = open_record(files, options)
        yield record
    except FileError as error:
        raise UserError(str(error)) from error
    for note in record.notes:
        typer.echo(f"Note: {note}", err=True)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the work done. The bar shows on a terminal, then goes."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=total)
        yield lambda done: progress.update(task, completed=done)
